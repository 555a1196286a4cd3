"""Play in any Gymnasium environment with our spaces: ours, a wrapped one, or a user's simulator."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, VectorEnv

from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.batches import each, rows


class Step(NamedTuple):
    """One slot in every lane. `reached` is where it led, and `states` is where the next one starts."""

    states: IntArray
    reached: IntArray
    rewards: FloatArray
    terminated: BoolArray
    truncated: BoolArray
    info: dict[str, Any]
    reset_info: dict[str, Any]  # For the lanes that ended.


def autoreset_mode(envs: VectorEnv[Any, Any, Any]) -> AutoresetMode:
    """The mode, from the instance first: Gymnasium's own vector environments may share their metadata."""
    declared = envs.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    return AutoresetMode(getattr(envs.unwrapped, "autoreset_mode", declared))


def require_kind(env: Any, vector: bool, other: str) -> None:
    """For a wrapper. `other` is its twin for the other kind of environment."""
    if isinstance(env, VectorEnv) != vector:
        raise TypeError(f"env is {'no' if vector else 'a'} vector environment: wrap it in gossip_env.{other}")


def step_and_reset(envs: VectorEnv[Any, Any, Any], actions: Any) -> Step:
    """Play a slot, then reset the lanes that ended, before next-step mode spends a step on that.

    An environment that ignores `reset_mask` restarts its other lanes too. Their slots stay valid.
    """
    states, rewards, terminated, truncated, info = envs.step(actions)
    reached, ended, reset_info = states, terminated | truncated, info
    if ended.any():
        reached = rows(states, slice(None))
        if autoreset_mode(envs) is AutoresetMode.SAME_STEP:
            for lane in np.flatnonzero(ended).tolist():
                each(partial(_put, lane), reached, info["final_obs"][lane])
        else:
            _spend_pending_resets(envs, ended)
            states, reset_info = envs.reset(options={"reset_mask": ended})
    return Step(states, reached, rewards, terminated, truncated, info, reset_info)


def _spend_pending_resets(envs: VectorEnv[Any, Any, Any], ended: BoolArray) -> None:
    """Without shared memory, `AsyncVectorEnv`'s workers still reset by themselves after they were reset.

    So the ended ones are given that step now. Their random streams are put back, as if it had not been.
    """
    lanes = envs.unwrapped
    if not isinstance(lanes, AsyncVectorEnv) or lanes.shared_memory:
        return
    if lanes.autoreset_mode is AutoresetMode.NEXT_STEP:
        streams = lanes.get_attr("np_random")
        for lane in np.flatnonzero(ended):
            lanes.parent_pipes[lane].send(("step", None))
            lanes.parent_pipes[lane].recv()
        lanes.set_attr("np_random", streams)


def _put(lane: int, batch: Any, row: Any) -> None:
    batch[lane] = row


def draw_actions(probabilities: FloatArray, rng: np.random.Generator) -> IntArray:
    """One action from each row of probabilities (n, N + 2)."""
    below = probabilities.cumsum(axis=1)
    actions: IntArray = (below[:, :-1] <= rng.random((len(below), 1)) * below[:, -1:]).sum(axis=1)
    return actions
