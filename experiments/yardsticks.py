"""Compute the yardsticks of the scenarios that are too large to solve: a plan and a proven lower bound.

The package ships these as files, so that scoring need not compute them. Each scenario also gets a row for a
table, with its best baseline and the times that the computations took.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import oracle
from agents.registry import BASELINES, agent_class
from gossip_env import SCENARIOS, Network
from gossip_env.network.parameters import with_full_feedback
from oracle.bound.cached import bound_arrays, bound_file
from oracle.cache import Arrays, store
from oracle.exact.tables import is_solved_unasked
from oracle.planner.planning import plan_file, plan_from, planned_arrays
from oracle.scoring.best import best_score
from oracle.scoring.policies.adapting import admit


@dataclass(frozen=True)
class YardstickRow:
    """What was found for one scenario. The planner's and the baseline's costs are simulated.

    Attributes:
        best_known_cost, half: The planner's cost, and half the width of its 95% interval.
        baseline, baseline_cost: The best baseline's name and cost.
        optimal_cost, planner_gap: None unless the scenario can be solved. The gap is exact, or else estimated
            from simulated regret.
    """

    scenario: str
    lower_bound: float
    best_known_cost: float
    half: float
    baseline: str
    baseline_cost: float
    bound_seconds: float
    plan_seconds: float
    optimal_cost: float | None
    planner_gap: float | None


def large_scenarios() -> list[str]:
    """The names of the scenarios that are too large to solve even with full feedback, by rising size."""
    names = [
        name for name, network in SCENARIOS.items() if not is_solved_unasked(with_full_feedback(network))
    ]
    return sorted(names, key=lambda name: SCENARIOS[name].receivers)


def remake(names: list[str], folder: Path) -> Iterator[YardstickRow]:
    """Compute each scenario's plan and bound afresh, and write them as the package ships them."""
    small = Network(v_max=2)
    # Compile the kernels first, so that this is not timed.
    planned_arrays(small, 0, False)
    bound_arrays(small, False)
    for name in names:
        network = SCENARIOS[name]
        planned, plan_seconds = _timed_and_stored(folder / plan_file(network), planned_arrays, network, 0)
        proven, bound_seconds = _timed_and_stored(folder / bound_file(network), bound_arrays, network)
        costs = {
            one: oracle.simulate(network, agent_class(one)(network), regret=False).average_cost
            for one in BASELINES
        }
        best = min(costs, key=costs.__getitem__)
        cost, half = planned["cost"].tolist()
        exact = (
            best_score(admit(network, plan_from(network, planned))) if is_solved_unasked(network) else None
        )
        yield YardstickRow(
            name,
            float(proven["bound"]),
            cost,
            half,
            best,
            costs[best],
            bound_seconds,
            plan_seconds,
            exact.optimal_cost if exact else None,
            exact.gap if exact else None,
        )


def _timed_and_stored(path: Path, compute: Callable[..., Arrays], *arguments: object) -> tuple[Arrays, float]:
    """Call `compute`, and store its arrays at `path`. Return them with the seconds that the call took."""
    started = time.perf_counter()
    arrays = compute(*arguments)
    seconds = time.perf_counter() - started
    store(path, arrays)
    return arrays, seconds
