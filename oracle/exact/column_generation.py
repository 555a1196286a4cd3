"""A constrained Markov decision process, solved by column generation (Dantzig and Wolfe).

The task is the cheapest mix of policies whose shares of transmitting and of sampling slots are within limits.
With a price λ ≥ 0 (a Lagrange multiplier) on each limited kind of slot, and ρ*(λ) the optimal average cost
when the actions cost c_tx + λ_t and c_s + λ_s,

    ρ*(λ) − λ · limits   ≤   the least cost   ≤   Σ w_k cost_k     for any mix w within the limits.

A linear program with three rows finds the best mix of the policies so far, which are its columns. Its
multipliers are the next prices, and Relative Value Iteration (RVI) at those prices gives the next policy.
This repeats until the two sides meet. The mix of the policies' occupation measures, x = Σ w_k x_k, belongs to
the stationary policy π(a | s) ∝ x(s, a).
"""

import dataclasses
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.chains.long_run import long_run, rates_by_kind
from oracle.chains.policy_table import PolicyTable
from oracle.errors import NotConverged
from oracle.exact.rvi import rounding_error
from oracle.exact.solution import TOL, Solution, step_size
from oracle.exact.tables import new_values
from oracle.law.limits import require_room
from oracle.law.states import all_states, index_of
from oracle.law.units import cost_unit

MOST_POLICIES = 200  # Ends a search whose bounds do not meet.
MOST_SWEEPS = 20_000  # Of RVI for one policy. Its lower bound holds even if it stops early.
# The linear program must be more exact than `TOL`.
TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
NO_WEIGHT = 1e-13  # A smaller weight is the linear program's rounding error.
COST, TRANSMITTING, SAMPLING, AT_THE_CAP = range(4)  # The entries of `totals`.


class Column(NamedTuple):
    """One column of the linear program: a policy, and what it does in the long run.

    Attributes:
        table: Its choices in every state.
        totals: Its cost, its transmission rate, its sampling rate, and its share of time at the cap.
        positions, share: The states that it reaches, and its share of time in each.
        gives_up: Whether it can end in a trap, where some receiver stays at the cap for ever.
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


def cheapest_mix(network: Network, limits: FloatArray) -> Mix:
    """The best mix within `limits` (2,) on the transmission and sampling rates, where 1 means no limit."""
    idling = np.zeros(require_room(network, 64 + 8 * len(network.action_costs)), dtype=np.int64)
    # Idling is within any limits.
    columns = [column_of(network, idling)]
    lower = 0.0
    unit = cost_unit(network)
    for _ in range(MOST_POLICIES):
        upper, weights, prices = _best_weights(columns, limits, unit)
        tol = TOL * max(upper / 100, unit)
        paid = float(prices @ limits)
        # If the source never changes, idling is optimal.
        response = _best_response(network, prices, upper + paid - tol, tol) if network.alpha else None
        lower = max(lower, response.bounds[0] - paid) if response else upper
        if response is None or upper - lower <= 3 * tol:
            parts = [part for part in zip(weights.tolist(), columns, strict=True) if part[0] > NO_WEIGHT]
            return Mix(parts, min(lower, upper), prices)
        columns.append(column_of(network, response.policy(all_states(network))))
    raise NotConverged(
        f"the least cost is only known to lie between {lower:.12g} and {upper:.12g}", (lower, upper)
    )


def _best_weights(
    columns: list[Column], limits: FloatArray, unit: float
) -> tuple[float, FloatArray, FloatArray]:
    """min Σ w_k cost_k  with  Σ w_k rates_k ≤ limits,  Σ w_k = 1,  w ≥ 0. Returns that, w and the prices.

    The program's own tolerances are fixed amounts, so it is given the costs as multiples of `unit`.
    """
    from scipy.optimize import linprog

    totals = np.array([column.totals for column in columns]).T
    rates = totals[[TRANSMITTING, SAMPLING]]
    ones = np.ones((1, len(columns)))
    result: Any = linprog(totals[COST] / unit, rates, limits, ones, [1.0], options=TIGHT)  # type: ignore[call-overload]
    if not result.success:
        raise NotConverged(f"the best mix of policies was not found: {result.message}")
    return unit * float(result.fun), result.x, unit * np.maximum(-result.ineqlin.marginals, 0) * (limits < 1)


def _best_response(network: Network, prices: FloatArray, enough: float, tol: float) -> Solution:
    """The pricing step: RVI at these prices, until it converges or its lower bound reaches `enough`.

    Leaving the receivers at the cap is often nearly as good there as the best policy, and from U = 0 RVI
    would need very many sweeps to prefer leaving the cap. So the relative values U start steep in the ages.
    """
    priced = dataclasses.replace(network, c_tx=network.c_tx + prices[0], c_s=network.c_s + prices[1])
    slope = 10 * (priced.action_costs.sum() + cost_unit(network))
    steep = slope * all_states(network).sum(axis=1).astype(np.float64)
    values = new_values(priced, steep)
    sweeps = 0
    for low, high in islice(values.sweeps(step_size(priced)), MOST_SWEEPS):
        sweeps += 1
        if low >= enough or high - low <= max(tol, 2 * rounding_error(values, high)):
            break
    return Solution(priced, (low, high), sweeps, values.finished())


def column_of(network: Network, decisions: Any) -> Column:
    """Evaluate a policy, given as actions, shape (states,), or as probabilities, shape (states, actions)."""
    table = PolicyTable.of(decisions)
    run = long_run(network, table)
    rates = run.action_rates(len(network.actions))
    cost = run.share @ costs_of(network).of(run.states) + rates @ network.action_costs
    totals = np.array([cost, *rates_by_kind(network, rates), run.cap_mass(network)])
    return Column(table, totals, index_of(network, run.states), run.share, bool(run.stuck_classes(network)))


def stationary_policy(network: Network, parts: list[tuple[float, Column]]) -> FloatArray:
    """The mix as one policy, π(a | s) ∝ Σ w_k x_k(s, a), shape (states, actions).

    In a state that no policy of the mix visits, the one that transmits most acts.
    """
    measure = np.zeros((network.state_count, len(network.action_costs)))
    for weight, (table, _, positions, share, _) in parts:
        measure[positions[:, None], table.actions[positions]] += (
            weight * share[:, None] * table.weights[positions]
        )
    busiest = max((column for _, column in parts), key=lambda column: column.totals[TRANSMITTING]).table
    unvisited = np.flatnonzero(~measure.any(axis=1))
    measure[unvisited, busiest.likeliest()[unvisited]] = 1
    return np.asarray(measure / measure.sum(axis=1, keepdims=True))
