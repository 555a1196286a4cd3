"""Step any Gymnasium vector environment in one way, whatever its autoreset mode.

The environment may be ours, a wrapped one, or a user's simulator. A lane is one of its sub-environments.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, VectorEnv

from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.batches import each, rows


class VectorStep(NamedTuple):
    """The result of `step_and_reset`. Each array has a row for each lane.

    Attributes:
        states: The observations from which the next step starts. In a lane that ended, it is the one after
            the reset.
        reached: The observations to which the actions led, before any reset.
        info: The step's info.
        reset_info: The reset's info. It has meaning only for the lanes that ended.
    """

    states: IntArray
    reached: IntArray
    rewards: FloatArray
    terminated: BoolArray
    truncated: BoolArray
    info: dict[str, Any]
    reset_info: dict[str, Any]


def autoreset_mode(envs: VectorEnv[Any, Any, Any]) -> AutoresetMode:
    """The autoreset mode, from the environment's attribute if it has one, and else from its `metadata`.

    Gymnasium's vector environments may share one `metadata` dictionary, which then shows another one's mode.
    """
    declared = envs.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    return AutoresetMode(getattr(envs.unwrapped, "autoreset_mode", declared))


def require_kind(env: Any, vector: bool, other: str) -> None:
    """Raise `TypeError` unless `env` is of the kind that a wrapper needs: `vector`, or single.

    `other` names the wrapper for the other kind, which the message suggests.
    """
    if isinstance(env, VectorEnv) != vector:
        raise TypeError(f"env is {'no' if vector else 'a'} vector environment: wrap it in gossip_env.{other}")


def step_and_reset(envs: VectorEnv[Any, Any, Any], actions: Any) -> VectorStep:
    """Take a step with an action for each lane, and reset at once the lanes whose episode ended.

    So no later step is spent on a reset, as it would be in next-step mode. An environment that ignores
    `reset_mask` restarts its other lanes too, but `reached` still holds where their actions led.
    """
    states, rewards, terminated, truncated, info = envs.step(actions)
    reached = states
    ended = terminated | truncated
    reset_info = info
    if ended.any():
        reached = rows(states, slice(None))  # A copy, as the reset may reuse the environment's buffer.
        if autoreset_mode(envs) is AutoresetMode.SAME_STEP:
            for lane in np.flatnonzero(ended).tolist():
                # An observation may be a dictionary or a tuple of arrays. This sets the lane's row in each.
                each(partial(_put, lane), reached, info["final_obs"][lane])
        else:
            _spend_pending_resets(envs, ended)
            states, reset_info = envs.reset(options={"reset_mask": ended})
    return VectorStep(states, reached, rewards, terminated, truncated, info, reset_info)


def _spend_pending_resets(envs: VectorEnv[Any, Any, Any], ended: BoolArray) -> None:
    """Work around `AsyncVectorEnv` without shared memory, whose workers autoreset even after a manual reset.

    The lanes that ended take that resetting step now, and its result is dropped. Their random generators are
    then restored, so that later draws are as they would be without it.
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
    """Sample an action from each row of probabilities (n, actions), by the inverse CDF. Shape (n,)."""
    cumulative = probabilities.cumsum(axis=1)
    draws = rng.random((len(cumulative), 1)) * cumulative[:, -1:]
    actions: IntArray = (cumulative[:, :-1] <= draws).sum(axis=1)
    return actions
