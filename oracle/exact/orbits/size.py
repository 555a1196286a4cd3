"""An estimate of the time and memory of a solve with symmetry reduction, before anything large is built.

That solver keeps one state of each orbit. States whose ages are in the same order share a *pattern*, and a
pattern's transitions, its *moves*, are listed once for all of them. Work is counted in additions of one move,
of which a core does about 10⁹ a second.
"""

import math
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from oracle.exact.orbits.moves import BYTES_PER_MOVE, listeners, view_starts
from oracle.exact.orbits.patterns import class_codes, level_count, pattern_lengths
from oracle.exact.orbits.symmetry import MOST_AUTOMORPHISMS, Symmetry, twins_of, with_automorphisms
from oracle.law.limits import MAX_STATES

BYTES_PER_STATE = 88  # U, the work arrays, `Aging`, and a policy's chain for the check of the cap.
LISTED_BYTES = 2**29  # The cache for lists of moves. Those that do not fit are made anew in every sweep.
LISTED_PER_STATE = 16  # The cache grows by so many bytes for each state.
LISTING = 100  # The work of listing one move, or of examining one pattern's code.
PER_COUNT = 10  # The further work of listing a move, for each (class, level) entry of its pattern.
SWEEPS = 50  # About the number of Bellman updates in a solve, over which one-time work is spread.
PROBED_STATES = 64  # A larger sample estimates the moves more closely, and takes longer.
FEW_RECEIVERS = 5  # Up to this many, the moves are too few to be worth a sample.


class Size(NamedTuple):
    """The size of a network's reduced problem.

    Attributes:
        states: The number of orbits.
        moves: About how many moves a sweep, or Bellman update, adds up for each.
        work: That of one sweep, with its share of what is done only once.
        memory: In bytes.
    """

    symmetry: Symmetry
    states: int
    moves: float
    work: float
    memory: float


def size_of(network: Network) -> Size | None:
    """The network's symmetry and the size that it leaves, or None if that is too large to index."""
    if network.samples and math.comb(network.v_max + 2, 2) > MAX_STATES:
        return None
    twins = twins_of(network)
    log_states = sum(_log_comb(network.v_max + size, size) for size in twins.sizes.tolist())  # With v_tx = 0.
    if log_states > math.log(MAX_STATES * MOST_AUTOMORPHISMS):
        return None
    symmetry = with_automorphisms(network, twins)
    states = symmetry.kept_states(network)
    views = view_starts(pattern_lengths(network))[-1]
    if states > MAX_STATES or views >= 2**32:
        return None
    moves, listed = _moves_per_state(network, symmetry)
    room = (LISTED_BYTES + LISTED_PER_STATE * states) / BYTES_PER_MOVE
    listing = LISTING + symmetry.automorphisms.size + PER_COUNT * len(symmetry.sizes) * level_count(network)
    once = LISTING * math.prod(class_codes(network, symmetry)) + listing * min(listed * states, room)
    work = moves * states + listing * max(listed * states - room, 0) + once / SWEEPS
    return Size(symmetry, states, moves, work, BYTES_PER_STATE * states + 4 * views)


def _log_comb(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _moves_per_state(network: Network, symmetry: Symmetry) -> tuple[float, float]:
    """The mean number of a state's moves, and the mean of that divided by the states in its pattern."""
    if network.receivers <= FEW_RECEIVERS:
        return 2.0**network.receivers, 0.0
    rng = np.random.default_rng(0)
    links = symmetry.links(network)
    total = np.zeros(2)
    groups = np.zeros((network.receivers, 4))
    lengths = pattern_lengths(network)
    for _ in range(PROBED_STATES):
        # Stars and bars: each multiset of a class's ages is equally likely.
        ages = [
            np.sort(rng.choice(network.v_max + n, n, replace=False)) - np.arange(n) for n in symmetry.sizes
        ]
        levels = np.unique(np.concatenate([[0], *ages]))
        counts = np.array([(own[:, None] == levels).sum(axis=0) for own in ages])
        moves = float(np.count_nonzero(counts))
        for sender_level in range(level_count(network) - 1):
            moves += (groups[: listeners(counts, len(levels), links, sender_level, groups), 2] + 1).prod()
        total += moves, moves / lengths[len(levels)]
    return tuple(total / PROBED_STATES)
