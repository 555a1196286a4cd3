"""Find the environment that a policy acts in, or refuse where it cannot be known."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.isolation import reachable, unnoticed
from gossip_env.network import checked_network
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
from oracle.policies.behaviour import Played, by_behaviour, require_same_numbering
from oracle.policies.fit import check_bare, check_wrapped
from oracle.policies.forms import Policy, is_from_sb3, unbound
from oracle.policies.handing_on import hands_on, owner_of, passes_to
from oracle.policies.stage import Stage, stage_for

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
    for simulator in (
        [] if env is None else [one for one in layers(env) if is_foreign(one) and not is_sb3(one)][:1]
    ):
        if shows_states(simulator) and lane_spaces(simulator)[1].n == len(network.action_costs):
            require_our_dynamics(simulator, network)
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
    # A model's own parts need no owner looked up, which is slow.
    for part in [one for one in parts[1:] if hasattr(one, "get_env")] or parts[1:] * (
        not is_from_sb3(policy)
    ):
        if hasattr(type(part), "predict") and (hasattr(model := owner_of(part) or part, "get_env")):
            with unnoticed(env=model.get_env()):
                if hands_on(network, policy, model):
                    return model.get_env()
    # A function is a function of states, unless it only hands them on to an agent.
    agents = (
        parts[:1] if hasattr(policy, "predict") else [one for one in parts if passes_to(network, policy, one)]
    )
    held = [
        env
        for agent in agents
        for part, _ in reachable(agent)
        if not hasattr(part, "get_env")
        for env in held_by(part)
    ]
    stacks = list({id(env): env for env in (*seen, *held) if not is_plain(env)}.values())
    outermost = [
        env for env in stacks if not any(env is inner for other in stacks for inner in layers(other)[1:])
    ]
    if not outermost:
        require_same_numbering(network, policy, played)
        return None
    with unnoticed(env=outermost[0]):
        return by_behaviour(network, policy, outermost[0], played)
