"""The position of each state in an array that has one entry for all states that are equal up to symmetry.

A state's *pattern* sorts the nodes into levels 0 … r − 1 of equal age, with the transmitter in level 0, and
its *ages* are a_0 < … < a_{r−1}. Receivers that can be swapped form a class, so a pattern is held as
`counts[class, level]`. Its *code* numbers each class's counts, and joins these numbers in mixed radix.

Of the patterns that an automorphism of the network maps to each other, the one with the least code is *kept*.
Its states follow one another, in the order of the combinatorial number system:

    position = start of the pattern + Σ_j C(a_j, j + 1)

With instant sampling a_0 is always 0, and the sum is Σ_{j ≥ 1} C(a_j − 1, j).
"""

import math
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import IntArray
from gossip_env.support.compiled import kernel
from gossip_env.support.progress import progress
from oracle.exact.orbits.symmetry import Symmetry

CODES_PER_CALL = 2**20  # Codes are examined in batches, to bound the memory and to show progress.


class Patterns(NamedTuple):
    """The kept patterns.

    Attributes:
        class_of, sizes, automorphisms: Each receiver's class, the classes' sizes, and their permutations.
        choose: `[j, t]` is C(t + j − 1, j), the worth of t members in the j-th digit of a class's number.
        radix: Each class's weight in a code, and last the number of all codes.
        place: `[level, age]` is that level's term of a position.
        lengths: `[r]` is the number of states in a pattern of r levels.
        codes, starts: For each pattern, in rising order. `starts` ends with the number of states.
    """

    class_of: IntArray
    sizes: IntArray
    automorphisms: IntArray
    choose: IntArray
    radix: IntArray
    place: IntArray
    lengths: IntArray
    codes: IntArray
    starts: IntArray


def level_count(network: Network) -> int:
    """The most levels that a state can have."""
    return 1 + min(network.receivers, network.v_max)


def class_codes(network: Network, symmetry: Symmetry) -> list[int]:
    """In how many ways each class can be spread over the levels."""
    return [math.comb(size + level_count(network) - 1, size) for size in symmetry.sizes.tolist()]


def pattern_lengths(network: Network) -> list[int]:
    """The number of states in a pattern of r levels, for r = 0, 1, …."""
    fixed = not network.samples
    return [0, *(math.comb(network.v_max + 1 - fixed, r + 1 - fixed) for r in range(level_count(network)))]


def patterns_of(network: Network, symmetry: Symmetry) -> Patterns:
    """Go through all codes, and list the patterns that are kept."""
    levels = level_count(network)
    sizes = symmetry.sizes
    radix = np.cumprod([1, *class_codes(network, symmetry)])
    place = _binomials(levels + 1, network.v_max + 1)
    place = place[1:] if network.samples else np.pad(place[1:-1, :-1], ((1, 0), (1, 0)))
    binomials = _binomials(levels, sizes.max() + levels)
    choose = np.array([np.r_[0, binomials[j, j : j + sizes.max()]] for j in range(levels)])
    lengths = np.array(pattern_lengths(network))
    none = np.zeros(0, dtype=np.int64)
    patterns = Patterns(
        symmetry.class_of, sizes, symmetry.automorphisms, choose, radix, place, lengths, none, none
    )
    found = []
    firsts = range(0, radix[-1], CODES_PER_CALL)
    with progress("finding the states to keep", len(firsts)) as advance:
        for first in firsts:
            spans = _kept_lengths(patterns, first, min(first + CODES_PER_CALL, radix[-1]))
            found.append(np.stack([first + np.flatnonzero(spans), spans[spans > 0]]))
            advance()
    codes, spans = np.hstack(found)
    return patterns._replace(codes=codes, starts=np.r_[0, spans.cumsum()])


def _binomials(rows: int, columns: int) -> IntArray:
    """`[k, n]` is C(n, k)."""
    table = np.zeros((rows, columns), dtype=np.int64)
    table[0] = 1
    for k in range(1, rows):
        table[k, 1:] = table[k - 1, :-1].cumsum()
    return table


@kernel()
def zero_counts(patterns: Patterns) -> IntArray:
    """An array of zeros for a pattern's counts. Its last column is work space for `least_code`."""
    return np.zeros((len(patterns.sizes), len(patterns.place) + 1), np.int64)


@kernel()
def least_code(patterns: Patterns, counts: IntArray, enough: int) -> int:
    """The least code among a pattern's symmetric images, or the first that is below `enough`."""
    levels = len(patterns.place)
    for c in range(len(counts)):
        above = number = 0
        for level in range(levels - 1, 0, -1):
            above += counts[c, level]
            number += patterns.choose[levels - level, above]
        counts[c, levels] = number
    least = patterns.radix[-1]
    for m in range(len(patterns.automorphisms)):
        code = 0
        for c in range(len(counts)):
            code += counts[patterns.automorphisms[m, c], levels] * patterns.radix[c]
        least = min(least, code)
        if least < enough:
            break
    return int(least)


@kernel()
def decode(patterns: Patterns, code: int, counts: IntArray) -> int:
    """Write a code's pattern into `counts`, and return its number of levels.

    Returns 0 if an empty level lies below an occupied one, as such a code is no pattern.
    """
    levels = len(patterns.place)
    filled = 1
    for c in range(len(counts)):
        number = code % patterns.radix[c + 1] // patterns.radix[c]
        left = patterns.sizes[c]
        for level in range(1, levels + 1):
            above = left if level < levels else 0
            while patterns.choose[levels - level, above] > number:
                above -= 1
            number -= patterns.choose[levels - level, above]
            counts[c, level - 1] = left - above
            filled |= (left > above) << (level - 1)  # A bit for each occupied level.
            left = above
    top = 0
    while filled >> top:
        top += 1
    return top if filled == (1 << top) - 1 else 0


@kernel()
def start_of(patterns: Patterns, counts: IntArray) -> int:
    """The position of the first state of this pattern, or of its symmetric image that is kept."""
    code = least_code(patterns, counts, 0)
    low = 0
    high = len(patterns.codes) - 1
    while low < high:
        middle = (low + high) // 2
        if patterns.codes[middle] < code:
            low = middle + 1
        else:
            high = middle
    return int(patterns.starts[low])


@kernel()
def _kept_lengths(patterns: Patterns, first: int, last: int) -> IntArray:
    """For each of these codes, its pattern's number of states if it is kept, and otherwise 0."""
    counts = zero_counts(patterns)
    lengths = np.zeros(last - first, np.int64)
    for code in range(first, last):
        levels = decode(patterns, code, counts)
        if levels and least_code(patterns, counts, code) == code:
            lengths[code - first] = patterns.lengths[levels]
    return lengths


@kernel(nogil=True)
def positions_of(patterns: Patterns, states: IntArray) -> IntArray:
    """The positions of feasible states (n, 1 + N), shape (n,)."""
    counts = zero_counts(patterns)
    positions = np.zeros(len(states), np.int64)
    for row in range(len(states)):
        counts[:] = 0
        level = 0
        age = states[row, 0]
        past_cap = patterns.place.shape[1]
        while age < past_cap:
            positions[row] += patterns.place[level, age]
            following = past_cap
            for i in range(1, states.shape[1]):
                counts[patterns.class_of[i - 1], level] += states[row, i] == age
                following = min(following, states[row, i] if states[row, i] > age else past_cap)
            level = level + 1
            age = following
        positions[row] += start_of(patterns, counts)
    return positions


@kernel(inline="always")
def first_ages(ages: IntArray) -> None:
    """Set `ages` to those of a pattern's first state: 0, 1, 2, …."""
    for level in range(len(ages)):
        ages[level] = level


@kernel(inline="always")
def next_ages(ages: IntArray, levels: int, samples: bool) -> None:
    """Move on to the ages of a pattern's next state."""
    level = 0 if samples else 1
    while level + 1 < levels and ages[level] + 1 == ages[level + 1]:
        ages[level] = level
        level += 1
    ages[level] += 1
