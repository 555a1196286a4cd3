"""An adapter from Gymnasium's vector environments to Stable-Baselines3's. Importing this loads torch.

A lane is one sub-environment. Stable-Baselines3 reaches attributes and methods lane by lane. But a native
vector environment, or a vector wrapper, is one object for all lanes, so its attributes are read for every
lane alike, and can be set or called only for all at once.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from gossip_env.network.parameters import FIELDS
from gossip_env.support.batches import differing, rows
from gossip_env.support.episodes import step_and_reset

__all__ = ["SB3VecEnv"]

FINAL_KEYS = ("final_obs", "final_info")  # What same-step autoreset adds to `info` about an ended episode.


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
        first = self._options[0]
        if any(options is not first and options != first for options in self._options):
            raise ValueError(
                "options must be the same for all lanes; options['state'] takes a state for each"
            )
        states, info = self.vector_env.reset(seed=self._seeds[0], options=first or None)
        self.reset_infos = _by_lane(info, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return rows(states, slice(None))

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        step = step_and_reset(self.vector_env, self._actions)
        infos = _by_lane(step.info, self.num_envs)
        done = step.terminated | step.truncated
        if done.any():
            if (differing(step.states, step.reached) & ~done).any():
                raise ValueError("the vector environment must support reset(options={'reset_mask': …})")
            after_reset = _by_lane(step.reset_info, self.num_envs)
            for lane in np.flatnonzero(done).tolist():
                self.reset_infos[lane] = {k: v for k, v in after_reset[lane].items() if k not in FINAL_KEYS}
        for lane, info in enumerate(infos):
            info.pop("final_obs", None)
            info.update(info.pop("final_info", {}))
            info["TimeLimit.truncated"] = bool(step.truncated[lane] and not step.terminated[lane])
            if done[lane]:
                info["terminal_observation"] = rows(step.reached, lane)
        # A copy, as Stable-Baselines3 keeps the observations over the next step.
        return rows(step.states, slice(None)), step.rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self.vector_env.close()

    def get_images(self) -> list[Any]:
        return list(self.vector_env.render() or [None] * self.num_envs)

    def has_attr(self, attr_name: str) -> bool:
        if self._holder(attr_name) is None and self._has_sub_envs():
            lanes: Any = self.vector_env.unwrapped
            return all(lanes.call("has_wrapper_attr", attr_name))
        return self._holder(attr_name) is not None

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        self._require(attr_name)
        holder = self._holder(attr_name)
        if holder is not None:
            return [getattr(holder, attr_name) for _ in self._get_indices(indices)]
        return self._call_some("get_wrapper_attr", (attr_name,), {}, indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name == "network" or (attr_name in FIELDS and not self.has_attr(attr_name)):
            raise ValueError(
                f"{attr_name} cannot be set, as an environment keeps its network: make a new one with it"
            )
        holder = self._holder(attr_name)
        if holder is None and self._has_sub_envs():
            self._call_some("set_wrapper_attr", (attr_name, value), {}, indices)
            return
        self._require_all_lanes(indices)
        setattr(self.vector_env.unwrapped if holder is None else holder, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._require(method_name)
        holder = self._holder(method_name)
        if holder is None:
            return self._call_some(method_name, args, kwargs, indices)
        self._require_all_lanes(indices)
        answer = getattr(holder, method_name)(*args, **kwargs)
        has_rows = isinstance(answer, np.ndarray) and answer.ndim > 1 and len(answer) == self.num_envs
        return list(answer) if has_rows else [answer] * self.num_envs

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        lanes = getattr(self.vector_env.unwrapped, "envs", [])
        return [bool(lanes) and is_wrapped(lanes[i], wrapper_class) for i in self._get_indices(indices)]

    def _has_sub_envs(self) -> bool:
        """Whether each lane is a `gym.Env` of its own, as in `SyncVectorEnv` and `AsyncVectorEnv`."""
        return isinstance(self.vector_env.unwrapped, SyncVectorEnv | AsyncVectorEnv)

    def _holder(self, name: str) -> Any:
        """The outermost vector wrapper or environment that has this attribute, or None.

        If the lanes are environments of their own, it is None for any attribute that `gym.Env` has, and the
        vector environment around them does not count.
        """
        layers: list[Any] = [self.vector_env]
        while isinstance(getattr(layers[-1], "env", None), VectorEnv):
            layers.append(layers[-1].env)
        if self._has_sub_envs():
            if hasattr(gym.Env, name):
                return None
            layers.pop()
        return next((layer for layer in layers if hasattr(layer, name)), None)

    def _require(self, name: str) -> None:
        if not self.has_attr(name):  # Asking a lane in another process for it would end that lane.
            raise AttributeError(f"the environment has no attribute {name!r}")

    def _call_some(self, name: str, args: Any, kwargs: Any, indices: VecEnvIndices) -> list[Any]:
        """Call a method of the chosen lanes' own environments, and return their results."""
        inner: Any = self.vector_env.unwrapped
        if isinstance(inner, SyncVectorEnv):
            return [inner.envs[i].get_wrapper_attr(name)(*args, **kwargs) for i in self._get_indices(indices)]
        if name != "get_wrapper_attr":
            self._require_all_lanes(indices)
        answers = inner.call(name, *args, **kwargs)
        return [answers[i] for i in self._get_indices(indices)]

    def _require_all_lanes(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(f"indices must cover all lanes, which are reached together; got {indices}")


def _by_lane(info: dict[str, Any], lanes: int) -> list[dict[str, Any]]:
    """Turn Gymnasium's vector `info`, where `info["_key"]` masks `info["key"]`, into a dict for each lane."""
    infos: list[dict[str, Any]] = [{} for _ in range(lanes)]
    for key, values in info.items():
        if not key.startswith("_") and isinstance(values, dict | np.ndarray):
            own = _by_lane(values, lanes) if isinstance(values, dict) else values
            for lane in np.flatnonzero(info.get(f"_{key}", np.ones(lanes))).tolist():
                infos[lane][key] = own[lane]
    return infos
