"""Find the environment that a policy acts in, or refuse where it cannot be known."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.network import checked_network
from gossip_env.stacks.isolation import reachable, unnoticed
from gossip_env.stacks.layers import (
    held_by,
    is_foreign,
    is_layer,
    is_plain,
    is_sb3,
    lane_spaces,
    layers,
    shows_states,
)
from gossip_env.stacks.probe import require_our_dynamics
from oracle.policies.actor import Actor, acting
from oracle.policies.arrays import policy_from_array
from oracle.policies.compatibility import check_bare, check_wrapped
from oracle.policies.forms import Policy, is_from_sb3, unbound
from oracle.policies.inference.behaviour import Played, by_behaviour, require_same_numbering
from oracle.policies.inference.models import hands_on, owner_of, passes_to
from oracle.policies.stack import Stage, stage_for

RAW = object()  # As `env`: the policy is known to take raw states, although it has no environment.


@contextmanager
def at_home(
    network: Network, policy: Policy, deterministic: bool = True, env: Any = None, seed: int = 0
) -> Iterator[Actor]:
    """The policy as it acts in `env`, or else in its own environment, or else on raw states."""
    network, policy = checked_network(network), unbound(policy)
    if isinstance(policy, np.ndarray):
        policy = policy_from_array(network, policy)
    if env is not None and env is not RAW and not is_layer(env):
        raise TypeError(f"env must be an environment of Gymnasium or Stable-Baselines3, got {env!r}")
    env = environment_of(network, policy) if env is None else None if env is RAW else env
    with unnoticed(seed=seed, env=None if env is None or is_plain(env) else env):
        stage = _checked_stage(network, policy, env)
        with acting(policy, stage, deterministic, seed) as actor:
            yield actor


def _checked_stage(network: Network, policy: Policy, env: Any) -> Stage:
    foreign = [] if env is None else [one for one in layers(env) if is_foreign(one) and not is_sb3(one)]
    if foreign and shows_states(foreign[0]) and lane_spaces(foreign[0])[1].n == len(network.action_costs):
        require_our_dynamics(foreign[0], network)
    stage = stage_for(network, env)
    if stage.is_bare:
        check_bare(network, owner_of(policy) or policy, lives_in=env)
    else:
        check_wrapped(stage, policy, env)
    return stage


def environment_of(
    network: Network, policy: Policy, seen: Sequence[Any] = (), played: Played | None = None
) -> Any:
    """The environment whose observations the policy takes, or None for raw states.

    Args:
        seen, played: The stacks in which the agent was seen to play, and what it did there.
    """
    policy = unbound(policy)
    model = owner_of(policy) or policy
    if hasattr(model, "get_env") and (env := model.get_env()) is not None:
        return env
    parts = [part for part, _ in reachable(policy)]
    if (model := _model_behind(network, policy, parts[1:])) is not None:
        return model.get_env()
    # A function is a function of states, unless it only hands them on to an agent.
    agents = (
        parts[:1] if hasattr(policy, "predict") else [one for one in parts if passes_to(network, policy, one)]
    )
    if (env := _outermost([*seen, *_held_by(agents)])) is None:
        require_same_numbering(network, policy, played)
        return None
    with unnoticed(env=env):
        return by_behaviour(network, policy, env, played)


def _model_behind(network: Network, policy: Policy, parts: list[Any]) -> Any:
    """The model among the policy's parts to which it hands its input on, if any."""
    models = [part for part in parts if hasattr(part, "get_env")]
    # A model's own parts need no owner looked up, which is slow.
    for part in models or ([] if is_from_sb3(policy) else parts):
        if hasattr(type(part), "predict") and hasattr(model := owner_of(part) or part, "get_env"):
            with unnoticed(env=model.get_env()):
                if hands_on(network, policy, model):
                    return model
    return None


def _held_by(agents: list[Any]) -> list[Any]:
    """The environments that they hold, outside any models that know their own."""
    parts = (part for agent in agents for part, _ in reachable(agent))
    return [env for part in parts if not hasattr(part, "get_env") for env in held_by(part)]


def _outermost(envs: list[Any]) -> Any:
    """The first that has wrappers and lies inside no other, if any."""
    stacks = [env for env in envs if not is_plain(env)]
    inner = {id(layer) for env in stacks for layer in layers(env)[1:]}
    return next((env for env in stacks if id(env) not in inner), None)
