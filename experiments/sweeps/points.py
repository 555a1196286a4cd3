"""`SweepPoint`, and how one is scored: exactly where that can be had, and otherwise by simulation."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import oracle
from experiments.files.model_choice import are_users
from gossip_env import Network
from gossip_env.network.parameters import is_limited
from oracle.chains.shared_process import scored_process
from oracle.errors import NoTable, TooLarge
from oracle.exact.rvi import optimal_cost
from oracle.law.matrices import ANY_MACHINES_MEMORY
from oracle.scoring.bracket import gap_to_bound
from oracle.scoring.gaps import relative_gap
from oracle.scoring.policies.forms import Policy
from oracle.scoring.yardstick import yardstick_of

BYTES_PER_STATE = 64  # About the least that an exact score takes.


@dataclass(frozen=True)
class SweepPoint:
    """One policy's cost at one value of the field.

    Attributes:
        gap: To the optimal cost. NaN where that is unknown, or not above 0.
        theta_s, theta_t: A baseline's tuned thresholds for sampling and for transmitting, if it has them.
        method: "exact" or "simulated". For the optimum it may also be "bounded", as over beliefs, or
            "unknown", and its cost is then NaN.
        interval, gap_interval: 95% confidence intervals if simulated. If bounded, the first is the bounds.
        optimal_cost, best_known_cost, lower_bound: The yardsticks, as in a `SimulatedScore`, or None.
        notes: Why there is no better number, and what may mislead.
        model: The name of the class that was swept.
        cost_before_trap: If an exact cost is that of a trap in the limit, what a simulation would show.
    """

    field: str
    value: Any
    policy: str
    average_cost: float
    gap: float
    theta_s: int | None = None
    theta_t: float | None = None
    method: str = "exact"
    interval: tuple[float, float] | None = None
    gap_interval: tuple[float, float] | None = None
    optimal_cost: float | None = None
    best_known_cost: float | None = None
    lower_bound: float | None = None
    notes: tuple[str, ...] = ()
    model: str = "Network"
    cost_before_trap: float | None = None

    @property
    def gap_to_best_known(self) -> float | None:
        """average_cost / best_known_cost − 1. The true gap is at least about this."""
        if self.best_known_cost is None or self.method == "unknown":
            return None
        return relative_gap(self.average_cost, self.best_known_cost)

    @property
    def gap_at_most(self) -> float | None:
        """average_cost / lower_bound − 1: the most that the true gap can be, up to simulation error."""
        if self.lower_bound is None or self.method == "unknown":
            return None
        return gap_to_bound(self.average_cost, self.lower_bound)


def value_text(value: Any) -> str:
    """A field's value as a label."""
    if are_users(value):
        return f"{len(value):,} users"
    if isinstance(value, tuple):
        return f"({', '.join(map(value_text, value))})"
    return f"{value:g}" if isinstance(value, float) else str(value)


def of_one_field(points: Sequence[SweepPoint]) -> list[SweepPoint]:
    """The user's points, if there are some and all are of one field."""
    if not isinstance(points, Sequence) or not all(isinstance(point, SweepPoint) for point in points):
        raise TypeError(f"points must be what sweep returned, got {reprlib.repr(points)}")
    if not points:
        raise ValueError("points must hold at least one point")
    if len(fields := {point.field for point in points}) > 1:
        raise ValueError(f"points must all be of one field, got {sorted(fields)}")
    return list(points)


def can_be_listed(model: Any, insist: bool) -> bool:
    """Whether a table of all states is in reach. With `insist`, raises `TooLarge` if it is not."""
    process = scored_process(model)
    if is_limited(model):
        return False
    if not (insist or isinstance(model, Network) or process.is_exactly_scorable(ANY_MACHINES_MEMORY)):
        return False
    try:
        process.state_count(bytes_per_node=BYTES_PER_STATE)
    except TooLarge:
        if insist:
            raise
        return False
    return True


def optimal_point(model: Any, unknown: SweepPoint, is_listed: bool, insist: bool) -> SweepPoint:
    """The point of the optimum, or else `unknown` with the yardsticks that there are."""

    def known(cost: float) -> SweepPoint:
        gap = relative_gap(cost, cost)
        return replace(unknown, method="exact", average_cost=cost, gap=gap, optimal_cost=cost)

    if is_listed and isinstance(model, Network):
        try:
            return known(optimal_cost(model))
        except TooLarge:
            if insist:
                raise
    best, planned, bound, notes, _ = yardstick_of(model)
    if best is None:
        best_known = planned.average_cost if planned else None
        return replace(unknown, best_known_cost=best_known, lower_bound=bound, notes=notes)
    if is_limited(model):
        notes = ("the optimum over beliefs, without the cap",)
        return replace(known(best.average_cost), method="bounded", interval=best.bounds, notes=notes)
    return known(best.average_cost)


def scored_point(
    model: Any, policy: Policy, optimum: SweepPoint, is_listed: bool, insist: bool, seed: int
) -> SweepPoint:
    """The point of a policy, beside that of the optimum."""
    theta_s = getattr(policy, "theta_s", None)
    theta_t = getattr(policy, "theta_t", None)
    point = replace(optimum, theta_s=theta_s, theta_t=theta_t)
    notes: tuple[str, ...] = ()
    if is_listed:
        try:
            score = oracle.evaluate(model, policy)
        except (NoTable, TooLarge) as error:
            if insist:
                raise
            notes = (f"simulated, because {getattr(error, 'cause', error)}",)
        else:
            gap = relative_gap(score.average_cost, optimum.average_cost)
            return replace(
                point,
                method="exact",
                average_cost=score.average_cost,
                gap=gap,
                notes=score.notes,
                cost_before_trap=score.trap.cost_before if score.trap else None,
            )

    is_solved = optimum.method == "exact"
    played = oracle.simulate(model, policy, seed=seed, regret=True if is_solved else None)
    return replace(
        point,
        method="simulated",
        average_cost=played.average_cost,
        interval=played.interval,
        gap=math.nan if played.gap is None else played.gap,
        gap_interval=played.gap_interval,
        optimal_cost=played.optimal_cost,
        best_known_cost=played.best_known_cost,
        lower_bound=played.lower_bound,
        notes=(*notes, *played.notes),
    )
