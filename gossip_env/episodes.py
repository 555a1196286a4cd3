"""Play in any Gymnasium environment with our spaces: ours, a wrapped one, or a user's simulator."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from gossip_env.arrays import BoolArray, FloatArray, IntArray
from gossip_env.network import Network


class Step(NamedTuple):
    """One slot in every lane. `reached` is where it led, and `states` is where the next one starts."""

    states: IntArray
    reached: IntArray
    rewards: FloatArray
    terminated: BoolArray
    truncated: BoolArray
    info: dict[str, Any]


def autoreset_mode(envs: VectorEnv[Any, Any, Any]) -> AutoresetMode:
    """The mode, from the instance first: Gymnasium's own vector environments may share their metadata."""
    declared = envs.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    return AutoresetMode(getattr(envs.unwrapped, "autoreset_mode", declared))


def step_and_reset(envs: VectorEnv[Any, Any, Any], actions: Any) -> Step:
    """Play a slot, then reset the lanes that ended, before next-step mode spends a step on that.

    An environment that ignores `reset_mask` restarts its other lanes too. Their slots stay valid.
    """
    states, rewards, terminated, truncated, info = envs.step(actions)
    reached, ended = states, terminated | truncated
    if ended.any():
        reached = np.array(states)
        if autoreset_mode(envs) is AutoresetMode.SAME_STEP:
            reached[ended] = np.stack(info["final_obs"][ended])
        else:
            states, _ = envs.reset(options={"reset_mask": ended})
    return Step(states, reached, rewards, terminated, truncated, info)


def network_of(env: Any) -> Network | None:
    """The network that all of the environment's lanes simulate, if it tells."""
    inner = env.unwrapped
    if isinstance(inner, SyncVectorEnv | AsyncVectorEnv):
        if not all(inner.call("has_wrapper_attr", "network")):
            return None
        networks = inner.get_attr("network")
    else:
        networks = (getattr(inner, "network", None),)
    return networks[0] if isinstance(networks[0], Network) and len(set(networks)) == 1 else None


def draw_actions(probabilities: FloatArray, rng: np.random.Generator) -> IntArray:
    """One action from each row of probabilities (n, N + 2)."""
    below = probabilities.cumsum(axis=1)
    actions: IntArray = (below[:, :-1] <= rng.random((len(below), 1)) * below[:, -1:]).sum(axis=1)
    return actions
