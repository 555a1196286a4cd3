"""The empirical distribution of the states that a learner has visited, over which its actor is improved."""

from typing import Any

import numpy as np

from agents.shared.experience import Batch
from agents.shared.model_task import ModelTask
from agents.shared.storage import Arrays
from agents.shared.task import AnyTask
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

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
        states, counts: Shapes (n, width) and (n,).
        masks: What those states allow, shape (n, actions). None for a network.
    """

    masks: BoolArray | None = None

    def __init__(self, task: AnyTask) -> None:
        self._task = task
        self._room = int(np.clip(MOST_CHOICES // task.choices, FEWEST_STATES, MOST_STATES))
        self.states: IntArray = np.zeros((0, task.width), dtype=np.int64)
        self.counts: FloatArray = np.zeros(0)
        if isinstance(task, ModelTask):
            self.masks = np.zeros((0, task.actions), dtype=bool)

    def add(self, batch: Batch, rng: np.random.Generator) -> None:
        """Count the states that these slots led to."""
        states = np.concatenate([self.states, self._task.canonical(batch.reached)])
        if self.masks is not None:
            states = np.hstack([states, np.vstack([self.masks, batch.reached_masks])])  # type: ignore[list-item]
        states, which = distinct(states)
        counts: Any = np.bincount(which, np.concatenate([self.counts, np.ones(len(batch.reached))]))
        if len(states) > self._room:  # Priority sampling (Duffield, Lund and Thorup) keeps counts unbiased.
            priority = counts / (1 - rng.random(len(counts)))
            bar = np.partition(priority, -self._room - 1)[-self._room - 1]
            states = states[priority > bar]
            counts = np.maximum(counts[priority > bar], bar)
        self.states = states[:, : self._task.width]
        self.counts = counts
        if self.masks is not None:
            self.masks = states[:, self._task.width :].astype(bool)

    def arrays(self) -> Arrays:
        arrays: Arrays = {"states": self.states, "counts": self.counts}
        return arrays if self.masks is None else arrays | {"masks": self.masks}

    def restore(self, arrays: Arrays) -> None:
        self.states = arrays["states"].reshape(-1, self._task.width)
        self.counts = arrays["counts"].reshape(len(self.states))
        if self.masks is not None:
            self.masks = arrays["masks"].astype(bool).reshape(len(self.states), self._task.actions)
