"""Compute a stored score's gaps anew, against today's yardstick.

On a network that is too large to solve, a cost is compared with the planner's best known cost and with a
proven lower bound, which bracket the optimum. Both can improve from release to release. The stored average
cost stays as it is.
"""

import math
from typing import NamedTuple

from experiments.benchmark.outcome import Row
from experiments.benchmark.suite import Scenario
from gossip_env import Network
from oracle.scoring.bracket import gap_to_bound
from oracle.scoring.gaps import relative_gap
from oracle.scoring.yardstick import yardstick_of

SAME = 1e-9  # Costs within this relative distance are equal. A spreadsheet drops their last digits.


class Bracket(NamedTuple):
    """What is known of the optimal cost. The fields are columns of `results.csv`, and None is unknown."""

    optimal_cost: float | None = None
    best_known_cost: float | None = None
    lower_bound: float | None = None

    def __str__(self) -> str:
        known = {name: cost for name, cost in self._asdict().items() if cost is not None}
        return " and ".join(f"{name.replace('_', ' ')} {cost:.3f}" for name, cost in known.items()) or "none"

    def holds_for(self, row: Row) -> bool:
        """Whether the row was scored against this bracket."""
        return all(
            own is other if own is None or other is None else math.isclose(own, other, rel_tol=SAME)
            for own, other in zip(self, bracket_of(row), strict=True)
        )

    def applied_to(self, row: Row) -> Row:
        """A copy of the row with this bracket, and with its gaps to that."""
        measures = {"gap": relative_gap, "gap_to_best_known": relative_gap, "gap_at_most": gap_to_bound}
        gaps = {
            name: None if cost is None else gap(row["average_cost"], cost)
            for (name, gap), cost in zip(measures.items(), self, strict=True)
        }
        return row | self._asdict() | gaps


def bracket_of(row: Row) -> Bracket:
    """The bracket that a row was stored with."""
    return Bracket(*map(row.get, Bracket._fields))


def narrowest(brackets: list[Bracket]) -> Bracket:
    """The lowest of their best known costs, and the highest of their bounds."""
    costs = [one.best_known_cost for one in brackets if one.best_known_cost is not None]
    bounds = [one.lower_bound for one in brackets if one.lower_bound is not None]
    return Bracket(None, min(costs, default=None), max(bounds, default=None))


def newest(network: Scenario, stored: list[Bracket]) -> Bracket:
    """The bracket that a score would get today. A part that cannot be computed comes from the `stored`."""
    if not isinstance(network, Network):  # A record cannot be solved.
        return next((one for one in stored if one.optimal_cost is not None), narrowest(stored))
    solution, plan, bound, *_ = yardstick_of(network, on_any_machine=True)
    if solution:
        return Bracket(solution.average_cost)
    best = narrowest(stored)
    return Bracket(
        None,
        plan.average_cost if plan else best.best_known_cost,
        best.lower_bound if bound is None else bound,
    )
