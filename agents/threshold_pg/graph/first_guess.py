"""The critic's first guess at the next state's features, and a control variate for what it misses.

It knows of two things that the states show after each slot: whether the source changed, and whether a
transmission arrived. Each is taken to come at a steady rate, which is counted. It knows nothing of gossip:
that, and whatever else an environment does, is left to the critic's regression.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.shared.experience import Batch
from agents.shared.source_changes import SourceChanges
from agents.shared.storage import Arrays
from agents.shared.task import SAMPLE, TRANSMIT, Task
from agents.threshold_pg.graph.stale_features import Levels, served
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

USUAL_ARRIVAL, TRUST_IN_IT = 0.7, 5.0  # The guess before there are data, and its weight in transmissions.

Chance = float | FloatArray  # For all slots, or a column with one for each.


class Rates(NamedTuple):
    """How often the source changes, and each receiver's arrivals as a multiple of `USUAL_ARRIVAL`."""

    change: float
    shares: FloatArray


class Outcomes(NamedTuple):
    """f of the next state without gossip, `[source changed][slot]`, if nothing arrives and if it does."""

    lost: list[FloatArray]
    arrived: list[FloatArray]

    def if_lost(self, change: Chance) -> FloatArray:
        return _mixed(self.lost[0], self.lost[1], change)

    def if_arrived(self, change: Chance) -> FloatArray:
        return _mixed(self.arrived[0], self.arrived[1], change)

    def cleared(self, change: Chance) -> FloatArray:
        """How far f falls if the transmission arrives."""
        return self.if_lost(change) - self.if_arrived(change)

    def guess(self, change: Chance, arrival: Chance) -> FloatArray:
        if self.arrived is self.lost:
            return self.if_lost(change)
        return _mixed(self.if_lost(change), self.if_arrived(change), arrival)


def _mixed(without: FloatArray, with_it: FloatArray, chance: Chance) -> FloatArray:
    return (1 - chance) * without + chance * with_it


def outcomes(task: Task, levels: Levels, kind: int, states: IntArray, actions: IntArray) -> Outcomes:
    """For actions of one kind."""
    growths = [(0, 0), (int(task.samples and kind != SAMPLE), 1)]
    lost = levels.after(states * (np.arange(states.shape[1]) >= (kind == SAMPLE)), growths)
    return Outcomes(lost, levels.after(served(states, actions), growths) if kind == TRANSMIT else lost)


def as_guessed(task: Task, batch: Batch, changed: FloatArray, arrived: FloatArray) -> BoolArray:
    """Which slots are transmissions in which nothing else happened than that change and that arrival."""
    ages = np.where(arrived[:, None] == 1, served(batch.states, batch.actions), batch.states)[:, 1:]
    guessed = np.minimum(ages + changed[:, None], task.v_max)
    return np.asarray(
        (task.kind_of(batch.actions) == TRANSMIT) & (guessed == batch.reached[:, 1:]).all(axis=1)
    )


class Luck:
    """Counts the source's changes and each kind of receiver's arrivals, in the slots that show them."""

    def __init__(self, task: Task, kinds: IntArray) -> None:
        self._task, self._kinds = task, kinds
        self._changes = SourceChanges(task)
        self._arrivals = np.zeros((2, kinds.max() + 1))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(state["_changes"], np.ndarray):  # Pickles of release 0.3.0 hold the counts themselves.
            self._changes = SourceChanges(self._task, state["_changes"])

    @property
    def rates(self) -> Rates:
        arrivals = (self._arrivals[0] + TRUST_IN_IT * USUAL_ARRIVAL) / (self._arrivals[1] + TRUST_IN_IT)
        return Rates(self._changes.rate, arrivals[self._kinds] / USUAL_ARRIVAL)

    def count(self, batch: Batch) -> tuple[FloatArray, FloatArray]:
        """Each slot's change and arrival, 0 or 1, or else the rate where the slot does not show it."""
        changed, change_shown = self._changes.count(batch)

        slots, sent = np.arange(len(changed)), self._task.kind_of(batch.actions) == TRANSMIT
        receivers = np.where(sent, batch.actions, 1)
        shown = sent & change_shown & (batch.states[slots, receivers] > batch.states[:, 0])
        shown &= batch.states[:, 0] + 1 < self._task.v_max
        arrived = batch.reached[slots, receivers] <= batch.states[:, 0] + changed
        np.add.at(self._arrivals[0], self._kinds[receivers - 1], shown & arrived)
        np.add.at(self._arrivals[1], self._kinds[receivers - 1], shown)

        change, shares = self.rates
        return np.where(change_shown, changed, change), np.where(
            shown, arrived, USUAL_ARRIVAL * shares[receivers - 1]
        )

    def arrays(self) -> Arrays:
        return {**self._changes.arrays(), "arrivals": self._arrivals}

    def restore(self, arrays: Arrays) -> None:
        self._changes.restore(arrays)
        self._arrivals = arrays["arrivals"].reshape(self._arrivals.shape)
