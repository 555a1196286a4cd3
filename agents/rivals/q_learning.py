"""Tabular Differential Q-learning (Wan, Naik and Sutton), which maximises the average reward.

    δ = r − ρ + max Q(s', ·) − Q(s, a)        Q(s, a) += step · δ        ρ += rate_step · step · δ

ρ estimates the average reward, and δ is the TD error. The table has a column for each of the task's
*choices*, which are its actions, except that only the oldest of interchangeable receivers can be served.
It takes only actions that are allowed.
"""

from dataclasses import dataclass

import numpy as np

from agents.shared.experience import Stream
from agents.shared.learner import Learner
from agents.shared.model_task import ModelTask
from agents.shared.state_table import StateTable
from agents.shared.storage import Arrays
from agents.shared.task import one_hot
from gossip_env.support.arguments import positive, real
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel

# The policy is held fixed for a batch of slots, which is far quicker than a slot at a time.
SLOTS_PER_BATCH = 200  # The least size of a batch.
BATCH_DIVISOR = 200  # Later a batch is the slots so far over this, as the policy changes ever less.
FORBIDDEN = -1  # In place of a number of updates, it marks an action that a state's mask forbade.


@dataclass(frozen=True)
class QSettings:
    """The settings of `QLearning`.

    Attributes:
        step_size, step_decay: The n-th update of a state and choice has step step_size · n^−step_decay.
        rate_step: The average reward's step, as a multiple of that.
        exploration: The share of slots with a random choice.
        trusted_visits: A state follows the starting policy until all that it allows was tried this often.
    """

    step_size: float = 1.0
    step_decay: float = 0.7
    rate_step: float = 0.1
    exploration: float = 0.4
    trusted_visits: float = 3

    def __post_init__(self) -> None:
        positive("step_size", self.step_size, 1)
        real("step_decay", self.step_decay, 0, 1)
        positive("rate_step", self.rate_step)
        real("exploration", self.exploration, 0, 1)
        real("trusted_visits", self.trusted_visits)


class QLearning(Learner[QSettings]):
    """Differential Q-learning, on a table with a row for each state that it visits.

    It has ThresholdPG's symmetry hint, and keeps its starting policy where it has too few data.
    """

    name = "q-learning"
    takes_models = True
    _defaults = QSettings()

    def _build(self) -> None:
        # A row holds each choice's Q, then its number of updates.
        self._table = StateTable(self._task.width, 2 * self._task.choices, int(self._task.corners.max()))
        self._stream = Stream(self._env, self._task, self._rng)
        self._average_reward = 0.0

    def _learn_some(self, remaining: int) -> None:
        slots = max(SLOTS_PER_BATCH, self.steps // BATCH_DIVISOR)
        batch = self._stream.collect(self._exploring, min(slots, remaining))
        rows = self._rows(batch.states, batch.masks)
        reached = self._rows(batch.reached, batch.reached_masks)
        if self.steps == 0 and isinstance(self._task, ModelTask):  # Its rewards may lie far from 0.
            self._average_reward = float(batch.rewards.mean())
        settings = self.settings
        self._average_reward = _update(
            self._table.values,
            rows,
            self._task.choice_of(batch.actions),
            batch.rewards,
            reached,
            self._average_reward,
            float(settings.step_size),
            float(settings.step_decay),
            float(settings.rate_step),
        )
        self.steps += len(batch.actions)

    def _rows(self, states: IntArray, masks: BoolArray | None) -> IntArray:
        """The states' row numbers, shape (n,). A new state gets a row that notes what it forbids."""
        blank = np.zeros((len(states), 2 * self._task.choices))
        if masks is not None:
            blank[:, self._task.choices :][~masks] = FORBIDDEN
        return self._table.find_or_add(self._task.canonical(states), blank)

    def _choices(self, states: IntArray, masks: BoolArray | None = None) -> IntArray:
        """The greedy choices, or the initial policy's in states with too few updates. Shape (n,).

        Without masks, it goes by those that it has seen in these states.
        """
        blank = np.zeros((len(states), 2 * self._task.choices))
        q, updates = np.split(self._table.look_up(self._task.canonical(states), blank), 2, axis=1)
        allowed = updates != FORBIDDEN if masks is None else masks
        trusted = ((updates >= self.settings.trusted_visits) | ~allowed).all(axis=1, keepdims=True)
        preferences = np.where(trusted, q, self._task.start_preferences(states))
        return np.asarray(np.where(allowed, preferences, -np.inf).argmax(axis=1))

    def _greedy(self, states: IntArray) -> IntArray:
        return self._task.action_of(states, self._choices(states))

    def _greedy_among(self, states: IntArray, masks: BoolArray) -> IntArray:
        is_model = isinstance(self._task, ModelTask)  # Only then is each choice an action, as in the masks.
        return self._choices(states, masks) if is_model else super()._greedy_among(states, masks)

    def _probabilities_among(self, states: IntArray, masks: BoolArray) -> FloatArray:
        return one_hot(self._greedy_among(states, masks), self._task.actions)

    def _exploring(self, states: IntArray, *masks: BoolArray) -> FloatArray:
        """The ε-greedy probabilities (n, actions). Only a model gives masks."""
        greedy = one_hot(self._choices(states, *masks), self._task.choices)
        return self._task.explore(states, greedy, self.settings.exploration, *masks)

    def _arrays(self) -> Arrays:
        return {"average_reward": np.array(self._average_reward), **self._table.arrays()}

    def _restore(self, arrays: Arrays) -> None:
        self._average_reward = float(arrays["average_reward"])
        self._table.restore(arrays)


@kernel()
def _update(
    table: FloatArray,
    rows: IntArray,
    choices: IntArray,
    rewards: FloatArray,
    reached: IntArray,
    average: float,
    step_size: float,
    decay: float,
    rate_step: float,
) -> float:
    """Apply the slots in order, and return the new ρ.

    The maximum runs over the choices that have been tried. A new state starts at the value of the state
    before it, which is nearer the truth than 0.
    """
    count = table.shape[1] // 2
    for slot in range(len(rows)):
        row = rows[slot]
        choice = choices[slot]
        if table[reached[slot], count:].max() <= 0:
            table[reached[slot], :count] = _value(table[row])
        error = rewards[slot] - average + _value(table[reached[slot]]) - table[row, choice]
        table[row, count + choice] = max(table[row, count + choice], 0) + 1
        change = step_size * table[row, count + choice] ** -decay * error
        table[row, choice] += change
        average += rate_step * change
    return average


@kernel()
def _value(row: FloatArray) -> float:
    """The greatest Q among a row's tried choices. If none has been tried, it is the row's starting value."""
    count = len(row) // 2
    best = -np.inf
    for choice in range(count):
        if row[count + choice] > 0:
            best = max(best, row[choice])
    return float(row[0] if best == -np.inf else best)
