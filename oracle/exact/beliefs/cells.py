"""Boxes that cover the means, and that are halved where a finer one is needed.

Places are in ticks. Along each axis the first boxes end at the means 0, 1, 2, 4, 8, …, and each of them is
`TICKS` wide. Any point is a weighted mean of five corners of its box, by Freudenthal's triangulation.
"""

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from oracle.exact.beliefs.means import SIZE

TICKS, BITS = 2**10, 15


class Cells:
    """A point beyond 2^`doublings` counts as that far out."""

    def __init__(self, doublings: int) -> None:
        self._ends = np.r_[0, 2.0 ** np.arange(doublings + 1)]
        self._shape = (doublings + 1,) * SIZE
        self._lows = TICKS * np.indices(self._shape).reshape(SIZE, -1).T
        self._widths = np.full(self._lows.shape, TICKS)
        self._halves, self._axes = np.full((2, len(self._lows)), -1)

    def ticks_of(self, points: FloatArray) -> FloatArray:
        return np.asarray(np.interp(points, self._ends, TICKS * np.arange(len(self._ends))))

    def points_of(self, corners: IntArray) -> FloatArray:
        """From the numbers that `corners_of` gives."""
        return self._means(corners[..., None] >> BITS * np.arange(SIZE) & 2**BITS - 1)

    def holding(self, ticks: FloatArray) -> IntArray:
        """The undivided box of each place."""
        cells = np.ravel_multi_index(tuple((ticks // TICKS).astype(np.int64).T), self._shape, mode="clip")
        while len(rows := np.flatnonzero(self.is_divided(cells))):
            upper, axes = self._halves[cells[rows]] + 1, self._axes[cells[rows]]
            cells[rows] = upper - (ticks[rows, axes] < self._lows[upper, axes])
        return np.asarray(cells)

    def is_divided(self, cells: IntArray) -> IntArray:
        return np.asarray(self._halves[cells] >= 0)

    def corners_of(self, cells: IntArray, ticks: FloatArray) -> tuple[IntArray, FloatArray]:
        """A number for each of five corners, and its weight. Shapes (n, 5)."""
        lows, widths, units = self._lows[cells], self._widths[cells], 2 ** (BITS * np.arange(SIZE))
        shares = (ticks - lows) / widths
        order = np.argsort(-shares, axis=1)
        steps = np.take_along_axis(widths * units, order, axis=1)
        weights = -np.diff(np.take_along_axis(shares, order, axis=1), axis=1, prepend=1, append=0)
        return np.column_stack([lows @ units, steps]).cumsum(axis=1), weights

    def spreads(self, cells: IntArray, ticks: FloatArray) -> FloatArray:
        """The variance of those corners along each axis, or 0 where the box cannot be halved."""
        lows, widths, points = self._lows[cells], self._widths[cells], self._means(ticks)
        return np.asarray((points - self._means(lows)) * (self._means(lows + widths) - points) * (widths > 1))

    def halve(self, cells: IntArray, axes: IntArray) -> None:
        lows, widths = (np.repeat(part[cells], 2, axis=0) for part in (self._lows, self._widths))
        along = np.repeat(axes, 2)[:, None] == np.arange(SIZE)
        widths[along] //= 2
        lows[1::2] += (widths * along)[1::2]
        self._halves[cells], self._axes[cells] = len(self._lows) + 2 * np.arange(len(cells)), axes
        self._lows, self._widths = np.vstack([self._lows, lows]), np.vstack([self._widths, widths])
        self._halves, self._axes = (
            np.r_[part, np.full(len(lows), -1)] for part in (self._halves, self._axes)
        )

    def _means(self, ticks: FloatArray | IntArray) -> FloatArray:
        return np.asarray(np.interp(ticks, TICKS * np.arange(len(self._ends)), self._ends))
