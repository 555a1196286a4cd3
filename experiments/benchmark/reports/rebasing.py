"""Stored scores of a network that is too large to solve, put on today's yardstick."""

import math
from typing import NamedTuple

from experiments.benchmark.outcome import Row
from gossip_env import Network
from oracle.scoring.gaps import relative_gap
from oracle.scoring.yardstick import yardstick_of

SAME = 1e-9  # A table that has been through a spreadsheet has lost its last digits.


class Bracket(NamedTuple):
    """What a simulated cost is set against. The fields are columns of `results.csv`."""

    optimal_cost: float | None = None
    best_known_cost: float | None = None
    lower_bound: float | None = None

    def __str__(self) -> str:
        known = {name: cost for name, cost in self._asdict().items() if cost is not None}
        return " and ".join(f"{name.replace('_', ' ')} {cost:.3f}" for name, cost in known.items()) or "none"

    def holds_for(self, row: Row) -> bool:
        return all(
            own is other if own is None or other is None else math.isclose(own, other, rel_tol=SAME)
            for own, other in zip(self, bracket_of(row), strict=True)
        )

    def applied_to(self, row: Row) -> Row:
        gaps = {
            name: None if cost is None else relative_gap(row["average_cost"], cost)
            for name, cost in zip(("gap", "gap_to_best_known", "gap_at_most"), self, strict=True)
        }
        return row | self._asdict() | gaps


def bracket_of(row: Row) -> Bracket:
    return Bracket(*map(row.get, Bracket._fields))


def narrowest(brackets: list[Bracket]) -> Bracket:
    """The lowest of their best known costs, and the highest of their bounds."""
    costs = [one.best_known_cost for one in brackets if one.best_known_cost is not None]
    bounds = [one.lower_bound for one in brackets if one.lower_bound is not None]
    return Bracket(None, min(costs, default=None), max(bounds, default=None))


def newest(network: Network, stored: list[Bracket]) -> Bracket:
    """What a score would get today. Whatever is out of this machine's reach comes from the stored ones."""
    solution, plan, bound, *_ = yardstick_of(network, on_any_machine=True)
    if solution:
        return Bracket(solution.average_cost)
    best = narrowest(stored)
    return Bracket(
        None,
        plan.average_cost if plan else best.best_known_cost,
        best.lower_bound if bound is None else bound,
    )
