"""One Bellman update (a sweep) for two receivers with a sampling action, in place and tuned for SIMD.

U is the relative value, T the Bellman operator, and α the probability that the source changes. Further,

    W = E[U after the source's change],    G = E[W after gossip],    G₀ = G after a sample.

U is stored in blocks, one for each v_tx = k. A block is a square of side v_max + 1 − k over the lags (i, j) =
(v_1 − v_tx, v_2 − v_tx). With interchangeable receivers U(i, j) = U(j, i), so the array may hold only the
`half` with j ≤ i, row after row.

Two habits let the loops compile to SIMD. Indices are unsigned, by `u`, so numba leaves out its check for
negative ones. And a row's loop runs on to a whole number of vectors, writing values that the next row
overwrites.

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
VECTOR = 8  # The doubles in the widest SIMD register, of 512 bits.
FINITE = {"nnan", "ninf", "nsz", "contract"}  # Lets min and max compile to SIMD.
HUGE = 1e300  # Stands for infinity, which those flags rule out.


class Work(NamedTuple):
    """The network's parameters and the work arrays.

    Attributes:
        numbers: α, the delivery probabilities p_1 and p_2, the gossip probabilities to receiver 2 and to
            receiver 1, and the action costs c_tx and c_s.
        full: The side of the first block, v_max + 1.
        arrays: Three of a block's size, for W, c_s + G₀ and TU. Then five of a row's size, for W(i, i), W(0,
            i), the lags 0, 1, 2, … as floats, and each receiver's cost by age.
    """

    numbers: tuple[float, ...]
    full: int
    arrays: tuple[FloatArray, ...]


def work_space(law: Law, half: bool) -> Work:
    full = law.v_max + 1
    numbers = law.alpha, *law.delivery, law.links[0, 1], law.links[1, 0], *law.action_costs[[1, 3]]
    blocks = np.zeros((3, (full * (full + 1) // 2 if half else full**2) + VECTOR))
    rows = np.zeros((5, full + VECTOR))
    rows[2] = np.arange(full + VECTOR)
    rows[3:, :full] = law.age_costs
    return Work(tuple(map(float, numbers)), full, (*blocks, *rows))


@helper
def padded(length: int, side: int) -> np.uint64:
    """A row's length, rounded up to whole vectors unless the block is one of the last few, small ones."""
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
    stays = sampled or side == 1
    shift = int(sampled)
    there = here if stays else here + row_start(side, side, half)
    next_side = side if stays else side - 1
    # A half block's rows start where those of the next one do, so all but its last are one long row.
    joined = side - 1 if half and not sampled else 0
    for s in range(u(row_start(joined, side, half))):
        w[s] = stay * values[u(here) + s] + alpha * values[u(there) + s]
    for i in range(joined, side):
        out = u(row_start(i, side, half))
        own = u(here) + out
        older = u(there + row_start(min(i + shift, next_side - 1), next_side, half) + shift)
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
    best: FloatArray, count: int, values: FloatArray, start: int, step: float, reference_change: float
) -> tuple[float, float]:
    """U ← U + step · (TU − U − reference_change) in the block at `start`, where `best` holds TU.

    Returns the block's least and greatest TU − U.
    """
    low, high = HUGE, -HUGE
    for s in range(u(count)):
        change = best[s] - values[u(start) + s]
        values[u(start) + s] += step * (change - reference_change)
        low, high = min(low, change), max(high, change)
    return low, high


@helper
def fill_sample_costs(work: Work, values: FloatArray, half: bool) -> None:
    """Write c_s + G₀(v_1, v_2), the value of sampling, into the second of the work arrays."""
    alpha, _, _, to_2, to_1, _, c_s = work.numbers
    full = work.full
    w, sample, _, diagonal, _, lags, _, _ = work.arrays
    average_over_change(values, 0, full, True, half, 1 - alpha, alpha, w)
    for i in range(full):
        diagonal[i] = w[row_start(i, full, half) + i]
    for i in range(full):
        row = u(row_start(i, full, half))
        w_ii = diagonal[i]
        lag = lags[i]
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
    alpha, p_1, p_2, to_2, to_1, c_tx, _ = work.numbers
    full = work.full
    w, sample, best, diagonal, edge, lags, first_costs, second_costs = work.arrays

    fill_sample_costs(work, values, half)
    reference_change = 0.0
    start = 0
    low = HUGE
    high = -HUGE
    for k in range(full):
        side = full - k
        average_over_change(values, start, side, False, half, 1 - alpha, alpha, w)
        for i in range(side):  # W(i, i) and W(0, i).
            diagonal[i] = w[row_start(i, side, half) + i]
            edge[i] = w[row_start(i, side, half) if half else i]
        for i in range(side):
            row = u(row_start(i, side, half))
            fresh = u(row_start(k + i, full, half) + k)
            w_ii = diagonal[i]
            w_i0 = w[row]
            lag = lags[i]
            first_cost = first_costs[k + i]
            for j in range(padded(i + 1 if half else side, side)):
                w_ij = w[row + j]
                first_is_fresher = (not half) & (lag < lags[j])
                idle = _after_gossip(w_ij, w_ii, diagonal[j], first_is_fresher, to_2, to_1)
                transmit = c_tx + w_ij + min(p_1 * (edge[j] - w_ij), p_2 * (w_i0 - w_ij))
                best[row + j] = (
                    first_cost + second_costs[u(k) + j] + min(min(idle, transmit), sample[fresh + j])
                )
        if k == 0:
            reference_change = best[0] - values[0]
        count = row_start(side, side, half)
        least, greatest = _move_towards(best, count, values, start, step, reference_change)
        start = start + count
        low = min(low, least)
        high = max(high, greatest)
    return low, high


def kept_count(v_max: int, half: bool) -> int:
    """The number of states, or of those with j ≤ i."""
    return math.comb(v_max + 3, 3) + (0 if half else math.comb(v_max + 2, 3))


@kernel(allocates=False)
def unfold(values: FloatArray, first: int, v_max: int) -> None:
    """Mirror the half that fills `values` from `first` on into full blocks, in place.

    No entry is overwritten before it has been read.
    """
    start = 0
    for side in range(v_max + 1, 0, -1):
        for i in range(side):
            for j in range(i + 1):
                value = values[u(first + j)]
                values[u(start + i * side + j)] = values[u(start + j * side + i)] = value
            first += i + 1
        start += side * side
