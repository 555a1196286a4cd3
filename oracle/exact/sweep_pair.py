"""One Bellman update for two receivers and a sampling slot: in place, by blocks, along contiguous rows.

It computes what `orbits` does. In a block, (i, j) are the lags (v_1 − v_tx, v_2 − v_tx).
With symmetric links U(i, j) = U(j, i), so the array may hold only the `half` with j ≤ i, row after row.

Two habits let the loops compile to SIMD. Indices are unsigned, so numba leaves out its check for negative
ones. And a row's loop runs on to a whole number of vectors, writing scraps that the next row overwrites.

The invariant: a loop passes its row's end by less than VECTOR entries. Every work array has that many to
spare. U has none, so only blocks with at least VECTOR entries after them are padded. A test runs the sweep
with Python's bounds checks, for every size of block at which that could fail.
"""

import math
from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray
from gossip_env.support.compiled import helper, kernel
from oracle.law.transitions import Law

u = np.uint64
VECTOR = 8
FINITE = {"nnan", "ninf", "nsz", "contract"}  # Lets min and max compile to SIMD.
HUGE = 1e300  # Stands for infinity, which those flags rule out.


class Work(NamedTuple):
    """The network's numbers and the work arrays, as `sweep_pair` unpacks them."""

    numbers: tuple[float, ...]
    full: int
    arrays: tuple[FloatArray, ...]


def work_space(law: Law, half: bool) -> Work:
    full = law.v_max + 1
    numbers = law.alpha, *law.delivery, law.links[0, 1], law.links[1, 0], *law.action_costs[[1, 3]]
    blocks = np.zeros((3, (full * (full + 1) // 2 if half else full**2) + VECTOR))
    rows = np.zeros((5, full + VECTOR))
    rows[2], rows[3:, :full] = np.arange(full + VECTOR), law.age_costs
    return Work(tuple(map(float, numbers)), full, (*blocks, *rows))


def under_cap(work: Work, v_max: int) -> Work:
    """For the same network with a lower cap. The two share their arrays."""
    return work._replace(full=v_max + 1)


@helper
def padded(length: int, side: int) -> np.uint64:
    """Rows of the last few blocks are left as they are, as too little follows them to be read."""
    return u(length if side < VECTOR else (length + VECTOR - 1) // VECTOR * VECTOR)


@helper
def row_start(i: int, side: int, half: bool) -> int:
    """Where row i starts in its block."""
    return i * (i + 1) // 2 if half else i * side


@helper
def average_over_change(
    values: FloatArray,
    here: int,
    side: int,
    sampled: bool,
    half: bool,
    stay: float,
    alpha: float,
    w: FloatArray,
) -> None:
    """W(i, j) = stay · U(i, j) + α U'(i + shift, j + shift), with the lags capped to the block U'.

    U starts at `here`. A change keeps the lags and moves to the next block (shift 0), unless a sample
    catches it, which adds one to the lags and stays in the first block (shift 1).
    """
    stays, shift = sampled or side == 1, int(sampled)
    there, next_side = (here, side) if stays else (here + row_start(side, side, half), side - 1)
    # A half block's rows start where those of the next one do, so all but its last are one long row.
    joined = side - 1 if half and not sampled else 0
    for s in range(u(row_start(joined, side, half))):
        w[s] = stay * values[u(here) + s] + alpha * values[u(there) + s]
    for i in range(joined, side):
        out = u(row_start(i, side, half))
        own, older = (
            u(here) + out,
            u(there + row_start(min(i + shift, next_side - 1), next_side, half) + shift),
        )
        for j in range(padded(min(i + 1, side - 1) if half else side - 1, side - 1)):
            w[out + j] = stay * values[own + j] + alpha * values[older + j]
        if not half or i == side - 1:  # The last column is at the cap.
            last = u(side - 1)
            w[out + last] = stay * values[own + last] + alpha * values[older + u(max(side - 2, 0))]


@helper
def _after_gossip(
    w: float, w_ii: float, w_jj: float, first_is_fresher: bool, to_2: float, to_1: float
) -> float:
    """G(i, j) = W(i, j) + P(the fresher one's link succeeds) · (W(m, m) − W(i, j)), with m = min(i, j)."""
    return w + (to_2 * (w_ii - w) if first_is_fresher else to_1 * (w_jj - w))


@helper
def _move_towards(
    best: FloatArray, count: int, values: FloatArray, start: int, step: float, at_zero: float
) -> tuple[float, float]:
    """U ← U + step · (TU − U − at_zero) in the block at `start`. Returns its least and greatest TU − U."""
    low, high = HUGE, -HUGE
    for s in range(u(count)):
        change = best[s] - values[u(start) + s]
        values[u(start) + s] += step * (change - at_zero)
        low, high = min(low, change), max(high, change)
    return low, high


@helper
def fill_sample_costs(work: Work, values: FloatArray, half: bool) -> None:
    """c_s + G₀(v_1, v_2), the expected U after a sample, into the second of the work arrays."""
    (alpha, _, _, to_2, to_1, _, c_s), full = work.numbers, work.full
    w, sample, _, diagonal, _, lags, _, _ = work.arrays
    average_over_change(values, 0, full, True, half, 1 - alpha, alpha, w)
    for i in range(full):
        diagonal[i] = w[row_start(i, full, half) + i]
    for i in range(full):
        row, w_ii, lag = u(row_start(i, full, half)), diagonal[i], lags[i]
        for j in range(padded(i + 1 if half else full, full)):
            first_is_fresher = (not half) & (lag < lags[j])
            sample[row + j] = c_s + _after_gossip(w[row + j], w_ii, diagonal[j], first_is_fresher, to_2, to_1)


@kernel(allocates=False, fastmath=FINITE, nogil=True)
def sweep_pair(work: Work, values: FloatArray, step: float, half: bool) -> tuple[float, float]:
    """U ← U + step · (TU − U), in place, keeping U(0) as it is. Returns the least and greatest TU − U.

    TU = cost(s) + min(G(i, j),  c_tx + W(i, j) + min(p_1 (W(0, j) − W(i, j)), p_2 (W(i, 0) − W(i, j))),
                       c_s + G₀(v_1, v_2))

    Block k reads only the old blocks k and k + 1, and G₀, which is computed first.
    """
    (alpha, p_1, p_2, to_2, to_1, c_tx, _), full = work.numbers, work.full
    w, sample, best, diagonal, edge, lags, first_costs, second_costs = work.arrays

    fill_sample_costs(work, values, half)
    at_zero, start, low, high = 0.0, 0, HUGE, -HUGE
    for k in range(full):
        side = full - k
        average_over_change(values, start, side, False, half, 1 - alpha, alpha, w)
        for i in range(side):  # W(i, i) and W(0, i).
            diagonal[i], edge[i] = w[row_start(i, side, half) + i], w[row_start(i, side, half) if half else i]
        for i in range(side):
            row, fresh = u(row_start(i, side, half)), u(row_start(k + i, full, half) + k)
            w_ii, w_i0, lag, first_cost = diagonal[i], w[row], lags[i], first_costs[k + i]
            for j in range(padded(i + 1 if half else side, side)):
                w_ij, first_is_fresher = w[row + j], (not half) & (lag < lags[j])
                idle = _after_gossip(w_ij, w_ii, diagonal[j], first_is_fresher, to_2, to_1)
                transmit = c_tx + w_ij + min(p_1 * (edge[j] - w_ij), p_2 * (w_i0 - w_ij))
                best[row + j] = (
                    first_cost + second_costs[u(k) + j] + min(min(idle, transmit), sample[fresh + j])
                )
        if k == 0:
            at_zero = best[0] - values[0]
        count = row_start(side, side, half)
        least, greatest = _move_towards(best, count, values, start, step, at_zero)
        start, low, high = start + count, min(low, least), max(high, greatest)
    return low, high


def kept_count(v_max: int, half: bool) -> int:
    """The number of states, or of those with j ≤ i."""
    return math.comb(v_max + 3, 3) + (0 if half else math.comb(v_max + 2, 3))


@kernel(allocates=False)
def unfold(values: FloatArray, first: int, v_max: int) -> None:
    """Spread the half that starts at `first`, and ends the array, over all of it. Writes trail reads."""
    start = 0
    for side in range(v_max + 1, 0, -1):
        for i in range(side):
            for j in range(i + 1):
                value = values[u(first + j)]
                values[u(start + i * side + j)] = values[u(start + j * side + i)] = value
            first += i + 1
        start += side * side
