"""What solving a network takes, known before anything large is built."""

import math
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from oracle.exact.orbits.moves import BYTES_PER_MOVE, listeners, view_starts
from oracle.exact.orbits.patterns import class_codes, level_count, pattern_lengths
from oracle.exact.orbits.symmetry import MOST_MIRRORS, Symmetry, twins_of, with_mirrors
from oracle.law.limits import MAX_STATES

BYTES_PER_STATE = 88  # U, the work arrays and `Aging`, and in the check of the cap a policy and its h.
LISTED_BYTES, LISTED_PER_STATE = 2**29, 16  # Lists of moves beyond this are made anew in every sweep.
LISTING = 100  # Listing a move or a code takes as long as adding up this many.
PER_COUNT = 10  # And a move this many more, for each of its pattern's counts.
SWEEPS = 50  # About those of a solve.
PROBED_STATES, FEW_RECEIVERS = 64, 5


class Size(NamedTuple):
    """`states` are those kept, and `moves` about how many a sweep adds up for each.

    `work` is that of one sweep, with its share of what is done once, of which a core does about 10⁹ a second.
    """

    symmetry: Symmetry
    states: int
    moves: float
    work: float
    memory: float


def size_of(network: Network) -> Size | None:
    """None if there are too many states, whatever the symmetry."""
    if network.samples and math.comb(network.v_max + 2, 2) > MAX_STATES:
        return None
    twins = twins_of(network)
    fresh = sum(_log_comb(network.v_max + size, size) for size in twins.sizes.tolist())  # With v_tx = 0.
    if fresh > math.log(MAX_STATES * MOST_MIRRORS):
        return None
    symmetry = with_mirrors(network, twins)
    states, views = symmetry.kept_states(network), view_starts(pattern_lengths(network))[-1]
    if states > MAX_STATES or views >= 2**32:
        return None
    moves, listed = _moves_per_state(network, symmetry)
    room = (LISTED_BYTES + LISTED_PER_STATE * states) / BYTES_PER_MOVE
    listing = LISTING + symmetry.mirrors.size + PER_COUNT * len(symmetry.sizes) * level_count(network)
    once = LISTING * math.prod(class_codes(network, symmetry)) + listing * min(listed * states, room)
    work = moves * states + listing * max(listed * states - room, 0) + once / SWEEPS
    return Size(symmetry, states, moves, work, BYTES_PER_STATE * states + 4 * views)


def _log_comb(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _moves_per_state(network: Network, symmetry: Symmetry) -> tuple[float, float]:
    """For a random state: its moves, and its share of its pattern's lists. A few receivers have few."""
    if network.receivers <= FEW_RECEIVERS:
        return 2.0**network.receivers, 0.0
    rng, links, total = np.random.default_rng(0), symmetry.links(network), np.zeros(2)
    groups, lengths = np.zeros((network.receivers, 4)), pattern_lengths(network)
    for _ in range(PROBED_STATES):
        # Stars and bars: each multiset of a class's ages is equally likely.
        ages = [
            np.sort(rng.choice(network.v_max + n, n, replace=False)) - np.arange(n) for n in symmetry.sizes
        ]
        levels = np.unique(np.concatenate([[0], *ages]))
        counts = np.array([(own[:, None] == levels).sum(axis=0) for own in ages])
        moves = float(np.count_nonzero(counts))
        for speaker in range(level_count(network) - 1):
            moves += (groups[: listeners(counts, len(levels), links, speaker, groups), 2] + 1).prod()
        total += moves, moves / lengths[len(levels)]
    return total[0] / PROBED_STATES, total[1] / PROBED_STATES
