"""The figures of the scenarios that are too large to solve: bound, planner, best baseline and times."""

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
class Figures:
    """One scenario's row. Costs are simulated, and the planner's lies within ± `half`.

    Attributes:
        optimal_cost, planner_gap: Where the scenario can be solved. The gap is exact, or else by simulated
            regret.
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
    """By rising size."""
    names = [
        name for name, network in SCENARIOS.items() if not is_solved_unasked(with_full_feedback(network))
    ]
    return sorted(names, key=lambda name: SCENARIOS[name].receivers)


def remake(names: list[str], folder: Path) -> Iterator[Figures]:
    """Compute each scenario's plan and bound afresh, and write them as the package ships them."""
    small = Network(v_max=2)
    planned_arrays(small, 0, False), bound_arrays(small, False)  # Compiling is not timed.
    for name in names:
        network = SCENARIOS[name]
        planned, plan_seconds = _made(folder / plan_file(network), lambda n=network: planned_arrays(n, 0))
        proven, bound_seconds = _made(folder / bound_file(network), lambda n=network: bound_arrays(n))
        costs = {
            one: oracle.simulate(network, agent_class(one)(network), regret=False).average_cost
            for one in BASELINES
        }
        best = min(costs, key=costs.__getitem__)
        cost, half = planned["cost"].tolist()
        exact = (
            best_score(admit(network, plan_from(network, planned))) if is_solved_unasked(network) else None
        )
        yield Figures(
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


def _made(path: Path, compute: Callable[..., Arrays]) -> tuple[Arrays, float]:
    started = time.perf_counter()
    arrays, seconds = compute(), time.perf_counter() - started
    store(path, arrays)
    return arrays, seconds
