"""A level, cut into parts that each follow a few receivers.

At level k a receiver is stale if its age is at least k, and else fresh. A delivery or gossip makes it fresh.
A small connected component is one part, which keeps its exact set of stale receivers. Any other receiver is a
part of its own, which keeps a *countdown*: the slots of gossip until it is fresh, if nothing more is
delivered. A delivery to j lowers that to the time that news from j takes. The part draws this time
independently. By Harris's inequality that is optimistic, as long as its value never falls with the countdown.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from gossip_env import Network
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.bound.reach import reach_chances
from oracle.bound.stale_sets import ExactStaleSets

LARGEST_COMPONENT = 7  # A part's matrices are dense, with 4^N entries for each of its N + 2 moves.
LONGEST_COUNTDOWN = 14  # A longer one is cut to this, which is optimistic and keeps the states few.


class LevelPart(NamedTuple):
    """A Markov chain for some receivers. In its last state all are stale, and no news is on its way.

    Attributes:
        stale: Whether each receiver of the network is its own and stale, `[state, receiver]`.
        gossip: The move of a slot without a transmission, `[from, to]`.
        deliveries: The distinct moves of a transmission, `[move, from, to]`.
        move_of: Which of those a transmission to each receiver makes, shape (N,).
        is_countdown: If so, its value must never fall from one state to the next.
    """

    stale: FloatArray
    gossip: FloatArray
    deliveries: FloatArray
    move_of: IntArray
    is_countdown: bool


def parts_of(network: Network) -> list[LevelPart]:
    """Cut a level into parts, so that each receiver is in exactly one."""
    count, component_of = connected_components(network.links > 0)
    components = [np.flatnonzero(component_of == number) for number in range(count)]
    parts = [_component(network, members) for members in components if len(members) <= LARGEST_COMPONENT]
    others = np.flatnonzero(np.bincount(component_of)[component_of] > LARGEST_COMPONENT)
    if len(others):
        # News that can arrive at all is taken to do so within the longest countdown.
        can_arrive = np.isfinite(shortest_path(network.links > 0, unweighted=True)).T
        within = np.concatenate([reach_chances(network.links, LONGEST_COUNTDOWN), [can_arrive]])  # [u, i, j]
        parts += [_countdown(network, receiver, within[:, receiver].T) for receiver in others.tolist()]
    return parts


def _component(network: Network, members: IntArray) -> LevelPart:
    """The part of a connected component. Bit i of a state says that its i-th member is stale."""
    alone = Network(p=network.delivery[members], p_v=network.links[np.ix_(members, members)])
    # There a bit says that a receiver is fresh. Reversing the order of the states flips every bit.
    gossip, *deliveries = (move.toarray()[::-1, ::-1] for move in ExactStaleSets(alone).moves)
    states = len(gossip)
    stale = np.zeros((states, network.receivers))
    stale[:, members] = (np.arange(states)[:, None] >> np.arange(len(members))) & 1
    deliveries.append(np.eye(states))  # A transmission to anyone else changes nothing.
    move_of = np.full(network.receivers, len(members))
    move_of[members] = np.arange(len(members))
    return LevelPart(stale, gossip, np.array(deliveries), move_of, is_countdown=False)


def _countdown(network: Network, receiver: int, within: FloatArray) -> LevelPart:
    """The part of one receiver. Its states are the countdowns from 0 to the longest, and then "never".

    Args:
        within: `[j, u]` is at least the chance that news from j reaches the receiver within u slots.
    """
    # [j, u]: the chance that a transmission to j arrives, and that its news then takes just u slots.
    takes = np.diff(network.delivery[:, None] * within, axis=1, prepend=0)
    takes = np.pad(takes, ((0, 0), (0, 1)))  # "Never" lowers no countdown, so it needs no chance.
    takes, move_of = np.unique(takes, axis=0, return_inverse=True)
    states = np.arange(takes.shape[1])
    identity = np.eye(len(states))

    lowered = takes[:, None, :] * (states < states[:, None])  # [move, from, to]
    deliveries = lowered + identity * (1 - lowered.sum(axis=2, keepdims=True))
    after_gossip = np.maximum(states - 1, 0)
    after_gossip[-1] = states[-1]
    stale = np.zeros((len(states), network.receivers))
    stale[1:, receiver] = 1
    return LevelPart(stale, identity[after_gossip], deliveries, move_of.ravel(), is_countdown=True)
