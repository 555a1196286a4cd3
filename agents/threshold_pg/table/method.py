"""The natural actor-critic of ThresholdPG and SoftmaxPG when they are not told who hears whom.

A linear critic estimates the greedy policy's Q in the visited states, and the actor takes natural-gradient
steps there. Both work on the task's *choices*: idle, serve a candidate receiver, and sample. Every receiver
is a candidate, unless they are interchangeable: then only the oldest is.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import softmax

from agents.shared.experience import Batch, Stream
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import AnyTask, Task
from agents.threshold_pg.settings import PGSettings
from agents.threshold_pg.shared.cap_guard import CapGuard
from agents.threshold_pg.table.critic import Critic
from agents.threshold_pg.table.features import TableFeatures
from agents.threshold_pg.table.least_squares import LinearCritic
from agents.threshold_pg.table.pair_features import pair_features
from agents.threshold_pg.table.pooled_features import pooled_features
from agents.threshold_pg.table.softmax_actor import TableActor
from agents.threshold_pg.table.threshold_actor import ThresholdActor
from agents.threshold_pg.table.triple_features import triple_features
from agents.threshold_pg.table.visits import Visits
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

FEW_CHOICES = 4  # As many as two receivers have. With more, exploration is cooler: see `_softening`.


class ActorCritic(ABC):
    """The loop of play and updates. A subclass builds the actor, the critic and the guard at the cap."""

    actor: Any
    _critic: LinearCritic
    _guard: Any

    def __init__(self, task: AnyTask, settings: PGSettings, rng: np.random.Generator) -> None:
        self._task = task
        self._settings = settings
        self._rng = rng
        self._visits = Visits(task)
        self._temperature = settings.temperature

    @abstractmethod
    def _evaluated(self, states: IntArray, masks: BoolArray | None) -> FloatArray:
        """The policy whose Q the critic estimates, shape (n, choices)."""

    @abstractmethod
    def _exploring(self, states: IntArray, masks: BoolArray | None = None) -> FloatArray:
        """The policy that is played, shape (n, actions)."""

    def gather(self, stream: Stream, slots: int) -> Batch:
        """Play about this many slots with the exploring policy, and record them."""
        batch = stream.collect(self._exploring, slots)
        self._critic.add(batch)
        self._guard.add(batch)
        self._visits.add(batch, self._rng)
        return batch

    def update(self, steps: int, temperature: float) -> None:
        """Evaluate and improve the policy a few times. The temperature is relative to the spread of Q."""
        states = self._visits.states
        visits = self._visits.counts
        masks = self._visits.masks
        allowed = True if masks is None else masks
        self._temperature = temperature
        regression = self._critic.regression(states, visits)
        for _ in range(int(self._settings.iterations)):
            q = self._critic.evaluate(regression, self._evaluated(states, masks))
            q -= q.min(axis=1, keepdims=True, where=allowed, initial=np.inf)
            spread = np.average(q.std(axis=1, where=allowed), weights=visits)
            if spread > 0:
                self.actor.improve(states, visits, np.where(allowed, q / (spread * temperature), np.inf))

    def _softening(self, least: float) -> float:
        """What the actor's logits are multiplied by in play, so that it is no colder than `least`."""
        # Many candidates, each a little likely, add up to play that is far from the greedy policy. Features
        # that only summarise the state would then fit the wrong states, so such play is kept cooler.
        floor = least * min(FEW_CHOICES / self._task.choices, 1)
        return min(self._temperature / floor, 1)

    def arrays(self) -> Arrays:
        return {
            "temperature": np.array(self._temperature),
            **nested("guard", self._guard.arrays()),
            **nested("actor", self.actor.arrays()),
            **nested("critic", self._critic.arrays()),
            **nested("visits", self._visits.arrays()),
        }

    def restore(self, arrays: Arrays) -> None:
        self._temperature = float(arrays["temperature"])
        self._guard.restore(part("guard", arrays))
        self.actor.restore(part("actor", arrays))
        self._critic.restore(part("critic", arrays))
        self._visits.restore(part("visits", arrays))


class TableMethod(ActorCritic):
    """The method on a network. `new_actor` builds the actor."""

    actor: ThresholdActor | TableActor
    _task: Task
    _guard: CapGuard

    def __init__(
        self,
        task: Task,
        new_actor: Callable[[TableFeatures], ThresholdActor | TableActor],
        settings: PGSettings,
        rng: np.random.Generator,
    ) -> None:
        features = self._features(task)
        super().__init__(task, settings, rng)
        self.actor = new_actor(features)
        self._critic = Critic(task, features, settings.critic_smoothing)
        self._guard = CapGuard(task)

    @staticmethod
    def _features(task: Task) -> TableFeatures:
        if task.receivers == 2:
            return pair_features(task)
        return triple_features(task) if task.receivers == 3 else pooled_features(task)

    def greedy(self, states: IntArray) -> IntArray:
        """The greedy actions (n,) in states (n, 1 + N), after the guard at the cap."""
        actions = self._task.action_of(states, self.actor.preferences(states).argmax(axis=1))
        return self._guard.overrule(states, actions, self._gossip_serves_the_older())

    def indices(self, states: IntArray) -> FloatArray:
        """Each receiver's logit against idling, shape (n, N). It is NaN for one that is not a candidate."""
        indices = np.full((len(states), self._task.receivers), np.nan)
        served = self.actor.preferences(states)[:, 1 : 1 + self._task.served]
        np.put_along_axis(indices, self._task.candidates(states) - 1, served, axis=1)
        return indices

    def probabilities(self, states: IntArray) -> FloatArray:
        """The stochastic policy, shape (n, actions)."""
        if isinstance(self.actor, ThresholdActor):
            return self._task.explore(states, self.actor(states).detach().exp().numpy(), 0)
        return self._task.explore(states, softmax(self.actor.preferences(states), axis=1), 0)

    def _evaluated(self, states: IntArray, masks: BoolArray | None) -> FloatArray:
        return self._task.certain(self._task.choice_of(self.greedy(states)))

    def _gossip_serves_the_older(self) -> bool:
        """Whether the policy transmits only when two ages are close, and leaves the rest to gossip."""
        pair = self._task.symmetric and self._task.receivers == 2
        return pair and isinstance(self.actor, ThresholdActor) and self.actor.serving.slopes.item() < 0

    def _exploring(self, states: IntArray, masks: BoolArray | None = None) -> FloatArray:
        softening = self._softening(self._settings.exploration_temperature)
        chances = softmax(softening * self.actor.preferences(states), axis=1)
        return self._task.explore(states, chances, self._settings.exploration)
