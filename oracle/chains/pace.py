"""Scale the length of a simulation to a network's rarest event that matters.

The default numbers of slots suit a network whose events are all fairly frequent. A network is *slow* if one
of them is not. Its warm-up and its count must then be longer, or its confidence interval may mislead.
"""

import math
from functools import lru_cache

import numpy as np

from gossip_env import Model, Network, SharedChannels
from gossip_env.models.definition import Definition
from gossip_env.models.draws import SUM_TOLERANCE, SampledDraws

USUAL_CHANCE = 0.05  # The default lengths suit every network whose slowest chance is at least this.
MOST_STRETCH = 20  # A default length grows by at most this factor, which bounds the user's wait.
WATCHED_SLOTS = 200  # Of a model's play, to meet its usual draws. They take a few milliseconds.
FEWEST_WARM_UP_EVENTS = 15  # Of the slowest events in each lane, for it to forget where it started.
FEWEST_COUNTED_EVENTS = 10  # Over all lanes. With fewer, the lanes' spread says little about the error.


def slowest_chance(network: Network | Model | SharedChannels) -> float:
    """The least chance per slot, above 0, of an event that a policy may have to wait for."""
    if isinstance(network, SharedChannels):
        return min(map(slowest_chance, network.kinds))
    return _of_network(network) if isinstance(network, Network) else _of_model(Definition(network))


def _of_model(definition: Definition) -> float:
    """Over the draws of some random play, the least chance that one does not have its likeliest result."""
    generator = np.random.default_rng(0)
    state = definition.start
    slowest = 1.0
    for _ in range(WATCHED_SLOTS):
        rng = SampledDraws(generator)
        action = int(generator.choice(np.flatnonzero(definition.mask(state))))
        state, _ = definition.play(state, action, rng)
        for chances, _ in rng.made:
            otherwise = 1 - max(chances if np.ndim(chances) else (chances, 1 - chances))
            if otherwise > SUM_TOLERANCE:
                slowest = min(slowest, float(otherwise))
    return slowest


@lru_cache(maxsize=16)
def _of_network(network: Network) -> float:
    """The least chance of a network's events that count.

    Those events are the source's change, each direct link, each receiver's best gossip link, and the best
    link between any two groups of receivers. The last are the links of a maximum spanning tree. So a weak
    link beside a better route does not count.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    if network.alpha == 0:  # No age ever leaves 0.
        return 1.0
    links = network.links
    bridges = -minimum_spanning_tree(-np.maximum(links, links.T)).data
    chances = np.concatenate([[network.alpha], network.delivery, links.max(axis=0), bridges])
    return float(chances[chances > 0].min())


def is_slow(network: Network | Model | SharedChannels) -> bool:
    """Whether a simulation of the default length would hold too few of the network's slowest events."""
    return slowest_chance(network) < USUAL_CHANCE


def stretched(network: Network | Model | SharedChannels, usual_slots: int) -> int:
    """A default length in slots, multiplied by the factor by which the network is slower than usual."""
    return math.ceil(usual_slots * _stretch(network))


def rounds_left(network: Network | Model | SharedChannels, usual_rounds: int) -> int:
    """How often a cost that still drifts may be counted anew, where a usual network gets `usual_rounds`.

    Each round doubles the warm-up. So one is taken off for each doubling by `stretched`, down to two.
    """
    return max(usual_rounds - int(math.log2(_stretch(network))), min(usual_rounds, 2))


def _stretch(network: Network | Model | SharedChannels) -> float:
    """The factor by which the default lengths grow."""
    return min(max(USUAL_CHANCE / slowest_chance(network), 1), MOST_STRETCH)


def too_few_events(network: Network | Model | SharedChannels, warm_up: int, counted: int) -> str | None:
    """A note for the user if a simulation of a slow network was too short, and else None.

    A test for drift cannot tell that, since a cost looks steady while nothing happens.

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
