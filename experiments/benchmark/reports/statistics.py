"""A benchmark's statistics: the interquartile mean (IQM), and its stratified bootstrap interval.

They follow Agarwal et al., "Deep Reinforcement Learning at the Edge of the Statistical Precipice".
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from gossip_env.support.arrays import FloatArray

RESAMPLES = 2_000  # More would steady the interval's ends, and slow every report.
FEWEST_RUNS = 5  # The whole range of four runs holds their median only 7 times in 8.


def interquartile_mean(values: Any, axis: int = -1) -> Any:
    """The mean of the middle half, or NaN if any value is.

    SciPy's `trim_mean` drops a NaN in some versions, and takes a second to load.
    """
    ordered = np.sort(np.moveaxis(np.asarray(values, dtype=float), axis, -1))
    count = ordered.shape[-1]
    middle = ordered[..., count // 4 : count - count // 4].mean(axis=-1)
    return np.where(np.isnan(ordered[..., -1]), np.nan, middle)  # NaN is sorted last.


def stratified_interval(strata: Sequence[Sequence[float]]) -> tuple[float, float]:
    """A 95% bootstrap interval for the IQM of all values. A stratum is one scenario's runs.

    Runs are resampled within each stratum. With few runs, the plain percentile interval covers too seldom, so
    this is Hesterberg's expanded one. With n runs in the smallest stratum, each tail has the probability

        Φ(√(n / (n − 1)) · t),  where t is the 2.5% quantile of Student's distribution.

    The ends are NaN if some stratum has under five runs, or some value is NaN.
    """
    fewest = min(map(len, strata))
    freedom = sum(len(values) - 1 for values in strata)
    if fewest < FEWEST_RUNS or np.isnan(np.concatenate(strata)).any():
        return math.nan, math.nan
    tail = ndtr(math.sqrt(fewest / (fewest - 1)) * stdtrit(freedom, 0.025))
    rng = np.random.default_rng(0)
    resampled: FloatArray = np.hstack([rng.choice(values, (RESAMPLES, len(values))) for values in strata])
    low, high = np.quantile(interquartile_mean(resampled), [tail, 1 - tail])
    return float(low), float(high)


def steps_to_reach(steps: Sequence[int], gaps: Sequence[float], goal: float) -> float:
    """The first checkpoint from which the gap stays at most `goal`, or infinity."""
    reached = math.inf
    for step, gap in zip(steps, gaps, strict=True):
        reached = min(reached, float(step)) if gap <= goal else math.inf
    return reached
