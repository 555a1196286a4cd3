"""The unstructured actor: a softmax over free logits for each visited state."""

from agents.shared.state_table import StateTable
from agents.shared.task import Task
from gossip_env.support.arrays import FloatArray, IntArray


class TableActor(StateTable):
    """A state that was never visited keeps the starting policy."""

    def __init__(self, task: Task, step_size: float) -> None:
        super().__init__(1 + task.receivers, task.choices)
        self._task, self._step_size = task, step_size

    def preferences(self, states: IntArray) -> FloatArray:
        """The logits, shape (n, choices)."""
        return self.look_up(self._task.canonical(states), self._task.start_preferences(states))

    def improve(self, states: IntArray, visits: FloatArray, costs: FloatArray) -> None:
        """One natural-gradient step on  Σ visits(s) Σ π(a | s) (costs(s, a) + log π(a | s)).

        For a table, the Fisher matrix cancels both `visits` and π.
        """
        rows = self.find_or_add(states, self._task.start_preferences(states))
        self.values[rows] -= self._step_size * (costs + self.values[rows])
