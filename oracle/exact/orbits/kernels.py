"""The passes of one Bellman update, each over the positions from `first` to `last`.

`starts` holds the start of each pattern that `moves` lists, and the end of the last. Each state's sum is one
thread's work, in a fixed order, so no result depends on the number of threads.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.exact.orbits.aging import Aging, Positions
from oracle.exact.orbits.moves import Moves

u = np.uint64
FINITE = {"nnan", "ninf", "nsz"}  # Lets min and max compile to SIMD.


class Span(NamedTuple):
    """A thread's task."""

    starts: IntArray
    first: int
    last: int


class Prices(NamedTuple):
    """`c_s` is so high that sampling is never chosen, where it is no action."""

    alpha: float
    c_tx: float
    c_s: float


class Choices(NamedTuple):
    """A policy's step from each state:  chance · X[one] + (1 − chance) · X[other],  where X is G then W."""

    one: Positions
    other: Positions
    chance: FloatArray


@kernel(inline="always")
def _part(span: Span, k: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Of the k-th pattern within the span: its first position, its length, and the states skipped before."""
    begin = max(span.starts[k], span.first)
    return u(begin), u(min(span.starts[k + 1], span.last) - begin), u(begin - span.starts[k])


@kernel(nogil=True)
def broadcast(span: Span, moves: Moves, views: Positions, values: FloatArray, out: FloatArray) -> None:
    """out(s) = Σ_m chance_m · values(move m from s)."""
    rows, targets, looks, chances = moves
    for k in range(len(rows) - 1):
        (begin, length, skipped), nobody = _part(span, k), chances[rows[k]]
        for i in range(length):
            out[begin + i] = nobody * values[begin + i]
        for m in range(u(rows[k] + 1), u(rows[k + 1])):
            target, look, chance = u(targets[m]), looks[m] + skipped, chances[m]
            for i in range(length):
                out[begin + i] += chance * values[target + views[look + i]]


@kernel(nogil=True)
def average_over_change(
    span: Span, older: Positions, alpha: float, values: FloatArray, out: FloatArray
) -> None:
    """W(s) = (1 − α) U(s) + α U(older s)."""
    for s in range(u(span.first), u(span.last)):
        out[s] = (1 - alpha) * values[s] + alpha * values[older[s]]


@kernel(inline="always")
def _idle_and_sample(aging: Aging, prices: Prices, g: FloatArray, s: np.uint64) -> tuple[float, float]:
    """The source's change commutes with gossip, so G = E[U(after gossip)] serves both."""
    older, alpha = aging.older[s], prices.alpha
    return (
        (1 - alpha) * g[s] + alpha * g[older],
        prices.c_s + (1 - alpha) * g[aging.sampled[s]] + alpha * g[aging.sampled[older]],
    )


@kernel(nogil=True, fastmath=FINITE)
def update(
    span: Span,
    moves: Moves,
    views: Positions,
    aging: Aging,
    prices: Prices,
    g: FloatArray,
    w: FloatArray,
    values: FloatArray,
    step: float,
    offset: float,
) -> tuple[float, float]:
    """U ← U + step · (TU − U) − offset. Returns the least and greatest TU − U.

    TU(s) = cost(s) + min(idle,  sample,  c_tx + W(s) + min_i p_i (W(s with v_i = v_tx) − W(s)))
    """
    rows, targets, looks, chances = moves
    gain, low, high = np.empty(span.last - span.first), 1e300, -1e300
    for k in range(len(rows) - 1):
        begin, length, skipped = _part(span, k)
        for i in range(length):
            gain[i] = 1e300
        for m in range(u(rows[k]), u(rows[k + 1])):
            target, look, chance = u(targets[m]), looks[m] + skipped, chances[m]
            for i in range(length):
                gain[i] = min(gain[i], chance * (w[target + views[look + i]] - w[begin + i]))
        for i in range(length):
            s = begin + i
            idle, sample = _idle_and_sample(aging, prices, g, s)
            change = aging.costs[s] + min(min(idle, sample), prices.c_tx + w[s] + gain[i]) - values[s]
            values[s] += step * change - offset
            low, high = min(low, change), max(high, change)
    return low, high


@kernel(nogil=True)
def choose(
    span: Span,
    moves: Moves,
    views: Positions,
    aging: Aging,
    prices: Prices,
    g: FloatArray,
    w: FloatArray,
    tie: float,
    choices: Choices,
) -> None:
    """The greedy policy's steps, with ties broken as `break_ties` does."""
    rows, targets, looks, chances = moves
    for k in range(len(rows) - 1):
        begin, length, skipped = _part(span, k)
        for i in range(length):
            s, gain, delivered, p = begin + i, np.inf, u(0), 0.0
            for m in range(u(rows[k]), u(rows[k + 1])):
                target = u(targets[m]) + views[looks[m] + skipped + i]
                if chances[m] * (w[target] - w[s]) < gain - tie:
                    gain, delivered, p = chances[m] * (w[target] - w[s]), target, chances[m]
            (idle, sample), transmit = _idle_and_sample(aging, prices, g, s), prices.c_tx + w[s] + gain
            if sample < min(idle, transmit) - tie:
                one, other, p = u(aging.sampled[aging.older[s]]), u(aging.sampled[s]), prices.alpha
            elif transmit < idle - tie:
                one, other = u(len(g)) + delivered, u(len(g)) + s
            else:
                one, other, p = u(aging.older[s]), s, prices.alpha
            choices.one[s], choices.other[s], choices.chance[s] = one, other, p


@kernel(nogil=True, fastmath=FINITE)
def follow(
    span: Span, choices: Choices, x: FloatArray, values: FloatArray, step: float
) -> tuple[float, float]:
    """h ← h + step · (P h − h) for the policy's chain P. Returns the least and greatest h."""
    (one, other, chance), low, high = choices, 1e300, -1e300
    for s in range(u(span.first), u(span.last)):
        new = (1 - step) * values[s] + step * (chance[s] * x[one[s]] + (1 - chance[s]) * x[other[s]])
        values[s], low, high = new, min(low, new), max(high, new)
    return low, high
