"""The single Gymnasium environment of any `Model`."""

from typing import Any

import gymnasium as gym
import numpy as np

from gossip_env.episodic import checked_action, start_states
from gossip_env.models import MODELS, Model, SharedChannels
from gossip_env.models.base import State
from gossip_env.models.definition import Definition
from gossip_env.models.draws import SampledDraws
from gossip_env.support.arguments import one_of
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.meter import report_elsewhere

MODEL_ENV_ID = "FreshnessModel-v0"


def named(model: Model | SharedChannels | str) -> Model | SharedChannels:
    """The model that has this name in `MODELS`, or else the argument itself."""
    return MODELS[one_of("model", model, MODELS)] if isinstance(model, str) else model


class ModelEnv(gym.Env[IntArray, Any]):
    """Plays a `Model` by calling its `step`.

    ## Observation space
    `MultiDiscrete`, from 0 to each variable's highest value. An observation is the state.

    ## Action space
    `Discrete(len(model.actions))`. An action that is not allowed is played as action 0. `info["action_mask"]`
    and `action_masks()` say which are allowed.

    ## Rewards
    Minus the slot's cost.

    ## Starting state
    The model's `start`, or `options={"state": …}`.

    ## Episode end
    The task never terminates. `gym.make` truncates it after 1,000 slots.

    ## Arguments
    `model`: a `Model`, or its name in `gossip_env.MODELS`.
    """

    _define: Any = Definition

    def __init__(self, model: Model | SharedChannels | str, render_mode: None = None) -> None:
        if render_mode is not None:  # Stable-Baselines3's `make_vec_env` asks for one, until this error.
            raise TypeError(f"a model's environment has no render mode, got render_mode={render_mode!r}")
        self._definition = self._define(named(model))
        self.observation_space, self.action_space = self._definition.spaces()
        self._state: Any = None
        self._mask: Any = []

    @property
    def model(self) -> Any:
        """The model that this environment plays."""
        return self._definition.model

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[IntArray, dict[str, Any]]:
        """Start an episode. Returns the observation and `info`."""
        state = start_states(options, 1, self._definition.start, self._definition.checked_states)[0]
        super().reset(seed=seed)
        report_elsewhere()
        return self._enter(tuple(state.tolist()))

    def step(self, action: Any) -> tuple[IntArray, float, bool, bool, dict[str, Any]]:
        """Play a slot. Returns the observation, the reward, terminated, truncated and `info`."""
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        action = checked_action(action, len(self._mask) - 1)
        played = action if self._mask[action] else 0
        state, cost = self._definition.play(self._state, played, SampledDraws(self.np_random))
        observation, info = self._enter(state)
        return observation, -cost, False, False, info

    def action_masks(self) -> BoolArray:
        """Which actions are allowed now, as sb3-contrib's `MaskablePPO` asks for it."""
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return np.array(self._mask)

    def _enter(self, state: State) -> tuple[IntArray, dict[str, Any]]:
        self._state = state
        self._mask = self._definition.mask(state)
        # Gymnasium's `Discrete.sample` takes a mask of int8 only.
        return np.array(state, dtype=np.int64), {"action_mask": np.array(self._mask, dtype=np.int8)}
