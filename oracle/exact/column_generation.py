"""The cheapest mix of policies whose shares of transmitting and of sampling slots are within limits.

With a price λ ≥ 0 on each limited kind of slot, and ρ*(λ) the optimum at c_tx + λ_t and c_s + λ_s,

    ρ*(λ) − λ · limits   ≤   the least cost   ≤   Σ w_k cost_k     for any mix w within the limits.

Dantzig and Wolfe's method closes that gap. A linear program with three rows finds the best mix of the
policies so far; its multipliers are the next prices; and RVI at those prices gives the next policy. The mix
of their occupation measures, x = Σ w_k x_k, belongs to the stationary policy π(a | s) ∝ x(s, a).
"""

import dataclasses
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network import costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.chains.long_run import LongRun, long_run, rates_by_kind
from oracle.chains.policy_table import PolicyTable
from oracle.errors import NotConverged
from oracle.exact.rvi import rounding_error
from oracle.exact.solution import TOL, Solution, step_size
from oracle.exact.tables import new_values
from oracle.law.limits import require_room
from oracle.law.states import all_states, index_of
from oracle.law.units import cost_unit

MOST_POLICIES, MOST_SWEEPS = 200, 20_000
TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
COST, TRANSMITTING, SAMPLING, AT_THE_CAP = range(4)  # The entries of `totals`.


class Column(NamedTuple):
    """A policy and its long run.

    Attributes:
        table: Its choices in every state.
        totals: Its cost, its transmission rate, its sampling rate, and its share of time at the cap.
        positions, share: The states that it reaches, and its share of time in each.
    """

    table: PolicyTable
    totals: FloatArray
    positions: IntArray
    share: FloatArray
    gives_up: bool


class Mix(NamedTuple):
    """The policies with a weight above 0, a lower bound on any mix's cost, and the limits' prices."""

    parts: list[tuple[float, Column]]
    lower: float
    prices: FloatArray

    @property
    def totals(self) -> FloatArray:
        return np.asarray(sum(weight * column.totals for weight, column in self.parts))


def cheapest_mix(network: Network, limits: FloatArray) -> Mix:
    """For limits on transmitting and on sampling, of which 1 stands for none."""
    idling = np.zeros(require_room(network, 64 + 8 * len(network.action_costs)), dtype=np.int64)
    columns, lower = [column_of(network, idling)], 0.0  # Idling is within any limits.
    unit = cost_unit(network)
    for _ in range(MOST_POLICIES):
        upper, weights, prices = _best_weights(columns, limits, unit)
        tol, paid = TOL * max(upper / 100, unit), float(prices @ limits)
        # If the source never changes, idling is optimal.
        response = _best_response(network, prices, upper + paid - tol, tol) if network.alpha else None
        lower = max(lower, response.bounds[0] - paid) if response else upper
        if response is None or upper - lower <= 3 * tol:
            parts = [part for part in zip(weights.tolist(), columns, strict=True) if part[0] > 1e-13]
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
    rates, ones = totals[[TRANSMITTING, SAMPLING]], np.ones((1, len(columns)))
    result: Any = linprog(totals[COST] / unit, rates, limits, ones, [1.0], options=TIGHT)  # type: ignore[call-overload]
    if not result.success:
        raise NotConverged(f"the best mix of policies was not found: {result.message}")
    return unit * float(result.fun), result.x, unit * np.maximum(-result.ineqlin.marginals, 0) * (limits < 1)


def _best_response(network: Network, prices: FloatArray, enough: float, tol: float) -> Solution:
    """RVI at these prices, until it converges or its lower bound is `enough`.

    Giving up is often nearly as good there as the best policy, and from U = 0 RVI would need very many sweeps
    to leave the cap. So U starts steep, where leaving is preferred at once.
    """
    priced = dataclasses.replace(network, c_tx=network.c_tx + prices[0], c_s=network.c_s + prices[1])
    slope = 10 * (priced.action_costs.sum() + cost_unit(network))
    steep = slope * all_states(network).sum(axis=1).astype(np.float64)
    values, sweeps = new_values(priced, steep), 0
    for low, high in islice(values.sweeps(step_size(priced)), MOST_SWEEPS):
        sweeps += 1
        if low >= enough or high - low <= max(tol, 2 * rounding_error(values, high)):
            break
    return Solution(priced, (low, high), sweeps, values.finished())


def column_of(network: Network, decisions: Any) -> Column:
    """For a policy's action, or its probabilities, in each state."""
    table = PolicyTable.of(decisions)
    run = long_run(network, table)
    return Column(
        table,
        _totals(network, run),
        index_of(network, run.states),
        run.share,
        bool(run.stuck_classes(network)),
    )


def _totals(network: Network, run: LongRun) -> FloatArray:
    rates = run.action_rates(network)
    cost = run.share @ costs_of(network).of(run.states) + rates @ network.action_costs
    return np.array([cost, *rates_by_kind(network, rates), run.cap_mass(network)])


def stationary_policy(network: Network, parts: list[tuple[float, Column]]) -> FloatArray:
    """π(a | s) ∝ Σ w_k x_k(s, a), shape (states, actions). Where that is all 0, the busiest policy acts."""
    measure = np.zeros((network.state_count, len(network.action_costs)))
    for weight, (table, _, positions, share, _) in parts:
        measure[positions[:, None], table.actions[positions]] += (
            weight * share[:, None] * table.weights[positions]
        )
    busiest = max((column for _, column in parts), key=lambda column: column.totals[TRANSMITTING]).table
    unvisited = np.flatnonzero(~measure.any(axis=1))
    measure[unvisited, busiest.likeliest()[unvisited]] = 1
    return np.asarray(measure / measure.sum(axis=1, keepdims=True))
