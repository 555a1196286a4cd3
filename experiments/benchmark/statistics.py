"""The statistics of a benchmark, after Agarwal et al., "Deep Reinforcement Learning at the Edge of the
Statistical Precipice"."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from gossip_env.arrays import FloatArray

RESAMPLES = 2_000


def interquartile_mean(values: Any, axis: int = -1) -> Any:
    """The mean of the middle half."""
    return stats.trim_mean(values, 0.25, axis=axis)


def stratified_interval(strata: Sequence[Sequence[float]]) -> tuple[float, float]:
    """A 95% percentile-bootstrap interval for the pooled interquartile mean. Seeds are redrawn per stratum.

    NaN if some stratum has a single run, whose spread is unknown.
    """
    if min(map(len, strata)) < 2:
        return math.nan, math.nan
    rng = np.random.default_rng(0)
    resampled: FloatArray = np.hstack([rng.choice(values, (RESAMPLES, len(values))) for values in strata])
    low, high = np.quantile(interquartile_mean(resampled), [0.025, 0.975])
    return float(low), float(high)


def steps_to_reach(steps: Sequence[int], gaps: Sequence[float], goal: float) -> float:
    """The first checkpoint at which the gap is at most `goal`, or infinity."""
    return next((float(step) for step, gap in zip(steps, gaps, strict=True) if gap <= goal), math.inf)
