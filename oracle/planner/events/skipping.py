"""Event-driven simulation of a network, which skips the slots in which no age moves.

An *event* is a change of the source, or a delivery, sample or gossip that makes some node fresher. While the
state and the action stay the same, each event has the same chance in every slot. So the wait for it is
geometric, and can be drawn at once. Chances are held as *rates*, −log(1 − chance), which add up over
independent events.

A state is (v_tx, v_1, …, v_N). Action 0 idles, i transmits to receiver i, and N + 1 samples. Receivers gossip
unless there is a transmission.
"""

from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network.dynamics import CERTAIN, mixed, stride
from gossip_env.network.parameters import effective_cap
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

CERTAIN_RATE = 50.0  # Stands for a chance of 1: no draw is large enough to make its wait two slots.


class EventRates(NamedTuple):
    """A network's rates, in the form that kernels take. Node 0 is the transmitter, and node i is receiver i.

    Attributes:
        change: The rate of the source's changes.
        delivery: That of a transmission's arrival at each receiver, shape (N,).
        senders, listeners, links: The two nodes and the rate of each gossip link.
        top: Ages are clipped here, since no cost grows past it.
        samples: Whether sampling is an action. If not, v_tx is always 0.
    """

    change: float
    delivery: FloatArray
    senders: IntArray
    listeners: IntArray
    links: FloatArray
    top: int
    samples: bool


def rates_of(network: Network) -> EventRates:
    links = network.links
    senders, listeners = np.nonzero(links)
    return EventRates(
        float(_as_rates(np.array(network.alpha))),
        _as_rates(network.delivery),
        senders + 1,
        listeners + 1,
        _as_rates(links[senders, listeners]),
        effective_cap(network),
        network.samples,
    )


def _as_rates(chances: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(-np.log1p(-chances), CERTAIN_RATE))


@kernel(nogil=True)
def mean_waits(rates: EventRates, states: IntArray) -> FloatArray:
    """The mean number of slots until the next event, with its own slot, if an action is repeated.

    `states` has the shape (n, 1 + N), and the result (n, actions).
    """
    nodes = states.shape[1]
    waits = np.zeros((len(states), nodes + rates.samples))
    for lane in range(len(states)):
        ages = states[lane]
        gossip = 0.0
        for link in range(len(rates.links)):
            gossip += _link_rate(rates, ages, link)
        for action in range(waits.shape[1]):
            rate = rates.change + _action_rate(rates, ages, action)
            if not 0 < action < nodes:
                rate += gossip
            waits[lane, action] = -1 / np.expm1(-rate)
    return waits


@kernel(nogil=True)
def after_next_event(rates: EventRates, states: IntArray, actions: IntArray, keys: IntArray) -> IntArray:
    """Repeat the actions (n,) in the states (n, 1 + N) until a slot has an event, and return the new states.

    `keys` (n,) seed the draws, so lanes with equal keys have common random numbers.
    """
    nodes = states.shape[1]
    after = states.copy()
    link_waits = np.zeros(len(rates.links))
    for lane in range(len(states)):
        ages = states[lane]
        action = actions[lane]
        key = keys[lane]
        transmits = 0 < action < nodes
        change_wait = _wait(rates.change, key, 0)
        action_wait = _wait(_action_rate(rates, ages, action), key, 1)
        first = min(change_wait, action_wait)
        for link in range(len(link_waits)):
            link_waits[link] = np.inf if transmits else _wait(_link_rate(rates, ages, link), key, 2 + link)
            first = min(first, link_waits[link])

        if transmits and action_wait == first:
            after[lane, action] = ages[0]
        for link in range(len(link_waits)):
            if link_waits[link] == first:
                listener = rates.listeners[link]
                after[lane, listener] = min(after[lane, listener], ages[rates.senders[link]])
        if change_wait == first:
            for node in range(nodes):
                after[lane, node] = min(after[lane, node] + 1, rates.top)
        if action == nodes or not rates.samples:
            after[lane, 0] = 0
    return after


@helper
def _action_rate(rates: EventRates, ages: IntArray, action: int) -> float:
    """The rate of the action's delivery or sample, or 0 if that would make no node fresher."""
    if action == len(ages):
        return CERTAIN_RATE if ages[0] > 0 else 0.0
    return rates.delivery[action - 1] if ages[action] > ages[0] else 0.0


@helper
def _link_rate(rates: EventRates, ages: IntArray, link: int) -> float:
    """The rate of a gossip link, or 0 if its sender is no fresher than its listener."""
    return rates.links[link] if ages[rates.senders[link]] < ages[rates.listeners[link]] else 0.0


@helper
def _wait(rate: float, key: int, event: int) -> float:
    """Draw the geometric number of slots until an event. The draw is a hash of `key` and `event`."""
    if rate == 0:
        return np.inf
    uniform = (mixed(np.uint64(key) + stride(event)) + 1) / CERTAIN
    return float(np.floor(-np.log(uniform) / rate) + 1)
