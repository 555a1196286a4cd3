"""Count how often the source changes, which the states show after almost every slot.

That gives a control variate too. Most of the noise in V(s') is whether the source changed, δ, which depends
on neither state nor action. So for any function h of those two,  (δ − mean δ) · h(s, a)  has the mean 0, and
can be taken off a critic's target without changing what is estimated. The critics take for h how their
features move when all ages grow.
"""

import numpy as np

from agents.shared.experience import Batch, source_changes
from agents.shared.storage import Arrays
from agents.shared.task import Task
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray


class SourceChanges:
    """Counts the slots that show δ, and the changes among them.

    Args:
        counts: The changes and the slots so far, if the caller keeps those. It is added to in place.
    """

    def __init__(self, task: Task, counts: FloatArray | None = None) -> None:
        self._task = task
        self._counts = np.zeros(2) if counts is None else counts

    @property
    def rate(self) -> float:
        """The mean of δ so far."""
        return float(self._counts[0] / max(self._counts[1], 1))

    def count(self, batch: Batch) -> tuple[IntArray, BoolArray]:
        """Take in n slots. Returns each one's δ, and whether the slot shows it, both of shape (n,)."""
        changed, shown = source_changes(batch, self._task)
        self._counts += changed[shown].sum(), shown.sum()
        return changed, shown

    def surprises(self, batch: Batch) -> FloatArray:
        """Take in n slots. Returns δ − mean δ for each, or 0 where it cannot show that. Shape (n,)."""
        changed, shown = self.count(batch)
        return np.where(shown, changed - self.rate, 0.0)

    def arrays(self) -> Arrays:
        return {"counts": self._counts}

    def restore(self, arrays: Arrays) -> None:
        self._counts = arrays["counts"].reshape(2)
