"""The five baselines that the paper names. It defines none of them, so these definitions are ours.

A receiver's lag is v_i − v_tx, and the transmitter's is v_tx. Of equally old receivers, the first is served.
Where sampling is instant, the turns for sampling are left out of a cycle.
"""

from abc import abstractmethod

import numpy as np

from agents.baselines.base import Baseline
from agents.baselines.channels import cycle_of_turns, random_order, turns
from agents.baselines.threshold_search import best_thresholds
from gossip_env import Model, Network, SharedChannels
from gossip_env.network.oldest import oldest_receiver
from gossip_env.network.parameters import checked_network
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.chains.process import process_of
from oracle.chains.shared_process import scored_process


class SampleTransmit(Baseline):
    """Alternates a sample with a transmission to the oldest receiver."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, 1 + checked_network(network).samples)

    def act(self, states: IntArray, memory: IntArray) -> IntArray:
        return np.where(memory < self.network.samples, self._sample, oldest_receiver(states)[0])


class RoundRobin(Baseline):
    """Cycles through sample, RX1, …, RXN.

    On shared channels it cycles through the users, `channels` at a time. A forbidden send loses its turn.
    """

    takes_channels = True

    def __init__(self, network: Network | SharedChannels) -> None:
        if isinstance(network, SharedChannels):
            super().__init__(network, cycle_of_turns(network))
        else:
            super().__init__(network, checked_network(network).receivers + network.samples)

    def act(self, states: IntArray, memory: IntArray) -> IntArray | FloatArray:
        if isinstance(self.network, SharedChannels):
            return turns(self.network, memory)
        return np.where(memory < self.network.samples, self._sample, memory + (not self.network.samples))


class Random(Baseline):
    """Draws uniformly among the allowed actions of a network or any model, even if asked to be deterministic.

    Shared channels go to users that are drawn uniformly among those allowed to send. `seed` seeds the draws.
    """

    takes_models = True
    takes_channels = True

    def __init__(self, network: Network | Model | SharedChannels, seed: int | None = None) -> None:
        super().__init__(scored_process(network).model, 1, seed)

    def act(self, states: IntArray, memory: IntArray) -> FloatArray:
        if isinstance(self.network, SharedChannels):
            return random_order(self.network, len(states), self._rng)
        process = process_of(self.network)
        masks = process.masks(states)
        allowed = np.ones((len(states), len(process.actions))) if masks is None else masks
        return np.asarray(allowed / allowed.sum(axis=-1, keepdims=True))


class _WithThresholds(Baseline):
    """A baseline with a threshold theta_s on v_tx, and theta_t on a receiver's lag."""

    def __init__(self, network: Network, theta_s: int | None = None, theta_t: int | None = None) -> None:
        super().__init__(network, self._cycle(checked_network(network)))
        theta_s = None if theta_s is None else whole("theta_s", theta_s)
        theta_t = None if theta_t is None else whole("theta_t", theta_t)
        lags = range(network.v_max + 2)
        self.theta_s, self.theta_t = best_thresholds(type(self), network, theta_s, theta_t, lags)

    @abstractmethod
    def _cycle(self, network: Network) -> int:
        """The number of slots after which its turns repeat."""


class SampleTransmitThreshold(_WithThresholds):
    """Samples when v_tx ≥ theta_s; else serves the oldest receiver if its lag ≥ theta_t; else idles.

    A threshold that is left out is tuned for the network.
    """

    def _cycle(self, network: Network) -> int:
        return 1

    def act(self, states: IntArray, memory: IntArray) -> IntArray:
        oldest, age = oldest_receiver(states)
        lag = age - states[:, 0]
        return self._or_sample(states, self.theta_s, np.where(lag >= self.theta_t, oldest, 0))


class RoundRobinThreshold(_WithThresholds):
    """Round robin that idles a turn whose lag is under its threshold: theta_s to sample, theta_t to transmit.

    A threshold that is left out is tuned for the network.
    """

    def _cycle(self, network: Network) -> int:
        return network.receivers + network.samples

    def act(self, states: IntArray, memory: IntArray) -> IntArray:
        turn = memory + (not self.network.samples)
        lag = states[np.arange(len(states)), turn] - states[:, 0]
        sampling = self._or_sample(states, self.theta_s, 0 * turn)
        return np.where(turn == 0, sampling, np.where(lag >= self.theta_t, turn, 0))
