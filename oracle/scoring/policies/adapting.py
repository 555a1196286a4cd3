"""Adapt a user's policy and environment, in any of their forms, to an `Actor`. Every score starts here."""

from typing import Any

import numpy as np

from gossip_env import Model, Network, SharedChannels
from gossip_env.introspection.parts import walk
from oracle.chains.shared_process import scored_process
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.arrays import array_policy
from oracle.scoring.policies.compatibility import require_compatible
from oracle.scoring.policies.forms import Policy, require_instance, unbound
from oracle.scoring.policies.inference.behaviour import PlayRecord
from oracle.scoring.policies.inference.environment import environment_of
from oracle.scoring.policies.inference.models import model_of
from oracle.scoring.stacks.building import stack_for


def admit(
    network: Network | Model | SharedChannels,
    policy: Policy,
    deterministic: bool = True,
    env: Any = None,
    record: PlayRecord | None = None,
) -> Actor:
    """The policy as it acts in `env`, or else in its own environment, or else on raw states.

    Raises `ValueError` or `TypeError` if it does not fit those wrappers or the network.

    Args:
        deterministic, env: As for `oracle.evaluate`.
        record: How the policy played while it learned, if that was watched.
    """
    process = scored_process(network)
    policy = unbound(policy)
    require_instance(policy)
    if isinstance(policy, np.ndarray):
        if isinstance(network, SharedChannels):
            raise TypeError("a policy for SharedChannels cannot be an array: give a function of states")
        policy = array_policy(process, policy)
    model = model_of(policy)
    parts = walk(policy)
    if env is None:
        env = environment_of(process, policy, parts, model, record)
    stack = stack_for(process, env, parts)
    require_compatible(model, parts, stack)
    return Actor(policy, parts, stack, deterministic)
