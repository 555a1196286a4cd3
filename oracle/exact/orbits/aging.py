"""What depends on a state's ages: its cost, and where a change of the source or a sample takes it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env import Network
from gossip_env.network import costs_of, feels_the_cap
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.exact.orbits.patterns import Patterns, decode, first_ages, next_ages, no_counts, start_of

Positions = NDArray[np.uint32]  # Unsigned, so that numba leaves out its check for negative indices.


class Aging(NamedTuple):
    """For each kept state.

    Attributes:
        older: The state after a change of the source.
        sampled: The state with v_tx = 0.
        capped: Whether the cap holds back an age that would cost more without it.
    """

    costs: FloatArray
    older: Positions
    sampled: Positions
    capped: BoolArray


def aging_of(network: Network, patterns: Patterns, firsts: IntArray) -> Aging:
    """`firsts` holds a receiver of each class."""
    aging = Aging(*(np.zeros(patterns.starts[-1], kind) for kind in (float, np.uint32, np.uint32, bool)))
    costs = costs_of(network).up_to(network.v_max)[firsts]
    _fill(patterns, costs, feels_the_cap(network)[firsts], network.samples, aging)
    return aging


@kernel(nogil=True)
def _fill(patterns: Patterns, costs: FloatArray, felt: BoolArray, samples: bool, aging: Aging) -> None:
    counts, moved, v_max = no_counts(patterns), no_counts(patterns), costs.shape[1] - 1
    ages, goes_to = np.zeros(counts.shape[1], np.int64), np.zeros(counts.shape[1], np.int64)
    known, place = np.zeros(4, np.int64), patterns.place
    for p in range(len(patterns.codes)):
        levels, lowest, feels = decode(patterns, patterns.codes[p], counts), 1, False
        for c in range(len(counts)):
            lowest = min(lowest, int(counts[c, 0] == 0))
            feels = feels | (felt[c] & (counts[c, levels - 1] > 0))
        first_ages(ages)
        known[:] = -1
        for s in range(patterns.starts[p], patterns.starts[p + 1]):
            cost = 0.0
            for c in range(len(counts)):
                for level in range(levels):
                    cost += counts[c, level] * costs[c, ages[level]]
            aging.costs[s], aging.capped[s] = cost, feels & (ages[levels - 1] == v_max)
            for change in range(2):
                # The transmitter may leave the lowest level, and the cap may join the highest two. So the
                # pattern becomes one of four, which `ties` tells apart.
                age = min(ages[0] + 1, v_max) if change and samples else 0
                within, new_level, ties = place[0, age], 0, 0
                for level in range(lowest, levels):
                    if min(ages[level] + change, v_max) > age:
                        age, new_level = min(ages[level] + change, v_max), new_level + 1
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
