"""A table with a row for each state that has been visited, so that it serves any number of receivers."""

import numpy as np

from agents.shared.storage import Arrays
from gossip_env.support.arrays import FloatArray, IntArray


class StateTable:
    """Maps states (n, 1 + N) to rows of `values`."""

    def __init__(self, nodes: int, width: int) -> None:
        self._nodes = nodes
        self._rows: dict[bytes, int] = {}
        self.values: FloatArray = np.zeros((0, width))

    def __len__(self) -> int:
        return len(self._rows)

    def find(self, states: IntArray) -> IntArray:
        """Each state's row, or −1."""
        return np.array([self._rows.get(key, -1) for key in self._keys(states)], dtype=np.int64)

    def find_or_add(self, states: IntArray, initial: FloatArray) -> IntArray:
        """Each state's row. A new one starts at that state's row of `initial`."""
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
        rows, values = self.find(states), otherwise.copy()
        values[rows >= 0] = self.values[rows[rows >= 0]]
        return values

    def arrays(self) -> Arrays:
        states = np.frombuffer(b"".join(self._rows), dtype="=i4").reshape(-1, self._nodes)
        return {"states": states, "values": self.values[: len(self)]}

    def restore(self, arrays: Arrays) -> None:
        self.find_or_add(arrays["states"].reshape(-1, self._nodes), arrays["values"])

    def _keys(self, states: IntArray) -> list[bytes]:
        keys: list[bytes] = (
            np.ascontiguousarray(states, dtype="=i4").view(f"V{4 * self._nodes}").ravel().tolist()
        )
        return keys
