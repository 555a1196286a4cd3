"""The vector environment of any `Model`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from gossip_env.episodic import EpisodicVectorEnv, lane_actions, require_in_range
from gossip_env.model_env import named
from gossip_env.models import Model, SharedChannels
from gossip_env.models.definition import Definition
from gossip_env.models.lanes import ModelLanes
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray


class ModelVectorEnv(EpisodicVectorEnv):
    """`num_envs` independent lanes of `ModelEnv`, which describes the task.

    Args:
        max_episode_steps, autoreset_mode: As for `GossipVectorEnv`.
    """

    _define: Any = Definition
    _new_lanes: Any = ModelLanes

    def __init__(
        self,
        num_envs: int,
        model: Model | SharedChannels | str,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self._definition: Definition = self._define(named(model))
        super().__init__(self._definition.spaces(), num_envs, max_episode_steps, autoreset_mode)
        self._lanes: ModelLanes = self._new_lanes(self._definition)

    @property
    def model(self) -> Any:
        """The model that every lane plays."""
        return self._definition.model

    def action_masks(self) -> BoolArray:
        """Which actions are allowed now, shape (lanes, actions)."""
        masks = self._lanes.masks()
        if not len(masks):
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return masks

    @property
    def _start(self) -> Sequence[int]:
        return self._definition.start

    def _checked_states(self, name: str, values: Any) -> IntArray:
        return self._definition.checked_states(name, values)

    def _place(self, lanes: BoolArray, states: IntArray) -> None:
        placed = np.tile(self._start, (self.num_envs, 1)) if lanes.all() else self._lanes.states()
        placed[lanes] = states
        self._lanes.place(placed)

    def _play(self, actions: Any, keys: IntArray) -> tuple[FloatArray, dict[str, Any]]:
        return -self._move(actions, keys), {}

    def _move(self, given: Any, keys: IntArray) -> FloatArray:
        """Play a slot in every lane, and return the costs (lanes,)."""
        actions = lane_actions(given, self.num_envs)
        require_in_range(actions, len(self._definition.actions) - 1)
        return self._lanes.move(actions, keys, self._slot)

    def _observations(self, info: dict[str, Any]) -> IntArray:
        # Gymnasium's `Discrete.sample` takes a mask of int8 only.
        info["action_mask"] = self._lanes.masks().view(np.int8)
        info["_action_mask"] = self._everywhere.copy()
        return self._lanes.states()
