"""A level, cut into parts that each follow a few receivers.

A small connected component is one part, which keeps its very set of fresh receivers. Any other receiver is a
part of its own, which keeps a countdown: the slots of gossip until it is fresh, if nothing more is delivered.
A delivery to j lowers that to the time that news from j takes. The part draws this time independently, which
by Harris's inequality can only flatter it, as long as its value never falls with the countdown.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from gossip_env import Network
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.large.relaxations.reach import reach_chances
from oracle.large.relaxations.stale_sets import StaleSets

LARGEST_COMPONENT = 7
LONGEST_COUNTDOWN = 14  # A longer one is cut to this.


class Part(NamedTuple):
    """In its last state all of its receivers are stale, and no news is on its way.

    Attributes:
        stale: Whether each receiver of the network is its own and stale, `[state, receiver]`.
        gossip: `[from, to]`.
        deliveries: The distinct moves of a transmission, `[move, from, to]`.
        move_of: Which of those a transmission to each receiver makes.
        is_countdown: If so, its value must never fall from one state to the next.
    """

    stale: FloatArray
    gossip: FloatArray
    deliveries: FloatArray
    move_of: IntArray
    is_countdown: bool


def parts_of(network: Network) -> list[Part]:
    """Each receiver is in exactly one."""
    count, component_of = connected_components(network.links > 0)
    components = [np.flatnonzero(component_of == number) for number in range(count)]
    parts = [_whole(network, members) for members in components if len(members) <= LARGEST_COMPONENT]
    others = np.flatnonzero(np.bincount(component_of)[component_of] > LARGEST_COMPONENT)
    if len(others):
        ever = np.isfinite(shortest_path(network.links > 0, unweighted=True)).T
        within = np.concatenate([reach_chances(network.links, LONGEST_COUNTDOWN), [ever]])
        parts += [_countdown(network, receiver, within[:, receiver].T) for receiver in others.tolist()]
    return parts


def _whole(network: Network, members: IntArray) -> Part:
    alone = Network(p=network.delivery[members], p_v=network.links[np.ix_(members, members)])
    gossip, *deliveries = (move.toarray()[::-1, ::-1] for move in StaleSets(alone).moves)
    stale = np.zeros((len(gossip), network.receivers))
    stale[:, members] = np.arange(len(gossip))[:, None] >> np.arange(len(members)) & 1
    move_of = np.full(network.receivers, len(members))
    move_of[members] = np.arange(len(members))
    return Part(stale, gossip, np.array([*deliveries, np.eye(len(gossip))]), move_of, False)


def _countdown(network: Network, receiver: int, within: FloatArray) -> Part:
    """`within[j, u]` is at least the chance that news from j takes at most u slots."""
    chances = np.diff(network.delivery[:, None] * within, axis=1, prepend=0)
    chances, move_of = np.unique(np.pad(chances, ((0, 0), (0, 1))), axis=0, return_inverse=True)
    states = np.arange(chances.shape[1])
    lowered = chances[:, None, :] * (states < states[:, None])
    deliveries = lowered + np.eye(len(states)) * (1 - lowered.sum(axis=2, keepdims=True))
    gossip = np.eye(len(states))[[0, *states[:-2], states[-1]]]
    stale = np.outer(states > 0, np.arange(network.receivers) == receiver) * 1.0
    return Part(stale, gossip, deliveries, move_of.ravel(), True)
