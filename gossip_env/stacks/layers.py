"""The layers of a stack: Gymnasium's single and vector environments, and Stable-Baselines3's."""

import sys
from itertools import islice
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, VectorEnv

from gossip_env.env import GossipEnv
from gossip_env.network import Network
from gossip_env.vector import GossipVectorEnv

# These lists spare work and side effects. No answer rests on them: any other layer is copied and played.
RECORDERS = {
    "HumanRendering",
    "Monitor",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RegretWrapper",
    "RenderCollection",
    "VecMonitor",
    "VecVideoRecorder",
    "VectorRegretWrapper",
}
CARRIERS = {"DummyVecEnv", "OrderEnforcing", "PassiveEnvChecker", "SB3VecEnv", "SyncVectorEnv", "TimeLimit"}
SIMULATORS = {"GossipEnv", "GossipVectorEnv"}
LIBRARIES = ("gymnasium", "stable_baselines3", "gossip_env", "oracle")


def is_sb3(layer: Any, name: str = "VecEnv") -> bool:
    """Whether it is of this class of Stable-Baselines3, which is not imported for the question."""
    kind = getattr(sys.modules.get("stable_baselines3.common.vec_env"), name, None)
    return kind is not None and isinstance(layer, kind)


def is_layer(value: Any) -> bool:
    """Whether it is an environment of any of the three kinds."""
    return isinstance(value, gym.Env | VectorEnv) or is_sb3(value)


def is_among(layer: Any, names: set[str]) -> bool:
    """Whether it is exactly one of these library classes. A subclass may do anything."""
    kind = type(layer)
    return (
        kind.__name__ in names and kind.__module__.partition(".")[0] in LIBRARIES and not _is_patched(layer)
    )


def _is_patched(layer: Any) -> bool:
    return bool({"step", "reset", "action_masks"} & vars(layer).keys())


def is_remote(layer: Any) -> bool:
    """Whether its lanes are in other processes."""
    return isinstance(layer, AsyncVectorEnv) or is_sb3(layer, "SubprocVecEnv")


def held_by(holder: Any) -> list[Any]:
    """The environments among an object's attributes, alone or in lists or dicts."""
    values = [
        list(islice(one.values(), 100)) if isinstance(one, dict) else one
        for one in getattr(holder, "__dict__", {}).values()
    ]
    groups = [value if isinstance(value, list | tuple) else [value] for value in values]
    return [one for group in groups if any(map(is_layer, group[:100])) for one in group if is_layer(one)]


def layers(env: Any) -> list[Any]:
    """The environment and all inside it, each before those that it holds."""
    found, waiting = {}, [env]
    while waiting:
        layer = waiting.pop()
        if id(layer) not in found:
            found[id(layer)] = layer
            waiting += held_by(layer)[::-1]
    return list(found.values())


def is_ours(layer: Any) -> bool:
    """Whether it simulates a `Network` itself."""
    return isinstance(layer, GossipEnv | GossipVectorEnv)


def is_foreign(layer: Any) -> bool:
    """Whether it is a user's own simulator."""
    return not (is_ours(layer) or held_by(layer) or is_remote(layer))


def lane_spaces(env: Any) -> tuple[Any, Any]:
    """The observation and the action space of one lane."""
    if isinstance(env, VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def highest_ages(space: Any) -> Any:
    """The greatest age that each entry of a state may have in this space, or None if it holds no ages."""
    if isinstance(space, spaces.MultiDiscrete) and not space.start.any():
        return space.nvec - 1
    return space.high if isinstance(space, spaces.Box) else None


def shows_states(simulator: Any) -> bool:
    """Whether a user's own simulator has spaces from which it is safe to take its observations for ages."""
    observed, chosen = lane_spaces(simulator)
    highest = highest_ages(observed)
    if highest is None or np.any(getattr(observed, "low", 0)) or hasattr(simulator, "action_masks"):
        return False
    scaled = isinstance(observed, spaces.Box) and highest.max() <= 1
    return bool(
        highest.ndim == 1
        and not scaled
        and chosen in [spaces.Discrete(len(highest) + more) for more in (0, 1)]
    )


def is_plain(env: Any) -> bool:
    """Whether the stack is known to pass states, actions and rewards on as they are."""
    return all(
        is_among(layer, RECORDERS | CARRIERS | SIMULATORS) or (is_foreign(layer) and shows_states(layer))
        for layer in layers(env)
    )


def networks_of(env: Any) -> set[Network | None]:
    """What the lanes really simulate, whatever has been set on their wrappers. None for one that hides it."""
    found: set[Network | None] = set()
    for layer in layers(env):
        if is_remote(layer):
            names = [
                name for name in ("_network", "network") if all(call_lanes(layer, "has_wrapper_attr", name))
            ]
            told = layer.get_attr(names[0]) if names else [None]
        else:
            told = [getattr(layer, "network", None)] if is_ours(layer) or is_foreign(layer) else []
        found |= {network if isinstance(network, Network) else None for network in told}
    return found


def network_of(env: Any) -> Network | None:
    """The network that all of the environment's lanes simulate, if it tells."""
    found = networks_of(env)
    return found.pop() if len(found) == 1 else None


def call_lanes(layer: Any, method: str, *arguments: Any) -> list[Any]:
    """Each lane's answer, from either library's vector of single environments."""
    return list((layer.env_method if is_sb3(layer) else layer.call)(method, *arguments))
