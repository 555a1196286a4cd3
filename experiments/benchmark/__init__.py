"""Agents × scenarios × seeds, scored against the optimum."""

from gossip_env.support.moved import keep_old_names

keep_old_names(
    {
        "experiments.benchmark.results": "experiments.benchmark.reports.results",
        "experiments.benchmark.run": "experiments.benchmark.outcome",
        "experiments.benchmark.summary": "experiments.benchmark.reports.summary",
    }
)
