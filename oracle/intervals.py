"""Confidence intervals for a long-run mean from independent lanes, plain or with a control variate."""

import numpy as np

from gossip_env.support.arrays import FloatArray

FEWEST_FOR_A_FIT = 8  # With fewer means, fitting a slope widens the interval more than it gains.


def plain_mean(means: FloatArray, confidence: float) -> tuple[float, float]:
    """The mean of the lanes' means (lanes,), and half the width of Student's interval for it."""
    count = len(means)
    return float(means.mean()), _quantile(count - 1, confidence) * float(means.std(ddof=1)) / count**0.5


def controlled_mean(means: FloatArray, controls: FloatArray, confidence: float) -> tuple[float, float]:
    """The same with a control variate: `controls` has each lane's mean of something whose true mean is 0.

    The estimate is the height at 0 of the regression line of `means` on `controls`. The slope is fitted, so a
    control that does not suit the policy does no harm.
    """
    count = len(means)
    centred = controls - controls.mean()
    spread = float(centred @ centred)
    if count < FEWEST_FOR_A_FIT or spread <= 1e-20 * float(means @ means):
        return plain_mean(means, confidence)
    slope = float(centred @ means) / spread
    residuals = means - means.mean() - slope * centred
    variance = float(residuals @ residuals) / (count - 2) * (1 / count + controls.mean() ** 2 / spread)
    half = _quantile(count - 2, confidence) * float(np.sqrt(variance))
    return float(means.mean() - slope * controls.mean()), half


def cut_cycle_error(costs: FloatArray) -> float:
    """How far the mean of a cost that repeats may lie from its long-run mean, given its value in each slot.

    Where nothing is random all lanes agree, and so show no error. Yet the count ends within a cycle.
    """
    rises = costs - costs[0]  # So that a constant cost gives exactly 0.
    excess = np.cumsum(rises - rises.mean())
    return 2 * float(np.ptp(excess)) / len(costs)  # Twice, as the excess is over a mean that is itself off.


def _quantile(freedom: int, confidence: float) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(freedom, (1 + confidence) / 2))
