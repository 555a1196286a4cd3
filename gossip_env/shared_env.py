"""The single and the vector environment of `SharedChannels`, and the choice between those and a model's."""

from typing import Any

import gymnasium as gym
import numpy as np

from gossip_env.model_env import ModelEnv, named
from gossip_env.model_vector import ModelVectorEnv
from gossip_env.models import Model, SharedChannels
from gossip_env.models.base import State
from gossip_env.models.shared_lanes import SharedDefinition, SharedLanes
from gossip_env.network.dynamics import draw_keys
from gossip_env.support.arrays import FloatArray, IntArray


class SharedEnv(ModelEnv):
    """Plays `SharedChannels`.

    ## Observation space
    `MultiDiscrete`: all users' variables in one row.

    ## Action space
    `Box(-1, 1, (users,))`: a priority for each user. Only their order and signs count, so any other numbers
    are taken too. Of the users that are allowed to send and whose priority is above 0, the `channels` highest
    do, and the earlier one wins a tie. `info["sent"]` says who did. `info["action_mask"]` and
    `action_masks()` say who is allowed to next.

    ## Rewards
    Minus the sum of the users' costs. `info["costs"]` has each one's.

    ## Starting state
    Each user's `start`, or `options={"state": …}`.

    ## Episode end
    The task never terminates. `gym.make` truncates it after 1,000 slots.

    ## Arguments
    `model`: a `SharedChannels`, or its name in `gossip_env.MODELS`.
    """

    _define = SharedDefinition

    def __init__(self, model: SharedChannels | str, render_mode: None = None) -> None:
        super().__init__(model, render_mode)
        self._lanes = SharedLanes(self._definition)
        self._key = np.zeros(1, dtype=np.int64)
        self._slot = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[IntArray, dict[str, Any]]:
        """Start an episode. Returns the observation and `info`."""
        shown = super().reset(seed=seed, options=options)
        self._key = draw_keys(self.np_random, 1)
        self._slot = 0
        return shown

    def step(self, action: Any) -> tuple[IntArray, float, bool, bool, dict[str, Any]]:
        """Play a slot. Returns the observation, the reward, terminated, truncated and `info`."""
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        priorities = self._definition.checked_priorities(action)
        costs, sent = self._lanes.move(priorities[None], self._key, self._slot)
        self._slot += 1
        observation, info = self._look()
        return observation, -float(costs.sum()), False, False, {"costs": costs[0], "sent": sent[0], **info}

    def _enter(self, state: State) -> tuple[IntArray, dict[str, Any]]:
        self._lanes.place(np.array([state], dtype=np.int64))
        return self._look()

    def _look(self) -> tuple[IntArray, dict[str, Any]]:
        self._state = self._lanes.states()[0]
        self._mask = self._lanes.masks()[0]
        return self._state.copy(), {"action_mask": self._mask.astype(np.int8)}


class SharedVectorEnv(ModelVectorEnv):
    """`num_envs` independent lanes of `SharedEnv`, which describes the task.

    With a list of seeds, each lane's first episode is that of a `SharedEnv` with its seed, unless a user is
    too large for a table of its outcomes.
    """

    _define = SharedDefinition
    _new_lanes = SharedLanes
    _definition: Any
    _lanes: Any

    def _play(self, actions: Any, keys: IntArray) -> tuple[FloatArray, dict[str, Any]]:
        costs, sent = self._move(actions, keys)
        info = {
            "costs": costs,
            "_costs": self._everywhere.copy(),
            "sent": sent,
            "_sent": self._everywhere.copy(),
        }
        return -costs.sum(axis=1), info

    def _move(self, given: Any, keys: IntArray) -> Any:
        """Play a slot in every lane. Returns the users' costs and who has sent, shape (lanes, users)."""
        return self._lanes.move(self._definition.checked_priorities(given, self.num_envs), keys, self._slot)


def make(model: Model | SharedChannels | str, **arguments: Any) -> ModelEnv:
    """What `gym.make` calls for `FreshnessModel-v0`."""
    chosen = named(model)
    return (
        SharedEnv(chosen, **arguments)
        if isinstance(chosen, SharedChannels)
        else ModelEnv(chosen, **arguments)
    )


def make_vec(
    model: Model | SharedChannels | str, max_episode_steps: int | None = -1, **arguments: Any
) -> ModelVectorEnv:
    """What `gym.make_vec` calls. It passes no `max_episode_steps` only for a spec without a time limit."""
    kind = SharedVectorEnv if isinstance(named(model), SharedChannels) else ModelVectorEnv
    return kind(model=model, max_episode_steps=max_episode_steps, **arguments)
