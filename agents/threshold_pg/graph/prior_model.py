"""The graph critic's prior model: a simple prediction of f(s'), the features of the next state.

It models two events that the states reveal after each slot: the source changes, and a transmission arrives.
Each is taken to have a constant probability, which is estimated by counting. It knows nothing of gossip. The
critic learns that, and whatever else an environment does, by regression on this model's residuals.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.shared.experience import Batch
from agents.shared.source_changes import SourceChanges
from agents.shared.storage import Arrays
from agents.shared.task import SAMPLE, TRANSMIT, Task
from agents.threshold_pg.graph.stale_features import Chance, Levels, served
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

USUAL_ARRIVAL = 0.7  # The prior mean of the probability that a transmission arrives.
PRIOR_TRIALS = 5.0  # That prior's weight, in transmissions. It is small, so that counts soon outweigh it.


class Rates(NamedTuple):
    """The estimated probabilities of the two events.

    Attributes:
        change: That the source changes in a slot.
        shares: That a transmission arrives, for each receiver, as a multiple of `USUAL_ARRIVAL`. Shape (N,).
    """

    change: float
    shares: FloatArray


class Outcomes:
    """f(s') without gossip, for actions (n,) that are all of one kind, in states (n, 1 + N).

    `levels` computes f. Each method gives shape (n, features), for a source that changes with the chance
    `change`.
    """

    def __init__(self, task: Task, levels: Levels, kind: int, states: IntArray, actions: IntArray) -> None:
        if kind == SAMPLE:
            states = states.copy()
            states[:, 0] = 0
        self._levels = levels
        self._v_tx_grows = task.samples and kind != SAMPLE
        self._lost = states
        self._arrived = served(states, actions) if kind == TRANSMIT else None

    def if_lost(self, change: Chance) -> FloatArray:
        """The mean of f(s') if nothing arrives."""
        return self._levels.of(self._lost, change, self._v_tx_grows)

    def lost_and_cleared(self, change: Chance) -> tuple[FloatArray, FloatArray]:
        """`if_lost`, and how far it falls if the transmission arrives."""
        lost = self.if_lost(change)
        if self._arrived is None:
            return lost, np.zeros(lost.shape)
        return lost, lost - self._levels.of(self._arrived, change, self._v_tx_grows)

    def expected(self, change: Chance, arrival: Chance) -> FloatArray:
        """E[f(s')], if a transmission arrives with the chance `arrival`."""
        if self._arrived is None:
            return self.if_lost(change)
        lost, cleared = self.lost_and_cleared(change)
        return np.asarray(lost - np.reshape(arrival, (-1, 1)) * cleared)


def as_predicted(task: Task, batch: Batch, changed: FloatArray, arrived: FloatArray) -> BoolArray:
    """Which slots are transmissions whose next state follows from `changed` and `arrived` alone. All (n,)."""
    ages = np.where(arrived[:, None] == 1, served(batch.states, batch.actions), batch.states)[:, 1:]
    predicted = np.minimum(ages + changed[:, None], task.v_max)
    return np.asarray(
        (task.kind_of(batch.actions) == TRANSMIT) & (predicted == batch.reached[:, 1:]).all(axis=1)
    )


class EventCounts:
    """Counts the source's changes and the arrivals, in the slots that reveal them.

    Args:
        kinds: A number for each receiver, shape (N,). Receivers with the same number pool their counts.
    """

    def __init__(self, task: Task, kinds: IntArray) -> None:
        self._task = task
        self._kinds = kinds
        self._changes = SourceChanges(task)
        self._arrivals = np.zeros((2, kinds.max() + 1))  # Successes and trials.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(state["_changes"], np.ndarray):  # Pickles of release 0.3.0 hold the counts themselves.
            self._changes = SourceChanges(self._task, state["_changes"])

    @property
    def rates(self) -> Rates:
        arrivals = (self._arrivals[0] + PRIOR_TRIALS * USUAL_ARRIVAL) / (self._arrivals[1] + PRIOR_TRIALS)
        return Rates(self._changes.rate, arrivals[self._kinds] / USUAL_ARRIVAL)

    def count(self, batch: Batch) -> tuple[FloatArray, FloatArray]:
        """Count n slots. Returns each one's change and arrival, shapes (n,).

        Each is 0 or 1, or its estimated probability where the slot does not reveal it.
        """
        changed, change_shown = self._changes.count(batch)

        slots = np.arange(len(changed))
        sent = self._task.kind_of(batch.actions) == TRANSMIT
        receivers = np.where(sent, batch.actions, 1)
        shown = sent & change_shown & (batch.states[slots, receivers] > batch.states[:, 0])
        shown &= batch.states[:, 0] + 1 < self._task.v_max
        arrived = batch.reached[slots, receivers] <= batch.states[:, 0] + changed
        np.add.at(self._arrivals[0], self._kinds[receivers - 1], shown & arrived)
        np.add.at(self._arrivals[1], self._kinds[receivers - 1], shown)

        change, shares = self.rates
        arrival = USUAL_ARRIVAL * shares[receivers - 1]
        return np.where(change_shown, changed, change), np.where(shown, arrived, arrival)

    def arrays(self) -> Arrays:
        return {**self._changes.arrays(), "arrivals": self._arrivals}

    def restore(self, arrays: Arrays) -> None:
        self._changes.restore(arrays)
        self._arrivals = arrays["arrivals"].reshape(self._arrivals.shape)


Luck = EventCounts  # Pickles of release 0.3.0 have this name.
