"""Replay recorded slots through a particle filter, to get the age costs that a given network would predict.

With limited feedback the receivers' ages are hidden, but each slot's cost is seen. Comparing it with these
predictions is how the network is estimated. The expected cost of the ages, given all earlier observations, is

    Σ_i weight_i Σ_k slope_k · P(v_i ≥ k),      slope_k = penalty(k) − penalty(k − 1)

The slopes are interpolated linearly between their values at a few levels k, the knots.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.beliefs.particles import Beliefs, ParticleModel, stale_chances, updated
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel


class Trajectory(NamedTuple):
    """A trajectory of consecutive steps in all lanes. Its arrays are indexed `[step, lane, …]`.

    Attributes:
        first: The beliefs in which its first actions were chosen.
        seen: The observations on which the actions were chosen.
        starts: Whether an episode began with that observation.
    """

    first: Beliefs
    seen: IntArray
    starts: BoolArray
    actions: IntArray
    costs: FloatArray


@kernel(nogil=True)
def replayed(
    model: ParticleModel, trajectory: Trajectory, weights: FloatArray, slopes: FloatArray, by_knot: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Each receiver's expected age cost, `[step, lane, i]`, and the total's gradient, `[step, lane, knot]`.

    Args:
        model: The particle filter's description of the network.
        weights: Each receiver's weight, shape (N,).
        slopes: slope_k for each level k.
        by_knot: The derivative of slope_k by the value at each knot, `[level, knot]`.
    """
    steps, lanes = trajectory.actions.shape
    by_receiver = np.zeros((steps, lanes, len(weights)))
    by_slope = np.zeros((steps, lanes, by_knot.shape[1]))
    beliefs = trajectory.first
    for step in range(steps):
        seen = trajectory.seen[step]
        if step:
            stale, depths, keys = updated(
                model, beliefs, trajectory.actions[step - 1], seen, trajectory.starts[step]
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
