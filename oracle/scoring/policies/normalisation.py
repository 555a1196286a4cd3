"""Check that a scored environment normalises observations with the statistics that a model learned with.

This is for `NormalizeObservation` and `VecNormalize`. A saved model does not record them, so the evidence is
indirect: how many observations the statistics have seen, and the last observations that the model kept.
"""

import warnings
from typing import Any

import numpy as np

from gossip_env.introspection.layers import is_sb3, layers
from gossip_env.support.batches import as_matrix
from oracle.scoring.stacks.stack import Stack

FEWEST_SEEN = 200  # Statistics from under half as many observations cannot be those of a training.
ADVICE = (
    "Pass the environment that it learned in as env=, with its wrappers and their statistics, as in "
    "env=VecNormalize.load(path, lanes), or on the command line with --env or --vec-normalize; "
    "or pass a function that takes raw states"
)


def require_same_statistics(model: Any, stack: Stack) -> None:
    """Refuses where they surely differ, and warns where they may."""
    is_own = is_own_stack(model, stack)
    if is_own and getattr(model, "_last_obs", None) is not None:  # It has played there. `load` drops them.
        return
    normalisers = [layer for layer in layers(stack.env) if "obs_rms" in vars(layer)]
    normalisers = [layer for layer in normalisers if vars(layer).get("norm_obs", True)]
    for layer in normalisers:
        _compare_counts(layer, getattr(model, "num_timesteps", None))
    if not any(map(is_sb3, normalisers)) and had_vec_normalize(model, stack):
        message = f"the policy learned under VecNormalize, and env has none that normalises. {ADVICE}"
        if not is_own:
            raise ValueError(message)
        warnings.warn(message, stacklevel=5)  # It may have normalised only the rewards.


def is_own_stack(model: Any, stack: Stack) -> bool:
    """Whether the stack is the very environment that the model holds."""
    return stack.env is not None and hasattr(model, "get_env") and model.get_env() is stack.env


def has_vec_normalize(stack: Stack) -> bool:
    return stack.env is not None and any(is_sb3(layer, "VecNormalize") for layer in layers(stack.env))


def _compare_counts(layer: Any, steps: int | None) -> None:
    statistics = next(iter(layer.obs_rms.values())) if isinstance(layer.obs_rms, dict) else layer.obs_rms
    seen = getattr(statistics, "count", np.inf)
    name = type(layer).__name__
    if steps and seen < min(steps, FEWEST_SEEN) / 2:
        raise ValueError(f"env normalises with statistics that have seen next to no states. {ADVICE}")
    if steps is None and seen < 1 and not np.any(statistics.mean):
        warnings.warn(f"{name} has seen no state, and is scored frozen like that. {ADVICE}", stacklevel=6)
    if steps and is_sb3(layer) and abs(seen - steps) > 0.02 * steps + 64:  # Resets are counted too.
        warnings.warn(
            f"the statistics of {name} are from {seen:,.0f} observations, and the model is from {steps:,} "
            "steps: they may be another checkpoint's, or another run's",
            stacklevel=6,
        )


def had_vec_normalize(model: Any, stack: Stack) -> bool:
    """Whether a `VecNormalize` above this stack changed what the model saw, as far as its zip can tell.

    Such a model keeps an observation from below that wrapper beside its last one. But every off-policy model
    keeps one there, and the wrapper may have left observations alone. So the two are compared.
    """
    original = getattr(model, "_last_original_obs", None)
    last = getattr(model, "_last_obs", None)
    if original is None:
        return False
    is_unexplained = not (has_vec_normalize(stack) or hasattr(model, "replay_buffer"))
    if last is None:
        return is_unexplained
    if stack.is_bare:
        return not stack.process.looks_like_states(as_matrix(last))
    last = as_matrix(last)[0]
    original = as_matrix(original)[0]
    shown = as_matrix(stack.sample()[1])
    differs = last != original

    def familiar(observation: Any) -> int:
        """How many of the entries that differ are values that the stack shows."""
        return int(np.isclose(observation, shown, atol=1e-6).any(axis=0)[differs].sum())

    return bool(familiar(last) < (differs.sum() if is_unexplained else familiar(original)) / 2)
