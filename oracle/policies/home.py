"""Find the environment that a policy acts in, or refuse where it cannot be known."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.arrays import IntArray
from gossip_env.isolation import reachable, unnoticed
from gossip_env.network import checked_network
from gossip_env.stacks.layers import held_by, is_layer, is_plain
from gossip_env.stacks.probe import probe_states
from oracle.policies.actor import Actor, acting
from oracle.policies.fit import check_bare, check_wrapped
from oracle.policies.forms import Asker, Policy, is_from_sb3, is_module, unbound
from oracle.policies.stage import Stage, stage_for

COMPARED_STATES = 1_000
CLEAR_MAJORITY = 2 / 3

RAW = object()  # As `env`: the policy is known to take raw states, although it has no environment.

# The true states and actions of some slots that the agent has played.
Played = tuple[IntArray, IntArray]


@contextmanager
def at_home(
    network: Network, policy: Policy, deterministic: bool = True, env: Any = None, seed: int = 0
) -> Iterator[Actor]:
    """The policy as it acts in `env`, or else in its own environment, or else on raw states."""
    network, policy = checked_network(network), unbound(policy)
    if env is not None and env is not RAW and not is_layer(env):
        raise TypeError(f"env must be an environment of Gymnasium or Stable-Baselines3, got {env!r}")
    env = environment_of(network, policy) if env is None else None if env is RAW else env
    with unnoticed(seed=seed, env=None if env is None or is_plain(env) else env):
        stage = _checked_stage(network, policy, env)
        with acting(policy, stage, deterministic, seed) as actor:
            yield actor


def _checked_stage(network: Network, policy: Policy, env: Any) -> Stage:
    stage = stage_for(network, env)
    if stage.is_bare:
        check_bare(network, _owner(policy) or policy, lives_in=env)
    else:
        check_wrapped(stage, policy, env)
    return stage


def environment_of(network: Network, policy: Policy, seen: Any = None, played: Played | None = None) -> Any:
    """The environment whose observations the policy takes, or None for raw states.

    Args:
        seen, played: The stack in which the agent was seen to play, and what it did there.
    """
    model = _owner(policy) or policy
    if hasattr(model, "get_env") and (env := model.get_env()) is not None:
        return env
    for inner, _ in reachable(policy):
        if inner is not policy and hasattr(type(inner), "get_env"):
            with unnoticed(env=inner.get_env()):
                if _hands_on(network, policy, inner):
                    return inner.get_env()
    suspects = [env for env in ([seen] if seen is not None else held_by(policy)) if not is_plain(env)]
    if not suspects:
        return None
    with unnoticed(env=suspects[0]):
        return _by_behaviour(network, policy, suspects[0], played)


def _owner(policy: Policy) -> Any:
    """The live model whose `policy` this is, as a policy of Stable-Baselines3 does not know its model."""
    if not (is_module(policy) and is_from_sb3(policy)):
        return None
    holders = gc.get_referrers(policy)
    holders += gc.get_referrers(*(one for one in holders if isinstance(one, dict) and "policy" in one))
    owners = (one for one in holders if hasattr(type(one), "get_env") and vars(one).get("policy") is policy)
    return next(owners, None)


def _hands_on(network: Network, policy: Policy, model: Any) -> bool:
    """Whether the policy gives its input to this model unchanged, although the model takes no raw states."""
    env = model.get_env()
    if (env is None or is_plain(env)) and _fits(network, model, env):
        return False
    states = probe_states(network, COMPARED_STATES, np.random.default_rng(0))
    stages = [Stage(network), *([] if env is None else [stage_for(network, env)])]
    for stage in stages:
        own, models = _actions(policy, stage, states), _actions(model, stage, states, masked=False)
        if own is not None:
            if not np.array_equal(own, models):  # type: ignore[arg-type]
                return False
            if stages[-1].is_bare:
                check_bare(network, model, lives_in=env)
            elif _has_masks(stages[-1]) and _takes_masks(model) and not _takes_masks(policy):
                raise ValueError("the policy calls a model without that model's action masks: pass the model")
            return True
    return False


def _by_behaviour(network: Network, policy: Policy, env: Any, played: Played | None) -> Any:
    """An agent that holds wrappers may take their observations, or take states and transform them."""
    states = played[0] if played else probe_states(network, COMPARED_STATES, np.random.default_rng(0))
    stage = stage_for(network, env)
    raw = _actions(policy, Stage(network), states) if _fits(network, policy, None) else None
    wrapped = _actions(policy, stage, states)
    if wrapped is None:
        return env if raw is None else None
    if _has_masks(stage) and not _takes_masks(policy):
        raise ValueError(
            "the policy's environment has action masks, but the policy takes none: give it an argument "
            "action_masks, or, if it does not use them, a method get_env() that returns that environment"
        )
    if raw is None:
        return env
    disputed = raw != wrapped
    if not disputed.any():
        return env
    for reading, actions in ((env, wrapped), (None, raw)):
        if played and np.mean((actions == played[1])[disputed]) >= CLEAR_MAJORITY and disputed.sum() >= 20:
            return reading
    raise ValueError(
        f"the policy has an environment with wrappers, {env}, and may take its observations or raw states. "
        f"Give it a method get_env() that returns the environment whose observations it takes, or pass that "
        f"as env="
    )


def _fits(network: Network, policy: Policy, env: Any) -> bool:
    try:
        check_bare(network, policy, lives_in=env)
    except ValueError:
        return False
    return True


def _has_masks(stage: Stage) -> bool:
    return stage.observe(np.zeros((1, 1 + stage.network.receivers), np.int64)).masks is not None


def _takes_masks(policy: Policy) -> bool:
    return Asker(policy, True).mask_argument is not None


def _actions(policy: Policy, stage: Stage, states: IntArray, masked: bool = True) -> IntArray | None:
    """The likeliest actions that reach the network, or None if the policy cannot act on this stage."""
    try:
        with acting(policy, stage, deterministic=True) as actor:
            view = stage.observe(states)
            decisions = actor.decide(states, view if masked else view._replace(masks=None), 0 * states[:, 0])
            if actor.has_chances(decisions):
                decisions = stage.choices.start + decisions.argmax(axis=1)
            return stage.translate(states, view, decisions, strict=False)
    except ValueError:
        return None
