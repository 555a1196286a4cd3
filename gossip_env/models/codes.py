"""Number every combination of a model's variables by one integer, its *code*, in mixed radix."""

import math
from collections.abc import Iterable

import numpy as np

from gossip_env.support.arrays import BoolArray, IntArray


class Codes:
    """Codes rise with the states' lexicographic order. They fit in an array only if `count` is below 2⁶³.

    Attributes:
        count: How many combinations there are. Not all of them need be reachable.
    """

    def __init__(self, ranges: Iterable[range]) -> None:
        self._ranges = list(ranges)
        self.count = math.prod(len(values) for values in self._ranges)

    def are_in_range(self, rows: IntArray) -> BoolArray:
        """Whether each entry of `rows` (n, variables) is among its variable's values, in that shape."""
        first, last, step = np.array([(one[0], one[-1], one.step) for one in self._ranges]).T
        return np.asarray((rows >= first) & (rows <= last) & ((rows - first) % step == 0))

    def of(self, states: IntArray) -> IntArray:
        """The codes (n,) of states (n, variables)."""
        codes = np.zeros(len(states), dtype=np.int64)
        for column, values in zip(states.T, self._ranges, strict=True):
            codes = codes * len(values) + (column - values.start) // values.step
        return codes

    def states(self, codes: IntArray) -> IntArray:
        """The states (n, variables) that have these codes (n,)."""
        columns = []
        for values in reversed(self._ranges):
            codes, digits = np.divmod(codes, len(values))
            columns.append(values.start + values.step * digits.astype(np.int64))
        return np.column_stack(columns[::-1])
