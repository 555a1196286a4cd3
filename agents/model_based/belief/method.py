"""The plug-in (certainty-equivalent) method for limited feedback. It repeats three steps.

1. Play ε-greedily on beliefs, which a particle filter tracks with the estimated network.
2. Estimate the network anew from the observations and the costs of that play.
3. Improve the approximate value of a belief, by rounds of the planner's fit on the estimated network.
"""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from agents.model_based.belief.estimate import Estimate
from agents.model_based.belief.replay import Trajectory
from agents.shared.experience import Batch, Stream
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import Task
from gossip_env.beliefs.particles import HIGHEST_LAG, Beliefs
from gossip_env.beliefs.recurrent import Memory, as_asked
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.episodes import draw_actions
from oracle.planner.beliefs.basis import Outline
from oracle.planner.beliefs.fitting import Fit
from oracle.planner.beliefs.value import BeliefValue, Features

FADE = 0.7  # The forgetting factor of the planner's fit, whose earlier rounds had other estimates.
EXPLORING_SLOTS = 1_000  # Until about then, most actions are random, as there is no estimate to trust.
REPLAY_WORK = 2e7  # Bounds the time of one update, in slots × replays × receivers.
MOST_SLOTS = 30_000  # Bounds the trajectory that is kept for one update, even where replays are cheap.
FEWEST_STEPS = 20  # A shorter trajectory is too short to fit, and waits for the next update.
MOST_ITERATIONS = 3  # Gauss-Newton steps in an update, if its trajectory is short enough to afford them.


class BeliefSettings(Protocol):
    """What the method reads of a learner's settings."""

    @property
    def exploration(self) -> float:
        """The share of slots with a random kind of action, once the first slots are over."""

    @property
    def iterations(self) -> int:
        """The rounds of the planner's fit after each new estimate."""


class BeliefMethod:
    """Learns and acts with limited feedback. `graph` is who may hear whom, `[from, to]`.

    Attributes:
        estimate: The estimate of the network.
    """

    def __init__(
        self, task: Task, graph: BoolArray, feedback: str, settings: BeliefSettings, rng: np.random.Generator
    ) -> None:
        self._task = replace(task, symmetric=False)  # The oldest on record need not be the oldest.
        self._settings = settings
        self._rng = rng
        self.estimate = Estimate(task, graph, feedback)
        self._outline = Outline(
            graph.astype(np.float64), np.arange(task.receivers), min(task.v_max, HIGHEST_LAG), task.samples
        )
        self._value = self._on_the_estimate(self._outline.first_weights())
        self._fit = Fit(self._value.features, rng)
        self._most_slots = min(REPLAY_WORK / (self.estimate.nudged + 2) / task.receivers, MOST_SLOTS)
        self._memory: Memory | None = None
        self._exploration = 1.0
        self._first: Beliefs | None = None  # Where the trajectory for the next update begins.
        self._steps: list[tuple[Any, ...]] = []

    def gather(self, stream: Stream, slots: int) -> Batch:
        """Play about this many slots, count what they show, and record them for the next update."""
        starts: list[BoolArray] = []

        def choose(seen: IntArray) -> IntArray:
            tracker = self._value.features.tracker
            memory = self._memory
            beliefs = tracker.start(seen) if memory is None else tracker.after(*memory, seen, stream.starts)
            actions = self._explored(seen, self._value.actions(beliefs), self._exploration, self._rng)
            self._memory = Memory(beliefs, actions)
            self._first = self._first or beliefs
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
        trajectory = Trajectory(self._first, *map(np.array, zip(*self._steps, strict=True)))
        self.estimate.fit(
            trajectory, int(np.clip(self._most_slots / trajectory.actions.size, 1, MOST_ITERATIONS))
        )
        self._first = None
        self._steps = []
        self._value = self._on_the_estimate(self._value.weights)
        for _ in range(self._settings.iterations):
            self._value = self._fit.improved(self._value, FADE)
        self._set_exploration(steps)

    def predict(
        self, observation: Any, state: Any, episode_start: Any, rng: np.random.Generator | None
    ) -> tuple[Any, Any]:
        """Stable-Baselines3's `predict`, whose state holds the beliefs. With `rng` it is ε-greedy."""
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
        self._exploration = min(self._settings.exploration + EXPLORING_SLOTS / (2 * steps + 1), 1)

    def _on_the_estimate(self, weights: Any) -> BeliefValue:
        """The value function with these weights, for the network as it is now estimated."""
        return BeliefValue(Features(self._outline, self.estimate.network()), weights)

    def _explored(
        self, seen: IntArray, actions: IntArray, share: float, rng: np.random.Generator
    ) -> IntArray:
        """The actions, each replaced with probability `share` by a random kind of action."""
        return draw_actions(self._task.explore(seen, self._task.certain(actions), share), rng)
