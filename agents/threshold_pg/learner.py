"""A model-free, average-cost natural policy gradient, with a threshold actor or a table.

Play the smoothed policy; fit the critic to every slot so far; move the actor along the natural gradient of
Σ π (Q / temperature + log π). The temperature falls with experience, so the sigmoids harden into thresholds.
"""

from abc import abstractmethod
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from agents.shared.experience import Stream
from agents.shared.learner import Learner
from agents.shared.storage import Arrays, nested, part
from agents.threshold_pg.cap_guard import CapGuard
from agents.threshold_pg.critic import Critic
from agents.threshold_pg.features import Features
from agents.threshold_pg.pair_features import pair_features
from agents.threshold_pg.pooled_features import pooled_features
from agents.threshold_pg.settings import PGSettings, TableSettings, ThresholdSettings
from agents.threshold_pg.table_actor import TableActor
from agents.threshold_pg.threshold_actor import ThresholdActor
from agents.threshold_pg.visits import Visits
from gossip_env.arguments import whole
from gossip_env.arrays import FloatArray, IntArray

UPDATES_PER_DECADE = (100, 140, 200, 300, 400, 500, 700)
FIRST_UPDATE = 500
FEW_CHOICES = 4
MOST_TABLED_AGE = 2_000


class _PolicyGradient(Learner[PGSettings]):
    def _build(self) -> None:
        features = pair_features(self._task) if self._task.receivers == 2 else pooled_features(self._task)
        self.actor = self._new_actor(features)
        self._critic = Critic(self._task, features, self.settings.critic_smoothing)
        self._visits = Visits(self._task)
        self._stream = Stream(self._env, self._task, self._rng)
        self._guard, self._temperature = CapGuard(self._task), self.settings.temperature

    @abstractmethod
    def _new_actor(self, features: Features) -> ThresholdActor | TableActor: ...

    def _learn_some(self, remaining: int) -> None:
        until_update = min(_next_update(self.steps) - self.steps, remaining)
        batch = self._stream.collect(self._exploring, until_update)
        self._critic.add(batch)
        self._guard.add(batch)
        self._visits.add(batch, self._rng)
        self.steps += len(batch.actions)
        if len(batch.actions) >= until_update:
            self._update()

    def _update(self) -> None:
        settings, states, visits = self.settings, self._visits.states, self._visits.counts
        self._temperature = settings.temperature * (self.steps / 1_000) ** -settings.cooling
        regression = self._critic.regression(states, visits)
        for _ in range(int(settings.iterations)):
            q = self._critic.evaluate(
                regression, self._task.certain(self._task.choice_of(self._greedy(states)))
            )
            q -= q.min(axis=1, keepdims=True)
            spread = np.average(q.std(axis=1), weights=visits)
            if spread > 0:
                self.actor.improve(states, visits, q / (spread * self._temperature))

    def _greedy(self, states: IntArray) -> IntArray:
        actions = self._task.action_of(states, self.actor.preferences(states).argmax(axis=1))
        return self._guard.overrule(states, actions, self._gossip_serves_the_older())

    def _gossip_serves_the_older(self) -> bool:
        return False

    def _probabilities(self, states: IntArray) -> FloatArray:
        return self._task.explore(states, softmax(self.actor.preferences(states), axis=1), 0)

    def _exploring(self, states: IntArray) -> FloatArray:
        # Many candidates, each a little likely, add up to play that is far from the greedy policy. Features
        # that only summarise the state would then fit the wrong states, so such play is kept cooler.
        floor = self.settings.exploration_temperature * min(FEW_CHOICES / self._task.choices, 1)
        sharpness = min(self._temperature / floor, 1)
        chances = softmax(sharpness * self.actor.preferences(states), axis=1)
        return self._task.explore(states, chances, self.settings.exploration)

    def _arrays(self) -> Arrays:
        return {
            "temperature": np.array(self._temperature),
            **nested("guard", self._guard.arrays()),
            **nested("actor", self.actor.arrays()),
            **nested("critic", self._critic.arrays()),
            **nested("visits", self._visits.arrays()),
        }

    def _restore(self, arrays: Arrays) -> None:
        self._temperature = float(arrays["temperature"])
        self._guard.restore(part("guard", arrays))
        self.actor.restore(part("actor", arrays))
        self._critic.restore(part("critic", arrays))
        self._visits.restore(part("visits", arrays))


def _next_update(steps: int) -> int:
    """Updates grow further apart, as each slot adds less. They fall on round numbers, as checkpoints do."""
    marks = (mark * 10**decade for decade in count() for mark in UPDATES_PER_DECADE)
    return int(next(mark for mark in marks if mark > steps and mark >= FIRST_UPDATE))


class LearnedThresholds(NamedTuple):
    """Sample when v_tx ≥ sample[v_1, v_2]. Otherwise serving the older receiver beats idling when
    direction · (age difference − transmit[v_tx, smaller age]) > 0."""

    sample: FloatArray
    transmit: FloatArray
    direction: int


class ThresholdPG(_PolicyGradient):
    """A policy gradient whose parameters are the paper's thresholds, in the torch module `actor`."""

    name = "threshold-pg"
    _defaults = ThresholdSettings()
    settings: ThresholdSettings
    actor: ThresholdActor

    def thresholds(self, older: int = 1) -> LearnedThresholds:
        """The real-valued thresholds of a two-receiver agent, laid out as `oracle.thresholds` does it.

        Args:
            older: `transmit` is for serving this receiver when it is the older one.
        """
        if self._task.receivers != 2:
            raise ValueError(f"threshold tables are for two receivers, got receivers={self._task.receivers}")
        size = whole("v_max, for threshold tables,", self._task.v_max, 1, MOST_TABLED_AGE) + 1
        rows, columns = np.divmod(np.arange(size**2), size)
        served = np.full((size**2, 1), whole("older", older, 1, 2))
        sample, _ = self.actor.sampling.read(np.column_stack([0 * rows, rows, columns]), served)
        states = np.column_stack([rows, *[np.maximum(rows, columns)] * 2])
        states[:, older] += 1
        transmit, slopes = self.actor.serving.read(states, served)
        transmit[rows > columns * self._task.samples] = np.nan
        sample[:] = sample if self._task.samples else np.inf
        return LearnedThresholds(
            sample.reshape(size, size), transmit.reshape(size, size), int(np.sign(slopes[0]))
        )

    def _new_actor(self, features: Features) -> ThresholdActor:
        return ThresholdActor(self._task, features, self.settings.threshold_smoothing)

    def _probabilities(self, states: IntArray) -> FloatArray:
        return self._task.explore(states, self.actor(states).detach().exp().numpy(), 0)

    def _gossip_serves_the_older(self) -> bool:
        return self._task.symmetric and self._task.receivers == 2 and self.actor.serving.slopes.item() < 0


class SoftmaxPG(_PolicyGradient):
    """ThresholdPG's learner with an unstructured table as its actor."""

    name = "softmax-pg"
    _defaults = TableSettings()
    settings: TableSettings

    def _new_actor(self, features: Features) -> TableActor:
        return TableActor(self._task, self.settings.step_size)
