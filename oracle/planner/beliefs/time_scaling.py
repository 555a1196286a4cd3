"""A faster likeness of a slow network, on which the value of a belief is fitted.

A belief moves in every slot, so no slot is quiet, and none can be skipped. Instead one slot of the likeness
stands for several of the network's. A change of the source costs about as much on both.
"""

from dataclasses import replace

import numpy as np

from gossip_env import Network
from gossip_env.beliefs.particles import Beliefs
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray
from oracle.chains.pace import USUAL_CHANCE
from oracle.law.units import cost_unit
from oracle.planner.acting import age_price
from oracle.planner.beliefs.value import BeliefValue, Features

QUICK_ALPHA = 0.3  # Of 0.03, 0.1 and 0.3, this gave the best plans.


def quickened(network: Network) -> Network:
    """The likeness, with its costs in their own unit. A usual network is its own likeness.

    A transmission stands for those that are sent in that time until one arrives, and costs as they do.
    """
    unit = cost_unit(network)
    speed = QUICK_ALPHA / network.alpha if 0 < network.alpha < USUAL_CHANCE else 1.0
    if speed == 1 and unit == 1:
        return network

    def within_a_slot(chances: FloatArray) -> FloatArray:
        return np.asarray(1 - (1 - chances) ** speed)

    delivery = within_a_slot(network.delivery)
    attempts = delivery.sum() / network.delivery.sum() if delivery.any() else 1.0
    return replace(
        network,
        alpha=network.alpha * speed,
        p=tuple(delivery),
        p_v=within_a_slot(network.links).tolist(),
        topology="complete",
        c_tx=network.c_tx * attempts / unit,
        c_s=network.c_s / unit,
        weights=tuple(costs_of(network).weights * speed / unit),
    )


class QuickenedValue(BeliefValue):
    """Tracks beliefs by a network's own features, and values them as its likeness does."""

    def __init__(self, features: Features, of_likeness: BeliefValue) -> None:
        self.features, self.weights, self._of_likeness = features, of_likeness.weights, of_likeness

    def v_and_q(self, beliefs: Beliefs) -> tuple[FloatArray, FloatArray]:
        values, q = self._of_likeness.v_and_q(beliefs)
        network = self.features.network
        # A sample of nothing new pays only if the source changes in that slot, which the likeness overrates.
        is_faster = self._of_likeness.features.network.alpha > network.alpha
        if is_faster and network.samples and network.c_s > network.alpha * age_price(network):
            q[beliefs.seen[:, 0] == 0, -1] = np.inf
        return values, q
