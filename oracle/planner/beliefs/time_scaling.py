"""Rescale time, so that the value of a belief can be fitted for a network whose source seldom changes.

A belief moves in every slot, so no slot can be skipped. Instead the value is fitted on a *scaled* network, in
which one slot stands for several of the real one's. Its chances and its cost weights are raised to match, so
that the cost per change of the source is about the same on both.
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

SCALED_ALPHA = 0.3  # The scaled source's chance of a change. Of 0.03, 0.1 and 0.3, this gave the best plans.


def time_scaled(network: Network) -> Network:
    """The scaled network, with its costs divided by `cost_unit`. If nothing needs scaling, the same object.

    One of its transmissions stands for all that are sent in that time until one arrives, and costs as much.
    """
    unit = cost_unit(network)
    speed = SCALED_ALPHA / network.alpha if 0 < network.alpha < USUAL_CHANCE else 1.0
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


class TimeScaledValue(BeliefValue):
    """Tracks beliefs with the real network's filter, and values them by the scaled network's `of_scaled`."""

    def __init__(self, features: Features, of_scaled: BeliefValue) -> None:
        self.features = features
        self.weights = of_scaled.weights
        self._of_scaled = of_scaled

    def v_and_q(self, beliefs: Beliefs) -> tuple[FloatArray, FloatArray]:
        values, q = self._of_scaled.v_and_q(beliefs)
        network = self.features.network
        # At v_tx = 0 a sample pays only if the source changes in that slot. The scaled network overrates that
        # chance, so such a sample is ruled out where it costs more than it can be expected to gain.
        is_faster = self._of_scaled.features.network.alpha > network.alpha
        if is_faster and network.samples and network.c_s > network.alpha * age_price(network):
            q[beliefs.seen[:, 0] == 0, -1] = np.inf
        return values, q
