"""A control variate that takes the source's noise out of a critic's targets.

Most of the noise in V(s') is whether the source changed, δ. That is seen after each slot, and depends on
neither state nor action. So for any function h of those two,  (δ − mean δ) · h(s, a)  has the mean 0, and
can be taken off a target without changing what is estimated. The critics take for h how their features move
when all ages grow.
"""

import numpy as np

from agents.shared.experience import Batch, source_changes
from agents.shared.storage import Arrays
from agents.shared.task import Task
from gossip_env.support.arrays import FloatArray


class SourceChanges:
    """Counts the slots that show δ, and the changes among them."""

    def __init__(self, task: Task) -> None:
        self._task, self._counts = task, np.zeros(2)

    @property
    def rate(self) -> float:
        """The mean of δ so far."""
        return float(self._counts[0] / max(self._counts[1], 1))

    def surprises(self, batch: Batch) -> FloatArray:
        """δ − mean δ for each slot, or 0 where the slot cannot show it. Shape (n,)."""
        changed, shown = source_changes(batch, self._task)
        self._counts += changed[shown].sum(), shown.sum()
        return np.where(shown, changed - self.rate, 0.0)

    def arrays(self) -> Arrays:
        return {"counts": self._counts}

    def restore(self, arrays: Arrays) -> None:
        self._counts = arrays.get("counts", self._counts).reshape(2)  # A file of version 1 has none.
