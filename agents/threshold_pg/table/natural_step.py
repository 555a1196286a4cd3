"""The numerical parts of a natural-gradient step on a threshold rule, logit = slope · (quantity − threshold).

The step is taken in the coordinates (slope · thresholds, slopes), in which the logits are linear. These
functions find its direction, search along that line, and convert the new point back.
"""

from collections.abc import Callable

import numpy as np

from gossip_env.support.arrays import BoolArray, FloatArray

HALVINGS = 8  # Step lengths that the line search tries. A shorter step would hardly move the policy.
LEAST_SLOPE = 1e-6  # Thresholds are found by dividing by the slope, so it must not be 0.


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
    """A backtracking line search: point − step / 2ⁿ for the least n at which the loss falls, if any."""
    now = loss(point)
    for halvings in range(HALVINGS):
        trial: FloatArray = point - step / 2**halvings
        if loss(trial) < now:
            return trial
    return point


def slopes_and_thresholds(point: FloatArray, groups: int) -> tuple[FloatArray, FloatArray]:
    """From the coordinates (slope · thresholds, slopes) back to a slope and thresholds for each group."""
    slopes = np.copysign(np.maximum(np.abs(point[-groups:]), LEAST_SLOPE), point[-groups:])
    return slopes, point[:-groups].reshape(groups, -1) / slopes[:, None]
