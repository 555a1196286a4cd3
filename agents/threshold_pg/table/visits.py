"""The empirical distribution of the states that a learner has visited, over which its actor is improved."""

from typing import Any

import numpy as np

from agents.shared.experience import Batch
from agents.shared.storage import Arrays
from agents.shared.task import Task
from gossip_env.support.arrays import FloatArray, IntArray

MOST_CHOICES = 40_000  # Bounds states × choices, which sets the work of an update.
MOST_STATES = 4_096  # Bounds the states where there are few choices.
FEWEST_STATES = 128  # With very many choices, this many are still kept, so that there is something to fit.


def distinct(rows: IntArray) -> tuple[IntArray, IntArray]:
    """The distinct rows, and each row's number among them, far quicker than `np.unique` gives them."""
    order = np.lexsort(rows.T)
    which = np.zeros(len(rows), dtype=np.int64)
    new = np.diff(rows[order], axis=0, prepend=-1).any(axis=1)
    which[order] = new.cumsum() - 1
    return rows[order[new]], which


class Visits:
    """A weighted sample of the visited states, of bounded size. While they are few, it is all of them.

    Attributes:
        states, counts: Shapes (n, 1 + N) and (n,).
    """

    def __init__(self, task: Task) -> None:
        self._task = task
        self._room = int(np.clip(MOST_CHOICES // task.choices, FEWEST_STATES, MOST_STATES))
        self.states: IntArray = np.zeros((0, 1 + task.receivers), dtype=np.int64)
        self.counts: FloatArray = np.zeros(0)

    def add(self, batch: Batch, rng: np.random.Generator) -> None:
        """Count the states that these slots led to."""
        states = np.concatenate([self.states, self._task.canonical(batch.reached)])
        states, which = distinct(states)
        counts: Any = np.bincount(which, np.concatenate([self.counts, np.ones(len(batch.reached))]))
        if len(states) > self._room:  # Priority sampling (Duffield, Lund and Thorup) keeps counts unbiased.
            priority = counts / (1 - rng.random(len(counts)))
            bar = np.partition(priority, -self._room - 1)[-self._room - 1]
            states = states[priority > bar]
            counts = np.maximum(counts[priority > bar], bar)
        self.states = states
        self.counts = counts

    def arrays(self) -> Arrays:
        return {"states": self.states, "counts": self.counts}

    def restore(self, arrays: Arrays) -> None:
        self.states = arrays["states"].reshape(-1, 1 + self._task.receivers)
        self.counts = arrays["counts"].reshape(len(self.states))
