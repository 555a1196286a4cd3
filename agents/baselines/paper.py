"""The five baselines that the paper names. It defines none of them, so these readings are ours.

A receiver's lag is v_i − v_tx, and the transmitter's is v_tx. Of equally old receivers, the first is served.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from agents.baselines.threshold_search import best_thresholds
from gossip_env import Network
from gossip_env.ages import oldest_receiver
from gossip_env.arguments import feasible_states, whole
from gossip_env.arrays import FloatArray, IntArray
from gossip_env.episodes import draw_actions
from gossip_env.network import checked_network


class _Baseline(ABC):
    """An `oracle.FiniteMemoryPolicy` whose memory counts the slots, modulo `memory_size`."""

    def __init__(self, network: Network, memory_size: int, seed: int | None = None) -> None:
        self.network, self.memory_size = checked_network(network), memory_size
        self._sample, self._rng = network.receivers + 1, np.random.default_rng(seed)

    @abstractmethod
    def act(self, states: IntArray, memory: IntArray) -> IntArray | FloatArray:
        """Actions (n,) or probabilities (n, N + 2)."""

    def next_memory(self, states: IntArray, memory: IntArray, actions: IntArray) -> IntArray:
        return (memory + 1) % self.memory_size

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, IntArray | None]:
        """Stable-Baselines3's convention. Pass the returned `state` back in: it is the place in the cycle."""
        states = feasible_states("states", observation, self.network.receivers, self.network.v_max)
        memory = np.zeros(len(states), dtype=np.int64) if state is None else np.asarray(state)
        if episode_start is not None:
            memory = np.where(episode_start, 0, memory)
        answer: Any = self.act(states, memory)
        actions = answer if answer.ndim == 1 else draw_actions(answer, self._rng)
        following = self.next_memory(states, memory, actions) if self.memory_size > 1 else None
        return (actions[0] if np.ndim(observation) == 1 else actions), following


class SampleTransmit(_Baseline):
    """Alternates a sample with a transmission to the oldest receiver."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, 2)

    def act(self, states: IntArray, memory: IntArray) -> IntArray:
        return np.where(memory == 0, self._sample, oldest_receiver(states)[0])


class RoundRobin(_Baseline):
    """Cycles through sample, RX1, …, RXN."""

    def __init__(self, network: Network) -> None:
        super().__init__(network, checked_network(network).receivers + 1)

    def act(self, states: IntArray, memory: IntArray) -> IntArray:
        return np.where(memory == 0, self._sample, memory)


class Random(_Baseline):
    """Uniform over the actions. It has no greedy form. `seed` serves `predict`."""

    def __init__(self, network: Network, seed: int | None = None) -> None:
        super().__init__(network, 1, seed)

    def act(self, states: IntArray, memory: IntArray) -> FloatArray:
        return np.full((len(states), self._sample + 1), 1 / (self._sample + 1))


class _WithThresholds(_Baseline):
    def __init__(self, network: Network, theta_s: int | None = None, theta_t: int | None = None) -> None:
        super().__init__(network, self._cycle(checked_network(network)))
        given = [
            None if value is None else whole(name, value)
            for name, value in (("theta_s", theta_s), ("theta_t", theta_t))
        ]
        self.theta_s, self.theta_t = _tuned(type(self), network, *given)

    @abstractmethod
    def _cycle(self, network: Network) -> int: ...


@lru_cache(maxsize=1_024)
def _tuned(
    baseline: Callable[[Network, int, int], Any], network: Network, theta_s: int | None, theta_t: int | None
) -> tuple[int, int]:
    if theta_s is not None and theta_t is not None:
        return theta_s, theta_t
    return best_thresholds(network, lambda s, t: baseline(network, s, t), theta_s, theta_t)


class SampleTransmitThreshold(_WithThresholds):
    """Samples when v_tx ≥ theta_s; else serves the oldest receiver if its lag ≥ theta_t; else idles.

    A threshold that is left out is tuned for the network.
    """

    def _cycle(self, network: Network) -> int:
        return 1

    def act(self, states: IntArray, memory: IntArray) -> IntArray:
        oldest, age = oldest_receiver(states)
        lag = age - states[:, 0]
        return np.where(states[:, 0] >= self.theta_s, self._sample, np.where(lag >= self.theta_t, oldest, 0))


class RoundRobinThreshold(_WithThresholds):
    """Round robin that idles a turn whose lag is under its threshold: theta_s to sample, theta_t to transmit.

    A threshold that is left out is tuned for the network.
    """

    def _cycle(self, network: Network) -> int:
        return network.receivers + 1

    def act(self, states: IntArray, memory: IntArray) -> IntArray:
        lag = states[np.arange(len(states)), memory] - states[:, 0]
        sampling = np.where(states[:, 0] >= self.theta_s, self._sample, 0)
        return np.where(memory == 0, sampling, np.where(lag >= self.theta_t, memory, 0))
