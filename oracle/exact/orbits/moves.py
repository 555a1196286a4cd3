"""The transitions, or *moves*, that gossip and deliveries make between patterns.

A *pattern*, `counts[class, level]`, sorts each class of interchangeable receivers into levels of equal age,
with the transmitter in level 0. It stands for all states with that order of ages. In a move, some receivers
drop to a lower level.

Gossip is split into one broadcast for each level. They happen from the oldest level down, so a level sends
before anyone has joined it or left it, and a version travels one hop a slot. In level ℓ's broadcast, each
older receiver j drops to ℓ, independently, unless it misses every sender:

    P(j misses) = Π_{i in level ℓ} (1 − links[i, j])

A move may empty some levels. Its *view* is an index map from the states of the old pattern to those of the
new, which lack these levels' ages. All views lie in one array, `views`.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.exact.orbits.aging import Positions
from oracle.exact.orbits.patterns import Patterns, decode, first_ages, next_ages, start_of, zero_counts

DELIVERY = -1  # In place of a level that broadcasts: the transmitter sends to one receiver.
BYTES_PER_MOVE = 16  # A target, a view's offset and a probability.


class Moves(NamedTuple):
    """The moves of some patterns: the k-th has those from `rows[k]` to `rows[k + 1]`.

    Move m takes the pattern's i-th state to position  targets[m] + views[view_offsets[m] + i].
    A broadcast's first move is that nobody hears. A delivery's chance is the probability that it arrives.
    """

    rows: IntArray
    targets: Positions
    view_offsets: Positions
    chances: FloatArray


def view_starts(lengths: list[int]) -> list[int]:
    """Where the views of patterns with r levels start, given `lengths[r]`, the states of such a pattern.

    There is one view for each subset of the levels 1 … r − 1 that may stay occupied.
    """
    starts = [0, 0]
    for r in range(1, len(lengths)):
        starts.append(starts[-1] + 2 ** (r - 1) * lengths[r])
    return starts


@kernel(nogil=True)
def all_views(patterns: Patterns, starts: IntArray, samples: bool) -> Positions:
    """The array of all views. `starts` is from `view_starts`, and `occupied` has a bit for each level."""
    views = np.empty(starts[-1], np.uint32)
    ages = np.zeros(len(patterns.lengths), np.int64)
    for levels in range(1, len(patterns.lengths)):
        length = patterns.lengths[levels]
        for occupied in range(1 << (levels - 1)):
            first_ages(ages)
            for i in range(length):
                within = patterns.place[0, ages[0]]
                new_level = 0
                for level in range(1, levels):
                    if occupied >> (level - 1) & 1:
                        new_level += 1
                        within += patterns.place[new_level, ages[level]]
                views[starts[levels] + occupied * length + i] = within
                next_ages(ages, levels, samples)
    return views


@kernel()
def listeners(counts: IntArray, levels: int, links: FloatArray, sender_level: int, groups: FloatArray) -> int:
    """Fill `groups` with a row (class, level, size, P(miss)) for each group that may hear a broadcast.

    `links` is `[from, to]` by class. Returns the number of rows.
    """
    found = 0
    if sender_level >= levels:
        return 0
    for c in range(len(counts)):
        miss = 1.0
        for sender in range(len(counts)):
            for _ in range(counts[sender, sender_level]):
                miss *= 1 - links[sender, c]
        for level in range(sender_level + 1, levels):
            if miss < 1 and counts[c, level]:
                groups[found, 0] = c
                groups[found, 1] = level
                groups[found, 2] = counts[c, level]
                groups[found, 3] = miss
                found += 1
    return found


@kernel()
def _write_move(
    patterns: Patterns,
    starts: IntArray,
    counts: IntArray,
    levels: int,
    compact: IntArray,
    moves: Moves,
    m: int,
) -> None:
    """Write move m's target and view. `counts` may have empty levels, and `compact` gets it without them."""
    compact[:] = 0
    occupied = 0
    new_level = 0
    for level in range(levels):
        anyone = level == 0
        for c in range(len(counts)):
            compact[c, new_level] = counts[c, level]
            anyone |= counts[c, level] > 0
        occupied |= anyone << level
        new_level += anyone
    moves.targets[m] = start_of(patterns, compact)
    moves.view_offsets[m] = starts[levels] + (occupied >> 1) * patterns.lengths[levels]


@kernel(nogil=True)
def list_moves(
    patterns: Patterns,
    starts: IntArray,
    links: FloatArray,
    delivery: FloatArray,
    sender_level: int,
    codes: IntArray,
) -> tuple[IntArray, Positions, Positions, FloatArray]:
    """The `Moves` of the patterns with these codes: a broadcast, or a delivery to each kind of receiver.

    A plain tuple, as numba crashes if Ctrl-C comes while it builds a named one.
    """
    counts = zero_counts(patterns)
    compact = zero_counts(patterns)
    receivers = len(patterns.class_of)
    groups = np.zeros((receivers, 4))
    heard = np.zeros(receivers + 1, np.int64)
    rows = np.zeros(len(codes) + 1, np.int64)
    binomial = np.zeros((len(patterns.place) * len(counts), receivers + 1))
    for k in range(len(codes)):  # First count each pattern's moves.
        levels = decode(patterns, codes[k], counts)
        total = int(sender_level != DELIVERY)
        if sender_level == DELIVERY:
            for c in range(len(counts)):
                for level in range(levels):
                    total += counts[c, level] > 0
        else:
            for g in range(listeners(counts, levels, links, sender_level, groups)):
                total *= int(groups[g, 2]) + 1
        rows[k + 1] = rows[k] + total
    moves = Moves(rows, np.empty(rows[-1], np.uint32), np.empty(rows[-1], np.uint32), np.empty(rows[-1]))

    for k in range(len(codes)):  # Then write them.
        levels = decode(patterns, codes[k], counts)
        m = rows[k]
        if sender_level == DELIVERY:
            for level in range(levels - 1, -1, -1):  # Ties go to the oldest.
                for c in range(len(counts)):
                    if counts[c, level]:
                        _drop(counts, c, level, 0, 1)
                        _write_move(patterns, starts, counts, levels, compact, moves, m)
                        _drop(counts, c, level, 0, -1)
                        moves.chances[m] = delivery[c]
                        m += 1
            continue
        found = listeners(counts, levels, links, sender_level, groups)
        for g in range(found):
            _fill_binomial(binomial[g], int(groups[g, 2]), groups[g, 3])
        # `heard` is how many of each group hear. It runs through all combinations, and ends at 0.
        for m in range(rows[k], rows[k + 1]):
            _write_move(patterns, starts, counts, levels, compact, moves, m)
            moves.chances[m] = 1.0
            for g in range(found):
                moves.chances[m] *= binomial[g, heard[g]]
            for g in range(found):
                more = 1 if heard[g] < groups[g, 2] else -heard[g]
                _drop(counts, int(groups[g, 0]), int(groups[g, 1]), sender_level, more)
                heard[g] += more
                if more > 0:
                    break
    return rows, moves.targets, moves.view_offsets, moves.chances


@kernel(inline="always")
def _drop(counts: IntArray, c: int, level: int, lower: int, members: int) -> None:
    """Move so many `members` of class c from `level` to `lower`. A negative number moves them back."""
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
