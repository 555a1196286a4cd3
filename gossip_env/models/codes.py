"""Number every combination of a model's variables by one integer, its *code*, in mixed radix."""

import math
from collections.abc import Iterable

import numpy as np

from gossip_env.support.arrays import IntArray


class Codes:
    """Codes rise with the states' lexicographic order. They fit in an array only if `count` is below 2⁶³.

    Attributes:
        count: How many combinations there are. Not all of them need be reachable.
    """

    def __init__(self, ranges: Iterable[range]) -> None:
        self._ranges = list(ranges)
        self.count = math.prod(len(values) for values in self._ranges)

    def of(self, states: IntArray) -> IntArray:
        """The codes (n,) of states (n, variables)."""
        codes = np.zeros(len(states), dtype=np.int64)
        for column, values in zip(states.T, self._ranges, strict=True):
            codes = codes * len(values) + (column - values.start) // values.step
        return codes
