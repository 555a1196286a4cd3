"""Piecewise-linear functions of one or two integers, and a penalty that keeps them smooth.

Such a function has a weight at each of a few points, its *knots*, and is interpolated between them. So it is
linear in its weights, and its basis functions are the hat functions (linear B-splines).
"""

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray


def hats(points: IntArray, knots: tuple[int, ...]) -> FloatArray:
    """The value of each knot's hat function at each point, shape (*points.shape, knots kept).

    `hats(points, knots) @ weights` is 0 before the first knot, and constant past the last. Knots above the
    greatest point are left out, except for the first.
    """
    kept = [knot for knot in knots if knot <= max(points.max(), knots[0])]
    return np.stack([np.interp(points, kept, unit, left=0) for unit in np.eye(len(kept))], axis=-1)


def along(count: int) -> FloatArray:
    """The roughness penalty R for a row of `count` knots:  wᵀ R w = Σ_j (w_{j + 1} − w_j)²."""
    steps = np.diff(np.eye(count), axis=0)
    return np.asarray(steps.T @ steps)


def across(rows: int, columns: int) -> FloatArray:
    """The roughness penalty for a table of knots, flattened by rows: `along` each row plus each column."""
    return np.asarray(np.kron(along(rows), np.eye(columns)) + np.kron(np.eye(rows), along(columns)))
