"""How the yardsticks and ThresholdPG hold on unequal networks: `python -m experiments.unequal [OUT]`.

It gives true gaps on 40 random networks of three to five receivers and on `complete-10`, and the bound's
share of the planner's cost where there is no optimum. Started again, it keeps its finished runs.
"""

import sys
from statistics import median
from typing import Any

import oracle
from experiments.benchmark.reports.results import Results
from experiments.benchmark.reports.tables import percent
from experiments.benchmark.runner import run_benchmark
from experiments.cli.output import print_table
from experiments.families import CAPS, PENALTIES, random_network
from experiments.yardsticks import large_scenarios
from gossip_env import SCENARIOS
from gossip_env.network.parameters import as_fields

SEEDS = range(80, 120)  # Settings were chosen on the seeds under 80, and from 1,000 on.
AGENTS, STEPS, DENSE = ("planner", "threshold-pg"), 100_000, "complete-10"


def suite_of(seeds: range) -> dict[str, Any]:
    """One run on each network. Every size meets every penalty."""
    sizes = list(CAPS)
    networks = {
        f"random-{seed}": as_fields(random_network(seed, sizes[seed // len(PENALTIES) % len(sizes)]))
        for seed in seeds
    }
    runs = {"agents": list(AGENTS), "seeds": 1, "steps": STEPS, "checkpoints": [STEPS]}
    return {"scenarios": [*networks, DENSE], "networks": networks, **runs}


def gap_rows(results: Results) -> list[list[str]]:
    rows = [["agent", "random networks", "median", "worst", "on", DENSE]]
    for agent in AGENTS:
        gaps = {row["scenario"]: row["gap"] for row in results.rows if row["agent"] == agent}
        dense, worst = gaps.pop(DENSE), max(gaps, key=gaps.__getitem__)
        spread = percent(median(gaps.values())), percent(gaps[worst])
        rows.append([agent, str(len(gaps)), *spread, worst, percent(dense)])
    return rows


def bracket_rows() -> list[list[str]]:
    rows = [["scenario", "lower bound", "planner", "bound / planner"]]
    for name in large_scenarios():
        bound, cost = oracle.lower_bound(SCENARIOS[name]), oracle.plan(SCENARIOS[name]).average_cost
        rows.append([name, f"{bound:.2f}", f"{cost:.2f}", f"{bound / cost:.1%}"])
    return rows


def main(out: str = "results/random-networks") -> None:
    results = run_benchmark(suite_of(SEEDS), out)
    if results.failures:
        sys.exit(f"these runs failed, and {out}/runs has the causes: {'; '.join(results.failures)}")
    print_table(f"True gaps, after {STEPS:,} steps for the learner:", gap_rows(results))
    print_table("Where the optimum is unknown:", bracket_rows())


if __name__ == "__main__":
    main(*sys.argv[1:])
