"""All that a model-free learner knows beforehand, and how it lays out its choices.

A learner's *choices* are idle, the candidate receivers, and sample, unless sampling is instant. Every
receiver is a candidate, unless they are interchangeable: then only the oldest is (Lemma 4), and states that
differ by a swap are one.
"""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from gossip_env.model.ages import oldest_receiver
from gossip_env.model.graphs import MAX_RECEIVERS
from gossip_env.network import MAX_AGE
from gossip_env.stacks.layers import lane_spaces
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import FloatArray, IntArray

START_THRESHOLD = 1.5
IDLE, TRANSMIT, SAMPLE = range(3)  # The kinds of action.


@dataclass(frozen=True)
class Task:
    """The sizes of the spaces, and the one hint: whether receivers are interchangeable."""

    receivers: int
    v_max: int
    symmetric: bool
    samples: bool = True

    def __post_init__(self) -> None:
        whole("receivers", self.receivers, 1, MAX_RECEIVERS)
        whole("v_max", self.v_max, 1, MAX_AGE)
        if not isinstance(self.symmetric, bool):
            raise TypeError(f"symmetric must be True, False or None, got {self.symmetric!r}")

    @property
    def served(self) -> int:
        """The number of candidates."""
        return 1 if self.symmetric else self.receivers

    @property
    def choices(self) -> int:
        return 1 + self.served + self.samples

    @property
    def actions(self) -> int:
        return 1 + self.receivers + self.samples

    def candidates(self, states: IntArray) -> IntArray:
        """The receivers that may be served, shape (n, served)."""
        if self.symmetric:
            return oldest_receiver(states)[0][:, None]
        return np.tile(np.arange(1, self.receivers + 1), (len(states), 1))

    def action_of(self, states: IntArray, choices: IntArray) -> IntArray:
        """The action behind a choice in each state."""
        return self._actions(states)[np.arange(len(states)), choices]

    def kind_of(self, actions: IntArray) -> IntArray:
        """IDLE, TRANSMIT or SAMPLE."""
        return np.where(actions > self.receivers, SAMPLE, np.minimum(actions, TRANSMIT))

    def choice_of(self, actions: IntArray) -> IntArray:
        """The choice behind each action."""
        return self.kind_of(actions) if self.symmetric else actions

    def certain(self, choices: IntArray) -> FloatArray:
        """These choices as probabilities, shape (n, choices)."""
        chances: FloatArray = 1.0 * (choices[:, None] == np.arange(self.choices))
        return chances

    def explore(self, states: IntArray, chances: FloatArray, exploration: float) -> FloatArray:
        """Action probabilities (n, actions) from those of choices, mixed with a random kind of action."""
        any_kind = np.array([1, *[1 / self.served] * self.served, *[1] * self.samples]) / (2 + self.samples)
        by_action = np.zeros((len(states), self.actions))
        mixed = chances + exploration * (any_kind - chances)
        by_action[np.arange(len(states))[:, None], self._actions(states)] = mixed
        return by_action

    def canonical(self, states: IntArray) -> IntArray:
        """The states, with interchangeable receivers in order of age."""
        return np.sort(states, axis=1) if self.symmetric else states

    def start_preferences(self, states: IntArray) -> FloatArray:
        """Where every tabular and threshold learner starts, as logits (n, choices).

        Sample from v_tx = 2 on; otherwise serve the oldest receiver if it lags by 2 or more. Any such rule
        keeps the ages from the cap, where a learner would see nothing.
        """
        lags = np.take_along_axis(states, self.candidates(states), axis=1) - states[:, :1]
        serve = np.column_stack([np.zeros(len(states)), lags - START_THRESHOLD])
        return np.column_stack([serve, serve.max(axis=1) + states[:, 0] - START_THRESHOLD])[:, : self.choices]

    def _actions(self, states: IntArray) -> IntArray:
        actions = np.zeros((len(states), self.choices), dtype=np.int64)
        actions[:, 1 : 1 + self.served] = self.candidates(states)
        actions[:, 1 + self.served :] = self.receivers + 1
        return actions


def task_of(env: Any, symmetric: bool) -> Task:
    """Read the task from an environment's spaces."""
    if not isinstance(env, gym.Env | VectorEnv):
        raise TypeError(f"env must be a Gymnasium Env or VectorEnv, got {env!r}")
    observed, chosen = lane_spaces(env)
    if not (
        isinstance(observed, gym.spaces.MultiDiscrete)
        and isinstance(chosen, gym.spaces.Discrete)
        and observed.shape in ((chosen.n - 1,), (chosen.n,))
        and len(observed.nvec) > 1
        and np.ptp(observed.nvec) == 0
        and not (observed.start.any() or chosen.start)
    ):
        raise ValueError(
            "env must have the spaces MultiDiscrete([v_max + 1] * (1 + N)) and Discrete(N + 2), or "
            f"Discrete(N + 1) for instant sampling; got {observed} and {chosen}"
        )
    nodes = len(observed.nvec)
    return Task(nodes - 1, int(observed.nvec[0]) - 1, symmetric, samples=bool(chosen.n > nodes))
