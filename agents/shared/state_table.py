"""A table with a row for each visited state. It grows with the visits, and not with the state space."""

from typing import Any

import numpy as np

from agents.shared.storage import Arrays
from gossip_env.support.arrays import FloatArray, IntArray


class StateTable:
    """A hash table from states to rows of numbers. Its methods take states of shape (n, nodes).

    Args:
        highest: The greatest number in any state.

    Attributes:
        values: Shape (capacity, width). The first `len(self)` rows are in use.
    """

    _entry: np.dtype[Any] = np.dtype("=i4")  # Of a state. A larger one is used only where it is needed.

    def __init__(self, nodes: int, width: int, highest: int = 0) -> None:
        if highest > np.iinfo(self._entry).max:
            self._entry = np.dtype("=i8")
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
        states = np.frombuffer(b"".join(self._rows), dtype=self._entry).reshape(-1, self._nodes)
        return {"states": states, "values": self.values[: len(self)]}

    def restore(self, arrays: Arrays) -> None:
        self.find_or_add(arrays["states"].reshape(-1, self._nodes), arrays["values"])

    def _keys(self, states: IntArray) -> Any:
        """Each state as one `bytes` object, in a list."""
        entries = np.ascontiguousarray(states, dtype=self._entry)
        return entries.view(f"V{self._entry.itemsize * self._nodes}").ravel().tolist()
