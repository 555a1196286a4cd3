"""The compiled passes of one Bellman update, over the states that symmetry reduction keeps.

U, `values`, is the relative value, T the Bellman operator, and α the probability that the source changes.

    G = E[U after gossip],    W = E[U after the source's change].

Consecutive states share a *pattern*, the order of their ages, and so a list of transitions, `moves`. Move m
takes the pattern's i-th state to position  targets[m] + views[view_offsets[m] + i].

Each pass covers one `Span`. Each state's sum is one thread's work, in a fixed order, so no result depends on
the number of threads. `u` makes an index unsigned, so that numba leaves out its check for negative ones.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.exact.orbits.aging import Aging, Positions
from oracle.exact.orbits.moves import Moves

u = np.uint64
FINITE = {"nnan", "ninf", "nsz"}  # Lets min and max compile to SIMD.
HUGE = 1e300  # Stands for infinity, which those flags rule out.


class Span(NamedTuple):
    """A thread's task: the positions from `first` up to `last`.

    `starts` holds the start of each pattern that it overlaps, and then the end of the last.
    """

    starts: IntArray
    first: int
    last: int


class SlotParameters(NamedTuple):
    """α, and the costs of transmitting and of sampling. `c_s` is prohibitive where sampling is no action."""

    alpha: float
    c_tx: float
    c_s: float


Prices = SlotParameters  # The name in solutions that releases up to 0.3.0 pickled.


class Choices(NamedTuple):
    """A policy's expected next value in each state:  chance · X[one] + (1 − chance) · X[other].

    X is G followed by W, in one array.
    """

    one: Positions
    other: Positions
    chance: FloatArray


@kernel(inline="always")
def _part(span: Span, k: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """The k-th pattern's part of the span: its first position, its length, and the states that precede it."""
    begin = max(span.starts[k], span.first)
    return u(begin), u(min(span.starts[k + 1], span.last) - begin), u(begin - span.starts[k])


@kernel(nogil=True)
def broadcast(span: Span, moves: Moves, views: Positions, values: FloatArray, out: FloatArray) -> None:
    """out(s) = Σ_m chance_m · values(move m from s)."""
    rows, targets, view_offsets, chances = moves
    for k in range(len(rows) - 1):
        begin, length, skipped = _part(span, k)
        nobody_hears = chances[rows[k]]
        for i in range(length):
            out[begin + i] = nobody_hears * values[begin + i]
        for m in range(u(rows[k] + 1), u(rows[k + 1])):
            target = u(targets[m])
            view = view_offsets[m] + skipped
            chance = chances[m]
            for i in range(length):
                out[begin + i] += chance * values[target + views[view + i]]


@kernel(nogil=True)
def average_over_change(
    span: Span, older: Positions, alpha: float, values: FloatArray, out: FloatArray
) -> None:
    """W(s) = (1 − α) U(s) + α U(older s)."""
    for s in range(u(span.first), u(span.last)):
        out[s] = (1 - alpha) * values[s] + alpha * values[older[s]]


@kernel(inline="always")
def _idle_and_sample(aging: Aging, slot: SlotParameters, g: FloatArray, s: np.uint64) -> tuple[float, float]:
    """Q(idle) and Q(sample), without the ages' cost. The source's change commutes with gossip."""
    older = aging.older[s]
    alpha = slot.alpha
    return (
        (1 - alpha) * g[s] + alpha * g[older],
        slot.c_s + (1 - alpha) * g[aging.sampled[s]] + alpha * g[aging.sampled[older]],
    )


@kernel(nogil=True, fastmath=FINITE)
def update(
    span: Span,
    moves: Moves,
    views: Positions,
    aging: Aging,
    slot: SlotParameters,
    g: FloatArray,
    w: FloatArray,
    values: FloatArray,
    step: float,
    offset: float,
) -> tuple[float, float]:
    """U ← U + step · (TU − U) − offset. Returns the least and greatest TU − U.

    TU(s) = cost(s) + min(idle,  sample,  c_tx + W(s) + min_i p_i (W(s with v_i = v_tx) − W(s)))
    """
    rows, targets, view_offsets, chances = moves
    gain = np.empty(span.last - span.first)
    low = HUGE
    high = -HUGE
    for k in range(len(rows) - 1):
        begin, length, skipped = _part(span, k)
        for i in range(length):
            gain[i] = HUGE
        for m in range(u(rows[k]), u(rows[k + 1])):
            target = u(targets[m])
            view = view_offsets[m] + skipped
            chance = chances[m]
            for i in range(length):
                gain[i] = min(gain[i], chance * (w[target + views[view + i]] - w[begin + i]))
        for i in range(length):
            s = begin + i
            idle, sample = _idle_and_sample(aging, slot, g, s)
            change = aging.costs[s] + min(min(idle, sample), slot.c_tx + w[s] + gain[i]) - values[s]
            values[s] += step * change - offset
            low, high = min(low, change), max(high, change)
    return low, high


@kernel(nogil=True)
def choose(
    span: Span,
    moves: Moves,
    views: Positions,
    aging: Aging,
    slot: SlotParameters,
    g: FloatArray,
    w: FloatArray,
    tie: float,
    choices: Choices,
) -> None:
    """Write the greedy policy's transitions into `choices`, with ties broken as `break_ties` does."""
    rows, targets, view_offsets, chances = moves
    for k in range(len(rows) - 1):
        begin, length, skipped = _part(span, k)
        for i in range(length):
            s = begin + i
            gain = np.inf
            delivered = u(0)
            p = 0.0
            for m in range(u(rows[k]), u(rows[k + 1])):
                target = u(targets[m]) + views[view_offsets[m] + skipped + i]
                if chances[m] * (w[target] - w[s]) < gain - tie:
                    gain = chances[m] * (w[target] - w[s])
                    delivered = target
                    p = chances[m]
            idle, sample = _idle_and_sample(aging, slot, g, s)
            transmit = slot.c_tx + w[s] + gain
            if sample < min(idle, transmit) - tie:
                one = u(aging.sampled[aging.older[s]])
                other = u(aging.sampled[s])
                p = slot.alpha
            elif transmit < idle - tie:
                one = u(len(g)) + delivered
                other = u(len(g)) + s
            else:
                one = u(aging.older[s])
                other = s
                p = slot.alpha
            choices.one[s] = one
            choices.other[s] = other
            choices.chance[s] = p


@kernel(nogil=True, fastmath=FINITE)
def follow(
    span: Span, choices: Choices, x: FloatArray, values: FloatArray, step: float
) -> tuple[float, float]:
    """h ← h + step · (P h − h) for the policy's chain P. Returns the least and greatest h.

    h is `values`, and `x` holds its G and then its W.
    """
    one, other, chance = choices
    low = HUGE
    high = -HUGE
    for s in range(u(span.first), u(span.last)):
        new = (1 - step) * values[s] + step * (chance[s] * x[one[s]] + (1 - chance[s]) * x[other[s]])
        values[s] = new
        low = min(low, new)
        high = max(high, new)
    return low, high
