"""Run agents × scenarios × seeds, and score each run against the optimum.

`suite_toml` reads what to run, `runner` carries it out with `running/`, `storage/` keeps each finished run,
and `reports/` makes the tables and figures. `reading` and `compare` open stored results.
"""

from gossip_env.support.moved import keep_old_names

keep_old_names(
    {
        "experiments.benchmark.results": "experiments.benchmark.reports.results",
        "experiments.benchmark.run": "experiments.benchmark.outcome",
        "experiments.benchmark.summary": "experiments.benchmark.reports.summary",
    }
)
