"""Find the model behind a policy that is only a part of it, or a function around it."""

import gc
from contextlib import ExitStack, suppress
from typing import Any
from unittest.mock import patch

import numpy as np

from gossip_env import Network
from gossip_env.stacks.instance import View
from gossip_env.stacks.isolation import unnoticed
from gossip_env.stacks.layers import is_plain
from gossip_env.stacks.probe import probe_states
from gossip_env.support.batches import differing, rows
from oracle.policies.actor import PROBED_STATES
from oracle.policies.compatibility import check_bare
from oracle.policies.forms import Asker, Policy, is_from_sb3, is_module
from oracle.policies.inference.behaviour import fits_raw_states, takes_masks
from oracle.policies.stack import Stage, stage_for


def owner_of(part: Any) -> Any:
    """The live model of Stable-Baselines3 whose policy or Q network this is, which they do not know."""
    if not (is_module(part) and is_from_sb3(part)):
        return None
    holders = gc.get_referrers(part)
    holders += gc.get_referrers(*(one for one in holders if isinstance(one, dict) and "policy" in one))
    models = (one for one in holders if hasattr(type(one), "get_env"))
    return next((one for one in models if any(value is part for value in vars(one).values())), None)


def hands_on(network: Network, policy: Policy, model: Any) -> bool:
    """Whether the policy gives its input to this model unchanged, although the model takes no raw states."""
    env = model.get_env()
    if (env is None or is_plain(env)) and fits_raw_states(network, model, env):
        return False
    stage = stage_for(network, env)
    if not (
        passes_to(network, policy, model) or (not stage.is_bare and passes_to(network, policy, model, stage))
    ):
        return False
    if stage.is_bare:
        check_bare(network, model, lives_in=env)
    elif _has_masks(stage) and takes_masks(model) and not takes_masks(policy):
        raise ValueError("the policy calls a model without that model's action masks: pass the model")
    return True


def passes_to(network: Network, policy: Policy, agent: Any, stage: Stage | None = None) -> bool:
    """Whether the policy calls this agent's `predict` on its own input, and returns what that does."""
    if agent is policy or not hasattr(type(agent), "predict"):
        return False
    states, stage = probe_states(network, PROBED_STATES, np.random.default_rng(0)), stage or Stage(network)
    view, calls = stage.observe(states), []
    inner: Any = getattr(agent, "policy", None)
    targets = [one for one in (agent, inner) if hasattr(one, "predict") and hasattr(one, "__dict__")]

    def watched(predict: Any) -> Any:
        def call(observation: Any, *arguments: Any, **keywords: Any) -> Any:
            answer = predict(observation, *arguments, **keywords)
            calls.append((observation, answer[0]))
            return answer

        return call

    # A policy that fails here passes nothing on.
    with suppress(Exception), unnoticed(policy), ExitStack() as stack:
        asker = Asker(policy, True)
        for target in targets:
            stack.enter_context(patch.dict(vars(target), predict=watched(target.predict)))
        answer = asker.ask(View(*rows(tuple(view), slice(None))), 0 * states[:, 0])[0]
        return any(not differing((view.observations, answer), call).any() for call in calls)
    return False


def _has_masks(stage: Stage) -> bool:
    return stage.observe(np.zeros((1, 1 + stage.network.receivers), np.int64)).masks is not None
