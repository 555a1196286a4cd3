"""How ThresholdPG learns on a graph: play, fit the critic, take natural-gradient steps."""

from functools import cached_property

import numpy as np

from agents.shared.experience import Batch, Stream
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import Task
from agents.threshold_pg.graph.actor import GraphActor
from agents.threshold_pg.graph.critic import GraphCritic
from agents.threshold_pg.graph.frontier_guard import FrontierGuard
from agents.threshold_pg.graph.stale_features import Levels
from agents.threshold_pg.settings import PGSettings
from agents.threshold_pg.shared.cap_guard import CapGuard
from gossip_env.model.states import feasible_states
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel

STEP, KEPT = 0.6, 0.95  # The share of the way that a step goes, and of the past that an update keeps.
FEWEST_STATES, MOST_STATES, SLOTS_PER_STATE = 2_000, 16_000, 15
OLDER = (
    0.04  # The share of fitted states that are made older, so that V holds just beyond those that are met.
)
FAMILIAR_CAP = 0.01  # The share of slots at the cap from which it needs no guard.


class GraphMethod:
    """For a learner that is told who hears whom."""

    _critic_class = GraphCritic

    def __init__(self, task: Task, graph: BoolArray, settings: PGSettings, rng: np.random.Generator) -> None:
        self._task, self._settings, self._rng = task, settings, rng
        levels = self._levels(task, graph)
        self.actor = GraphActor(task, levels)
        self._critic = self._critic_class(task, levels, settings.critic_smoothing)
        self._guard = CapGuard(task)
        self._remember(np.zeros((0, 1 + task.receivers), dtype=np.int64))
        self._spread, self._temperature = 1.0, settings.temperature

    @staticmethod
    def _levels(task: Task, graph: BoolArray) -> Levels:
        return Levels(task, graph)

    def gather(self, stream: Stream, slots: int) -> Batch:
        logits, settings = self.actor.compiled(), self._settings
        heat = self._spread * max(self._temperature, settings.exploration_temperature)

        def choose(states: IntArray) -> IntArray:
            uniforms = self._rng.random((len(states), 3))
            return _draw(*logits(states), heat, settings.exploration, self._task.samples, uniforms)

        batch = stream.play(choose, slots)
        self._critic.add(batch)
        self._guard.add(batch)
        self._remember(np.concatenate([self._recent, batch.reached])[-4 * MOST_STATES :])
        return batch

    def _remember(self, recent: IntArray) -> None:
        self._recent: IntArray = recent
        vars(self).pop("_frontier", None)

    @cached_property
    def _frontier(self) -> FrontierGuard:
        return FrontierGuard(self._task, self._recent)

    def update(self, steps: int, temperature: float) -> None:
        count = int(np.clip(steps // SLOTS_PER_STATE, FEWEST_STATES, MOST_STATES))
        pool, effects = self._recent[-max(4 * count, steps // 2) :], self._critic.effects()
        states = self._some_older(pool[self._rng.permutation(len(pool))[:count]])
        fit = self._critic.projection(effects, states)
        for _ in range(int(self._settings.iterations)):
            above, leads = self.actor.compiled()(states)
            scores = self._critic.evaluate(fit, self._hardened(above, leads))
            # The first step sets the units, which are the rewards'.
            self.actor.step_towards(scores, STEP if self._temperature != self._settings.temperature else 1)
            self._temperature = temperature
        above, leads = self.actor.compiled()(states)
        self._spread = float(np.median(np.abs(above.max(axis=1)))) or 1.0
        self._critic.fade(KEPT)

    def _some_older(self, states: IntArray) -> IntArray:
        changes = self._rng.geometric(1 - OLDER, (len(states), 1)) - 1
        grows = np.arange(states.shape[1]) >= (not self._task.samples)
        return np.asarray(np.minimum(states + changes * grows, self._task.v_max))

    def greedy(self, states: IntArray) -> IntArray:
        above, leads = self.actor.compiled()(states)
        actions = self._within_frontier(states, self._hardened(above, leads), above)
        if (
            len(self._recent)
            and np.mean(self._recent[-MOST_STATES:].max(axis=1) == self._task.v_max) > FAMILIAR_CAP
        ):
            return actions  # The cap is no guess where it is often seen.
        return self._guard.overrule(states, actions, False, above)

    def _within_frontier(self, states: IntArray, actions: IntArray, indices: FloatArray) -> IntArray:
        """The actions, changed where the ages are past those that it has met."""
        return self._frontier.overrule(states, actions, indices)

    def indices(self, states: IntArray) -> FloatArray:
        return self.actor.compiled()(states)[0]

    def probabilities(self, states: IntArray) -> FloatArray:
        above, leads = self.actor.compiled()(states)
        return _chances(above, leads, self._spread * self._temperature, self._task.samples)

    def _hardened(self, above: FloatArray, leads: FloatArray) -> IntArray:
        serving = np.where(above.max(axis=1) > 0, 1 + above.argmax(axis=1), 0)
        return np.where((leads > 0) & self._task.samples, self._task.receivers + 1, serving)

    def arrays(self) -> Arrays:
        return {
            "temperatures": np.array([self._temperature, self._spread]),
            "recent": self._recent,
            **nested("guard", self._guard.arrays()),
            **nested("actor", self.actor.arrays()),
            **nested("critic", self._critic.arrays()),
        }

    def restore(self, arrays: Arrays) -> None:
        self._temperature, self._spread = arrays["temperatures"].tolist()
        self._remember(feasible_states("recent states", arrays["recent"], self._task))
        self._guard.restore(part("guard", arrays))
        self.actor.restore(part("actor", arrays))
        self._critic.restore(part("critic", arrays))


@kernel()
def _chances(above: FloatArray, leads: FloatArray, heat: float, samples: bool) -> FloatArray:
    """Sample by a sigmoid, else transmit by a sigmoid of the best index, to a receiver drawn by a softmax."""
    chances = np.zeros((len(above), 1 + above.shape[1] + samples))
    for row in range(len(above)):
        best, total = above[row].max(), 0.0
        sampling = samples / (1 + np.exp(min(-leads[row] / heat, 700.0)))
        sending = (1 - sampling) / (1 + np.exp(min(-best / heat, 700.0)))
        for j in range(above.shape[1]):
            chances[row, 1 + j] = np.exp((above[row, j] - best) / heat * np.sqrt(above.shape[1]))
            total += chances[row, 1 + j]
        chances[row] *= sending / total
        chances[row, 0] = max(1 - sampling - sending, 0.0)
        chances[row, -1] += sampling
    return chances


@kernel()
def _draw(
    above: FloatArray, leads: FloatArray, heat: float, exploration: float, samples: bool, uniforms: FloatArray
) -> IntArray:
    """An action from `_chances`, or now and then a random kind of action."""
    chances, receivers = _chances(above, leads, heat, samples), above.shape[1]
    actions = np.zeros(len(above), np.int64)
    for row in range(len(above)):
        if uniforms[row, 0] < exploration:
            kind = int(uniforms[row, 1] * (2 + samples))
            actions[row] = (
                0 if kind == 0 else receivers + 1 if kind == 2 else 1 + int(uniforms[row, 2] * receivers)
            )
            continue
        left = uniforms[row, 1] - chances[row, 0]
        while left >= 0 and actions[row] + 1 < chances.shape[1]:
            actions[row] += 1
            left -= chances[row, actions[row]]
    return actions
