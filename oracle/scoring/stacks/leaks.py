"""Test whether, with limited feedback, a stack of wrappers reveals the receivers' hidden ages to the policy.

The observations of limited feedback do not depend on the true ages. So under one seed and the same choices,
an honest stack shows and does the same even if those ages are *scrambled*: drawn anew in every slot. This
module plays such a run, and compares two.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from gossip_env.introspection.layers import lane_spaces
from gossip_env.support.batches import differing, joined, rows
from oracle.scoring.stacks.instance import Lanes

FEWEST_STEPS = 1_200  # More than a usual episode, after which a wrapper may change its ways.
LONGEST_HOLD = 64  # Holding a choice lets ages grow, as under a policy that neglects a receiver.


def random_play(lanes: Lanes, scrambled: bool, steps: int) -> tuple[Any, Any]:
    """All that the lanes show, and all actions that reach the network. Some choices are held for long."""
    rng = np.random.default_rng(0)
    space = lane_spaces(lanes.instances[0].env)[1]
    space.seed(0)
    for control in (control for one in lanes.instances for control in one.controls):
        control.scrambler = np.random.default_rng(1) if scrambled else None
    views = []
    arrived = [np.zeros(0, dtype=np.int64)]
    next_draw = 0
    for step in range(max(steps, FEWEST_STEPS)):
        view = lanes.look()[1]
        if step == next_draw:
            next_draw += min(rng.zipf(2), LONGEST_HOLD)
            drawn = joined([rows(space.sample(), np.newaxis) for _ in range(lanes.count)])
        views.append(tuple(view))
        arrived += [actions for _, actions, _ in lanes.step(_allowed(space, drawn, view.masks))]
    return joined(views), np.concatenate(arrived)


def are_equal(play: tuple[Any, Any], other: tuple[Any, Any]) -> bool:
    return not differing(play[0], other[0]).any() and np.array_equal(play[1], other[1])


def _allowed(space: Any, choices: Any, masks: Any) -> Any:
    if masks is None or not isinstance(space, spaces.Discrete) or masks.shape[1] != space.n:
        return choices
    is_allowed = masks[np.arange(len(masks)), choices - space.start]
    return np.where(is_allowed, choices, space.start + masks.argmax(axis=1))
