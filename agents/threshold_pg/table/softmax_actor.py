"""SoftmaxPG's actor: a tabular softmax policy, with a free logit for each visited state and choice.

The choices are the actions, except that only the oldest of interchangeable receivers can be served.
"""

import numpy as np

from agents.shared.state_table import StateTable
from agents.shared.task import AnyTask
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray


class TableActor(StateTable):
    """The table of logits. A state that was never visited keeps the task's initial policy."""

    def __init__(self, task: AnyTask, step_size: float) -> None:
        super().__init__(task.width, task.choices, int(task.corners.max()))
        self._task = task
        self._step_size = step_size

    def preferences(self, states: IntArray, masks: BoolArray | None = None) -> FloatArray:
        """The logits, shape (n, choices). That of a choice which the masks forbid is −∞."""
        logits = self.look_up(self._task.canonical(states), self._task.start_preferences(states))
        return logits if masks is None else np.where(masks, logits, -np.inf)

    def improve(self, states: IntArray, visits: FloatArray, costs: FloatArray) -> None:
        """One natural-gradient step on  Σ visits(s) Σ π(a | s) (costs(s, a) + log π(a | s)).

        For a table, the Fisher matrix cancels both `visits` and π. `costs` is Q / temperature, (n, choices),
        and infinite for a choice that is not allowed.
        """
        rows = self.find_or_add(states, self._task.start_preferences(states))
        self.values[rows] -= self._step_size * np.where(np.isfinite(costs), costs + self.values[rows], 0)
