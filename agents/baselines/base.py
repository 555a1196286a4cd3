"""The base class of the baselines: fixed rules, whose only memory is their place in a cycle of slots.

A state is the ages (v_tx, v_1, …, v_N). Action 0 idles, action i serves receiver i, and N + 1 samples.
On shared channels an action is a priority for each user, and `channels.py` has the rules.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from gossip_env import Network, SharedChannels
from gossip_env.models.definition import Definition
from gossip_env.models.shared_lanes import SharedDefinition
from gossip_env.network.parameters import checked_network, describe
from gossip_env.network.states import feasible_states
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.episodes import draw_actions


class Baseline(ABC):
    """An `oracle.FiniteMemoryPolicy` whose memory counts the slots, modulo `memory_size`."""

    takes_models = False  # Whether it works on any `Model`, and not only on a `Network`.
    takes_channels = False  # Whether it works on `SharedChannels`.

    def __init__(self, network: Any, memory_size: int, seed: int | None = None) -> None:
        is_taken = self.takes_channels if isinstance(network, SharedChannels) else self.takes_models
        self.network: Any = network if is_taken else checked_network(network)
        self.memory_size = memory_size
        self._rng = np.random.default_rng(seed)

    @property
    def _sample(self) -> int:
        """The action that samples."""
        return int(self.network.receivers + 1)

    def __repr__(self) -> str:
        thresholds = (
            f"{name}={value:g}; "
            for name in ("theta_s", "theta_t", "gamma")
            if (value := getattr(self, name, None)) is not None
        )
        built_for = describe(self.network) if isinstance(self.network, Network) else repr(self.network)
        return f"{type(self).__name__}({''.join(thresholds)}{built_for})"

    @abstractmethod
    def act(self, states: IntArray, memory: IntArray) -> IntArray | FloatArray:
        """Actions (n,) or probabilities (n, actions), for states (n, 1 + N) and places in the cycle (n,).

        On shared channels it gives priorities (n, users).
        """

    def next_memory(self, states: IntArray, memory: IntArray, actions: IntArray) -> IntArray:
        """The next place in its cycle."""
        return (memory + 1) % self.memory_size

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, IntArray | None]:
        """Stable-Baselines3's convention. Pass the returned `state` back in: it is the place in the cycle.

        It takes `action_masks` as the learners do, and needs none, as it knows what its model allows.
        """
        if isinstance(self.network, Network) and action_masks is not None and not np.all(action_masks):
            raise ValueError("a Network allows every action, and a baseline heeds no other action_masks")
        states = self._checked(observation)
        memory = np.zeros(len(states), dtype=np.int64) if state is None else np.asarray(state)
        if episode_start is not None:
            memory = np.where(episode_start, 0, memory)
        answer: Any = self.act(states, memory)
        are_chances = answer.ndim == 2 and not isinstance(self.network, SharedChannels)
        actions = draw_actions(answer, self._rng) if are_chances else answer
        following = self.next_memory(states, memory, actions) if self.memory_size > 1 else None
        return (actions[0] if np.ndim(observation) == 1 else actions), following

    def _checked(self, states: Any) -> IntArray:
        if isinstance(self.network, Network):
            return feasible_states("states", states, self.network)
        return self._definition.checked_states("states", states)

    @cached_property
    def _definition(self) -> Definition | SharedDefinition:
        model = self.network
        return SharedDefinition(model) if isinstance(model, SharedChannels) else Definition(model)

    def _or_sample(self, states: IntArray, theta_s: int | None, actions: IntArray) -> IntArray:
        """The actions, replaced by a sample where v_tx ≥ theta_s. That is None if sampling is instant."""
        return actions if theta_s is None else np.where(states[:, 0] >= theta_s, self._sample, actions)
