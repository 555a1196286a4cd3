"""Stable-Baselines3's view of a Gymnasium vector environment. Importing this loads torch."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from gossip_env.episodes import step_and_reset

__all__ = ["SB3VecEnv"]


class SB3VecEnv(VecEnv):
    """Adapts a `VectorEnv`, in any autoreset mode, to the `VecEnv` that Stable-Baselines3 takes.

    A lane resets in the step that ends its episode. Its info then holds `terminal_observation` and
    `TimeLimit.truncated`, so that values are bootstrapped at the time limit.
    """

    def __init__(self, envs: VectorEnv[Any, Any, Any]) -> None:
        if not isinstance(envs, VectorEnv):
            raise TypeError(f"envs must be a Gymnasium VectorEnv, as gym.make_vec returns; got {envs!r}")
        self.vector_env = envs
        self._actions: Any = None
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        if any(
            options != self._options[0] for options in self._options[1:] if options is not self._options[0]
        ):
            raise ValueError(
                "options must be the same for all lanes; options['state'] takes a state for each"
            )
        states, _ = self.vector_env.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return states

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        step = step_and_reset(self.vector_env, self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for key, values in step.info.items():
            if not key.startswith(("_", "final_")) and isinstance(values, np.ndarray):
                for lane in np.flatnonzero(step.info.get(f"_{key}", np.ones(self.num_envs))).tolist():
                    infos[lane][key] = values[lane]
        done = step.terminated | step.truncated
        if done.any() and not np.array_equal(step.states[~done], step.reached[~done]):
            raise ValueError("the vector environment must support reset(options={'reset_mask': …})")
        for lane, info in enumerate(infos):
            info["TimeLimit.truncated"] = bool(step.truncated[lane] and not step.terminated[lane])
            if done[lane]:
                info["terminal_observation"] = step.reached[lane].copy()
        return step.states, step.rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> list[Any]:
        return list(self.vector_env.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.vector_env.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all_lanes(indices)
        setattr(self.vector_env.unwrapped, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require_all_lanes(indices)
        return [getattr(self.vector_env.unwrapped, method_name)(*args, **kwargs)] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _require_all_lanes(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(f"indices must cover all lanes, which share one object; got {indices}")
