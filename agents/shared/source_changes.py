"""Estimate how often the source changes, from the states before and after each slot.

δ is 1 in a slot in which the source changes, and 0 otherwise. A change adds 1 to every age that is below the
cap, so almost every transition reveals δ.

δ also gives a control variate. It causes most of the noise in V(s'), and depends on neither the state nor the
action. So for any function h,  (δ − mean δ) · h(s, a)  has the mean 0, and can be subtracted from a critic's
target without bias. The critics take for h how their features move when all ages grow.
"""

import numpy as np

from agents.shared.experience import Batch
from agents.shared.storage import Arrays
from agents.shared.task import Task
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray


def _revealed_changes(batch: Batch, task: Task) -> tuple[IntArray, BoolArray]:
    """Each slot's δ, and whether the slot reveals δ whichever value it has. Both have shape (n,).

    Gossip cannot lower the least age among the nodes that the action does not refresh, so that age grows by
    exactly δ unless it is at the cap. It is v_tx, or after a sample that of the freshest unserved receiver.
    """
    states, actions, _, reached = batch[:4]
    node = np.arange(states.shape[1])
    v_max = task.v_max
    sampled = (actions > task.receivers) | (not task.samples)
    refreshed = np.where(node == 0, sampled[:, None], node == actions[:, None])
    before, after = (np.where(refreshed, v_max, ages).min(axis=1) for ages in (states, reached))
    if task.receivers == 1:
        # With instant sampling, serving the only receiver refreshes every node. It then ends at δ or at its
        # age + δ, and those can be told apart unless its age is 1.
        age = states[:, 1]
        reveals = refreshed.all(axis=1) & (age != 1) & (age < v_max)
        before = np.where(reveals, np.where(reached[:, 1] < age, 0, age), before)
        after = np.where(reveals, reached[:, 1], after)
    return after - before, before < v_max


class SourceChanges:
    """Counts the slots that reveal δ, and the changes among them.

    Args:
        counts: The changes and the slots so far, shape (2,), if the caller keeps those. It is updated in
            place.
    """

    def __init__(self, task: Task, counts: FloatArray | None = None) -> None:
        self._task = task
        self._counts = np.zeros(2) if counts is None else counts

    @property
    def rate(self) -> float:
        """The mean of δ so far."""
        return float(self._counts[0] / max(self._counts[1], 1))

    def count(self, batch: Batch) -> tuple[IntArray, BoolArray]:
        """Count n slots. Returns each one's δ, and whether the slot reveals it, both of shape (n,)."""
        changed, shown = _revealed_changes(batch, self._task)
        self._counts += changed[shown].sum(), shown.sum()
        return changed, shown

    def surprises(self, batch: Batch) -> FloatArray:
        """Count n slots. Returns δ − mean δ for each, or 0 where the slot does not reveal δ. Shape (n,)."""
        changed, shown = self.count(batch)
        return np.where(shown, changed - self.rate, 0.0)

    def arrays(self) -> Arrays:
        return {"counts": self._counts}

    def restore(self, arrays: Arrays) -> None:
        self._counts = arrays["counts"].reshape(2)
