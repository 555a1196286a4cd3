"""Play on beliefs, estimate the network from that play, and improve the value of a belief on the estimate."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from agents.model_based.belief.estimate import Estimate
from agents.model_based.belief.replay import Stretch
from agents.shared.experience import Batch, Stream
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import Task
from gossip_env.beliefs.fitting import Fit
from gossip_env.beliefs.form import Outline
from gossip_env.beliefs.particles import HIGHEST_LAG, Beliefs
from gossip_env.beliefs.recurrent import Memory, as_asked
from gossip_env.beliefs.value import BeliefValue, Features
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.episodes import draw_actions

FADE = 0.7
CURIOUS_SLOTS = 1_000  # Until about then, most actions are random.
REPLAY_WORK = 2e7  # Of one update: slots × replays × receivers.
FEWEST_STEPS, MOST_SLOTS, MOST_ITERATIONS = 20, 30_000, 3


class BeliefSettings(Protocol):
    """What the method reads of a learner's settings."""

    @property
    def exploration(self) -> float:
        """The share of slots with a random kind of action, once the first slots are over."""

    @property
    def iterations(self) -> int:
        """The rounds of the planner's fit after each new estimate."""


class BeliefMethod:
    """`graph` is who may hear whom, `[from, to]`."""

    def __init__(
        self, task: Task, graph: BoolArray, feedback: str, settings: BeliefSettings, rng: np.random.Generator
    ) -> None:
        self._task = replace(task, symmetric=False)  # The oldest on record need not be the oldest.
        self._settings, self._rng = settings, rng
        self.estimate = Estimate(task, graph, feedback)
        self._outline = Outline(
            graph.astype(np.float64), np.arange(task.receivers), min(task.v_max, HIGHEST_LAG), task.samples
        )
        self._value = self._on_the_estimate(self._outline.first_weights())
        self._fit = Fit(self._value.features, rng)
        self._most_slots = min(REPLAY_WORK / (self.estimate.nudged + 2) / task.receivers, MOST_SLOTS)
        self._memory: Memory | None = None
        self._exploration = 1.0
        self._first: Beliefs | None = None  # Where the stretch for the next update begins.
        self._steps: list[tuple[Any, ...]] = []

    def gather(self, stream: Stream, slots: int) -> Batch:
        starts: list[BoolArray] = []

        def choose(seen: IntArray) -> IntArray:
            tracker, memory = self._value.features.tracker, self._memory
            beliefs = tracker.start(seen) if memory is None else tracker.after(*memory, seen, stream.starts)
            actions = self._explored(seen, self._value.actions(beliefs), self._exploration, self._rng)
            self._memory, self._first = Memory(beliefs, actions), self._first or beliefs
            starts.append(stream.starts)
            return actions

        batch = stream.play(choose, slots)
        self.estimate.count(batch)
        room = max(int(self._most_slots / stream.lanes), FEWEST_STEPS) - len(self._steps)
        seen, actions, rewards = (one.reshape(len(starts), stream.lanes, *one.shape[1:]) for one in batch[:3])
        self._steps += zip(seen[:room], starts, actions, -rewards, strict=False)
        return batch

    def update(self, steps: int) -> None:
        """Estimate the network anew, and improve the value on it. `steps` counts all slots so far."""
        if self._first is None or len(self._steps) < FEWEST_STEPS:
            return
        stretch = Stretch(self._first, *map(np.array, zip(*self._steps, strict=True)))
        self.estimate.fit(stretch, int(np.clip(self._most_slots / stretch.actions.size, 1, MOST_ITERATIONS)))
        self._first, self._steps = None, []
        self._value = self._on_the_estimate(self._value.weights)
        for _ in range(self._settings.iterations):
            self._value = self._fit.improved(self._value, FADE)
        self._set_exploration(steps)

    def predict(
        self, observation: Any, state: Any, episode_start: Any, rng: np.random.Generator | None
    ) -> tuple[Any, Any]:
        """With a generator it explores, as it does while it learns."""
        beliefs, actions = self._value.predict(observation, state, episode_start)[1]
        if rng is not None:
            actions = self._explored(beliefs.seen, actions, self._settings.exploration, rng)
        return as_asked(observation, actions, Memory(beliefs, actions))

    def arrays(self) -> Arrays:
        return {"weights": self._value.weights, **nested("estimate", self.estimate.arrays())}

    def restore(self, arrays: Arrays, steps: int) -> None:
        self.estimate.restore(part("estimate", arrays))
        self._value = self._on_the_estimate(arrays["weights"].reshape(self._outline.size))
        self._set_exploration(steps)

    def _set_exploration(self, steps: int) -> None:
        self._exploration = min(self._settings.exploration + CURIOUS_SLOTS / (2 * steps + 1), 1)

    def _on_the_estimate(self, weights: Any) -> BeliefValue:
        return BeliefValue(Features(self._outline, self.estimate.network()), weights)

    def _explored(
        self, seen: IntArray, actions: IntArray, share: float, rng: np.random.Generator
    ) -> IntArray:
        """With this share replaced by a random kind of action."""
        return draw_actions(self._task.explore(seen, self._task.certain(actions), share), rng)
