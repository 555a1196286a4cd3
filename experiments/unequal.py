"""Test the planner and ThresholdPG on networks of unequal receivers: `python -m experiments.unequal [OUT]`.

It prints their true gaps on 40 random networks of three to five receivers, and on `complete-10`. For the
scenarios that are too large to solve, it prints the lower bound as a share of the planner's cost. Started
again, it keeps its finished runs.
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

SEEDS = range(120, 160)  # Settings were chosen on the seeds under 120, and from 1,000 on.
AGENTS = ("planner", "threshold-pg")
STEPS = 100_000  # A benchmark's default.
DENSE = "complete-10"  # A larger network, whose symmetry makes it solvable.


def suite_of(seeds: range) -> dict[str, Any]:
    """A suite with one run of each agent on each seed's network. Every size meets every penalty."""
    sizes = list(CAPS)
    networks = {
        f"random-{seed}": as_fields(random_network(seed, sizes[seed // len(PENALTIES) % len(sizes)]))
        for seed in seeds
    }
    runs = {"agents": list(AGENTS), "seeds": 1, "steps": STEPS, "checkpoints": [STEPS]}
    return {"scenarios": [*networks, DENSE], "networks": networks, **runs}


def gap_rows(results: Results) -> list[list[str]]:
    """A table of each agent's median and worst gap on the random networks, and its gap on `DENSE`."""
    rows = [["agent", "random networks", "median", "worst", "on", DENSE]]
    for agent in AGENTS:
        gaps = {row["scenario"]: row["gap"] for row in results.rows if row["agent"] == agent}
        dense = gaps.pop(DENSE)
        worst = max(gaps, key=gaps.__getitem__)
        spread = percent(median(gaps.values())), percent(gaps[worst])
        rows.append([agent, str(len(gaps)), *spread, worst, percent(dense)])
    return rows


def bracket_rows() -> list[list[str]]:
    """A table of the lower bound and the planner's cost, on each scenario that is too large to solve."""
    rows = [["scenario", "lower bound", "planner", "bound / planner"]]
    for name in large_scenarios():
        bound = oracle.lower_bound(SCENARIOS[name])
        cost = oracle.plan(SCENARIOS[name]).average_cost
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
