"""All that the policy gradients know of agent files of versions 1 and 2.

Counts that those files lack are filled in as they load. Their least-squares sums cannot be converted, as they
are of other features or another first guess, and the slots behind them are gone. So such an agent goes on
with a subclass here, and is saved with the array `plain` set, which says that.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.shared.experience import Batch
from agents.shared.storage import Arrays
from agents.shared.task import Task
from agents.threshold_pg.graph.critic import GraphCritic
from agents.threshold_pg.graph.first_guess import USUAL_ARRIVAL, Outcomes, Rates
from agents.threshold_pg.graph.method import GraphMethod
from agents.threshold_pg.graph.stale_features import HIGHEST_V_TX, Form, Levels
from agents.threshold_pg.table.features import Features
from agents.threshold_pg.table.method import TableMethod
from agents.threshold_pg.table.pair_features import pair_features
from agents.threshold_pg.table.pooled_features import pooled_features
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

VERSION_2_FORM = Form(
    context_knots=(0, 1, 3), lag_knots=(1, 2, 4, 8, 16), few_sets=16, merges_equal_sets=False
)


def has_legacy_sums(arrays: Arrays) -> bool:
    """Whether a file's agent needs a subclass here. Those from before the mark all do."""
    return bool(arrays.get("plain", True))


def legacy_mark(method: TableMethod | GraphMethod) -> Arrays:
    """What a file must hold for `has_legacy_sums`."""
    return {"plain": np.array(isinstance(method, Version1Table | Version2Graph))}


def with_missing_counts(arrays: Arrays, task: Task) -> Arrays:
    """The arrays, with 0 for what their version did not count."""
    return {
        "critic.changes.counts": np.zeros(2),
        "critic.changes.arrivals": np.zeros((2, task.receivers)),
    } | arrays


def convert_pickled(method: Any) -> None:
    """Give a method its subclass, if a pickle of release 0.3.0 marks it by the attribute `_plain`."""
    if not vars(method).pop("_plain", False):
        return
    if isinstance(method, GraphMethod):
        method.__class__, method._critic.__class__ = Version2Graph, _Version2Critic
    else:
        method.__class__ = Version1Table


class Version1Table(TableMethod):
    """Its critic makes no first guess at the next state, and it has no table for three receivers."""

    @staticmethod
    def _features(task: Task) -> Features:
        return pair_features(task)._replace(trust=0.0) if task.receivers == 2 else pooled_features(task)


class _Version2Critic(GraphCritic):
    """Its first guess uses no counted rate, it fits every slot, and its prior never fades."""

    @property
    def _rates(self) -> Rates:
        return Rates(0.0, np.ones(self._task.receivers))

    def _slot_weights(self, batch: Batch, changed: FloatArray, arrived: FloatArray) -> IntArray:
        return np.ones(len(changed), dtype=np.int64)

    def _missed(
        self,
        possible: Outcomes,
        actions: IntArray,
        reached: IntArray,
        changed: FloatArray,
        arrived: FloatArray,
    ) -> FloatArray:
        change, shares = self._luck.rates
        arrivals = USUAL_ARRIVAL * shares.take(actions[:, None] - 1, mode="clip")
        left_out = possible.guess(change, arrivals) - possible.guess(0.0, USUAL_ARRIVAL)
        return super()._missed(possible, actions, reached, changed, arrived) + left_out

    def _prior_share(self, slots: float) -> float:
        return 1


class Version2Graph(GraphMethod):
    """Its features are coarser and tell all receivers apart, and it has no guard past the ages it has met."""

    _critic_class = _Version2Critic

    @staticmethod
    def _levels(task: Task, graph: BoolArray) -> Levels:
        levels = Levels(replace(task, symmetric=False), graph, VERSION_2_FORM)
        levels.highest_fresh = HIGHEST_V_TX
        return levels

    def _within_frontier(self, states: IntArray, actions: IntArray, indices: FloatArray) -> IntArray:
        return actions
