"""List and classify the layers of a stack: an environment with its wrappers.

A layer is a single or a vector environment of Gymnasium, or a `VecEnv` of Stable-Baselines3. The innermost
ones are *simulators*: ours, or a *foreign* one that a user wrote. All others wrap the layers that they hold.
"""

import sys
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, VectorEnv, VectorWrapper

from gossip_env.env import GossipEnv
from gossip_env.model_env import ModelEnv
from gossip_env.model_vector import ModelVectorEnv
from gossip_env.models import Model, SharedChannels
from gossip_env.models.equality import same_model
from gossip_env.network.parameters import Network
from gossip_env.vector import GossipVectorEnv

# These pass states, actions and rewards on as they are. Any other layer is played, to see what it does.
SIMULATORS = {"GossipEnv", "GossipVectorEnv", "ModelEnv", "ModelVectorEnv", "SharedEnv", "SharedVectorEnv"}
VECTORISERS = {"DummyVecEnv", "SB3VecEnv", "SyncVectorEnv"}
FROM_MAKE = {"OrderEnforcing", "PassiveEnvChecker", "TimeLimit"}
RECORDERS = {"Monitor", "RecordEpisodeStatistics", "RegretWrapper", "VecMonitor", "VectorRegretWrapper"}
RENDERERS = {"HumanRendering", "RecordVideo", "RenderCollection", "VecVideoRecorder"}
LIBRARIES = ("gymnasium", "stable_baselines3", "gossip_env", "oracle")
# How Gymnasium and Stable-Baselines3 tell a wrapper to leave its statistics as they are, and to take a reset.
SWITCHES = {"update_running_mean": False, "training": False, "allow_early_resets": True}


def is_sb3(layer: Any, name: str = "VecEnv") -> bool:
    """Whether it is of this class of Stable-Baselines3, which is not imported for the question."""
    kind = getattr(sys.modules.get("stable_baselines3.common.vec_env"), name, None)
    return kind is not None and isinstance(layer, kind)


def is_layer(value: Any) -> bool:
    """Whether it is an environment or a wrapper, of Gymnasium or of Stable-Baselines3."""
    return isinstance(value, gym.Env | VectorEnv) or is_sb3(value)


def is_among(layer: Any, names: set[str]) -> bool:
    """Whether it is exactly one of these library classes. A subclass or a patched object may do anything."""
    return type(layer).__name__ in names and _is_a_librarys(layer)


def runs_users_code(layer: Any) -> bool:
    """Whether it is a user's class or has been patched, or is a library's that calls a user's function."""
    return not _is_a_librarys(layer) or "Transform" in type(layer).__name__


def _is_a_librarys(layer: Any) -> bool:
    package = type(layer).__module__.partition(".")[0]
    is_patched = {"step", "reset", "action_masks"} & vars(layer).keys()
    return package in LIBRARIES and not is_patched


def is_remote(layer: Any) -> bool:
    """Whether its lanes are in other processes."""
    return (isinstance(layer, AsyncVectorEnv) or is_sb3(layer, "SubprocVecEnv")) and "envs" not in vars(layer)


def layers_in(value: Any) -> list[Any]:
    """The value itself if it is a layer, or those of a list or dict of layers."""
    items = value.values() if isinstance(value, dict) else value
    if isinstance(value, dict | list | tuple) and any(map(is_layer, islice(items, 100))):
        return [item for item in items if is_layer(item)]
    return [value] if is_layer(value) else []


def held_by(holder: Any) -> list[Any]:
    """The environments among an object's attributes. Of a wrapper's, only the one that it wraps."""
    if isinstance(holder, gym.Wrapper | VectorWrapper):
        return [holder.env]
    if is_sb3(holder, "VecEnvWrapper"):
        return layers_in(holder.venv)
    if is_ours(holder):
        return []
    return [layer for value in getattr(holder, "__dict__", {}).values() for layer in layers_in(value)]


def layers(env: Any) -> list[Any]:
    """The environment and all inside it, each before those that it holds."""
    found = {}
    waiting = [env]
    while waiting:
        layer = waiting.pop()
        if id(layer) not in found:
            found[id(layer)] = layer
            waiting += held_by(layer)[::-1]
    return list(found.values())


def wrapper_names(env: Any) -> tuple[str, ...]:
    """The wrappers' class names, outermost first. Lanes with equal wrappers count once.

    Left out are those that only put lanes side by side, and those that `gym.make` adds.
    """
    lanes = dict.fromkeys(wrapper_names(inner) for inner in held_by(env))
    below = tuple(name for lane in lanes for name in lane)
    is_bottom = is_foreign(env) or (is_among(env, FROM_MAKE) and not below)
    if is_bottom or is_among(env, SIMULATORS | VECTORISERS | {"AsyncVectorEnv", "SubprocVecEnv"}):
        return below
    return type(env).__name__, *below


def is_ours(layer: Any) -> bool:
    """Whether it simulates a `Network` or a `Model` itself."""
    return isinstance(layer, GossipEnv | GossipVectorEnv | ModelEnv | ModelVectorEnv)


def is_foreign(layer: Any) -> bool:
    """Whether it is a user's own simulator."""
    return not (is_ours(layer) or held_by(layer) or is_remote(layer))


def simulators_of(env: Any) -> list[Any]:
    """The innermost layers in this process, in the order of their lanes."""
    return [layer for layer in layers(env) if is_ours(layer) or is_foreign(layer)]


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
    if highest is None or highest.ndim != 1 or hasattr(simulator, "action_masks"):
        return False
    if isinstance(observed, spaces.Box) and (np.any(observed.low) or highest.max() <= 1):
        return False
    return chosen in (spaces.Discrete(len(highest)), spaces.Discrete(len(highest) + 1))


def is_plain(env: Any) -> bool:
    """Whether the stack is known to pass states, actions and rewards on as they are."""
    known = SIMULATORS | VECTORISERS | FROM_MAKE | RECORDERS | RENDERERS
    return all(is_among(layer, known) or (is_foreign(layer) and shows_states(layer)) for layer in layers(env))


def models_of(env: Any) -> list[Any]:
    """The different networks or models that the lanes really simulate. None stands for one that hides it.

    What has been set on their wrappers plays no part.
    """
    told = [_simulated_by(simulator) for simulator in simulators_of(env)]
    for layer in filter(is_remote, layers(env)):
        known = ("_network", "_definition", "network")
        names = [name for name in known if all(call_lanes(layer, "has_wrapper_attr", name))]
        told += [getattr(one, "model", one) for one in layer.get_attr(names[0])] if names else [None]
    different: list[Any] = []
    for model in (one if isinstance(one, Model | SharedChannels) else None for one in told):
        if not any(same_model(model, other) for other in different):
            different.append(model)
    return different


def _simulated_by(simulator: Any) -> Any:
    return (
        simulator.model
        if isinstance(simulator, ModelEnv | ModelVectorEnv)
        else getattr(simulator, "network", None)
    )


def model_played_by(env: Any) -> Any:
    """The network or model that all of the environment's lanes simulate, or None if it does not tell."""
    found = models_of(env)
    return found[0] if len(found) == 1 else None


def network_of(env: Any) -> Network | None:
    """The same, if that is a network."""
    model = model_played_by(env)
    return model if isinstance(model, Network) else None


def call_lanes(layer: Any, method: str, *arguments: Any) -> list[Any]:
    """Each lane's answer, from either library's vector of single environments."""
    return list((layer.env_method if is_sb3(layer) else layer.call)(method, *arguments))


@cache
def with_base(kind: Any, base: Any) -> Any:
    """A subclass of `kind` by the same name, in which `super()` leads to `base` before their common ancestor.

    So `base` can replace a library class's methods, while a user's overrides of them still run first.
    """
    bases = (base,) if issubclass(base, kind) else (kind, base)
    return type(kind.__name__, bases, {"__module__": kind.__module__})


def has_own(layer: Any, name: str) -> bool:
    """`hasattr`, without asking the layers inside."""
    return name in vars(layer) or hasattr(type(layer), name)


def freeze(env: Any) -> None:
    """Tell each layer of a copy to leave its running statistics as they are."""
    for layer in layers(env):
        for name, value in SWITCHES.items():
            if has_own(layer, name):
                with suppress(AttributeError):  # A property without a setter.
                    setattr(layer, name, value)
