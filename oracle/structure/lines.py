"""Lines through a set of states, along which thresholds and monotonicity are read.

A *line* holds the states that differ in one variable alone. It may have holes, as not every combination of
the variables need be a state. A *position* is a row of the states.
"""

import numpy as np

from gossip_env.support.arrays import BoolArray, FloatArray, IntArray


class Lines:
    """The lines of `states` (n, variables), along the variable in `column`.

    Attributes:
        values: That variable's value in each state, shape (n,).
        line_of: The number of each state's line, shape (n,).
        others: The other variables' values on each line, in lexicographic order: (lines, variables − 1).
    """

    def __init__(self, states: IntArray, column: int) -> None:
        self.values = states[:, column]
        others = np.delete(states, column, axis=1)
        self._order = np.lexsort((self.values, *others.T[::-1]))
        others = others[self._order]
        is_first = np.r_[True, (others[1:] != others[:-1]).any(axis=1)]
        self.others = others[is_first]
        self.line_of = np.empty(len(states), dtype=np.int64)
        self.line_of[self._order] = np.cumsum(is_first) - 1

    def neighbours(self, among: BoolArray | None = None) -> tuple[IntArray, IntArray]:
        """The positions of all pairs of states that follow one another on a line: the lower, and the higher.

        Args:
            among: Shape (n,). The other states are passed over, like holes.
        """
        order = self._order if among is None else self._order[among[self._order]]
        same_line = np.diff(self.line_of[order]) == 0
        following = np.full(len(self.values), -1)
        following[order[:-1][same_line]] = order[1:][same_line]
        lower = np.flatnonzero(following >= 0)
        return lower, following[lower]

    def rises(
        self, values: FloatArray, among: BoolArray | None = None
    ) -> tuple[IntArray, IntArray, FloatArray]:
        """The `neighbours`, and how much `values` (…, n) rise within each pair, shape (…, pairs)."""
        lower, higher = self.neighbours(among)
        return lower, higher, values[..., higher] - values[..., lower]

    def switches(self, before: BoolArray, after: BoolArray) -> tuple[IntArray, IntArray]:
        """The pairs in which a state of `before` is followed by one of `after`, with none of either between.

        Both have shape (n,). A line has such a pair if any state of `after` lies above one of `before`.
        """
        lower, higher = self.neighbours(before | after)
        is_switch = before[lower] & after[higher]
        return lower[is_switch], higher[is_switch]

    def first(self, among: BoolArray, direction: int = 1) -> FloatArray:
        """The least value that the states `among` (n,) have on each line, or `inf`. Shape (lines,).

        With `direction` −1 it is the greatest, or `-inf`.
        """
        least = np.full(len(self.others), np.inf)
        np.minimum.at(least, self.line_of[among], direction * self.values[among].astype(np.float64))
        return np.asarray(direction * least)

    def any(self, among: BoolArray) -> BoolArray:
        """Whether each line has one of the states `among` (n,). Shape (lines,)."""
        return np.bincount(self.line_of[among], minlength=len(self.others)) > 0
