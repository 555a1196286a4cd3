"""Copy an `AsyncVectorEnv` or a `SubprocVecEnv`, whose lanes run in worker processes, into this process.

Each worker pickles its own lane. The copy steps those one after another, as `SyncVectorEnv` or `DummyVecEnv`
does, but keeps the original's class, so that a user's overrides still run.
"""

import pickle
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from gossip_env.introspection.layers import call_lanes, with_base
from gossip_env.support.batches import joined, rows

PACKED = "_packed_for_scoring"
NOT_COPIED = (
    "env_fns error_queue observations parent_pipes processes remotes reset_infos shared_memory work_remotes"
)


def local_lanes(layer: Any, pack: Callable[[Any], bytes]) -> Any:
    """A recipe, in the form of `__reduce__`, that rebuilds this vector environment in one process.

    A worker can be asked only to call a method of its lane. So each lane is first lent a method that pickles
    it with `pack`.
    """
    if vars(layer).get("worker") is not None:
        raise ValueError(f"{type(layer).__name__}.worker is a function of its own, which cannot be copied")
    call_lanes(layer, "has_wrapper_attr", _Lender(pack))
    packs = call_lanes(layer, PACKED)
    failures = [one for one in packs if isinstance(one, str)]
    if failures:
        raise ValueError(failures[0])
    attributes = {name: part for name, part in vars(layer).items() if name not in NOT_COPIED.split()}
    return _rebuild, (type(layer), packs, attributes.get("autoreset_mode")), attributes


class _Lender:
    """Unpickled in a worker, it gives all environments there the method `PACKED`, for one call."""

    def __init__(self, pack: Callable[[Any], bytes]) -> None:
        self._pack = pack

    def __reduce__(self) -> Any:
        return _lend, (self._pack,)


def _lend(pack: Callable[[Any], bytes]) -> str:
    def packed(outermost: Any) -> bytes | str:
        delattr(gym.Env, PACKED)
        try:
            return pack(outermost)
        except Exception as error:  # Raising would end the lane.
            return f"{type(error).__name__}: {error}"

    setattr(gym.Env, PACKED, packed)
    return PACKED


def _rebuild(kind: Any, packs: list[bytes], mode: Any) -> Any:
    makers = [partial(pickle.loads, one) for one in packs]
    if mode is not None:
        lanes: Any = SyncVectorEnv(makers, observation_mode="different", autoreset_mode=mode)
        local = with_base(kind, _LocalAsync)
    else:
        sb3 = sys.modules["stable_baselines3.common.vec_env"]
        lanes = sb3.DummyVecEnv(makers)
        local = with_base(kind, type("Local", (_LocalSubproc, sb3.DummyVecEnv, sb3.SubprocVecEnv), {}))
    copy = object.__new__(local)
    copy.__dict__, lanes.__dict__ = lanes.__dict__, {"closed": True}  # So that dropping it closes no lane.
    return copy


class _LocalAsync(SyncVectorEnv, AsyncVectorEnv):  # type: ignore[misc]
    reset = AsyncVectorEnv.reset
    step = AsyncVectorEnv.step
    shared_memory = True

    def reset_async(self, seed: Any = None, options: Any = None) -> None:
        self._answer: Any = SyncVectorEnv.reset(self, seed=seed, options=options)

    def step_async(self, actions: Any) -> None:
        self._answer = SyncVectorEnv.step(self, actions)

    def step_wait(self, timeout: Any = None) -> Any:
        return self._answer

    reset_wait = step_wait


class _LocalSubproc:
    """`DummyVecEnv` casts observations and rewards to its buffers' types, and `SubprocVecEnv` does not."""

    def _save_obs(self, lane: int, observation: Any) -> None:
        vars(self).setdefault("_latest", {})[lane] = rows(observation, np.newaxis)

    def _obs_from_buf(self) -> Any:
        return joined(list(vars(self)["_latest"].values()))
