"""Tables for each state that symmetry reduction keeps: its cost, and where ageing or a sample takes it.

A state is a *pattern*, `counts[class, level]`, which sorts each class of interchangeable receivers into
levels of equal age, and the `ages` of those levels. The transmitter is in level 0. Unlike gossip, these
tables depend on the ages and not only on the pattern.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env import Network
from gossip_env.network.parameters import costs_of, feels_the_cap
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.exact.orbits.patterns import Patterns, decode, first_ages, next_ages, start_of, zero_counts

Positions = NDArray[np.uint32]  # Unsigned, so that numba leaves out its check for negative indices.


class Aging(NamedTuple):
    """Arrays of shape (kept states,).

    Attributes:
        costs: The cost of the state's ages.
        older: The position of the state after a change of the source.
        sampled: The position of the same state with v_tx = 0.
        capped: Whether the cap holds back an age that would cost more without it.
    """

    costs: FloatArray
    older: Positions
    sampled: Positions
    capped: BoolArray


def aging_of(network: Network, patterns: Patterns, firsts: IntArray) -> Aging:
    """Build the tables. `firsts` holds one receiver of each class."""
    aging = Aging(*(np.zeros(patterns.starts[-1], kind) for kind in (float, np.uint32, np.uint32, bool)))
    costs = costs_of(network).up_to(network.v_max)[firsts]
    _fill(patterns, costs, feels_the_cap(network)[firsts], network.samples, aging)
    return aging


@kernel(nogil=True)
def _fill(patterns: Patterns, costs: FloatArray, felt: BoolArray, samples: bool, aging: Aging) -> None:
    """Fill `aging`. `costs` is `[class, age]`, and `felt` says whether the cap lowers a class's cost."""
    counts = zero_counts(patterns)
    moved = zero_counts(patterns)
    v_max = costs.shape[1] - 1
    ages = np.zeros(counts.shape[1], np.int64)
    goes_to = np.zeros(counts.shape[1], np.int64)
    known = np.zeros(4, np.int64)
    place = patterns.place
    for p in range(len(patterns.codes)):
        levels = decode(patterns, patterns.codes[p], counts)
        lowest = 1  # The lowest level with a receiver in it.
        feels = False  # Whether the cap matters to some receiver of the oldest level.
        for c in range(len(counts)):
            lowest = min(lowest, int(counts[c, 0] == 0))
            feels |= felt[c] & (counts[c, levels - 1] > 0)
        first_ages(ages)
        known[:] = -1
        for s in range(patterns.starts[p], patterns.starts[p + 1]):
            cost = 0.0
            for c in range(len(counts)):
                for level in range(levels):
                    cost += counts[c, level] * costs[c, ages[level]]
            aging.costs[s] = cost
            aging.capped[s] = feels & (ages[levels - 1] == v_max)
            for change in range(2):  # 0 is a sample, and 1 a change of the source.
                # The transmitter may leave the lowest level, and the cap may join the highest two. So the
                # pattern becomes one of four, which `ties` tells apart. `known` caches the start of each.
                age = min(ages[0] + 1, v_max) if change and samples else 0
                within = place[0, age]
                new_level = 0
                ties = 0
                for level in range(lowest, levels):
                    if min(ages[level] + change, v_max) > age:
                        age = min(ages[level] + change, v_max)
                        new_level = new_level + 1
                        within += place[new_level, age]
                    else:
                        ties |= 2 if level else 1
                    goes_to[level] = new_level
                if known[ties] < 0:
                    moved[:] = 0
                    for c in range(len(counts)):
                        for level in range(lowest, levels):
                            moved[c, goes_to[level]] += counts[c, level]
                    known[ties] = start_of(patterns, moved)
                if change:
                    aging.older[s] = known[ties] + within
                else:
                    aging.sampled[s] = known[ties] + within
            next_ages(ages, levels, samples)
