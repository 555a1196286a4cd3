"""Tell from how a policy acts whether it takes raw states or the observations of wrappers that it holds."""

from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.stacks.probe import probe_states
from gossip_env.support.arrays import IntArray
from oracle.policies.actor import acting
from oracle.policies.compatibility import check_bare
from oracle.policies.forms import Asker, Policy
from oracle.policies.stack import Stage, stage_for

COMPARED_STATES = 1_000
CLEAR_MAJORITY, FEWEST_SLOTS = 2 / 3, 20


# The true states and actions of some slots that the agent has played.
Played = tuple[IntArray, IntArray]


def by_behaviour(network: Network, policy: Policy, env: Any, played: Played | None) -> Any:
    """An agent that holds wrappers may take their observations, or take states and transform them."""
    states = played[0] if played else probe_states(network, COMPARED_STATES, np.random.default_rng(0))
    raw = _actions(policy, Stage(network), states) if fits_raw_states(network, policy, None) else None
    stage = stage_for(network, env)
    wrapped = _actions(policy, stage, states)
    if wrapped is None:
        return env if raw is None else None
    masks = stage.observe(states).masks
    if masks is not None and not masks.all() and not takes_masks(policy):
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


def require_same_numbering(network: Network, policy: Policy, played: Played | None) -> None:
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


def fits_raw_states(network: Network, policy: Policy, env: Any) -> bool:
    try:
        check_bare(network, policy, lives_in=env)
    except ValueError:
        return False
    return True


def takes_masks(policy: Policy) -> bool:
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
