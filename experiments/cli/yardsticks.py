"""The command `gossip yardsticks`, which computes the plans and lower bounds that ship in the package.

On a network that is too large to solve, a policy's cost is compared with those two.
"""

from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.options import Json
from experiments.cli.output import print_json, print_table, tell


def yardsticks(
    scenarios: Annotated[
        list[str] | None, typer.Argument(help="By default all that are too large to solve.")
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder for the plans and bounds.")] = Path(
        "results/yardsticks"
    ),
    as_json: Json = False,
) -> None:
    """Make the large scenarios' plans and lower bounds again, as they ship in the package."""
    from experiments.yardsticks import large_scenarios, remake
    from gossip_env import SCENARIOS
    from gossip_env.support.arguments import one_of
    from gossip_env.support.atomic import require_writable

    names = [one_of("scenario", name, SCENARIOS) for name in scenarios or large_scenarios()]
    require_writable(out, folder=True)
    found = []
    for row in remake(names, out):
        tell(f"done: {row.scenario}")
        found.append(row)
    if as_json:
        print_json({"out": str(out), "scenarios": found})
        return
    rows = [
        [
            one.scenario,
            f"{one.lower_bound:.2f}",
            f"{one.best_known_cost:.2f} ± {one.half:.2f}",
            f"{one.lower_bound / one.best_known_cost:.1%}",
            f"{one.baseline_cost:.1f} ({one.baseline})",
            *(f"{seconds:.0f} s" for seconds in (one.bound_seconds, one.plan_seconds)),
        ]
        for one in found
    ]
    header = ["scenario", "lower bound", "planner", "bound / planner", "best baseline", "time: bound", "plan"]
    print_table("The bound is proven. Other costs are simulated.", [header, *rows])
    solved = [
        [one.scenario, f"{one.planner_gap:.3%}", f"{one.lower_bound / one.optimal_cost:.1%}"]
        for one in found
        if one.optimal_cost
    ]
    if solved:
        print_table("Against the exact optimum:", [["scenario", "planner's gap", "bound / optimum"], *solved])
