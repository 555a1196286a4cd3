"""Weights that are interpolated between a few knots, and the penalty that keeps them smooth."""

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray


def hats(points: IntArray, knots: tuple[int, ...]) -> FloatArray:
    """Each knot's weight at each point: linear between them, constant past the last, 0 before the first."""
    kept = [knot for knot in knots if knot <= max(points.max(), knots[0])]
    return np.stack([np.interp(points, kept, unit, left=0) for unit in np.eye(len(kept))], axis=-1)


def along(count: int) -> FloatArray:
    """The R for which w·R·w sums the squared differences of neighbouring knots."""
    steps = np.diff(np.eye(count), axis=0)
    return np.asarray(steps.T @ steps)


def across(rows: int, columns: int) -> FloatArray:
    """`along` for a table of knots, in both directions."""
    return np.asarray(np.kron(along(rows), np.eye(columns)) + np.kron(np.eye(rows), along(columns)))
