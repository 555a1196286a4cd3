"""Find the best bound by parts that a fixed amount of work allows.

It is a Lagrangian relaxation. Each *level* (the nodes whose age is at least k) is cut into *parts*: small
Markov decision processes for a few receivers. Each part chooses its own actions, and pays a *price* (Lagrange
multiplier) for them. It could copy any true policy's, so the parts' least costs give a lower bound. Prices
depend on a *clock*, which is a few counts of past actions, and a *reading* is one value of those counts.

A `Consensus` searches for good prices, with soft minima whose *temperature* falls. This module chooses the
number of levels, and how far the clock counts. Every choice gives a true bound. Prices are found on a coarse
clock first, as a warm start for a finer one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from oracle.bound.clocks import Clock, ClockLimits
from oracle.bound.consensus import Consensus
from oracle.bound.levels import rises
from oracle.bound.parts import LARGEST_COMPONENT, LevelPart, parts_of

# `ClockLimits` to try in turn, as (v_tx, slots, gossips, transmissions): how far each count goes.
# Each counts at least as far as the one before it. The key is whether sampling takes a slot.
CLOCKS = {
    True: ((2, 0, 2, 2), (2, 0, 4, 2), (2, 0, 4, 3), (2, 1, 4, 3), (2, 1, 6, 4), (3, 1, 7, 5), (3, 2, 8, 5)),
    False: ((0, 1, 2, 1), (0, 2, 3, 1), (0, 3, 3, 1), (0, 3, 5, 1), (0, 4, 5, 1), (0, 4, 6, 3)),
}
LEAST_CLOCK = ClockLimits(v_tx=0, slots=0, gossips=0, transmissions=1)
LEAST_READINGS = 3  # Of a level on that clock: the transmitter is stale, is fresh, or has transmitted.

# A search's first temperature, its last, and its steps.
Cooling = tuple[float, float, int]
ROUGH = (3, 0.001, 400)  # On the least clock. It has no warm start, and so begins hot.
TRIAL = (0.1, 0.001, 150)  # On the first of `CLOCKS`, for a bound to compare with other relaxations'.
FINE = (0.03, 0.0003, 250)  # On the finest clock that the work allows.

WORK = 4e10  # The operations of the last search, which then takes seconds.
TRIAL_WORK = WORK / 4  # Those of each earlier one.
STATE_WORK = 12  # The operations for each state and action of a part, at one reading.
PART_WORK = 800  # Those that a part takes at one reading, however small it is.
MOST_RECEIVERS = 128  # The work grows as N², with a price for each part and action.
FIRST_LEVELS = 6  # The levels to begin with, past those that cost nothing. Few, as more are added.
WORTHWHILE = 1.002  # A bound must grow by this factor for a still larger search to be tried.


class PartsResult(NamedTuple):
    """A proven bound above the cost of all ages at 0, and the search that gave it."""

    bound: float
    consensus: Consensus


class ByParts:
    """Stands for this method in a list of relaxations to try."""

    @staticmethod
    def suits(network: Network) -> bool:
        """A network that fits in one part gains nothing over `stale_sets`, which keeps each level whole."""
        return LARGEST_COMPONENT < network.receivers <= MOST_RECEIVERS


def trial_bound(network: Network, top: int, effort: float, advance: Callable[[], None]) -> PartsResult:
    """On the least clock, add a third more levels while they are worth it. Then try the next clock.

    Args:
        top: The highest level to consider.
        effort: Under 1, it shortens the searches.
        advance: Called after each step of a search, to show progress.
    """
    parts = parts_of(network)
    costly = np.flatnonzero(rises(network, top).any(axis=1)).tolist()  # Levels at which a penalty rises.
    most_levels = costly[-1] + 1
    levels = min(FIRST_LEVELS + costly[0], most_levels)
    before = -np.inf
    while True:
        found = _searched(Consensus(network, parts, levels, LEAST_CLOCK), ROUGH, effort, advance)
        more_levels = min(levels * 4 // 3, most_levels)
        too_long = _work(parts, LEAST_READINGS * more_levels, ROUGH) > TRIAL_WORK
        if found.bound < WORTHWHILE * before or more_levels == levels or too_long:
            return _on_a_finer_clock(found, CLOCKS[network.samples][:1], TRIAL, TRIAL_WORK, effort, advance)
        levels = more_levels
        before = found.bound


def refined_bound(start: PartsResult, effort: float, advance: Callable[[], None]) -> PartsResult:
    """Go on from a trial, with the finest clock that `effort` times the usual work allows.

    The new bound may be lower than the trial's, so the caller keeps the better one.
    """
    clocks = CLOCKS[start.consensus.network.samples]
    return _on_a_finer_clock(start, clocks, FINE, effort * WORK, effort, advance)


def _on_a_finer_clock(
    start: PartsResult,
    clocks: Sequence[tuple[int, int, int, int]],
    cooling: Cooling,
    most_work: float,
    effort: float,
    advance: Callable[[], None],
) -> PartsResult:
    """Search on the last of these clocks that the work allows. If it allows none, `start` stands."""
    network = start.consensus.network
    parts = start.consensus.parts
    levels = start.consensus.levels
    chosen = None
    for limits in map(ClockLimits._make, clocks):
        if _work(parts, len(Clock(network, levels, limits).readings), cooling) > most_work:
            break
        chosen = limits
    if chosen is None:
        return start
    consensus = Consensus(network, parts, levels, chosen)
    consensus.start_from(start.consensus)
    return _searched(consensus, cooling, effort, advance)


def _searched(
    consensus: Consensus, cooling: Cooling, effort: float, advance: Callable[[], None]
) -> PartsResult:
    """Search for prices, and check the bound that they give. If they prove nothing, it is 0."""
    first, last, steps = cooling
    steps = max(int(steps * min(effort, 1) ** 0.5), 2)
    consensus.search(np.geomspace(first, last, steps), advance)
    bound = consensus.proven()
    return PartsResult(bound if np.isfinite(bound) else 0.0, consensus)


def _work(parts: list[LevelPart], readings: int, cooling: Cooling) -> float:
    """About the operations of a search, on a clock with this many readings.

    A part's work grows with the entries of its transition matrices, and with its states times the actions.
    """
    _, _, steps = cooling
    each = sum(
        part.deliveries.size / 2 + STATE_WORK * len(part.move_of) * len(part.stale) + PART_WORK
        for part in parts
    )
    return readings * each * steps
