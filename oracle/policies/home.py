"""Find the environment that a policy acts in, or refuse where it cannot be known."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from unittest.mock import patch

import numpy as np

from gossip_env import Network
from gossip_env.arrays import IntArray
from gossip_env.batches import differing, rows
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
from gossip_env.stacks.probe import probe_states, require_our_dynamics
from gossip_env.stacks.replica import View
from oracle.policies.actor import PROBED_STATES, Actor, acting
from oracle.policies.arrays import policy_from_array
from oracle.policies.fit import check_bare, check_wrapped
from oracle.policies.forms import Asker, Policy, is_from_sb3, is_module, unbound
from oracle.policies.stage import Stage, stage_for

COMPARED_STATES = 1_000
CLEAR_MAJORITY, FEWEST_SLOTS = 2 / 3, 20

RAW = object()  # As `env`: the policy is known to take raw states, although it has no environment.

# The true states and actions of some slots that the agent has played.
Played = tuple[IntArray, IntArray]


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
        check_bare(network, _owner(policy) or policy, lives_in=env)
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
    model = _owner(policy) or policy
    if hasattr(model, "get_env") and (env := model.get_env()) is not None:
        return env
    parts = [part for part, _ in reachable(policy)]
    # A model's own parts need no owner looked up, which is slow.
    for part in [one for one in parts[1:] if hasattr(one, "get_env")] or parts[1:] * (
        not is_from_sb3(policy)
    ):
        if hasattr(type(part), "predict") and (hasattr(model := _owner(part) or part, "get_env")):
            with unnoticed(env=model.get_env()):
                if _hands_on(network, policy, model):
                    return model.get_env()
    # A function is a function of states, unless it only hands them on to an agent.
    agents = (
        parts[:1]
        if hasattr(policy, "predict")
        else [one for one in parts if _passes_to(network, policy, one)]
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
        _require_same_numbering(network, policy, played)
        return None
    with unnoticed(env=outermost[0]):
        return _by_behaviour(network, policy, outermost[0], played)


def _owner(part: Any) -> Any:
    """The live model of Stable-Baselines3 whose policy or Q network this is, which they do not know."""
    if not (is_module(part) and is_from_sb3(part)):
        return None
    holders = gc.get_referrers(part)
    holders += gc.get_referrers(*(one for one in holders if isinstance(one, dict) and "policy" in one))
    models = (one for one in holders if hasattr(type(one), "get_env"))
    return next((one for one in models if any(value is part for value in vars(one).values())), None)


def _hands_on(network: Network, policy: Policy, model: Any) -> bool:
    """Whether the policy gives its input to this model unchanged, although the model takes no raw states."""
    env = model.get_env()
    if (env is None or is_plain(env)) and _fits(network, model, env):
        return False
    stage = stage_for(network, env)
    if not (
        _passes_to(network, policy, model)
        or (not stage.is_bare and _passes_to(network, policy, model, stage))
    ):
        return False
    if stage.is_bare:
        check_bare(network, model, lives_in=env)
    elif _has_masks(stage) and _takes_masks(model) and not _takes_masks(policy):
        raise ValueError("the policy calls a model without that model's action masks: pass the model")
    return True


def _passes_to(network: Network, policy: Policy, agent: Any, stage: Stage | None = None) -> bool:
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


def _by_behaviour(network: Network, policy: Policy, env: Any, played: Played | None) -> Any:
    """An agent that holds wrappers may take their observations, or take states and transform them."""
    states = played[0] if played else probe_states(network, COMPARED_STATES, np.random.default_rng(0))
    raw = _actions(policy, Stage(network), states) if _fits(network, policy, None) else None
    stage = stage_for(network, env)
    wrapped = _actions(policy, stage, states)
    if wrapped is None:
        return env if raw is None else None
    masks = stage.observe(states).masks
    if masks is not None and not masks.all() and not _takes_masks(policy):
        raise ValueError(
            "the policy's environment has action masks, but the policy takes none: give it an argument "
            "action_masks, or, if it does not use them, a method get_env() that returns that environment"
        )
    if raw is None or not (disputed := raw != wrapped).any():
        return env
    for reading, actions in ((env, wrapped), (None, raw)):
        if (
            played
            and np.mean((actions == played[1])[disputed]) >= CLEAR_MAJORITY
            and disputed.sum() >= FEWEST_SLOTS
        ):
            return reading
    raise ValueError(
        f"the policy has an environment with wrappers, {env}, and may take its observations or raw states. "
        f"Give it a method get_env() that returns the environment whose observations it takes, or pass that "
        f"as env="
    )


def _require_same_numbering(network: Network, policy: Policy, played: Played | None) -> None:
    """Exploring hides an agent's greedy actions, but it does not turn them steadily into other ones."""
    said = _actions(policy, Stage(network), played[0]) if played else None
    if played is None or said is None or len(said) < 10 * FEWEST_SLOTS:
        return
    counts = np.zeros((len(network.action_costs),) * 2)
    np.add.at(counts, (said, played[1]), 1)
    steady = counts.max(axis=1).sum() >= CLEAR_MAJORITY * len(said)
    if steady and np.trace(counts) < len(said) / 4 and counts.sum(axis=0).max() < CLEAR_MAJORITY * len(said):
        raise ValueError(
            "the actions that the agent plays are not those that its predict gives, as if they were numbered "
            "otherwise: make predict return the network's actions, or do the numbering in a Gymnasium wrapper"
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


def _actions(policy: Policy, stage: Stage, states: IntArray) -> IntArray | None:
    """The likeliest actions that reach the network, or None if the policy cannot act on this stage."""
    try:
        with acting(policy, stage, deterministic=True) as actor:
            view = stage.observe(states)
            decisions = actor.decide(states, view, 0 * states[:, 0])
            if actor.has_chances(decisions):
                decisions = stage.choices.start + decisions.argmax(axis=1)
            return stage.translate(states, view, decisions, strict=False)
    except ValueError:
        return None
