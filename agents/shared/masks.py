"""Action masks, shape (n, actions), which say what is allowed in each of n states.

A model always allows action 0, and plays it in place of one that it forbids.
"""

from typing import Any

import numpy as np

from gossip_env.support.arrays import BoolArray, FloatArray, IntArray


def checked_masks(given: Any, count: int, actions: int, may_be_empty: bool = False) -> BoolArray:
    """A user's argument as masks (count, actions). For one state it may have shape (actions,).

    Args:
        may_be_empty: Whether a row may allow nothing, as on shared channels.
    """
    masks = np.atleast_2d(given)
    if masks.shape != (count, actions) or not np.isin(masks, (0, 1)).all():
        raise ValueError(
            f"action_masks must hold True or False for each of {actions} actions in {count} states; got "
            f"{masks.dtype} of shape {np.shape(given)}"
        )
    if not (may_be_empty or masks.any(axis=1).all()):
        raise ValueError(f"action_masks must allow an action, and row {masks.any(axis=1).argmin()} has none")
    return masks.astype(bool)


def require_allowed(chosen: Any, given: Any, actions: int) -> None:
    """For an agent that cannot act otherwise, as its memory already holds the actions that it chose."""
    chosen = np.atleast_1d(chosen)
    if not np.array_equal(as_played(chosen, checked_masks(given, len(chosen), actions)), chosen):
        raise ValueError(
            "the agent chooses actions that action_masks forbid, and one with a memory heeds none"
        )


def masks_in(info: dict[str, Any], lanes: int, actions: int) -> BoolArray:
    """The masks in a single or a vector environment's `info`. A lane that tells none is allowed all."""
    masks = np.ones((lanes, actions), dtype=bool)
    if "action_mask" in info:
        told = info.get("_action_mask", slice(None))
        masks[told] = np.atleast_2d(info["action_mask"])[told]
    return masks


def as_played(actions: IntArray, masks: BoolArray) -> IntArray:
    """The actions (n,), with the first one that is allowed in place of each that is not."""
    return np.where(masks[np.arange(len(actions)), actions], actions, masks.argmax(axis=1))


def chances_as_played(chances: FloatArray, masks: BoolArray) -> FloatArray:
    """The same for action probabilities (n, actions)."""
    played = chances * masks
    played[np.arange(len(played)), masks.argmax(axis=1)] += (chances * ~masks).sum(axis=1)
    return played
