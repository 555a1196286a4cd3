"""Linear tensor-product splines of a few ages: a table of values at knots, with multilinear interpolation.

Knots stand at every small age and thin out above, where values are nearly linear and visits are rare. So a
table's size does not grow with v_max.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel

Matrix = Any  # A SciPy sparse array or a NumPy array, whichever multiplies faster.

DENSE_FROM = 6  # A matrix is made dense if more than one in this many entries is used.
GAP_POWER = 0.75  # In a mixed derivative, a step is divided by its gap to this power: 1 would give the slope.


class Rows(NamedTuple):
    """A matrix with a few entries in each row: their columns and weights, both of shape (n, entries)."""

    columns: IntArray
    weights: FloatArray

    def matrix(self, width: int) -> Matrix:
        """The matrix itself, shape (n, width)."""
        count, entries = self.weights.shape
        starts = np.arange(count + 1) * entries
        matrix = sparse.csr_array(
            (self.weights.ravel(), self.columns.ravel(), starts), (count, width), copy=True
        )
        matrix.eliminate_zeros()
        return matrix.toarray() if DENSE_FROM * entries > width else matrix


class Spline:
    """`tables` separate functions on the same grid, with one list of knots for each coordinate.

    Args:
        top: The last knot, of all coordinates or of each.
    """

    def __init__(self, top: int | Sequence[int], knots: Sequence[Sequence[int]], tables: int = 1) -> None:
        axes = zip(knots, np.broadcast_to(top, len(knots)).tolist(), strict=True)
        self.knots = [np.array([*(knot for knot in axis if knot < last), last]) for axis, last in axes]
        self.tables = tables
        self._sides = np.array([len(axis) for axis in self.knots])
        self.size = tables * int(self._sides.prod())
        self._padded = np.stack([np.pad(axis, (0, self._sides.max() - len(axis))) for axis in self.knots])

    def rows(self, table: IntArray, *coordinates: IntArray) -> Rows:
        """The interpolation weights of n points, from each one's table and coordinates, shapes (n,)."""
        return Rows(*_interpolate(self._padded, self._sides, table.astype(np.int64), np.stack(coordinates)))

    def roughness(self, stiffness: Sequence[float]) -> Matrix:
        """The R for which wᵀRw sums the squared changes of slope, which is 0 for linear functions alone.

        As a prior, it makes a fit go on in a straight line where there are no data. `stiffness` weighs
        each coordinate.
        """
        total: Matrix = 0
        for pair in combinations_with_replacement(range(len(self.knots)), 2):
            bend = self._derivative(pair)
            total = total + (stiffness[pair[0]] * stiffness[pair[1]]) ** 0.5 * bend.T @ bend
        return sparse.csr_array(total)

    def tension(self) -> Matrix:
        """The R for which wᵀRw sums the squared slopes. As a prior, it levels a fit off beyond the data."""
        slopes: Matrix = sparse.vstack([self._derivative((axis,)) for axis in range(len(self.knots))])
        return sparse.csr_array(slopes.T @ slopes)

    def _derivative(self, axes: tuple[int, ...]) -> Matrix:
        """The matrix of the finite difference along each of these axes in turn."""
        factors = [_difference(knots, axes.count(axis)) for axis, knots in enumerate(self.knots)]
        return reduce(sparse.kron, [sparse.eye_array(self.tables), *factors])


def _difference(knots: IntArray, order: int) -> Matrix:
    """The matrix that takes values at the knots to their finite differences of order 0, 1 or 2."""
    if order == 0:
        return sparse.eye_array(len(knots))
    steps = np.diff(np.eye(len(knots)), axis=0)
    gaps = np.diff(knots)[:, None]
    return sparse.csr_array(steps / gaps**GAP_POWER if order == 1 else np.diff(steps / gaps, axis=0))


@kernel()
def _interpolate(
    knots: IntArray, sides: IntArray, table: IntArray, points: IntArray
) -> tuple[IntArray, FloatArray]:
    """The columns and the weights of the corners of each point's cell, both of shape (n, 2^axes).

    Args:
        knots: `[axis, knot]`, padded to one length.
        sides: The number of knots on each axis.
        points: Shape (axes, n).
    """
    axes, count = points.shape
    columns = np.empty((count, 2**axes), np.int64)
    weights = np.empty((count, 2**axes))
    for row in range(count):
        columns[row, 0] = table[row]
        weights[row, 0] = 1.0
        for axis in range(axes):
            left = 0
            while left + 2 < sides[axis] and knots[axis, left + 1] <= points[axis, row]:
                left += 1
            toward = (points[axis, row] - knots[axis, left]) / (knots[axis, left + 1] - knots[axis, left])
            for corner in range(2**axis - 1, -1, -1):
                column = columns[row, corner] * sides[axis] + left
                weight = weights[row, corner]
                columns[row, 2 * corner] = column
                weights[row, 2 * corner] = weight * (1 - toward)
                columns[row, 2 * corner + 1] = column + 1
                weights[row, 2 * corner + 1] = weight * toward
    return columns, weights
