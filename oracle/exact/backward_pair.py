"""Backward induction for two receivers: an estimate of the relative values U, given the average cost ρ.

It is a warm start, and Relative Value Iteration then corrects it. Until the next sample, v_tx never falls and
the lags (i, j) = (v_1 − v_tx, v_2 − v_tx) never rise. So if the value of sampling is held fixed, Bellman's
equation has no cycle but a state's loop to itself, and one backward pass solves it.

Let α be the probability that the source changes, W = E[U after that change], and A = α U(the same lags, with
v_tx + 1). An action that with probability q leads to lower lags, whose W is known, is worth

    U = (cost − ρ + (1 − q) A + q W) / (1 − (1 − q)(1 − α)).

A pass looks a whole sampling cycle ahead, where a Bellman update looks one slot ahead. U is laid out as in
`sweep_pair`: a block of rows i for each v_tx = k, with only j ≤ i if it is a `half`. `u` makes an index
unsigned, for speed.
"""

from typing import NamedTuple

from gossip_env.support.arrays import FloatArray
from gossip_env.support.compiled import helper, kernel
from oracle.exact.sweep_pair import FINITE, Work, average_over_change, fill_sample_costs, padded, row_start, u

RULED_OUT = 1e100  # In place of W, where an action's target is the state itself: idling is then no worse.


class _Coefficients(NamedTuple):
    """The module's formula for one action, as  U = per_cost · cost + ahead · A + there · W + fixed."""

    per_cost: float
    ahead: float
    there: float
    fixed: float


@helper
def _coefficients(chance: float, alpha: float, action_cost: float) -> _Coefficients:
    scale = 1 / (alpha + chance * (1 - alpha))
    # A move that never succeeds must still be ruled out by RULED_OUT.
    return _Coefficients(scale, (1 - chance) * scale, max(chance * scale, 1e-50), action_cost * scale)


@helper
def _value(move: _Coefficients, cost: float, ahead: float, there: float) -> float:
    return move.per_cost * cost + move.ahead * ahead + move.there * there + move.fixed


@helper
def _transmitting(
    first: _Coefficients, second: _Coefficients, cost: float, ahead: float, w_0j: float, w_i0: float
) -> float:
    """The value of the better of the two transmissions."""
    return min(_value(first, cost, ahead, w_0j), _value(second, cost, ahead, w_i0))


@kernel(allocates=False, fastmath=FINITE, nogil=True)
def pass_backward(work: Work, values: FloatArray, cost: float, half: bool) -> None:
    """Overwrite U, `values`, from the last block to the first, taking `cost` for ρ.

    Gossip leads to (m, m) with m = min(i, j), and a delivery to (0, j) or (i, 0). So each row's entries (i,
    0) and (i, i) are computed before the rest. `diagonal` holds W(i, i), and `edge` W(0, j).
    """
    alpha, p_1, p_2, to_2, to_1, c_tx, _ = work.numbers
    full = work.full
    ahead, sample, _, diagonal, edge, lags, first_costs, second_costs = work.arrays
    waiting = _coefficients(0.0, alpha, 0.0)
    gossip_1 = _coefficients(to_1, alpha, 0.0)
    gossip_2 = _coefficients(to_2, alpha, 0.0)
    first, second = _coefficients(p_1, alpha, c_tx), _coefficients(p_2, alpha, c_tx)

    fill_sample_costs(work, values, half)
    start = len(values) - 1
    top = full - 1
    values[start] = first_costs[top] + second_costs[top] - cost + sample[row_start(top, full, half) + top]
    for k in range(top - 1, -1, -1):
        side = full - k
        start -= row_start(side, side, half)
        average_over_change(values, start, side, False, half, 0.0, alpha, ahead)
        for i in range(side):
            edge[i] = RULED_OUT
        for i in range(side):
            row = u(row_start(i, side, half))
            fresh = u(row_start(k + i, full, half) + k)
            out = u(start) + row
            own_cost = first_costs[k + i] - cost

            # The state (i, 0). From here on, c is a state's cost − ρ, and a is its A.
            c = own_cost + second_costs[k]
            a = ahead[row]
            idle = _value(gossip_1, c, a, diagonal[0]) if i else _value(waiting, c, a, 0.0)
            u_i0 = min(min(idle, _value(first, c, a, edge[0])), c + sample[fresh])
            w_i0 = (1 - alpha) * u_i0 + a
            if half:
                edge[i] = w_i0

            # The state (i, i).
            c = own_cost + second_costs[k + i]
            a = ahead[row + u(i)]
            transmit = _transmitting(first, second, c, a, edge[i], w_i0) if i else RULED_OUT
            u_ii = min(min(_value(waiting, c, a, 0.0), transmit), c + sample[fresh + u(i)])
            diagonal[i] = w_ii = (1 - alpha) * u_ii + a

            # The rest of the row. The last row is not padded, as that would overwrite the next block.
            length = i if half else side
            lag = lags[i]
            for j in range(padded(length, side if i < side - 1 else 0)):
                c = own_cost + second_costs[u(k) + j]
                a = ahead[row + j]
                idle = _value(gossip_1, c, a, diagonal[j])
                if (not half) & (lag < lags[j]):
                    idle = _value(gossip_2, c, a, w_ii)
                transmit = _transmitting(first, second, c, a, edge[j], w_i0)
                values[out + j] = min(min(idle, transmit), c + sample[fresh + j])
            values[out] = u_i0
            values[out + u(i)] = u_ii
            if i == 0 and not half:
                for j in range(u(side)):
                    edge[j] = (1 - alpha) * values[out + j] + ahead[j]
