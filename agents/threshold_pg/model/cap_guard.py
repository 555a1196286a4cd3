"""A safety rule for the greedy policy at the top of a model's `capped` variables.

Those states are almost never visited, so what a learner does there is extrapolation, and idling would make a
trap. So there the guard takes the best other action that has no threshold. And it takes an action that has
one, if its variable is as far as it goes in the threshold's direction. Neither rule breaks a threshold.

The guard of a variable lifts while play itself spends time at its top, since the critic then knows better.
"""

from collections.abc import Sequence

import numpy as np

from agents.shared.experience import Batch
from agents.shared.model_task import ModelTask
from agents.shared.storage import Arrays
from agents.threshold_pg.model.actor import Threshold
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

FAMILIAR = 1e-3  # The share of slots at a top from which its guard lifts.
RECENCY = 3  # A slot counts as its number to this power, so that the first, poor policies are forgotten.


class ModelCapGuard:
    """The rule, and the share of recent slots that each capped variable has spent at its top."""

    def __init__(self, task: ModelTask) -> None:
        self._task = task
        self._slots = 0.0
        self._shares: FloatArray = np.zeros(len(task.capped))

    def add(self, batch: Batch) -> None:
        kept = (self._slots / (self._slots + len(batch.actions))) ** (RECENCY + 1)
        self._shares = kept * self._shares + (1 - kept) * self._at_the_top(batch.states).mean(axis=0)
        self._slots += len(batch.actions)

    def applies(self, states: IntArray) -> BoolArray:
        """Whether each state is at a top that play seldom reaches, shape (n,)."""
        return np.asarray((self._at_the_top(states) & (self._shares < FAMILIAR)).any(axis=1))

    def greedy(self, states: IntArray, preferences: FloatArray, thresholds: Sequence[Threshold]) -> IntArray:
        """The most preferred actions (n,), changed where the guard applies.

        Args:
            preferences: Shape (n, actions), with −∞ for an action that is not allowed.
            thresholds: The actor's, of which a later one overrules an earlier one.
        """
        actions: IntArray = preferences.argmax(axis=1)
        guarded = self.applies(states)
        free = preferences.copy()
        free[:, [0, *(one.action for one in thresholds)]] = -np.inf
        if all(one.action > 0 for one in thresholds):  # With no free action either, the argmax is 0.
            actions = np.where(guarded & (actions == 0), free.argmax(axis=1), actions)
        for number, (action, column, direction) in enumerate(thresholds):
            is_due = guarded & (states[:, column] == self._task.ranges[column][-1 if direction > 0 else 0])
            is_due &= (action > 0) & np.isfinite(preferences[:, action])
            is_overruled = np.isin(actions, [later.action for later in thresholds[number + 1 :]])
            actions = np.where(is_due & ~is_overruled, action, actions)
        return actions

    def _at_the_top(self, states: IntArray) -> BoolArray:
        """Shape (n, capped variables)."""
        return np.asarray((states == self._task.corners[1])[:, list(self._task.capped)])

    def arrays(self) -> Arrays:
        return {"slots": np.array(self._slots), "shares": self._shares}

    def restore(self, arrays: Arrays) -> None:
        self._slots = float(arrays["slots"])
        self._shares = arrays["shares"].reshape(self._shares.shape)
