"""An adaptive grid over the four means that sum up a belief: a k-d tree of boxes, with interpolation.

A *point* is the four means, and `ticks` are its coordinates on the grid. Along each axis the first boxes end
at the means 0, 1, 2, 4, 8, …, and each of them is `TICKS` wide. A box, or cell, is halved where a finer one
is needed. Any point is a weighted mean of five corners of its box, by Freudenthal's triangulation.
"""

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from oracle.exact.beliefs.means import SIZE

TICKS = 2**10  # A box can be halved ten times along each axis, and its corners stay whole numbers.
BITS = 15  # For each coordinate in a corner's number, so that all four fit in 64 bits.


class Cells:
    """The tree of boxes. A mean beyond 2^`doublings` is clipped to that.

    Each box has its lowest corner and its widths. If it is divided, it also has the axis of the cut and the
    index of its lower half, which the upper half follows. Otherwise those two are −1.
    """

    def __init__(self, doublings: int) -> None:
        self._ends = np.r_[0, 2.0 ** np.arange(doublings + 1)]
        self._shape = (doublings + 1,) * SIZE
        self._lows = TICKS * np.indices(self._shape).reshape(SIZE, -1).T
        self._widths = np.full(self._lows.shape, TICKS)
        self._halves, self._axes = np.full((2, len(self._lows)), -1)

    def ticks_of(self, points: FloatArray) -> FloatArray:
        return np.asarray(np.interp(points, self._ends, TICKS * np.arange(len(self._ends))))

    def points_of(self, corners: IntArray) -> FloatArray:
        """The means at the corners with these numbers, which `corners_of` gives. Shape (n, 4)."""
        return self._means(corners[..., None] >> BITS * np.arange(SIZE) & 2**BITS - 1)

    def holding(self, ticks: FloatArray) -> IntArray:
        """The undivided box that holds each row of `ticks` (n, 4), shape (n,)."""
        cells = np.ravel_multi_index(tuple((ticks // TICKS).astype(np.int64).T), self._shape, mode="clip")
        while len(rows := np.flatnonzero(self.is_divided(cells))):
            upper = self._halves[cells[rows]] + 1
            axes = self._axes[cells[rows]]
            cells[rows] = upper - (ticks[rows, axes] < self._lows[upper, axes])
        return np.asarray(cells)

    def is_divided(self, cells: IntArray) -> IntArray:
        return np.asarray(self._halves[cells] >= 0)

    def corners_of(self, cells: IntArray, ticks: FloatArray) -> tuple[IntArray, FloatArray]:
        """The numbers of the five corners that interpolate each point, and their weights. Shapes (n, 5)."""
        lows = self._lows[cells]
        widths = self._widths[cells]
        units = 2 ** (BITS * np.arange(SIZE))
        shares = (ticks - lows) / widths
        order = np.argsort(-shares, axis=1)
        steps = np.take_along_axis(widths * units, order, axis=1)
        weights = -np.diff(np.take_along_axis(shares, order, axis=1), axis=1, prepend=1, append=0)
        return np.column_stack([lows @ units, steps]).cumsum(axis=1), weights

    def spreads(self, cells: IntArray, ticks: FloatArray) -> FloatArray:
        """The variance of that interpolation along each axis, or 0 where the box cannot be halved."""
        lows = self._lows[cells]
        widths = self._widths[cells]
        points = self._means(ticks)
        return np.asarray((points - self._means(lows)) * (self._means(lows + widths) - points) * (widths > 1))

    def halve(self, cells: IntArray, axes: IntArray) -> None:
        """Cut each of these boxes in two, along its entry of `axes`."""
        twice = np.repeat(cells, 2)
        lows = self._lows[twice]
        widths = self._widths[twice]
        along = np.repeat(axes, 2)[:, None] == np.arange(SIZE)
        widths[along] //= 2
        lows[1::2] += (widths * along)[1::2]
        self._halves[cells] = len(self._lows) + 2 * np.arange(len(cells))
        self._axes[cells] = axes
        self._lows = np.vstack([self._lows, lows])
        self._widths = np.vstack([self._widths, widths])
        undivided = np.full(len(lows), -1)
        self._halves = np.r_[self._halves, undivided]
        self._axes = np.r_[self._axes, undivided]

    def _means(self, ticks: FloatArray | IntArray) -> FloatArray:
        return np.asarray(np.interp(ticks, TICKS * np.arange(len(self._ends)), self._ends))
