"""A constrained Markov decision process, solved by column generation (Dantzig and Wolfe).

The task is the cheapest mix of policies that keeps some actions' shares of the slots within limits. With a
price λ ≥ 0 (a Lagrange multiplier) on each limit, and ρ*(λ) the optimal average cost when the limited actions
cost that much more,

    ρ*(λ) − λ · limits   ≤   the least cost   ≤   Σ w_k cost_k     for any mix w within the limits.

A linear program with a row for each limit finds the best mix of the policies so far, which are its columns.
Its multipliers are the next prices, and `pricing.py` gives the optimal policy at those. This repeats until
the two sides meet. The mix of the policies' occupation measures, x = Σ w_k x_k, belongs to the stationary
policy π(a | s) ∝ x(s, a).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Model, Network
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from oracle.chains.policy_table import PolicyTable
from oracle.chains.process import Process
from oracle.errors import NotConverged, lies_between
from oracle.exact.pricing import Pricing
from oracle.exact.solution import TOL

MOST_POLICIES = 200  # For each two limits. It ends a search whose bounds do not meet.
FEASIBLE = 1e-10  # The linear program's tolerance. It must be more exact than `TOL`.
TIGHT = {"primal_feasibility_tolerance": FEASIBLE, "dual_feasibility_tolerance": FEASIBLE}
NO_WEIGHT = 1e-13  # A smaller weight is the linear program's rounding error.
# The entries of `totals`.
COST = 0
AT_THE_CAP = 1
RATES = slice(2, None)


class Limits(NamedTuple):
    """L limits, each on the share of slots that some actions take together.

    Attributes:
        counted: Whether each limit counts each action, shape (L, actions).
        most: Shape (L,). 1 means no limit.
    """

    names: list[str]
    counted: BoolArray
    most: FloatArray

    def used(self, rates: FloatArray) -> FloatArray:
        """What each limit counts, shape (L,), given each action's share of the slots."""
        return np.array([rates[own].sum() for own in self.counted])

    def text(self) -> str:
        """For a message."""
        named = zip(self.names, self.most, strict=True)
        return " and ".join(f"{name} to {most:g} of the slots" for name, most in named if most < 1)


class Column(NamedTuple):
    """One column of the linear program: a policy, and what it does in the long run.

    Attributes:
        table: Its choices in every state, as they are played.
        totals: Its cost, its share of time at the cap, and each action's share of the slots.
        positions, share: The states that it reaches, and its share of time in each.
        gives_up: Whether it can end in a trap, where some age stays at the cap for ever.
    """

    table: PolicyTable
    totals: FloatArray
    positions: IntArray
    share: FloatArray
    gives_up: bool


class Mix(NamedTuple):
    """The (weight, policy) pairs with a weight above 0, a lower bound on the least cost, and the prices."""

    parts: list[tuple[float, Column]]
    lower: float
    prices: FloatArray

    @property
    def totals(self) -> FloatArray:
        return np.asarray(sum(weight * column.totals for weight, column in self.parts))


def cheapest_mix(model: Network | Model, limits: Limits) -> Mix:
    """The best mix within the limits. Raises `ValueError` if no policy keeps them."""
    pricing = Pricing(model)
    process = pricing.process
    columns = _feasible_columns(pricing, limits)
    # If the source never changes, idling is optimal.
    is_settled = isinstance(model, Network) and model.alpha == 0 and len(columns) == 1
    lower = 0.0 if isinstance(model, Network) else -math.inf  # A model's costs may be negative.
    unit = process.cost_unit()
    for _ in range(_most_policies(limits)):
        upper, weights, prices = _best_weights(columns, limits, unit)
        parts = [part for part in zip(weights.tolist(), columns, strict=True) if part[0] > NO_WEIGHT]
        if is_settled:
            return Mix(parts, upper, prices)
        tol = TOL * max(abs(upper) / 100, unit)
        paid = float(prices @ limits.most)
        response = pricing.best_response(prices @ limits.counted, upper + paid - tol, tol)
        lower = max(lower, response.lower - paid)
        if upper - lower <= 3 * max(tol, response.rounding):
            return Mix(parts, min(lower, upper), prices)
        columns.append(column_of(process, response.actions))
    raise NotConverged(f"the least cost {lies_between((lower, upper))}", (lower, upper))


def _most_policies(limits: Limits) -> int:
    return MOST_POLICIES * max(math.ceil(len(limits.most) / 2), 1)


def _feasible_columns(pricing: Pricing, limits: Limits) -> list[Column]:
    """Policies of which some mix is within the limits. Action 0 alone will do, unless it is limited itself.

    Otherwise the same method first minimises the greatest excess of a rate over its limit.
    """
    process = pricing.process
    count = process.state_count(bytes_per_node=64 + 8 * len(process.actions))
    columns = [column_of(process, np.zeros(count, dtype=np.int64))]
    if (limits.most[limits.counted[:, 0]] == 1).all():
        return columns
    for _ in range(_most_policies(limits)):
        used = _used(columns, limits)
        # The last variable is the excess.
        is_excess = np.append(np.zeros(len(columns)), 1)
        excess, _, prices = _program(is_excess, np.c_[used, -np.ones(len(used))], limits, 1 - is_excess)
        if excess <= FEASIBLE:
            return columns
        response = pricing.least_payment(prices @ limits.counted, TOL)
        if excess - (response.lower - prices @ limits.most) <= 3 * max(TOL, response.rounding):
            raise ValueError(f"no policy keeps {limits.text()}: at best, a share is {excess:.6g} too high")
        columns.append(column_of(process, response.actions))
    raise NotConverged("no policy within the limits was found, and none was shown not to exist")


def _best_weights(columns: list[Column], limits: Limits, unit: float) -> tuple[float, FloatArray, FloatArray]:
    """min Σ w_k cost_k  with  Σ w_k rates_k ≤ limits,  Σ w_k = 1,  w ≥ 0. Returns that, w and the prices.

    The program's own tolerances are fixed amounts, so it is given the costs as multiples of `unit`.
    """
    costs = np.array([column.totals[COST] for column in columns])
    least, weights, prices = _program(costs / unit, _used(columns, limits), limits, np.ones(len(columns)))
    return unit * least, weights, unit * prices


def _used(columns: list[Column], limits: Limits) -> FloatArray:
    """Shape (L, columns)."""
    return np.array([limits.used(column.totals[RATES]) for column in columns]).T


def _program(
    costs: FloatArray, rows: FloatArray, limits: Limits, is_weight: FloatArray
) -> tuple[float, FloatArray, FloatArray]:
    """min costs · x  with  rows x ≤ limits,  is_weight · x = 1,  x ≥ 0. Returns that, x and the prices."""
    from scipy.optimize import linprog

    result: Any = linprog(costs, rows, limits.most, is_weight[None], [1.0], options=TIGHT)  # type: ignore[call-overload]
    if not result.success:
        raise NotConverged(f"the best mix of policies was not found: {result.message}")
    return float(result.fun), result.x, np.maximum(-result.ineqlin.marginals, 0) * (limits.most < 1)


def column_of(process: Process, decisions: Any) -> Column:
    """Evaluate a policy, given as actions, shape (states,), or as probabilities, shape (states, actions)."""
    table = PolicyTable.of(decisions)
    table = table._replace(actions=process.as_played(table.actions))
    run = process.long_run(table)
    rates = run.action_rates(len(process.actions))
    model = process.model
    if isinstance(model, Network):
        cost = run.share @ costs_of(model).of(run.states) + rates @ model.action_costs
    else:
        cost = run.share @ (process.expected_costs(run.states, run.actions) * run.weights).sum(axis=1)
    cap_mass = min(float(run.share[process.at_the_cap(run.states)].sum()), 1.0)
    totals = np.array([cost, cap_mass, *rates])
    return Column(table, totals, process.positions_of(run.states), run.share, bool(process.traps(run)))


def stationary_policy(process: Process, limits: Limits, parts: list[tuple[float, Column]]) -> FloatArray:
    """The mix as one policy, π(a | s) ∝ Σ w_k x_k(s, a), shape (states, actions).

    In a state that no policy of the mix visits, the one that uses most of the first limit acts. For a network
    that is the one that transmits most.
    """
    measure = np.zeros((process.state_count(), len(process.actions)))
    for weight, (table, _, positions, share, _) in parts:
        own = weight * share[:, None] * table.weights[positions]
        np.add.at(measure, (positions[:, None], table.actions[positions]), own)
    busiest = max((column for _, column in parts), key=lambda column: limits.used(column.totals[RATES])[0])
    unvisited = np.flatnonzero(~measure.any(axis=1))
    measure[unvisited, busiest.table.likeliest()[unvisited]] = 1
    return np.asarray(measure / measure.sum(axis=1, keepdims=True))
