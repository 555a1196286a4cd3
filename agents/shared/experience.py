"""Collect slots from a single or a vector environment."""

from bisect import bisect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from agents.shared.task import Task
from gossip_env.model.states import feasible_states
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.episodes import step_and_reset

State = tuple[int, ...]
AGES_PER_BATCH = 2**17
MOST_FAMILIAR = 8_192
Chances = Callable[[IntArray], FloatArray]


class Batch(NamedTuple):
    """n slots in the order played. `states` and `reached` have shape (n, 1 + N), and the others (n,)."""

    states: IntArray
    actions: IntArray
    rewards: FloatArray
    reached: IntArray


def source_changes(batch: Batch, task: Task) -> tuple[IntArray, BoolArray]:
    """Each slot's change of the source, and whether the slot shows it, whatever its outcome.

    The least age that the slot cannot lower shows it, unless that is at the cap: the transmitter's, or where
    a sample has caught the change, that of the freshest receiver which is not served.
    """
    states, actions, _, reached = batch
    node, v_max = np.arange(states.shape[1]), task.v_max
    caught = (actions > task.receivers) | (not task.samples)
    lowered = np.where(node == 0, caught[:, None], node == actions[:, None])
    before, after = (np.where(lowered, v_max, ages).min(axis=1) for ages in (states, reached))
    if len(node) == 2:
        # A lone receiver that is served ends at δ or at its age + δ, which differ unless it is 1.
        own, alone = states[:, 1], lowered.all(axis=1)
        before = np.where(alone & (own != 1) & (own < v_max), np.where(reached[:, 1] < own, 0, own), before)
        after = np.where(alone & (before < v_max), reached[:, 1], after)
    return after - before, before < v_max


class Stream:
    """An environment as one unbroken source of slots. Resets are no slots, and are never seen.

    Attributes:
        starts: Within `play`, the lanes whose episodes have just begun.
    """

    def __init__(self, env: Any, task: Task, rng: np.random.Generator) -> None:
        self._env, self._task, self._rng = env, task, rng
        self._is_vector = isinstance(env, VectorEnv)
        self.lanes: int = env.num_envs if self._is_vector else 1
        self.starts: BoolArray = np.ones(self.lanes, dtype=bool)
        self._states: list[State] = []
        self._familiar: list[State] = []

    def collect(self, policy: Chances, slots: int) -> Batch:
        """Play up to this many slots, rounded up to a whole step of all lanes.

        The policy maps states (n, 1 + N) to action probabilities (n, N + 2). It is asked once about each
        state, and in one call about those met in earlier batches, which is far quicker.
        """
        slots = self._begin(slots)
        known = self._ask(policy, self._familiar + self._states)
        step = self._step_lanes if self._is_vector else self._step_one
        states: list[State] = []
        actions: list[int] = []
        rewards: list[float] = []
        reached: list[State] = []
        for uniforms in self._rng.random((-(-slots // self.lanes), self.lanes)).tolist():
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
        """`collect` for states that seldom recur. `choose` maps the lanes' states to their actions."""
        steps, slots_played = -(-self._begin(slots) // self.lanes), []
        states = self._checked(self._states)
        for _ in range(steps):
            actions = choose(states)
            if self._is_vector:
                step = step_and_reset(self._env, actions)
                following, reached, rewards = step.states, step.reached, step.rewards
                self.starts = np.asarray(step.terminated | step.truncated)
            else:
                rewards, reached = [], []  # type: ignore[assignment]
                following = self._step_one(actions.tolist(), rewards, reached)  # type: ignore[arg-type, assignment]
                self.starts = np.array([following[0] is not reached[0]])  # Only a reset makes a new one.
            slots_played.append((states, actions, np.array(rewards), np.array(reached)))
            states = np.array(following, dtype=np.int64)
            if states.min() < 0:  # The rest is checked once for the batch.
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

    def _ask(self, policy: Chances, states: list[State]) -> dict[State, list[float]]:
        """The cumulative action probabilities of each state."""
        below = policy(self._checked(states)).cumsum(axis=1)
        return dict(zip(states, (below[:, :-1] / below[:, -1:]).tolist(), strict=True))

    def _checked(self, states: Any) -> IntArray:
        return feasible_states("observations", states, self._task)

    def _step_one(self, actions: list[int], rewards: list[float], reached: list[State]) -> list[State]:
        observation, reward, terminated, truncated, _ = self._env.step(actions[0])
        rewards.append(reward)
        reached.append(tuple(np.asarray(observation).tolist()))
        return _tuples(np.atleast_2d(self._env.reset()[0])) if terminated or truncated else reached[-1:]

    def _step_lanes(self, actions: list[int], rewards: list[float], reached: list[State]) -> list[State]:
        step = step_and_reset(self._env, np.array(actions))
        states = _tuples(step.states)
        rewards += step.rewards.tolist()
        reached += states if step.reached is step.states else _tuples(step.reached)
        return states


def _tuples(states: IntArray) -> list[State]:
    return list(map(tuple, states.tolist()))
