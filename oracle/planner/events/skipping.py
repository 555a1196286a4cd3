"""Count time in events: skip the quiet slots, in which an action is repeated and no age moves.

An event is a change of the source, or a delivery, sample or gossip that makes some node fresher. While the
state and the action stay, each has the same chance in every slot, so the wait for it can be drawn at once.
Chances are held as rates, −log(1 − chance), which add up over independent events.
"""

from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network.dynamics import CERTAIN, mixed, stride
from gossip_env.network.parameters import effective_cap
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

CERTAIN_RATE = 50.0  # Stands for a chance of 1: no draw is large enough to make its wait two slots.


class Events(NamedTuple):
    """A network's rates, as the kernels take them. Nodes are numbered as in a state.

    Attributes:
        top: Ages stop here, where no cost grows any more.
    """

    change: float
    delivery: FloatArray
    senders: IntArray
    listeners: IntArray
    links: FloatArray
    top: int
    samples: bool


def events_of(network: Network) -> Events:
    links = network.links
    senders, listeners = np.nonzero(links)
    return Events(
        float(_rates(np.array(network.alpha))),
        _rates(network.delivery),
        senders + 1,
        listeners + 1,
        _rates(links[senders, listeners]),
        effective_cap(network),
        network.samples,
    )


def _rates(chances: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(-np.log1p(-chances), CERTAIN_RATE))


@kernel(nogil=True)
def mean_waits(events: Events, states: IntArray) -> FloatArray:
    """The slots up to and with the next event, for each state and action. Shape (n, actions)."""
    nodes = states.shape[1]
    waits = np.zeros((len(states), nodes + events.samples))
    for lane in range(len(states)):
        ages, gossip = states[lane], 0.0
        for link in range(len(events.links)):
            gossip += _link_rate(events, ages, link)
        for action in range(waits.shape[1]):
            rate = events.change + _own_rate(events, ages, action)
            if not 0 < action < nodes:
                rate += gossip
            waits[lane, action] = -1 / np.expm1(-rate)
    return waits


@kernel(nogil=True)
def after_next_event(events: Events, states: IntArray, actions: IntArray, keys: IntArray) -> IntArray:
    """The states after the first slot that holds an event. Lanes with equal keys meet the same chances."""
    nodes, after = states.shape[1], states.copy()
    link_waits = np.zeros(len(events.links))
    for lane in range(len(states)):
        ages, action, key = states[lane], actions[lane], keys[lane]
        transmits = 0 < action < nodes
        change_wait = _wait(events.change, key, 0)
        own_wait = _wait(_own_rate(events, ages, action), key, 1)
        first = min(change_wait, own_wait)
        for link in range(len(link_waits)):
            link_waits[link] = np.inf if transmits else _wait(_link_rate(events, ages, link), key, 2 + link)
            first = min(first, link_waits[link])

        if transmits and own_wait == first:
            after[lane, action] = ages[0]
        for link in range(len(link_waits)):
            if link_waits[link] == first:
                listener = events.listeners[link]
                after[lane, listener] = min(after[lane, listener], ages[events.senders[link]])
        if change_wait == first:
            for node in range(nodes):
                after[lane, node] = min(after[lane, node] + 1, events.top)
        if action == nodes or not events.samples:
            after[lane, 0] = 0
    return after


@helper
def _own_rate(events: Events, ages: IntArray, action: int) -> float:
    """Of the action's delivery or sample, or 0 if that would make no node fresher."""
    if action == len(ages):
        return CERTAIN_RATE if ages[0] > 0 else 0.0
    return events.delivery[action - 1] if ages[action] > ages[0] else 0.0


@helper
def _link_rate(events: Events, ages: IntArray, link: int) -> float:
    return events.links[link] if ages[events.senders[link]] < ages[events.listeners[link]] else 0.0


@helper
def _wait(rate: float, key: int, event: int) -> float:
    """A geometric number of slots."""
    if rate == 0:
        return np.inf
    uniform = (mixed(np.uint64(key) + stride(event)) + 1) / CERTAIN
    return float(np.floor(-np.log(uniform) / rate) + 1)
