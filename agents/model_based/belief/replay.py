"""What the receivers' ages were likely to be in slots that have been played, given some chances."""

from typing import NamedTuple

import numpy as np

from gossip_env.beliefs.particles import Beliefs, Model, stale_chances, updated
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel


class Stretch(NamedTuple):
    """Steps that follow one another. Its arrays are `[step, lane, …]`.

    Attributes:
        first: The beliefs before its first step.
        seen: The observations that the actions were taken on.
        starts: Where a reset came before one.
    """

    first: Beliefs
    seen: IntArray
    starts: BoolArray
    actions: IntArray
    costs: FloatArray


@kernel(nogil=True)
def replayed(
    model: Model, stretch: Stretch, weights: FloatArray, slopes: FloatArray, by_knot: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each slot's expected age cost, split by receivers, and its derivative by each knot of the slopes.

    Args:
        slopes: What each level adds to the penalty.
        by_knot: Each knot's share in those, `[level, knot]`.
    """
    steps, lanes = stretch.actions.shape
    by_receiver, by_slope = np.zeros((steps, lanes, len(weights))), np.zeros((steps, lanes, by_knot.shape[1]))
    beliefs = stretch.first
    for step in range(steps):
        seen = stretch.seen[step]
        if step:
            stale, depths, keys = updated(
                model, beliefs, stretch.actions[step - 1], seen, stretch.starts[step]
            )
            beliefs = Beliefs(seen, stale, depths, keys)
        chances = stale_chances(beliefs)
        for lane in range(lanes):
            v_tx = min(seen[lane, 0], model.top)
            for level in range(1, min(v_tx + beliefs.depths[lane], model.top) + 1):
                weighted = 0.0
                for i in range(len(weights)):
                    share = weights[i] * (1.0 if level <= v_tx else chances[lane, level - v_tx - 1, i])
                    by_receiver[step, lane, i] += share * slopes[level]
                    weighted += share
                for knot in range(by_knot.shape[1]):
                    by_slope[step, lane, knot] += weighted * by_knot[level, knot]
    return by_receiver, by_slope
