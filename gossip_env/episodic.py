"""What all our environments do alike: where an episode starts, and how the lanes of a vector end and restart.

A lane is one sub-environment. A subclass of `EpisodicVectorEnv` says what a slot is, and nothing of episodes.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from gossip_env.network.dynamics import draw_keys
from gossip_env.support.arguments import one_of, whole, whole_array
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.meter import report_elsewhere

TIME_LIMIT = 1_000  # Slots in an episode. The task has no end, but most libraries expect episodes.
# Limits that refuse a mistaken `num_envs` before it exhausts the memory.
MAX_LANES = 2**22
MAX_AGES = 2**26  # For lanes × a state's variables.
NEVER = 2**62  # A time limit that is never reached, and that fits in an int64 with a slot's number added.

Seed = int | Sequence[int | None] | None


def start_states(
    options: dict[str, Any] | None, lanes: int, start: Sequence[int], checked: Callable[[str, Any], IntArray]
) -> IntArray:
    """The states that `reset` starts from, shape (lanes, variables): `options["state"]`, or else `start`.

    `checked` takes an argument's name and value, and returns it as states (n, variables) or raises.
    """
    options = options or {}
    for key in options:
        one_of("reset option", key, ["state"])
    if options.get("state") is None:
        states = np.array([start], dtype=np.int64)
    else:
        states = checked("state", options["state"])
    if len(states) not in (1, lanes):
        raise ValueError(f"state must be one state or one for each of {lanes} lanes, got {len(states)}")
    return states.repeat(lanes // len(states), axis=0)


def checked_action(action: Any, last: int) -> int:
    """A single environment's action as an int from 0 to `last`. It may be an array of one entry."""
    scalar = action.item() if isinstance(action, np.ndarray) and action.size == 1 else action
    return whole("action", scalar, 0, last)


def lane_actions(given: Any, lanes: int) -> IntArray:
    """A vector's actions as integers, shape (lanes,). Their range is left for compiled code to check."""
    actions = whole_array("actions", given)
    if actions.shape != (lanes,):
        raise ValueError(f"actions must have shape ({lanes},), got {actions.shape}")
    return actions


def require_in_range(actions: IntArray, last: int) -> None:
    """Raise `ValueError` for the first lane whose action is not from 0 to `last`."""
    unsigned = actions.view(np.uint64)  # That makes a negative one huge.
    if unsigned.max() > last:
        lane = (unsigned > last).argmax()
        raise ValueError(f"actions must be from 0 to {last}, got {actions[lane]} in lane {lane}")


class EpisodicVectorEnv(VectorEnv[IntArray, Any, Any]):
    """Lanes that never terminate, with Gymnasium's time limit, autoreset modes, reset masks and seeds.

    Args:
        single_spaces: One lane's observation space and action space.
        num_envs, max_episode_steps, autoreset_mode: As `GossipVectorEnv` describes them.
    """

    metadata = {"render_modes": [], "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        single_spaces: tuple[spaces.MultiDiscrete, spaces.Space[Any]],
        num_envs: int,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
    ) -> None:
        variables = len(single_spaces[0])
        self.num_envs = whole("num_envs", num_envs, 1, min(MAX_LANES, MAX_AGES // variables))
        if max_episode_steps is None:
            max_episode_steps = TIME_LIMIT
        self._limit = NEVER if max_episode_steps == -1 else whole("max_episode_steps", max_episode_steps, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.single_observation_space, self.single_action_space = single_spaces
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

        # Pickles of every release hold these under these names.
        self._keys: IntArray | None = None  # Each lane's random key, once it has been reset.
        self._everywhere = np.ones(self.num_envs, dtype=bool)
        # One clock serves all lanes, so a step in which no episode ends touches no per-lane counter.
        self._slot = 0
        self._ends_at = np.zeros(self.num_envs, dtype=np.int64)  # The slot at which each episode ends.
        self._next_end = 0  # The least of those.

    @property
    @abstractmethod
    def _start(self) -> Sequence[int]:
        """The state in which an episode starts, unless `reset` is given another."""

    @abstractmethod
    def _checked_states(self, name: str, values: Any) -> IntArray:
        """A user's argument as states (n, variables). Raises an error that names it if they are none."""

    @abstractmethod
    def _place(self, lanes: BoolArray, states: IntArray) -> None:
        """Put the lanes of this mask in states (n, variables): one for each of them, or one for all."""

    @abstractmethod
    def _play(self, actions: Any, keys: IntArray) -> tuple[FloatArray, dict[str, Any]]:
        """Play slot number `_slot` in every lane, with draws that depend only on that and the keys (lanes,).

        Returns the rewards, and the info about the slot, as new arrays with a row for each lane. After an
        error about the actions nothing has changed.
        """

    @abstractmethod
    def _observations(self, info: dict[str, Any]) -> IntArray:
        """A new array with each lane's observation. The info about the present states is added to `info`."""

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[IntArray, dict[str, Any]]:
        """Reset all lanes, or those of `options["reset_mask"]`. `seed` is one for all, or one for each."""
        options = dict(options or {})
        lanes = np.asarray(options.pop("reset_mask", self._everywhere))
        if lanes.dtype != np.bool_ or lanes.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {lanes.dtype} {lanes.shape}")
        states = start_states(options, self.num_envs, self._start, self._checked_states)
        if self._keys is None and not lanes.all():
            raise gym.error.ResetNeeded("reset all lanes before resetting some")
        keys = self._new_keys(seed)
        report_elsewhere()  # For a benchmark that counts an agent's steps.
        self._place(lanes, states[lanes])
        if self._keys is None or lanes.all():
            self._keys = keys
            self._slot = 0
        self._keys[lanes] = keys[lanes]
        self._start_clocks(lanes)
        info: dict[str, Any] = {}
        return self._observe(info), info

    def step(self, actions: Any) -> tuple[IntArray, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        """Play a slot in every lane. Returns the observations, rewards, terminated, truncated and `info`."""
        if self._keys is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        ended = self._ends_at <= self._slot if self._next_end <= self._slot else None
        if ended is not None and self._mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded("autoreset is disabled: reset ended lanes with options['reset_mask']")
        rewards, info = self._play(actions, self._keys)
        self._slot += 1
        if ended is not None:  # In next-step mode, this step only resets these lanes.
            for values in (rewards, *info.values()):
                values[ended] = 0
            self._restart(ended)

        terminated = np.zeros(self.num_envs, bool)
        if self._next_end > self._slot:
            truncated = terminated.copy()
        else:
            truncated = self._ends_at <= self._slot
            if self._mode is AutoresetMode.SAME_STEP:
                info |= self._final_info(truncated, info)
                self._restart(truncated)
        return self._observe(info), rewards, terminated, truncated, info

    def _jump_to(self, states: IntArray) -> None:
        """Put the lanes in states (lanes, variables), and leave their random streams and episodes."""
        self._place(self._everywhere, states)

    def _observe(self, info: dict[str, Any]) -> IntArray:
        """`_observations` as a call returns them. In the render mode "human", they are drawn too."""
        if self.render_mode == "human":
            self.render()
        return self._observations(info)

    def _new_keys(self, seed: Seed) -> IntArray:
        """A random key for each lane, from one seed for all or a seed for each."""
        if seed is None or np.ndim(seed) == 0:  # type: ignore[arg-type]
            super().reset(seed=None if seed is None else whole("seed", seed))
            return draw_keys(self.np_random, self.num_envs)
        seeds = np.array(seed, dtype=object).tolist()
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one number or one for each of {self.num_envs} lanes, got {seed}")
        generators = [self.np_random if one is None else np.random.default_rng(one) for one in seeds]
        self.np_random = generators[0]
        return np.concatenate([draw_keys(generator, 1) for generator in generators])

    def _restart(self, lanes: BoolArray) -> None:
        self._place(lanes, np.array([self._start], dtype=np.int64))
        self._start_clocks(lanes)

    def _start_clocks(self, lanes: BoolArray) -> None:
        self._ends_at[lanes] = self._slot + min(self._limit, NEVER)
        self._next_end = int(self._ends_at.min())

    def _final_info(self, lanes: BoolArray, slot_info: dict[str, Any]) -> dict[str, Any]:
        """The ended lanes' last observation and info, in the form of Gymnasium's own vector environments."""
        info = dict(slot_info)
        observations = self._observations(info)
        final_obs = np.full(self.num_envs, None, dtype=object)
        for lane in np.flatnonzero(lanes):
            final_obs[lane] = observations[lane].copy()
        final_info = {key: values.copy() for key, values in info.items()}
        for values in final_info.values():
            values[~lanes] = 0
        return {
            "final_obs": final_obs,
            "_final_obs": lanes.copy(),
            "final_info": final_info,
            "_final_info": lanes.copy(),
        }
