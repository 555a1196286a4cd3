"""Tell whether two kinds of reward pose the same task."""

from typing import Any

import numpy as np

FLOAT32_ERROR = 1e-5  # Stable-Baselines3 rounds rewards to float32.


def is_rising_linear(ours: Any, theirs: Any, slots: Any) -> bool:
    """Whether theirs = a · ours + b · slots, with a > 0. Such rewards rank all policies as ours do.

    Each argument has shape (steps,): the two rewards of each step, and the number of slots that it played.
    """
    if not (np.isfinite(ours).all() and np.isfinite(theirs).all()):
        return np.array_equal(ours, theirs, equal_nan=True)
    unit = np.abs(ours).max() or 1.0
    line = np.column_stack([ours / unit, slots])
    fit, _, rank, _ = np.linalg.lstsq(line, theirs)
    is_linear = np.abs(line @ fit - theirs).max() <= FLOAT32_ERROR * np.abs(theirs).max()
    return bool(is_linear and (fit[0] > 0 or rank < 2))
