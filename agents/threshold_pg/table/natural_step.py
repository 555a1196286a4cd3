"""The three parts of one natural-gradient step."""

from collections.abc import Callable

import numpy as np

from gossip_env.support.arrays import BoolArray, FloatArray

HALVINGS = 8
LEAST_SLOPE = 1e-6


def natural_direction(
    metric: FloatArray, gradient: FloatArray, point: FloatArray, stay_positive: BoolArray
) -> FloatArray:
    """metric⁻¹ · gradient. A coordinate that must stay positive, and would not, is held as it is."""
    free = np.ones(len(point), dtype=bool)
    while True:
        step = np.zeros(len(point))
        step[free] = np.linalg.solve(metric[np.ix_(free, free)], gradient[free])
        falling = free & stay_positive & (point - step < LEAST_SLOPE)
        if not falling.any():
            return step
        free &= ~falling


def backtrack(loss: Callable[[FloatArray], float], point: FloatArray, step: FloatArray) -> FloatArray:
    """point − step / 2ⁿ for the least n at which the loss falls, or else the point itself."""
    now = loss(point)
    return next((at for at in (point - step / 2**n for n in range(HALVINGS)) if loss(at) < now), point)


def slopes_and_thresholds(point: FloatArray, groups: int) -> tuple[FloatArray, FloatArray]:
    """From the coordinates (slope · thresholds, slopes) back to a slope and thresholds for each group."""
    slopes = np.copysign(np.maximum(np.abs(point[-groups:]), LEAST_SLOPE), point[-groups:])
    return slopes, point[:-groups].reshape(groups, -1) / slopes[:, None]
