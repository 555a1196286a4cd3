"""A safety rule that overrides the greedy policy at the cap, unless experience shows that idling there pays.

The cap is almost never visited, so what a learner does there is extrapolation, and one wrong action makes a
trap. The guard samples when v_tx is at the cap. When v_tx is 0, it serves a receiver that is at the cap. Both
rules keep the policy's threshold structure.
"""

import numpy as np

from agents.shared.experience import Batch
from agents.shared.storage import Arrays
from agents.shared.task import Task
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

ENOUGH_SLOTS = 30  # Idle slots at the cap that are needed before their mean cost is trusted.
LONG_BATCH = 2_000  # The mean cost of a shorter batch may only show the cheap slots after a reset.
NEARLY = 1.25  # The guard lifts if idling at the cap costs at most this multiple of the best batch's mean.


class CapGuard:
    """The rule, and what it learns: who can be reached, and whether idling at the cap is cheap."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._answers: BoolArray = np.zeros(task.receivers, dtype=bool)  # Whose age fell when served.
        self._idle_slots = 0.0  # The idle slots with some node at the cap.
        self._idle_cost = 0.0  # Their total cost.
        self._best_cost = np.inf  # The lowest average cost of a batch.

    def add(self, batch: Batch) -> None:
        """Update those statistics with a batch."""
        sent = np.flatnonzero((batch.actions > 0) & (batch.actions <= self._task.receivers))
        served = batch.actions[sent]
        self._answers[served[batch.reached[sent, served] < batch.states[sent, served]] - 1] = True
        idle = (batch.states.max(axis=1) == self._task.v_max) & (batch.actions == 0)
        self._idle_cost -= batch.rewards[idle].sum()
        self._idle_slots += idle.sum()
        if len(idle) >= LONG_BATCH:
            self._best_cost = min(self._best_cost, -batch.rewards.mean())

    def overrule(
        self, states: IntArray, actions: IntArray, only_if_all_capped: bool, indices: FloatArray | float = 0
    ) -> IntArray:
        """The actions (n,) for these states (n, 1 + N), changed where the guard applies.

        Args:
            only_if_all_capped: Serve only if every receiver is at the cap. This is for a policy that leaves
                large age differences to gossip.
            indices: Shape (n, N). Of several receivers at the cap, the one with the highest is served, or by
                default the first.
        """
        if (
            self._idle_slots >= ENOUGH_SLOTS
            and self._idle_cost / self._idle_slots <= NEARLY * self._best_cost < np.inf
        ):
            return actions
        capped = states[:, 1:] == self._task.v_max
        stuck = capped & self._answers if self._answers.any() and not self._task.symmetric else capped
        due = (states[:, 0] == 0) & (capped.all(axis=1) if only_if_all_capped else stuck.any(axis=1))
        actions = np.where(due, 1 + np.where(stuck, indices, -np.inf).argmax(axis=1), actions)
        return np.where(states[:, 0] == self._task.v_max, self._task.receivers + 1, actions)

    def arrays(self) -> Arrays:
        return {
            "answers": self._answers,
            "costs": np.array([self._idle_cost, self._idle_slots, self._best_cost]),
        }

    def restore(self, arrays: Arrays) -> None:
        self._answers = arrays["answers"].reshape(self._answers.shape)
        self._idle_cost, self._idle_slots, self._best_cost = arrays["costs"].tolist()
