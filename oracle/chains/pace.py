"""How slow a network is. Warm-up, fitting and intervals take their length from its slowest chance."""

import math
from functools import lru_cache

import numpy as np

from gossip_env import Network

USUAL_CHANCE = 0.05  # The usual numbers of slots suit every network whose slowest chance is at least this.
MOST_STRETCH = 20  # No simulation grows longer than this many times its usual length, unasked.
FEWEST_WARM_UP_EVENTS = 15  # In each lane, for it to forget where it started.
FEWEST_COUNTED_EVENTS = 10  # Over all lanes. With fewer, their spread may show none, or mislead.


@lru_cache(maxsize=16)
def slowest_chance(network: Network) -> float:
    """The least chance in a slot of an event that a policy may have to wait for.

    Those events are the source's change, each direct link, each receiver's best gossip link, and the best
    link between any two groups of receivers. A weak link beside a better route holds nobody up.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    if network.alpha == 0:  # No age ever leaves 0.
        return 1.0
    links = network.links
    bridges = -minimum_spanning_tree(-np.maximum(links, links.T)).data
    chances = np.concatenate([[network.alpha], network.delivery, links.max(axis=0), bridges])
    return float(chances[chances > 0].min())


def is_slow(network: Network) -> bool:
    """Whether the usual numbers of slots would hold too few of its slowest events."""
    return slowest_chance(network) < USUAL_CHANCE


def stretched(network: Network, usual_slots: int) -> int:
    """The slots that hold as many of the slowest events as `usual_slots` do on a usual network."""
    return math.ceil(usual_slots * _stretch(network))


def rounds_left(network: Network, usual_rounds: int) -> int:
    """How often a drifting cost may be counted. Each round doubles the warm-up, as stretching has already."""
    return max(usual_rounds - int(math.log2(_stretch(network))), min(usual_rounds, 2))


def _stretch(network: Network) -> float:
    return min(max(USUAL_CHANCE / slowest_chance(network), 1), MOST_STRETCH)


def too_few_events(network: Network, warm_up: int, counted: int) -> str | None:
    """What a simulation of a slow network has missed, if anything. No drift shows where little happens.

    Args:
        warm_up: The uncounted slots of each lane.
        counted: The counted slots of all lanes together.
    """
    chance = slowest_chance(network)
    has_enough = warm_up * chance >= FEWEST_WARM_UP_EVENTS and counted * chance >= FEWEST_COUNTED_EVENTS
    if has_enough or not is_slow(network):
        return None
    return (
        f"too few events were seen, so the long-run cost may lie far outside the interval: the network's "
        f"slowest chance, {chance:.3g}, needs a warm-up of {np.ceil(FEWEST_WARM_UP_EVENTS / chance):,.0f} "
        f"slots and {np.ceil(FEWEST_COUNTED_EVENTS / chance):,.0f} steps, and had {warm_up:,} and {counted:,}"
    )
