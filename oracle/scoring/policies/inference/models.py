"""Find the trained model behind a policy that is only its network, or a function that calls it.

Such a policy expects the observations of that model's environment.
"""

import gc
from contextlib import ExitStack, suppress
from typing import Any
from unittest.mock import patch

import numpy as np

from gossip_env.introspection.isolation import Snapshot, isolated
from gossip_env.introspection.parts import Part
from gossip_env.support.batches import differing
from oracle.chains.process import Process
from oracle.scoring.policies.compatibility import require_raw_states
from oracle.scoring.policies.examination import PROBED_STATES
from oracle.scoring.policies.forms import Adapter, Policy, is_from_sb3, is_module, takes_masks
from oracle.scoring.stacks.building import stack_for
from oracle.scoring.stacks.stack import Stack


def model_of(part: Any) -> Any:
    """The model of Stable-Baselines3 whose policy or Q network this is, or else the thing itself."""
    if not (is_module(part) and is_from_sb3(part)):
        return part
    holders = gc.get_referrers(part)
    holders += gc.get_referrers(*(one for one in holders if isinstance(one, dict) and "policy" in one))
    models = (one for one in holders if hasattr(type(one), "get_env"))
    return next((one for one in models if any(value is part for value in vars(one).values())), part)


def takes_raw_states(policy: Policy, stack: Stack) -> bool:
    """Whether nothing shows that the policy learned behind wrappers."""
    with suppress(ValueError):
        require_raw_states(policy, stack)
        return True
    return False


def stands_for(process: Process, policy: Policy, parts: list[Part], model: Any) -> bool:
    """Whether the policy gives its input to this model unchanged, although the model takes no raw states."""
    stack = stack_for(process, model.get_env())
    if stack.is_bare and takes_raw_states(model, stack):
        return False
    if not (passes_to(policy, parts, model, Stack(process)) or passes_to(policy, parts, model, stack)):
        return False
    if stack.is_bare:
        require_raw_states(model, stack)
    elif stack.has_masks and takes_masks(model) and not takes_masks(policy):
        raise ValueError("the policy calls a model without that model's action masks: pass the model")
    return True


def passes_to(policy: Policy, parts: list[Part], agent: Any, stack: Stack) -> bool:
    """Whether the policy calls this agent's `predict` on what the stack shows, and returns what that does."""
    if agent is policy or not hasattr(type(agent), "predict"):
        return False
    states = stack.process.sample_states(PROBED_STATES, np.random.default_rng(0))
    calls = []

    def watched(predict: Any) -> Any:
        def call(observation: Any, *arguments: Any, **keywords: Any) -> Any:
            answer = predict(observation, *arguments, **keywords)
            calls.append((observation, answer[0]))
            return answer

        return call

    # A policy that fails here passes nothing on.
    with suppress(Exception), isolated(parts), stack.running(), ExitStack() as patches:
        patches.enter_context(Snapshot(part.value for part in parts))
        view = stack.observe(states)
        adapter = Adapter(policy, True)
        for target in (agent, getattr(agent, "policy", ())):
            if hasattr(target, "predict") and hasattr(target, "__dict__"):
                patches.enter_context(patch.dict(vars(target), predict=watched(target.predict)))
        answer = adapter.ask(view.rows(), 0 * states[:, 0])[0]
        return any(not differing((view.observations, answer), call).any() for call in calls)
    return False
