"""Infer the environment in which a policy acts, when it is scored without `env=`.

The candidates are those that the policy refers to, however indirectly, and those that it was seen to play in.
A *model* is a trained object with `get_env` and `predict`, as in Stable-Baselines3 (SB3). An *agent* is here
any object with `predict`.
"""

import warnings
from types import ModuleType
from typing import Any

from gossip_env.introspection.layers import held_by, is_layer, is_plain, layers
from gossip_env.introspection.parts import Part, Variable, walk
from oracle.chains.process import Process
from oracle.scoring.policies.forms import Policy, has_predict, is_from_sb3, is_module
from oracle.scoring.policies.inference.behaviour import PlayRecord, require_same_numbering, takes_observations
from oracle.scoring.policies.inference.models import model_of, passes_to, stands_for
from oracle.scoring.stacks.stack import Stack


def environment_of(
    process: Process, policy: Policy, parts: list[Part], model: Any, record: PlayRecord | None
) -> Any:
    """The environment whose observations the policy takes, or None if it takes raw states.

    Args:
        parts: All that can be reached from the policy, through attributes, containers, closures and globals.
        model: The SB3 model that owns the policy, if that is a neural network of one, and else the policy.
        record: The slots that the policy played in training, if they were recorded.
    """
    if hasattr(model, "get_env") and (env := model.get_env()) is not None:
        return env
    if hasattr(model, "takes_raw_states"):  # One of our learners, loaded without an environment.
        return None
    reached = [part.value for part in parts]
    objects = [one for one in _objects(reached) if one is not policy]
    models = [one for one in objects if hasattr(one, "get_env")]
    if not (models or is_from_sb3(policy)):  # A model's own parts need no owner looked up, which is slow.
        models = [model_of(one) for one in objects if hasattr(type(one), "predict")]
    # A policy that only hands its input on to a model acts in that model's environment.
    for inner in models:
        if (
            hasattr(type(inner), "predict")
            and hasattr(inner, "get_env")
            and stands_for(process, policy, parts, inner)
        ):
            return inner.get_env()
    # A plain function is assumed to take raw states, unless it only hands its input on to an agent.
    held = reached
    if not has_predict(policy):
        agents = [one for one in objects if passes_to(policy, parts, one, Stack(process))]
        held = [part.value for agent in agents for part in walk(agent)]
    holders = [one for one in _objects(held) if not hasattr(one, "get_env")]
    seen = record.stacks if record else []
    env = _outermost([*seen, *(env for holder in holders for env in held_by(holder))])
    if env is None:
        require_same_numbering(process, policy, parts, record)  # Of the actions, in `predict` and in play.
        named = [] if has_predict(policy) else reached
        _warn_of_other_reading([model] if is_from_sb3(policy) else [*objects, *filter(is_layer, named)])
        return None
    return env if takes_observations(process, policy, parts, env, record) else None


def _warn_of_other_reading(parts: list[Any]) -> None:
    """Warn if one of these objects suggests that the policy expects wrappers, and not raw states.

    The signs are a wrapped environment, or an SB3 neural network whose model is gone. Neither is proof: a
    function around an agent may itself do what that agent's wrappers did.
    """
    models = [part for part in parts if hasattr(type(part), "get_env")]
    owners = models or [
        model_of(part) for part in parts if is_from_sb3(part) and hasattr(type(part), "predict")
    ]
    for holder in (*owners, *parts):
        if is_layer(holder):
            envs = [holder]
        else:
            envs = [holder.get_env()] if hasattr(holder, "get_env") else held_by(holder)
        is_orphan = not models and is_module(holder) and any(holder is one for one in owners)
        if is_orphan or any(is_layer(env) and not is_plain(env) for env in envs):
            warnings.warn(
                f"the policy is scored on raw states and actions, but its {type(holder).__name__} suggests "
                "wrappers. Pass those as env=, or env=lambda env: env if raw states are meant",
                stacklevel=5,
            )
            return


def _objects(values: list[Any]) -> list[Any]:
    """Those values that are not environments, wrappers, variables, classes or Python modules."""
    return [
        value for value in values if not (is_layer(value) or isinstance(value, Variable | type | ModuleType))
    ]


def _outermost(envs: list[Any]) -> Any:
    """The first that has wrappers and lies inside no other, if any."""
    stacks = [env for env in envs if not is_plain(env)]
    inner = {id(layer) for env in stacks for layer in layers(env)[1:]}
    return next((env for env in stacks if id(env) not in inner), None)
