"""A table with a row for each visited state. It grows with the visits, and not with the state space."""

from typing import Any

import numpy as np

from agents.shared.storage import Arrays
from gossip_env.support.arrays import FloatArray, IntArray


class StateTable:
    """A hash table from states to rows of numbers. Its methods take states of shape (n, nodes).

    Attributes:
        values: Shape (capacity, width). The first `len(self)` rows are in use.
    """

    def __init__(self, nodes: int, width: int) -> None:
        self._nodes = nodes
        self._rows: dict[bytes, int] = {}
        self.values: FloatArray = np.zeros((0, width))

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, states: IntArray) -> IntArray:
        """Each state's row number, or −1 if it has none. Shape (n,)."""
        return np.array([self._rows.get(key, -1) for key in self._keys(states)], dtype=np.int64)

    def find_or_add(self, states: IntArray, initial: FloatArray) -> IntArray:
        """Each state's row number, shape (n,). A new state gets its row of `initial`, shape (n, width)."""
        known = len(self)
        rows = np.array(
            [self._rows.setdefault(key, len(self._rows)) for key in self._keys(states)], dtype=np.int64
        )
        if len(self) > len(self.values):
            self.values = np.pad(self.values, ((0, len(self)), (0, 0)))
        self.values[rows[rows >= known]] = initial[rows >= known]
        return rows

    def look_up(self, states: IntArray, otherwise: FloatArray) -> FloatArray:
        """Each state's values, or its row of `otherwise` if it has none."""
        rows = self.find(states)
        values = otherwise.copy()
        values[rows >= 0] = self.values[rows[rows >= 0]]
        return values

    def arrays(self) -> Arrays:
        states = np.frombuffer(b"".join(self._rows), dtype="=i4").reshape(-1, self._nodes)
        return {"states": states, "values": self.values[: len(self)]}

    def restore(self, arrays: Arrays) -> None:
        self.find_or_add(arrays["states"].reshape(-1, self._nodes), arrays["values"])

    def _keys(self, states: IntArray) -> Any:
        """Each state's ages as one `bytes` object, in a list."""
        return np.ascontiguousarray(states, dtype="=i4").view(f"V{4 * self._nodes}").ravel().tolist()
