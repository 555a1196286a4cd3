"""Start a pair's iteration near its end: ρ* from half the cap, and U from backward passes with that.

Any U is a sound start for Relative Value Iteration, so nothing here needs to be exact.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray
from oracle.exact.backward_pair import pass_backward
from oracle.exact.sweep_pair import Work, kept_count, row_start, sweep_pair, under_cap

LOWEST_CAP = 40  # Under this, the sweeps are too quick to be worth compiling another kernel.
LOWEST_HALVED_AGAIN = 24
ROUNDING = 16 * np.finfo(float).eps


class HalfCap(NamedTuple):
    """The most sweeps that a lower cap took, and the last bounds on the cost under half the cap."""

    iterations: int = 0
    low: float = -math.inf
    high: float = math.inf


class Terms(NamedTuple):
    """Those of the solve itself. `advance` is told of each update."""

    step: float
    tol: float
    max_iterations: int
    advance: Callable[[str], None]


def head_start(work: Work, values: FloatArray, half: bool, terms: Terms) -> HalfCap:
    """Improve `values`, unless half the cap takes too many sweeps."""
    finer = terms._replace(tol=terms.tol / 8)  # An error in ρ* adds up over a cycle.
    half_cap = _solved(under_cap(work, (work.full - 1) // 2), half, finer)
    if half_cap.iterations:
        _make_passes(work, values, half, half_cap, terms)
    return half_cap


def _solved(work: Work, half: bool, terms: Terms) -> HalfCap:
    v_max, lower = work.full - 1, HalfCap()
    values = np.zeros(kept_count(v_max, half))
    if v_max >= LOWEST_HALVED_AGAIN:
        lower = head_start(work, values, half, terms)
    for iteration in range(1, terms.max_iterations + 1):
        low, high = sweep_pair(work, values, terms.step, half)
        terms.advance("under a lower cap first")
        if high - low <= terms.tol or high - low <= ROUNDING * (values[-1] + high):
            return HalfCap(max(iteration, lower.iterations), low, high)
    return HalfCap()


def _make_passes(work: Work, values: FloatArray, half: bool, half_cap: HalfCap, terms: Terms) -> None:
    """Until the next would change U by well under `tol`, or until only the error in ρ* is left.

    That error moves all of U by the same drift in every pass.
    """
    first_block = values[: row_start(work.full, work.full, half)]
    last_span = last_drift = 0.0
    for _ in range(half_cap.iterations):
        before = first_block.copy()
        pass_backward(work, values, (half_cap.low + half_cap.high) / 2, half)
        terms.advance("guessing the values")
        change = first_block - before
        span, drift = change.max() - change.min(), change[0]
        is_close = span * span <= last_span * terms.tol / 10  # The spans fall geometrically.
        only_drifts = max(span, 10 * abs(drift - last_drift)) <= abs(drift)
        if is_close or only_drifts:
            break
        last_span, last_drift = span, drift
    values -= values[0]
