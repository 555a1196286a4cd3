"""Where gossip and deliveries take a pattern. In both, some receivers drop to a lower level.

Gossip is split into one broadcast for each level. They happen from the oldest level down, so a level speaks
before anyone has joined it or left it, and a version travels one hop a slot. In level ℓ's broadcast, each
older receiver j drops to ℓ, independently, unless it misses every sender:

    P(j misses) = Π_{i in level ℓ} (1 − links[i, j])

A move may empty some levels. Its *view* maps the states of the old pattern to those of the new, which lack
these levels' ages.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.exact.orbits.aging import Positions
from oracle.exact.orbits.patterns import Patterns, decode, first_ages, next_ages, no_counts, start_of

DELIVERY = -1  # In place of a level that speaks.
BYTES_PER_MOVE = 16


class Moves(NamedTuple):
    """The moves of some patterns: the k-th has those from `rows[k]` to `rows[k + 1]`.

    Move m takes the pattern's i-th state to position  targets[m] + views[looks[m] + i].  A broadcast's first
    move is that nobody hears. A delivery's chance is that it arrives.
    """

    rows: IntArray
    targets: Positions
    looks: Positions
    chances: FloatArray


def view_starts(lengths: list[int]) -> list[int]:
    """Where the views from r levels start: one for each set of the levels 1 … r − 1 that may be left."""
    starts = [0, 0]
    for r in range(1, len(lengths)):
        starts.append(starts[-1] + 2 ** (r - 1) * lengths[r])
    return starts


@kernel(nogil=True)
def all_views(patterns: Patterns, starts: IntArray, samples: bool) -> Positions:
    views, ages = np.empty(starts[-1], np.uint32), np.zeros(len(patterns.lengths), np.int64)
    for levels in range(1, len(patterns.lengths)):
        length = patterns.lengths[levels]
        for left in range(1 << (levels - 1)):
            first_ages(ages)
            for i in range(length):
                within, new_level = patterns.place[0, ages[0]], 0
                for level in range(1, levels):
                    if left >> (level - 1) & 1:
                        new_level += 1
                        within += patterns.place[new_level, ages[level]]
                views[starts[levels] + left * length + i] = within
                next_ages(ages, levels, samples)
    return views


@kernel()
def listeners(counts: IntArray, levels: int, links: FloatArray, speaker: int, groups: FloatArray) -> int:
    """Fill `groups` with rows (class, level, size, chance to miss) for all who may hear. Returns how many."""
    found = 0
    for c in range(len(counts) if speaker < levels else 0):
        miss = 1.0
        for sender in range(len(counts)):
            for _ in range(counts[sender, speaker]):
                miss *= 1 - links[sender, c]
        for level in range(speaker + 1, levels if miss < 1 else 0):
            if counts[c, level]:
                groups[found, 0], groups[found, 1] = c, level
                groups[found, 2], groups[found, 3] = counts[c, level], miss
                found += 1
    return found


@kernel()
def _add(
    patterns: Patterns,
    starts: IntArray,
    counts: IntArray,
    levels: int,
    closed: IntArray,
    moves: Moves,
    m: int,
) -> None:
    """Write move m's target and view, for `counts` with gaps among its `levels`."""
    closed[:] = 0
    left, new_level = 0, 0
    for level in range(levels):
        anyone = level == 0
        for c in range(len(counts)):
            closed[c, new_level] = counts[c, level]
            anyone |= counts[c, level] > 0
        left, new_level = left | anyone << level, new_level + anyone
    moves.targets[m] = start_of(patterns, closed)
    moves.looks[m] = starts[levels] + (left >> 1) * patterns.lengths[levels]


@kernel(nogil=True)
def list_moves(
    patterns: Patterns,
    starts: IntArray,
    links: FloatArray,
    delivery: FloatArray,
    speaker: int,
    codes: IntArray,
) -> tuple[IntArray, Positions, Positions, FloatArray]:
    """The `Moves` of the patterns with these codes: a broadcast, or a delivery to each kind of receiver.

    A plain tuple, as numba crashes if Ctrl-C comes while it builds a named one.
    """
    counts, closed, receivers = no_counts(patterns), no_counts(patterns), len(patterns.class_of)
    groups, heard = np.zeros((receivers, 4)), np.zeros(receivers + 1, np.int64)
    rows = np.zeros(len(codes) + 1, np.int64)
    binomial = np.zeros((len(patterns.place) * len(counts), receivers + 1))
    for k in range(len(codes)):
        levels, total = decode(patterns, codes[k], counts), int(speaker != DELIVERY)
        if speaker == DELIVERY:
            for c in range(len(counts)):
                for level in range(levels):
                    total += counts[c, level] > 0
        else:
            for g in range(listeners(counts, levels, links, speaker, groups)):
                total *= int(groups[g, 2]) + 1
        rows[k + 1] = rows[k] + total
    moves = Moves(rows, np.empty(rows[-1], np.uint32), np.empty(rows[-1], np.uint32), np.empty(rows[-1]))

    for k in range(len(codes)):
        levels, m = decode(patterns, codes[k], counts), rows[k]
        if speaker == DELIVERY:
            for level in range(levels - 1, -1, -1):  # Ties go to the oldest.
                for c in range(len(counts)):
                    if counts[c, level]:
                        _drop(counts, c, level, 0, 1)
                        _add(patterns, starts, counts, levels, closed, moves, m)
                        _drop(counts, c, level, 0, -1)
                        moves.chances[m], m = delivery[c], m + 1
            continue
        found = listeners(counts, levels, links, speaker, groups)
        for g in range(found):
            _fill_binomial(binomial[g], int(groups[g, 2]), groups[g, 3])
        for m in range(rows[k], rows[k + 1]):  # `heard` counts up like an odometer, and ends at 0.
            _add(patterns, starts, counts, levels, closed, moves, m)
            moves.chances[m] = 1.0
            for g in range(found):
                moves.chances[m] *= binomial[g, heard[g]]
            for g in range(found):
                more = 1 if heard[g] < groups[g, 2] else -heard[g]
                _drop(counts, int(groups[g, 0]), int(groups[g, 1]), speaker, more)
                heard[g] += more
                if more > 0:
                    break
    return rows, moves.targets, moves.looks, moves.chances


@kernel(inline="always")
def _drop(counts: IntArray, c: int, level: int, lower: int, members: int) -> None:
    counts[c, level] -= members
    counts[c, lower] += members


@kernel()
def _fill_binomial(chances: FloatArray, size: int, miss: float) -> None:
    """chances[t] = P(t of `size` receivers hear)."""
    chances[0] = 1.0
    for n in range(1, size + 1):
        chances[n] = 0.0
        for t in range(n, 0, -1):
            chances[t] = miss * chances[t] + (1 - miss) * chances[t - 1]
        chances[0] *= miss
