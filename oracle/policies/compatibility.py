"""Refuse a policy that shows signs of having learned on other observations than it would be given."""

from typing import Any

import numpy as np
from gymnasium import spaces

from gossip_env import Network
from gossip_env.env import make_spaces
from gossip_env.stacks.layers import highest_ages, is_foreign, is_ours, lane_spaces, layers
from gossip_env.stacks.probe import probe_states
from oracle.policies.forms import Asker, Policy, is_from_sb3
from oracle.policies.stack import Stage

FEWEST_SEEN = 200
ADVICE = (
    "Pass the environment that it learned in as env=, with its wrappers and their statistics, as in "
    "env=VecNormalize.load(path, lanes), or on the command line with --env or --vec-normalize; "
    "or pass a function that takes raw states"
)


def check_bare(network: Network, policy: Policy, lives_in: Any) -> None:
    """For a policy that is to get raw states. One built for a higher cap can take them.

    Args:
        lives_in: Its environment, if that is known, and known to show raw states.
    """
    observed, chosen = (getattr(policy, name, None) for name in ("observation_space", "action_space"))
    if not holds_states(observed, network) or (
        isinstance(chosen, spaces.Space) and chosen != spaces.Discrete(len(network.action_costs))
    ):
        raise ValueError(
            f"the policy was built for {observed} and {chosen}, but the network has receivers="
            f"{network.receivers}, v_max={network.v_max} and {len(network.action_costs)} actions. {ADVICE}"
        )
    if _saw_other_than_states(policy) or not getattr(policy, "takes_raw_states", True):
        raise ValueError(f"the policy learned behind wrappers that change what it sees or does. {ADVICE}")
    if isinstance(observed, spaces.Box) and not _is_known_to_take_states(policy, lives_in):
        raise ValueError(
            f"the policy takes {observed}, so it may have learned on normalised states. {ADVICE}"
        )
    if lives_in is None and is_from_sb3(policy) and Asker(policy, True).mask_argument:
        raise ValueError(f"the policy takes action masks, which come from an environment. {ADVICE}")


def check_wrapped(stage: Stage, policy: Policy, env: Any) -> None:
    """For a policy that is to get this environment's observations."""
    network, (observed, chosen) = stage.network, lane_spaces(env)
    for simulator in (layer for layer in layers(env) if is_ours(layer) or is_foreign(layer)):
        states, actions = lane_spaces(simulator)
        # A table or a one-hot code has no room for more.
        counted = hasattr(policy, "observation_space") and not isinstance(observed, spaces.Box)
        if is_ours(simulator):
            states, actions = make_spaces(simulator.network)
        if actions != spaces.Discrete(len(network.action_costs)) or (
            counted and not holds_states(states, network)
        ):
            raise ValueError(
                f"the policy's environment was built for {states} and {actions}, but the network has "
                f"receivers={network.receivers}, v_max={network.v_max} and {len(network.action_costs)} "
                f"actions"
            )
    own = getattr(policy, "observation_space", observed), getattr(policy, "action_space", chosen)
    if is_from_sb3(policy) and (_form(own[0]), own[1]) != (_form(observed), chosen):
        raise ValueError(
            f"the policy was built for {own[0]} and {own[1]}, but env has {observed} and {chosen}"
        )
    statistics = [vars(layer)["obs_rms"] for layer in layers(env) if "obs_rms" in vars(layer)]
    if getattr(policy, "num_timesteps", 0) and any(
        getattr(one, "count", np.inf) < min(policy.num_timesteps, FEWEST_SEEN) / 2 for one in statistics
    ):
        raise ValueError(f"env normalises with statistics that have seen next to no states. {ADVICE}")
    if _saw_other_than_states(policy) and _shows_states_as_they_are(stage):
        raise ValueError(
            f"the policy learned on transformed states, and env shows them as they are. {ADVICE}"
        )
    normalises = any(vars(layer).get("norm_obs") for layer in layers(env))
    if _had_vec_normalize(policy) and not normalises and getattr(policy, "get_env", lambda: None)() is None:
        raise ValueError(f"the policy learned under VecNormalize, and env has none. {ADVICE}")


def _shows_states_as_they_are(stage: Stage) -> bool:
    states = probe_states(stage.network, 50, np.random.default_rng(0))
    return np.array_equal(stage.observe(states).observations, states)


def _form(space: Any) -> Any:
    return type(space), getattr(space, "shape", None)


def holds_states(space: Any, network: Network) -> bool:
    """Whether every state of the network fits in this space. Anything that is no space passes."""
    if not isinstance(space, spaces.Space):
        return True
    highest = highest_ages(space)
    return (
        highest is not None and highest.shape == (1 + network.receivers,) and highest.min() >= network.v_max
    )


def _saw_other_than_states(model: Any) -> bool:
    """Stable-Baselines3 keeps its last observations, in its zip too."""
    last = getattr(model, "_last_obs", None)
    return isinstance(last, np.ndarray) and not look_like_states(last)


def look_like_states(observations: Any) -> bool:
    """Whether they are whole, and none of the ages is below v_tx or 0."""
    least = np.maximum(observations[..., :1], 0)
    return bool(((observations == np.floor(observations)) & (observations >= least)).all())


def _had_vec_normalize(model: Any) -> bool:
    observed = getattr(model, "observation_space", None)
    may_have = isinstance(observed, spaces.Box) and getattr(model, "_last_original_obs", None) is not None
    return may_have and (model._last_obs is None or _saw_other_than_states(model))


def _is_known_to_take_states(policy: Policy, lives_in: Any) -> bool:
    """For a `Box`, which `VecNormalize` leaves as it is, and other normalisers extend below 0."""
    if _had_vec_normalize(policy):
        return False
    if lives_in is not None:
        return True
    if is_from_sb3(policy) and not hasattr(policy, "_last_obs"):  # A policy without its model tells nothing.
        return False
    return not policy.observation_space.low.any() or bool(np.any(getattr(policy, "_last_obs", None)))
