"""Choose the levels and the clock for a bound by parts, within a fixed amount of work.

As in `relaxing`, every choice gives a true bound. Prices are found on a coarse clock first, and passed on.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from oracle.large.relaxations.clocks import Clock, Limits
from oracle.large.relaxations.consensus import Consensus
from oracle.large.relaxations.levels import rises
from oracle.large.relaxations.parts import LARGEST_COMPONENT, Part, parts_of

# With a sampling slot, and with instant sampling. Each holds the one before it.
CLOCKS = {
    True: ((2, 0, 2, 2), (2, 0, 4, 2), (2, 0, 4, 3), (2, 1, 4, 3), (2, 1, 6, 4), (3, 1, 7, 5), (3, 2, 8, 5)),
    False: ((0, 1, 2, 1), (0, 2, 3, 1), (0, 3, 3, 1), (0, 3, 5, 1), (0, 4, 5, 1), (0, 4, 6, 3)),
}
# The first and last softness of a search, and its steps.
ROUGH, TRIAL, FINE = (3, 0.001, 400), (0.1, 0.001, 150), (0.03, 0.0003, 250)
WORK = 4e10  # Of the last search. The others take a quarter as much at most.
MOST_RECEIVERS, FIRST_LEVELS, WORTHWHILE = 128, 6, 1.002


class Split(NamedTuple):
    """A bound, and the search that gave it."""

    bound: float
    consensus: Consensus


class Parts:
    """This relaxation's name among the others."""

    @staticmethod
    def suits(network: Network) -> bool:
        """Up to the size of one part, the stale sets do as well."""
        return LARGEST_COMPONENT < network.receivers <= MOST_RECEIVERS


def tried(network: Network, top: int, effort: float, advance: Callable[[], None]) -> Split:
    """Without a clock, add levels while they are worth it. Then try the coarsest clock."""
    parts, costly = parts_of(network), np.flatnonzero(rises(network, top).any(axis=1)).tolist()
    levels, before = min(FIRST_LEVELS + costly[0], costly[-1] + 1), -np.inf
    while True:
        found = _searched(Consensus(network, parts, levels, Limits(0, 0, 0, 1)), ROUGH, effort, advance)
        following = min(levels * 4 // 3, costly[-1] + 1)
        too_long = 3 * following * _work(parts) * ROUGH[2] > WORK / 4  # A level has three readings here.
        if found.bound < WORTHWHILE * before or following == levels or too_long:
            return _finer(found, CLOCKS[network.samples][:1], TRIAL, WORK / 4, effort, advance)
        levels, before = following, found.bound


def refined(start: Split, effort: float, advance: Callable[[], None]) -> Split:
    """With the finest clock that the work allows."""
    return _finer(start, CLOCKS[start.consensus.network.samples], FINE, effort * WORK, effort, advance)


def _finer(
    start: Split,
    clocks: tuple[tuple[int, int, int, int], ...],
    schedule: tuple[float, float, int],
    work: float,
    effort: float,
    advance: Callable[[], None],
) -> Split:
    network, parts, levels = start.consensus.network, start.consensus.parts, start.consensus.levels
    chosen = None
    for limits in map(Limits._make, clocks):
        if len(Clock(network, levels, limits).readings) * _work(parts) * schedule[2] > work:
            break
        chosen = limits
    if chosen is None:
        return start
    consensus = Consensus(network, parts, levels, chosen)
    consensus.start_from(start.consensus)
    return _searched(consensus, schedule, effort, advance)


def _searched(
    consensus: Consensus, schedule: tuple[float, float, int], effort: float, advance: Callable[[], None]
) -> Split:
    first, last, steps = schedule
    consensus.search(np.geomspace(first, last, max(int(steps * min(effort, 1) ** 0.5), 2)), advance)
    bound = consensus.proven()
    return Split(bound if np.isfinite(bound) else 0.0, consensus)


def _work(parts: list[Part]) -> float:
    """About the operations of one step at one reading."""
    return sum(part.deliveries.size / 2 + 12 * len(part.move_of) * len(part.stale) + 800 for part in parts)
