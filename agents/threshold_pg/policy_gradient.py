"""A model-free natural actor-critic for the average cost, with a threshold policy or a tabular softmax
policy.

It repeats three steps: play the stochastic policy π, fit the critic's Q to all slots so far, and move the
actor down the natural gradient of the entropy-regularised cost  Σ π (Q / temperature + log π).  The
temperature falls with experience, so the policy's sigmoids harden into thresholds.

A *method* object holds the actor and the critic, and does those steps: on a network, `GraphMethod` if the
learner is told who hears whom, and otherwise `TableMethod`; on any other model, `ModelMethod`; on shared
channels, `ChannelsMethod`. This module schedules them, and gives the learners' interface.
"""

from abc import abstractmethod
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agents.shared.channels_task import ChannelsTask
from agents.shared.experience import Stream
from agents.shared.hints import graph_if_needed, number_of
from agents.shared.learner import Learner
from agents.shared.model_task import ModelTask
from agents.shared.schedule import next_update
from agents.shared.storage import Arrays
from agents.shared.task import Task
from agents.threshold_pg import legacy
from agents.threshold_pg.graph.method import GraphMethod
from agents.threshold_pg.model.actor import ModelActor
from agents.threshold_pg.model.channels import ChannelsMethod
from agents.threshold_pg.model.method import ModelMethod
from agents.threshold_pg.model.threshold_table import ThresholdTable, threshold_table
from agents.threshold_pg.settings import PGSettings, TableSettings, ThresholdSettings
from agents.threshold_pg.table.features import TableFeatures
from agents.threshold_pg.table.method import TableMethod
from agents.threshold_pg.table.softmax_actor import TableActor
from agents.threshold_pg.table.threshold_actor import ThresholdActor
from gossip_env.network.states import feasible_states
from gossip_env.network.text import corners
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

MOST_TABLED_AGE = 2_000  # `thresholds` builds tables of (v_max + 1)² entries, which must fit in memory.


class _PolicyGradient(Learner[PGSettings]):
    """The learning loop that ThresholdPG and SoftmaxPG share. They differ in their actors."""

    takes_models = True
    _method: Any  # One of the four.

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        legacy.convert_pickled(self._method)

    def _build(self) -> None:
        if isinstance(self._task, ModelTask):
            self.actor: Any = self._new_model_actor(self._task)
            self._method = ModelMethod(self._task, self.actor, self.settings, self._rng)
        else:
            self._use(self._task, TableMethod, GraphMethod)
        self._stream = Stream(self._env, self._task, self._rng)

    def _use(self, task: Task, without_graph: type[TableMethod], with_graph: type[GraphMethod]) -> None:
        """Start anew on a network, with one of these methods."""
        if self.graph is None:
            self._method = without_graph(task, partial(self._new_actor, task), self.settings, self._rng)
        else:
            self._method = with_graph(task, self.graph, self.settings, self._rng)
        self.actor = self._method.actor

    @abstractmethod
    def _new_actor(self, task: Task, features: TableFeatures) -> ThresholdActor | TableActor:
        """The actor on a network, for the method without a graph."""

    @abstractmethod
    def _new_model_actor(self, task: ModelTask) -> ModelActor | TableActor:
        """The actor on any other model."""

    def _learn_some(self, remaining: int) -> None:
        until_update = min(next_update(self.steps) - self.steps, remaining)
        played = len(self._method.gather(self._stream, until_update).actions)
        self.steps += played
        if played >= until_update:
            temperature = self.settings.temperature * (self.steps / 1_000) ** -self.settings.cooling
            self._method.update(self.steps, temperature)

    def _greedy(self, states: IntArray) -> IntArray:
        return np.asarray(self._method.greedy(states))

    def _probabilities(self, states: IntArray) -> FloatArray:
        return np.asarray(self._method.probabilities(states))

    def _greedy_among(self, states: IntArray, masks: BoolArray) -> IntArray:
        if isinstance(self._method, ModelMethod):
            return self._method.greedy(states, masks)
        return super()._greedy_among(states, masks)

    def _probabilities_among(self, states: IntArray, masks: BoolArray) -> FloatArray:
        if isinstance(self._method, ModelMethod):
            return self._method.probabilities(states, masks)
        return super()._probabilities_among(states, masks)

    def _arrays(self) -> Arrays:
        return {**legacy.legacy_mark(self._method), **self._method.arrays()}

    def _restore(self, arrays: Arrays) -> None:
        if isinstance(self._task, Task) and legacy.has_legacy_sums(arrays):
            self._use(self._task, legacy.Version1Table, legacy.Version2Graph)
            arrays = legacy.with_missing_counts(arrays, self._task)
        self._method.restore(arrays)


class LearnedThresholds(NamedTuple):
    """The thresholds of an agent with two receivers. Both tables have shape (v_max + 1, v_max + 1).

    It samples when v_tx ≥ sample[v_1, v_2]. Otherwise serving the older receiver beats idling when direction
    · (age difference − transmit[v_tx, smaller age]) > 0.
    """

    sample: FloatArray
    transmit: FloatArray
    direction: int

    def __repr__(self) -> str:
        return corners("LearnedThresholds", *self)


class ThresholdGradient(_PolicyGradient):
    """ThresholdPG's learner: thresholds for a pair or a model, and for more receivers an index for each."""

    takes_channels = True
    settings: ThresholdSettings

    def _build(self) -> None:
        task = self._task
        if not isinstance(task, ChannelsTask):
            super()._build()
            return
        task.require_kinds(self.name)
        self._method = ChannelsMethod(task, self.settings, self._rng)
        self.actor = self._method.actor
        self._stream = Stream(self._env, task, self._rng)

    def _drawn_priorities(self, states: IntArray) -> Any:
        return self._method.drawn(states, self._predict_rng)

    def thresholds(self, older: int = 1) -> LearnedThresholds:
        """The real-valued thresholds of a two-receiver agent, laid out as `oracle.thresholds` does it.

        Args:
            older: `transmit` is for serving this receiver when it is the older one.
        """
        task = self._network_task("thresholds")
        actor: Any = self._method.actor
        if task.receivers != 2:
            raise ValueError(f"threshold tables are for two receivers, got receivers={task.receivers}")
        size = whole("v_max, for threshold tables,", task.v_max, 1, MOST_TABLED_AGE) + 1
        rows, columns = np.divmod(np.arange(size**2), size)
        served = np.full((size**2, 1), whole("older", older, 1, 2))
        sample, _ = actor.sampling.read(np.column_stack([0 * rows, rows, columns]), served)
        states = np.column_stack([rows, *[np.maximum(rows, columns)] * 2])
        states[:, older] += 1
        transmit, slopes = actor.serving.read(states, served)
        if task.samples:
            transmit[rows > columns] = np.nan  # No receiver is fresher than the transmitter.
        else:
            transmit[rows > 0] = np.nan  # v_tx is always 0.
            sample[:] = np.inf
        return LearnedThresholds(
            sample.reshape(size, size), transmit.reshape(size, size), int(np.sign(slopes[0]))
        )

    def indices(self, states: Any) -> FloatArray:
        """Each receiver's index above the serving threshold, shape (n, N).

        Unless it samples, the agent serves the highest if that is above 0. With the hint `graph` they are in
        the rewards' units, and otherwise logits. NaN marks all but the oldest of interchangeable receivers.

        On shared channels it is each user's index, shape (n, users), in the costs' units. The highest above 0
        get the channels. An index means nothing where that user may not send.
        """
        if isinstance(self._task, ChannelsTask):
            return np.asarray(self._method.indices(self._task.checked_states("states", states)))
        task = self._network_task("indices")
        whole("receivers, for indices,", task.receivers, 3)
        return np.asarray(self._method.indices(feasible_states("states", states, task)))

    def user_index(self, user: int, states: Any) -> FloatArray:
        """On shared channels, the index (n,) of that user and all like it, in its own states (n, variables).

        So it can be set beside `oracle.whittle_index(shared.users[user])(states)`.
        """
        task = self._task
        if not isinstance(task, ChannelsTask):
            raise TypeError(f"user_index is for SharedChannels, and the agent has learned on {task.text()}")
        kind = task.kind_of[whole("user", user, 0, task.actions - 1)]
        own = task.kinds[kind].task.checked_states("states", states)
        return np.asarray(self._method.index_of_kind(kind, own))

    def threshold_table(self, action: str | int) -> ThresholdTable:
        """The threshold that it has learned on a `Model`, for an action of the hint `thresholds`."""
        task = self._task
        if not (isinstance(task, ModelTask) and isinstance(self._method, ModelMethod)):
            raise TypeError(
                "threshold_table is for a Model. On a Network, use thresholds or indices, and on "
                "SharedChannels user_index"
            )
        variables, actions = task.names if self.takes_raw_states else ((), ())
        hinted = [one for one, _ in task.thresholds]
        chosen = number_of("action", action, actions, task.actions)
        if chosen not in hinted:
            known = [actions[one] if actions else one for one in hinted]
            raise ValueError(f"action must be in the hint thresholds, which has {known}; got {action!r}")
        number = hinted.index(chosen)
        _, column, direction = self.actor.thresholds[number]
        return ThresholdTable(
            actions[chosen] if actions else chosen,
            variables[column] if variables else column,
            direction,
            threshold_table(task, self.actor, number, self._method.likely_masks),
        )

    def _network_task(self, asked: str) -> Task:
        if isinstance(self._task, ChannelsTask):
            raise TypeError(f"{asked} is for a Network. On SharedChannels, use indices or user_index")
        if isinstance(self._task, ModelTask):
            raise TypeError(f"{asked} is for a Network. On a Model, use threshold_table(action)")
        return self._task

    def _new_actor(self, task: Task, features: TableFeatures) -> ThresholdActor:
        return ThresholdActor(task, features, smoothing=self.settings.threshold_smoothing)

    def _new_model_actor(self, task: ModelTask) -> ModelActor:
        return ModelActor(task, self.settings.threshold_smoothing)

    def _usable_graph(self, graph: BoolArray | None) -> BoolArray | None:
        """A pair has tables over all its ages, which need no hint."""
        return graph_if_needed(graph)


class SoftmaxPG(_PolicyGradient):
    """ThresholdPG's learner with an unstructured table as its actor."""

    name = "softmax-pg"
    _defaults = TableSettings()
    settings: TableSettings

    def _new_actor(self, task: Task, features: TableFeatures) -> TableActor:
        return TableActor(task, self.settings.step_size)

    def _new_model_actor(self, task: ModelTask) -> TableActor:
        return TableActor(task, self.settings.step_size)
