"""A warm start for Relative Value Iteration (RVI) with two receivers.

The optimal average cost ρ* hardly depends on a high cap v_max. So it is first found under half the cap, which
has about an eighth of the states, and backward passes with that ρ* then estimate the relative values U. RVI
converges from any U, so nothing here needs to be exact.

`work` holds the network, and `half` says that U stores only half of the states, as the receivers are
interchangeable. Both are `sweep_pair`'s.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray
from oracle.exact.backward_pair import pass_backward
from oracle.exact.sweep_pair import Work, kept_count, row_start, sweep_pair

LOWEST_CAP = 40  # Under this, the sweeps are too quick to be worth compiling another kernel.
LOWEST_HALVED_AGAIN = 24  # From this cap on, the solve under half the cap has a warm start of its own.
# Bounds this close, as a share of U's greatest entry, differ only by rounding.
ROUNDING = 16 * np.finfo(float).eps


class HalfCap(NamedTuple):
    """The most sweeps that any lower cap took, and the bounds on ρ* under half the cap.

    The defaults stand for no warm start.
    """

    iterations: int = 0
    low: float = -math.inf
    high: float = math.inf


class RviSettings(NamedTuple):
    """RVI's step size, tolerance and limit on sweeps. `advance` reports each update as progress."""

    step: float
    tol: float
    max_iterations: int
    advance: Callable[[str], None]


def warm_start(work: Work, values: FloatArray, half: bool, settings: RviSettings) -> HalfCap:
    """Improve U, `values`, in place. It is left alone if RVI under half the cap does not converge."""
    finer = settings._replace(tol=settings.tol / 8)  # An error in ρ* adds up over a cycle.
    half_cap = _solve_for_bounds(work._replace(full=(work.full + 1) // 2), half, finer)
    if half_cap.iterations:
        _make_passes(work, values, half, half_cap, settings)
    return half_cap


def _solve_for_bounds(work: Work, half: bool, settings: RviSettings) -> HalfCap:
    """Run RVI under the cap of `work`, for its bounds on ρ* alone."""
    v_max = work.full - 1
    lower = HalfCap()
    values = np.zeros(kept_count(v_max, half))
    if v_max >= LOWEST_HALVED_AGAIN:
        lower = warm_start(work, values, half, settings)
    for iteration in range(1, settings.max_iterations + 1):
        low, high = sweep_pair(work, values, settings.step, half)
        settings.advance("under a lower cap first")
        if high - low <= settings.tol or high - low <= ROUNDING * (values[-1] + high):
            return HalfCap(max(iteration, lower.iterations), low, high)
    return HalfCap()


def _make_passes(
    work: Work, values: FloatArray, half: bool, half_cap: HalfCap, settings: RviSettings
) -> None:
    """Make backward passes, until the next would change U by well under `tol` or only ρ*'s error is left.

    That error moves all of U by the same drift in every pass.
    """
    first_block = values[: row_start(work.full, work.full, half)]
    last_span = last_drift = 0.0
    for _ in range(half_cap.iterations):
        before = first_block.copy()
        pass_backward(work, values, (half_cap.low + half_cap.high) / 2, half)
        settings.advance("guessing the values")
        change = first_block - before
        span = change.max() - change.min()
        drift = change[0]
        is_close = span * span <= last_span * settings.tol / 10  # The spans fall geometrically.
        only_drifts = max(span, 10 * abs(drift - last_drift)) <= abs(drift)
        if is_close or only_drifts:
            break
        last_span = span
        last_drift = drift
    values -= values[0]
