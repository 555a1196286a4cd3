"""A quick guess at a pair's U, given a guess at ρ*. Relative Value Iteration then proves or mends it.

Until the next sample, v_tx never falls and the lags never rise. So if the value of sampling is held fixed,
Bellman's equation has no cycle but a state's loop to itself, and one backward pass solves it. An action that
leaves the lags with chance q, for lags whose W is known, is worth

    U = (cost − ρ + (1 − q) A + q W) / (1 − (1 − q)(1 − α)),    where A = α U(the same lags, one block on)

A pass looks a whole sampling cycle ahead, where a sweep looks one slot ahead. The layout is `sweep_pair`'s.
"""

from typing import NamedTuple

from gossip_env.support.arrays import FloatArray
from gossip_env.support.compiled import helper, kernel
from oracle.exact.sweep_pair import FINITE, Work, average_over_change, fill_sample_costs, padded, row_start, u

OWN = 1e100  # In place of W, where an action's target is the state itself: idling is then no worse.


class _Move(NamedTuple):
    """The formula above as U = per_cost · cost + ahead · A + there · W + fixed."""

    per_cost: float
    ahead: float
    there: float
    fixed: float


@helper
def _move(chance: float, alpha: float, action_cost: float) -> _Move:
    scale = 1 / (alpha + chance * (1 - alpha))
    # A move that never succeeds must still be ruled out by OWN.
    return _Move(scale, (1 - chance) * scale, max(chance * scale, 1e-50), action_cost * scale)


@helper
def _worth(move: _Move, cost: float, ahead: float, there: float) -> float:
    return move.per_cost * cost + move.ahead * ahead + move.there * there + move.fixed


@helper
def _transmitting(first: _Move, second: _Move, cost: float, ahead: float, w_0j: float, w_i0: float) -> float:
    return min(_worth(first, cost, ahead, w_0j), _worth(second, cost, ahead, w_i0))


@kernel(allocates=False, fastmath=FINITE, nogil=True)
def pass_backward(work: Work, values: FloatArray, cost: float, half: bool) -> None:
    """From the last block to the first. In each, a row's ends (i, 0) and (i, i) come before the rest."""
    (alpha, p_1, p_2, to_2, to_1, c_tx, _), full = work.numbers, work.full
    ahead, sample, _, diagonal, edge, lags, first_costs, second_costs = work.arrays
    waiting, gossip_1, gossip_2 = _move(0.0, alpha, 0.0), _move(to_1, alpha, 0.0), _move(to_2, alpha, 0.0)
    first, second = _move(p_1, alpha, c_tx), _move(p_2, alpha, c_tx)

    fill_sample_costs(work, values, half)
    start, top = len(values) - 1, full - 1
    values[start] = first_costs[top] + second_costs[top] - cost + sample[row_start(top, full, half) + top]
    for k in range(top - 1, -1, -1):
        side = full - k
        start -= row_start(side, side, half)
        average_over_change(values, start, side, False, half, 0.0, alpha, ahead)
        for i in range(side):
            edge[i] = OWN
        for i in range(side):
            row, fresh = u(row_start(i, side, half)), u(row_start(k + i, full, half) + k)
            out, own_cost = u(start) + row, first_costs[k + i] - cost

            c, a = own_cost + second_costs[k], ahead[row]
            idle = _worth(gossip_1, c, a, diagonal[0]) if i else _worth(waiting, c, a, 0.0)
            u_i0 = min(min(idle, _worth(first, c, a, edge[0])), c + sample[fresh])
            w_i0 = (1 - alpha) * u_i0 + a
            if half:
                edge[i] = w_i0

            c, a = own_cost + second_costs[k + i], ahead[row + u(i)]
            transmit = _transmitting(first, second, c, a, edge[i], w_i0) if i else OWN
            u_ii = min(min(_worth(waiting, c, a, 0.0), transmit), c + sample[fresh + u(i)])
            diagonal[i] = w_ii = (1 - alpha) * u_ii + a

            length, lag = i if half else side, lags[i]
            for j in range(padded(length, side if i < side - 1 else 0)):  # The next block is finished.
                c, a = own_cost + second_costs[u(k) + j], ahead[row + j]
                idle = _worth(gossip_1, c, a, diagonal[j])
                if (not half) & (lag < lags[j]):
                    idle = _worth(gossip_2, c, a, w_ii)
                transmit = _transmitting(first, second, c, a, edge[j], w_i0)
                values[out + j] = min(min(idle, transmit), c + sample[fresh + j])
            values[out], values[out + u(i)] = u_i0, u_ii
            if i == 0 and not half:
                for j in range(u(side)):
                    edge[j] = (1 - alpha) * values[out + j] + ahead[j]
