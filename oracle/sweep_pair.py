"""One Bellman update for two receivers: in place, a block at a time, along contiguous rows.

It computes what `sweep_general` does. In a block, (i, j) are the lags (v_1 − v_tx, v_2 − v_tx).

Two habits let the loops compile to SIMD. Indices are unsigned, so numba leaves out its check for negative
ones. And a row's loop runs on to a whole number of vectors, writing scraps that the next row overwrites.
"""

import numpy as np

from gossip_env.arrays import FloatArray
from gossip_env.compiled import kernel
from oracle.transitions import Law

u = np.uint64
VECTOR, BOUNDS = 8, 256
FINITE = {"nnan", "ninf", "nsz", "contract"}  # Lets min and max compile to SIMD.


@kernel(inline="always")
def _padded(side: int) -> np.uint64:
    """The last few blocks are left as they are, as nothing follows them to be read."""
    return u(side if side < VECTOR else (side + VECTOR - 1) // VECTOR * VECTOR)


@kernel(fastmath=FINITE, inline="always")
def _average_over_change(
    values: FloatArray,
    here: int,
    side: int,
    there: int,
    next_side: int,
    shift: int,
    alpha: float,
    w: FloatArray,
) -> None:
    """W(i, j) = (1 − α) U(i, j) + α U'(i + shift, j + shift), with the lags capped to the block U'.

    U starts at `here` and U' at `there`. A change keeps the lags and moves to the next block (shift 0),
    unless a sample catches it, which adds one to the lags and stays in the first block (shift 1).
    """
    for i in range(side):
        own, out = u(here + i * side), u(i * side)
        older = u(there + min(i + shift, next_side - 1) * next_side + shift)
        for j in range(_padded(side - 1)):
            w[out + j] = (1 - alpha) * values[own + j] + alpha * values[older + j]
        last = u(side - 1)
        w[out + last] = (1 - alpha) * values[own + last] + alpha * values[older + u(max(side - 2, 0))]


@kernel(fastmath=FINITE, inline="always")
def _after_gossip(
    w: float, w_ii: float, w_jj: float, first_is_fresher: bool, to_2: float, to_1: float
) -> float:
    """G(i, j) = W(i, j) + P(the fresher one's link succeeds) · (W(m, m) − W(i, j)), with m = min(i, j)."""
    return w + (to_2 * (w_ii - w) if first_is_fresher else to_1 * (w_jj - w))


@kernel(fastmath=FINITE, inline="always")
def _move_towards(
    best: FloatArray,
    count: int,
    values: FloatArray,
    start: int,
    step: float,
    at_zero: float,
    lows: FloatArray,
    highs: FloatArray,
) -> None:
    """U ← U + step · (TU − U − at_zero). Many running bounds compile to SIMD, where one would not."""
    for first in range(0, count, BOUNDS):
        new, old = u(first), u(start + first)
        for s in range(u(min(BOUNDS, count - first))):
            change = best[new + s] - values[old + s]
            values[old + s] += step * (change - at_zero)
            lows[s], highs[s] = min(lows[s], change), max(highs[s], change)


@kernel(fastmath=FINITE, nogil=True)
def sweep_pair(law: Law, values: FloatArray, step: float) -> tuple[float, float]:
    """U ← U + step · (TU − U), in place, keeping U(0) as it is. Returns the least and greatest TU − U.

    TU = v_1 + v_2 + min(G(i, j),  c_tx + W(i, j) + min(p_1 (W(0, j) − W(i, j)), p_2 (W(i, 0) − W(i, j))),
                         c_s + G₀(v_1, v_2))

    Block k reads only the old blocks k and k + 1, and G₀, which is computed first.
    """
    full, starts, alpha = law.v_max + 1, law.starts, law.alpha
    p_1, p_2, to_2, to_1 = law.delivery[0], law.delivery[1], law.links[0, 1], law.links[1, 0]
    c_tx, c_s = law.action_costs[1], law.action_costs[3]
    room = full * full + VECTOR
    w, sample, best = np.zeros(room), np.zeros(room), np.zeros(room)
    diagonal, lags = np.zeros(full + VECTOR), np.arange(float(full + VECTOR))

    _average_over_change(values, 0, full, 0, full, 1, alpha, w)
    for i in range(full):
        diagonal[i] = w[i * full + i]
    for i in range(u(full)):
        row, w_ii = i * u(full), diagonal[i]
        for j in range(u(full)):
            sample[row + j] = c_s + _after_gossip(w[row + j], w_ii, diagonal[j], i < j, to_2, to_1)

    lows, highs, at_zero = np.full(BOUNDS, 1e300), np.full(BOUNDS, -1e300), 0.0
    for k in range(full):
        side, later = full - k, min(k + 1, full - 1)
        _average_over_change(values, starts[k], side, starts[later], full - later, 0, alpha, w)
        for i in range(side):
            diagonal[i] = w[i * side + i]
        for i in range(side):
            row, fresh = u(i * side), u((k + i) * full + k)
            w_ii, w_i0, lag, age_cost = diagonal[i], w[row], lags[i], 2.0 * k + i
            for j in range(_padded(side)):
                w_ij = w[row + j]
                idle = _after_gossip(w_ij, w_ii, diagonal[j], lag < lags[j], to_2, to_1)
                transmit = c_tx + w_ij + min(p_1 * (w[j] - w_ij), p_2 * (w_i0 - w_ij))
                best[row + j] = age_cost + lags[j] + min(min(idle, transmit), sample[fresh + j])
        if k == 0:
            at_zero = best[0] - values[0]
        _move_towards(best, side * side, values, starts[k], step, at_zero, lows, highs)
    return lows.min(), highs.max()
