"""The vector environment of any `Model`.

Where the model is small enough, all lanes sample from an `OutcomeTable` in one compiled call. Otherwise each
lane calls the model's `step`.
"""

from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from gossip_env.env import TIME_LIMIT
from gossip_env.model_env import define, start_states
from gossip_env.models import Model
from gossip_env.models.draws import SampledDraws
from gossip_env.models.mistakes import TooManyOutcomes
from gossip_env.models.outcome_table import OutcomeTable
from gossip_env.support.arguments import one_of, whole, whole_array
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.meter import report_elsewhere
from gossip_env.vector import MAX_AGES, MAX_LANES, NEVER


class ModelVectorEnv(VectorEnv[IntArray, Any, Any]):
    """`num_envs` independent lanes of `ModelEnv`, which describes the task.

    Args:
        max_episode_steps, autoreset_mode: As for `GossipVectorEnv`.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int,
        model: Model | str,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        self._definition = definition = define(model)
        most_lanes = min(MAX_LANES, MAX_AGES // len(definition.variables))
        self.num_envs = whole("num_envs", num_envs, 1, most_lanes)
        limit = TIME_LIMIT if max_episode_steps is None else max_episode_steps
        self._limit = NEVER if limit == -1 else min(whole("max_episode_steps", limit, 1), NEVER)
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.single_observation_space, self.single_action_space = definition.spaces()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        self._table: OutcomeTable | None = None
        with suppress(TooManyOutcomes):
            self._table = OutcomeTable(definition)
        self._states = start_states(definition, {}, self.num_envs)
        self._numbers = np.zeros(self.num_envs, dtype=np.int64)  # Each lane's state, as the table numbers it.
        self._masks: BoolArray | None = None
        self._slot = 0
        self._ends_at = np.zeros(self.num_envs, dtype=np.int64)  # The slot at which each lane's episode ends.
        self._next_end = 0

    @property
    def model(self) -> Model:
        """The model that every lane plays."""
        return self._definition.model

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[IntArray, dict[str, Any]]:
        """Reset all lanes, or those of `options["reset_mask"]`. Several seeds make one for all lanes."""
        options = dict(options or {})
        lanes = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if lanes.dtype != np.bool_ or lanes.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {lanes.dtype} {lanes.shape}")
        if self._masks is None and not lanes.all():
            raise gym.error.ResetNeeded("reset all lanes before resetting some")
        states = start_states(self._definition, options, self.num_envs)
        seeds = [whole("seed", one) for one in np.array(seed, dtype=object).ravel() if one is not None]
        if seeds:
            self.np_random = np.random.default_rng(seeds)
        report_elsewhere()
        self._restart(lanes, states[lanes])
        return self._states.copy(), self._info()

    def step(self, actions: Any) -> tuple[IntArray, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        """Play a slot in every lane. Returns the observations, rewards, terminated, truncated and `info`."""
        ended = self._ends_at <= self._slot if self._next_end <= self._slot else None
        if self._masks is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        if ended is not None and self._mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded("autoreset is disabled: reset ended lanes with options['reset_mask']")
        rewards = -self._move(self._checked(actions), self._masks)
        if ended is not None:  # In next-step mode, this step only resets these lanes.
            rewards[ended] = 0
            self._restart(ended, self._definition.start)

        truncated = np.zeros(self.num_envs, dtype=bool)
        final = {}
        if self._next_end <= self._slot:
            truncated = self._ends_at <= self._slot
            if self._mode is AutoresetMode.SAME_STEP:
                final = self._final_info(truncated)
                self._restart(truncated, self._definition.start)
        return self._states.copy(), rewards, np.zeros_like(truncated), truncated, self._info() | final

    def action_masks(self) -> BoolArray:
        """Which actions are allowed now, shape (lanes, actions)."""
        if self._masks is None:
            raise gym.error.ResetNeeded("call reset() before action_masks()")
        return self._masks.copy()

    def _checked(self, given: Any) -> IntArray:
        actions = whole_array("actions", given)
        if actions.shape != (self.num_envs,):
            raise ValueError(f"actions must have shape ({self.num_envs},), got {actions.shape}")
        last = len(self._definition.actions) - 1
        if actions.min() < 0 or actions.max() > last:
            lane = np.flatnonzero((actions < 0) | (actions > last))[0]
            raise ValueError(f"actions must be from 0 to {last}, got {actions[lane]} in lane {lane}")
        return actions

    def _move(self, actions: IntArray, masks: BoolArray) -> FloatArray:
        """Play a slot in every lane, and return the costs (lanes,)."""
        if self._table is not None:
            uniforms = self.np_random.random(self.num_envs)
            states, costs = self._table.step(self._numbers, actions, uniforms)
        else:
            played = actions * masks[np.arange(self.num_envs), actions]
            slots = [
                self._definition.play(tuple(state), action, SampledDraws(self.np_random))
                for state, action in zip(self._states.tolist(), played.tolist(), strict=True)
            ]
            states = np.array([state for state, _ in slots], dtype=np.int64)
            costs = np.array([cost for _, cost in slots])
        self._slot += 1
        self._enter(states, are_numbered=bool(self._numbers.all()))
        return costs

    def _enter(self, states: IntArray, are_numbered: bool = False) -> None:
        """Put the lanes in these states (lanes, variables), and find which actions are allowed there."""
        self._states = states
        if self._table is not None:
            try:
                if not are_numbered:
                    self._numbers = self._table.numbers_of(states)
                self._masks = self._table.masks_of(self._numbers)
                return
            except TooManyOutcomes:
                self._table = None
        self._masks = np.array([self._definition.mask(tuple(state)) for state in states.tolist()])

    def _jump_to(self, states: IntArray) -> None:
        """Put the lanes in these states, and leave their episodes as they are."""
        self._enter(states.copy())

    def _restart(self, lanes: BoolArray, states: Any) -> None:
        self._states[lanes] = states
        self._enter(self._states)
        self._ends_at[lanes] = self._slot + self._limit
        self._next_end = int(self._ends_at.min())

    def _info(self) -> dict[str, Any]:
        return {
            "action_mask": self.action_masks().view(np.int8),
            "_action_mask": np.ones(self.num_envs, bool),
        }

    def _final_info(self, lanes: BoolArray) -> dict[str, Any]:
        """The ended lanes' last observation and info, in the form of Gymnasium's own vector environments."""
        final_obs = np.full(self.num_envs, None, dtype=object)
        for lane in np.flatnonzero(lanes):
            final_obs[lane] = self._states[lane].copy()
        return {
            "final_obs": final_obs,
            "_final_obs": lanes.copy(),
            "final_info": self._info() | {"_action_mask": lanes.copy()},
            "_final_info": lanes.copy(),
        }


def from_spec(max_episode_steps: int | None = -1, **arguments: Any) -> ModelVectorEnv:
    """What `gym.make_vec` calls. It passes no `max_episode_steps` only for a spec without a time limit."""
    return ModelVectorEnv(max_episode_steps=max_episode_steps, **arguments)
