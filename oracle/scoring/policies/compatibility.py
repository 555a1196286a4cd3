"""Refuse a trained policy that shows signs of having learned behind other wrappers than those of its score.

The signs are its spaces, the names of its variables and actions, the last observations that Stable-Baselines3
keeps, its need for action masks, and its normalising statistics. A *bare* stack has no wrappers, so it gives
the policy raw states.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from gossip_env import Network
from gossip_env.introspection.layers import (
    highest_ages,
    is_ours,
    lane_spaces,
    model_played_by,
    models_of,
    simulators_of,
)
from gossip_env.introspection.parts import Part
from oracle.chains.process import Process
from oracle.chains.shared_process import scored_process
from oracle.scoring.policies.forms import Policy, is_from_sb3, is_module, takes_masks
from oracle.scoring.policies.normalisation import (
    ADVICE,
    had_vec_normalize,
    is_own_stack,
    require_same_statistics,
)
from oracle.scoring.stacks.own_simulator import require_our_dynamics
from oracle.scoring.stacks.stack import Stack


def require_compatible(policy: Policy, parts: list[Part], stack: Stack) -> None:
    """Raise `ValueError` if the policy, whose objects are `parts`, cannot have learned in this stack."""
    for module in (part.value for part in parts if is_module(part.value)):
        if any(weights.isnan().any() for weights in module.parameters(recurse=False)):
            raise ValueError(f"the policy's {type(module).__name__} has weights that are NaN")
    if stack.env is not None and isinstance(stack.network, Network):
        require_our_dynamics(stack.env, stack.network)
    if is_from_sb3(policy) and takes_masks(policy) and not (stack.gives_masks or is_own_stack(policy, stack)):
        raise ValueError(f"the policy takes action masks, and is given none. {ADVICE}")
    if stack.is_bare:
        require_raw_states(policy, stack)
    else:
        _require_same_spaces(policy, stack)
        require_same_statistics(policy, stack)
    _require_same_names(policy, stack)


def _require_same_names(policy: Policy, stack: Stack) -> None:
    """Two models may have the same spaces, and mean other things by them."""
    process = stack.process
    played = [] if stack.env is None else models_of(stack.env)
    others = [scored_process(model) for model in played if model is not None]
    learned = [(other.variables, other.actions) for other in others]
    if stack.is_bare:  # Wrappers may translate from the variables of one to those of another.
        learned.append(getattr(policy, "_learned_names", ((), ())))
    for variables, actions in learned:
        if variables and (variables, actions) != (process.variables, process.actions):
            raise ValueError(
                f"the policy was built for the variables {variables} and the actions {actions}, but "
                f"{process.sizes_text()}"
            )


def require_raw_states(policy: Policy, stack: Stack) -> None:
    """For a bare stack. A policy that was built for a higher cap can take its states."""
    process = stack.process
    actions = stack.choices
    observed = getattr(policy, "observation_space", None)
    chosen = getattr(policy, "action_space", None)
    if not holds_states(observed, process) or (isinstance(chosen, spaces.Space) and chosen != actions):
        raise ValueError(
            f"the policy was built for {observed} and {chosen}, but {process.sizes_text()}. {ADVICE}"
        )
    if _saw_other_than_states(policy, process) or not getattr(policy, "takes_raw_states", True):
        raise ValueError(f"the policy learned behind wrappers that change what it sees or does. {ADVICE}")
    if isinstance(observed, spaces.Box) and not _is_known_to_take_states(policy, stack):
        raise ValueError(
            f"the policy takes {observed}, so it may have learned on normalised states. {ADVICE}"
        )
    if stack.env is None and not stack.gives_masks and is_from_sb3(policy) and takes_masks(policy):
        raise ValueError(f"the policy takes action masks, which come from an environment. {ADVICE}")


def _require_same_spaces(policy: Policy, stack: Stack) -> None:
    process = stack.process
    observed, chosen = lane_spaces(stack.env)
    # A table or a one-hot code has no room for higher ages.
    is_counted = hasattr(policy, "observation_space") and not isinstance(observed, spaces.Box)
    for simulator in simulators_of(stack.env):
        states, actions = (
            scored_process(model_played_by(simulator)).spaces()
            if is_ours(simulator)
            else lane_spaces(simulator)
        )
        if actions != process.spaces()[1] or (is_counted and not holds_states(states, process)):
            raise ValueError(
                f"the policy's environment was built for {states} and {actions}, but {process.sizes_text()}"
            )
    own = getattr(policy, "observation_space", observed)
    taken = getattr(policy, "action_space", chosen)
    if is_from_sb3(policy) and (type(own), own.shape, taken) != (type(observed), observed.shape, chosen):
        raise ValueError(f"the policy was built for {own} and {taken}, but env has {observed} and {chosen}")
    if _saw_other_than_states(policy, process) and np.array_equal(*stack.sample()):
        raise ValueError(
            f"the policy learned on transformed states, and env shows them as they are. {ADVICE}"
        )


def holds_states(space: Any, process: Process) -> bool:
    """Whether every state of the network fits in this space. Anything that is no space passes."""
    if not isinstance(space, spaces.Space):
        return True
    highest = highest_ages(space)
    needed = process.spaces()[0].nvec - 1
    return highest is not None and highest.shape == needed.shape and bool((highest >= needed).all())


def _saw_other_than_states(model: Any, process: Process) -> bool:
    """Stable-Baselines3 keeps its last observations, in its zip too."""
    last = getattr(model, "_last_obs", None)
    return isinstance(last, np.ndarray) and not process.looks_like_states(last)


def _is_known_to_take_states(policy: Policy, stack: Stack) -> bool:
    """For a `Box`, which `VecNormalize` leaves as it is, and other normalisers extend below 0."""
    if had_vec_normalize(policy, stack):
        return False
    if stack.env is not None:
        return True
    if is_from_sb3(policy) and not hasattr(policy, "_last_obs"):  # A policy without its model tells nothing.
        return False
    return not policy.observation_space.low.any() or bool(np.any(getattr(policy, "_last_obs", None)))
