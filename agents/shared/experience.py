"""Collect experience, as batches of transitions (s, a, r, s'), from a single or a vector environment.

A state is the ages (v_tx, v_1, …, v_N). Action 0 idles, action i serves receiver i, and N + 1 samples.
"""

from bisect import bisect
from collections.abc import Callable
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from agents.shared.task import Task
from gossip_env.network.states import feasible_states
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.episodes import step_and_reset

State = tuple[int, ...]
StochasticPolicy = Callable[[IntArray], FloatArray]

AGES_PER_BATCH = 2**17  # Bounds the memory of a batch, whatever the number of receivers.
MOST_FAMILIAR = 8_192  # States kept from one batch for the next. Each is evaluated, even if it never recurs.


class Batch(NamedTuple):
    """n transitions in the order played: the state, the action, the reward and the next state.

    `states` and `reached` have shape (n, 1 + N), and the others (n,).
    """

    states: IntArray
    actions: IntArray
    rewards: FloatArray
    reached: IntArray


class Stream:
    """An environment as one unbroken sequence of transitions. It resets a lane whose episode has ended.

    A reset is not a transition, so no batch holds one.

    Attributes:
        lanes: The number of environments that are stepped together.
        starts: During `play`, the lanes whose episodes have just begun. Shape (lanes,).
    """

    def __init__(self, env: Any, task: Task, rng: np.random.Generator) -> None:
        self._env = env
        self._task = task
        self._rng = rng
        self._is_vector = isinstance(env, VectorEnv)
        self.lanes: int = env.num_envs if self._is_vector else 1
        self.starts: BoolArray = np.ones(self.lanes, dtype=bool)
        self._states: list[State] = []
        self._familiar: list[State] = []

    def collect(self, policy: StochasticPolicy, slots: int) -> Batch:
        """Play up to this many slots, rounded up to a whole step of all lanes.

        The policy maps states (n, 1 + N) to action probabilities (n, actions). Its answers are cached for the
        batch. States of earlier batches are evaluated in one call at the start, which is far quicker than one
        by one.
        """
        slots = self._begin(slots)
        known = self._ask(policy, self._familiar + self._states)
        step = self._step_lanes if self._is_vector else self._step_one
        states: list[State] = []
        actions: list[int] = []
        rewards: list[float] = []
        reached: list[State] = []
        for uniforms in self._rng.random((ceil(slots / self.lanes), self.lanes)).tolist():
            if new := [state for state in self._states if state not in known]:
                known |= self._ask(policy, new)
            chosen = [
                bisect(known[state], uniform) for state, uniform in zip(self._states, uniforms, strict=True)
            ]
            states += self._states
            actions += chosen
            self._states = step(chosen, rewards, reached)
        self._familiar = list(known)[: min(MOST_FAMILIAR, 4 * slots)]
        return self._batch(states, actions, rewards, reached)

    def play(self, choose: Callable[[IntArray], IntArray], slots: int) -> Batch:
        """Like `collect`, but without a cache, for states that seldom recur.

        `choose` maps the lanes' states (lanes, 1 + N) to their actions (lanes,).
        """
        steps = ceil(self._begin(slots) / self.lanes)
        slots_played = []
        states = self._checked(self._states)
        for _ in range(steps):
            actions = choose(states)
            if self._is_vector:
                step = step_and_reset(self._env, actions)
                following = step.states
                reached = step.reached
                rewards = step.rewards
                self.starts = np.asarray(step.terminated | step.truncated)
            else:
                rewards, reached = [], []  # type: ignore[assignment]
                following = self._step_one(actions.tolist(), rewards, reached)  # type: ignore[arg-type, assignment]
                self.starts = np.array([following[0] is not reached[0]])  # They differ only after a reset.
            slots_played.append((states, actions, np.array(rewards), np.array(reached)))
            states = np.array(following, dtype=np.int64)
            if states.min() < 0:  # It would index a table wrongly. `_batch` refuses it.
                break
        self._states = _tuples(states)
        return self._batch(*map(np.concatenate, zip(*slots_played, strict=True)))

    def _begin(self, slots: int) -> int:
        """Reset on first use. Returns how many of these slots fit in a batch."""
        if not self._states:
            first, _ = self._env.reset(seed=int(self._rng.integers(2**31)))
            self._states = _tuples(np.atleast_2d(first))
        return min(slots, AGES_PER_BATCH // (1 + self._task.receivers))

    def _batch(self, states: Any, actions: Any, rewards: Any, reached: Any) -> Batch:
        if not np.isfinite(rewards).all():
            raise ValueError("the environment gave a reward that is not a finite number")
        return Batch(
            self._checked(states), np.array(actions), np.array(rewards, float), self._checked(reached)
        )

    def _ask(self, policy: StochasticPolicy, states: list[State]) -> dict[State, list[float]]:
        """The cumulative action probabilities of each state."""
        below = policy(self._checked(states)).cumsum(axis=1)
        return dict(zip(states, (below[:, :-1] / below[:, -1:]).tolist(), strict=True))

    def _checked(self, states: Any) -> IntArray:
        return feasible_states("observations", states, self._task)

    def _step_one(self, actions: list[int], rewards: list[float], reached: list[State]) -> list[State]:
        """Step a single environment, and append to both lists. Returns a list of the state to act in."""
        observation, reward, terminated, truncated, _ = self._env.step(actions[0])
        rewards.append(reward)
        reached.append(tuple(np.asarray(observation).tolist()))
        return _tuples(np.atleast_2d(self._env.reset()[0])) if terminated or truncated else reached[-1:]

    def _step_lanes(self, actions: list[int], rewards: list[float], reached: list[State]) -> list[State]:
        """Step a vector environment, and append to both lists. Returns the states to act in next."""
        step = step_and_reset(self._env, np.array(actions))
        states = _tuples(step.states)
        rewards += step.rewards.tolist()
        reached += states if step.reached is step.states else _tuples(step.reached)
        return states


def _tuples(states: IntArray) -> list[State]:
    return list(map(tuple, states.tolist()))
