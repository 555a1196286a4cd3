"""Backward compatibility: load the policy gradients from agent files of format versions 1 and 2.

Counts that those files lack are filled in as they load. Their critics' least-squares sums cannot be
converted: they were made with other features or another prior model (the critic's built-in prediction of the
next state), and the slots behind them are gone. So such an agent goes on learning with a subclass here, which
keeps the old features and prior model. Its files are marked by the array `plain`, which means "legacy
format".
"""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.shared.experience import Batch
from agents.shared.storage import Arrays
from agents.shared.task import Task
from agents.threshold_pg.graph.critic import GraphCritic
from agents.threshold_pg.graph.method import GraphMethod
from agents.threshold_pg.graph.prior_model import USUAL_ARRIVAL, Outcomes, Rates
from agents.threshold_pg.graph.stale_features import HIGHEST_V_TX, Levels, Resolution
from agents.threshold_pg.graph.survey import Survey
from agents.threshold_pg.table.features import TableFeatures
from agents.threshold_pg.table.method import TableMethod
from agents.threshold_pg.table.pair_features import pair_features
from agents.threshold_pg.table.pooled_features import pooled_features
from gossip_env.support.arrays import FloatArray, IntArray

VERSION_2_RESOLUTION = Resolution(
    context_knots=(0, 1, 3), lag_knots=(1, 2, 4, 8, 16), few_sets=16, merges_equal_sets=False
)


def has_legacy_sums(arrays: Arrays) -> bool:
    """Whether a file's agent needs a subclass here. Those from before the mark all do."""
    return bool(arrays.get("plain", True))


def legacy_mark(method: object) -> Arrays:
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
        method.__class__ = Version2Graph
        method._critic.__class__ = _Version2Critic
    else:
        method.__class__ = Version1Table


class Version1Table(TableMethod):
    """The table method of old files: its critic has no prior model, and three receivers get no table."""

    @staticmethod
    def _features(task: Task) -> TableFeatures:
        return pair_features(task)._replace(trust=0.0) if task.receivers == 2 else pooled_features(task)


class _Version2Critic(GraphCritic):
    """The old graph critic: its prior model has fixed rates, it fits every slot, and its prior stays."""

    @property
    def _rates(self) -> Rates:
        return Rates(0.0, np.ones(self._task.receivers))

    def _slot_weights(self, batch: Batch, changed: FloatArray, arrived: FloatArray) -> IntArray:
        return np.ones(len(changed), dtype=np.int64)

    def _residuals(
        self,
        possible: Outcomes,
        actions: IntArray,
        reached: IntArray,
        changed: FloatArray,
        arrived: FloatArray,
    ) -> FloatArray:
        change, shares = self._luck.rates
        arrivals = USUAL_ARRIVAL * shares.take(actions - 1, mode="clip")
        left_out = possible.expected(change, arrivals) - possible.expected(0.0, USUAL_ARRIVAL)
        return super()._residuals(possible, actions, reached, changed, arrived) + left_out

    def _prior_share(self, slots: float) -> float:
        return 1


class Version2Graph(GraphMethod):
    """The old graph method: it has coarser features, ignores symmetry, and has no `FrontierGuard`."""

    _critic_class = _Version2Critic

    @staticmethod
    def _levels(task: Task, survey: Survey) -> Levels:
        levels = Levels(replace(task, symmetric=False), survey, VERSION_2_RESOLUTION)
        levels.highest_fresh = HIGHEST_V_TX
        return levels

    def _within_frontier(self, states: IntArray, actions: IntArray, indices: FloatArray) -> IntArray:
        return actions
