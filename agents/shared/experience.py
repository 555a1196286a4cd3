"""Collect experience, as batches of transitions (s, a, r, s'), from a single or a vector environment.

A state is a row of `width` whole numbers: a network's ages, or a model's variables. With a model, each state
comes with its action mask, from the environment's `info`.
"""

from bisect import bisect
from collections.abc import Callable
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from agents.shared.channels_task import ChannelsTask
from agents.shared.masks import masks_in
from agents.shared.model_task import ModelTask
from agents.shared.task import AnyTask
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.episodes import VectorStep, step_and_reset

Shown = tuple[int, ...]  # What a lane shows: its state, followed by its mask if it plays a model.
StochasticPolicy = Callable[..., FloatArray]

AGES_PER_BATCH = 2**17  # Bounds the memory of a batch, whatever the number of receivers.
MOST_FAMILIAR = 8_192  # States kept from one batch for the next. Each is evaluated, even if it never recurs.


class Batch(NamedTuple):
    """n transitions in the order played: the state, the action, the reward and the next state.

    `states` and `reached` have shape (n, width), and `actions` and `rewards` (n,). `masks` and
    `reached_masks`, of shape (n, actions), say what is allowed in those states. For a network they are None.
    On shared channels `actions` says who has sent, and `rewards` has each user's own, both (n, users).
    """

    states: IntArray
    actions: IntArray
    rewards: FloatArray
    reached: IntArray
    masks: BoolArray | None = None
    reached_masks: BoolArray | None = None


class Stream:
    """An environment as one unbroken sequence of transitions. It resets a lane whose episode has ended.

    A reset is not a transition, so no batch holds one.

    Attributes:
        lanes: The number of environments that are stepped together.
        starts: During `play`, the lanes whose episodes have just begun. Shape (lanes,).
    """

    def __init__(self, env: Any, task: AnyTask, rng: np.random.Generator) -> None:
        self._env = env
        self._task = task
        self._rng = rng
        self._is_vector = isinstance(env, VectorEnv)
        self.lanes: int = env.num_envs if self._is_vector else 1
        self.starts: BoolArray = np.ones(self.lanes, dtype=bool)
        self._states: list[Shown] = []
        self._familiar: list[Shown] = []
        self._info: dict[str, Any] = {}  # That of the last step.

    def collect(self, policy: StochasticPolicy, slots: int) -> Batch:
        """Play up to this many slots, rounded up to a whole step of all lanes.

        The policy maps states (n, width), and with a model their masks too, to action probabilities
        (n, actions). Its answers are cached for the batch. States of earlier batches are evaluated in one
        call at the start, which is far quicker than one by one.
        """
        slots = self._begin(slots)
        known = self._ask(policy, self._familiar + self._states)
        step = self._step_lanes if self._is_vector else self._step_one
        states: list[Shown] = []
        actions: list[int] = []
        rewards: list[float] = []
        reached: list[Shown] = []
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

    def play(self, choose: Callable[..., Any], slots: int) -> Batch:
        """Like `collect`, but without a cache, for states that seldom recur.

        `choose` maps the lanes' states (lanes, width), and with a model their masks too, to their
        actions (lanes,), or to priorities (lanes, users).
        """
        steps = ceil(self._begin(slots) / self.lanes)
        slots_played = []
        self._split(self._states)  # It checks them.
        states = np.array(self._states, dtype=np.int64)
        for _ in range(steps):
            actions = choose(*self._split(states)) if self._has_masks else choose(states)
            if self._is_vector:
                step = step_and_reset(self._env, actions)
                following, reached = self._shown_after(step)
                rewards = step.rewards
                self._info = step.info
                self.starts = np.asarray(step.terminated | step.truncated)
            else:
                rewards, reached = [], []  # type: ignore[assignment]
                chosen = actions.tolist() if actions.ndim == 1 else actions
                following = self._step_one(chosen, rewards, reached)  # type: ignore[arg-type]
                self.starts = np.array([following[0] is not reached[0]])  # They differ only after a reset.
            if isinstance(self._task, ChannelsTask):
                actions = self._of_each_user("sent")
                rewards = -self._of_each_user("costs")
            slots_played.append((states, actions, np.array(rewards), np.array(reached)))
            states = np.array(following, dtype=np.int64)
            if states.min() < 0:  # It would index a table wrongly. `_batch` refuses it.
                break
        self._states = _tuples(states)
        return self._batch(*map(np.concatenate, zip(*slots_played, strict=True)))

    @property
    def _has_masks(self) -> bool:
        return isinstance(self._task, ModelTask)

    def _of_each_user(self, key: str) -> Any:
        """That entry of the last step's `info`, shape (lanes, users), also in lanes that were reset."""
        info = self._info
        final = info.get("final_info", {})
        told = info.get(key, final.get(key))
        if told is None or np.size(told) != self.lanes * self._task.actions:
            raise ValueError(
                f"the learner needs info[{key!r}] with an entry for each user, and env gives none"
            )
        return np.array(np.where(final[f"_{key}"][:, None], final[key], told) if final else told, ndmin=2)

    def _begin(self, slots: int) -> int:
        """Reset on first use. Returns how many of these slots fit in a batch."""
        if not self._states:
            self._states = _tuples(self._shown(*self._env.reset(seed=int(self._rng.integers(2**31)))))
        return max(min(slots, AGES_PER_BATCH // len(self._states[0])), 1)

    def _batch(self, states: Any, actions: Any, rewards: Any, reached: Any) -> Batch:
        if not np.isfinite(rewards).all():
            raise ValueError("the environment gave a reward that is not a finite number")
        states, *masks = self._split(states)
        reached, *reached_masks = self._split(reached)
        return Batch(states, np.array(actions), np.array(rewards, float), reached, *masks, *reached_masks)

    def _ask(self, policy: StochasticPolicy, states: list[Shown]) -> dict[Shown, list[float]]:
        """The cumulative action probabilities of each state."""
        below = policy(*self._split(states)).cumsum(axis=1)
        return dict(zip(states, (below[:, :-1] / below[:, -1:]).tolist(), strict=True))

    def _shown(self, observations: Any, info: dict[str, Any]) -> Any:
        """A row for each lane: its observation, followed by its mask if it plays a model."""
        states = np.atleast_2d(observations)
        task = self._task
        if not isinstance(task, ModelTask):
            return states
        return np.hstack([states, masks_in(info if task.masked else {}, self.lanes, task.actions)])

    def _shown_after(self, step: VectorStep) -> tuple[Any, Any]:
        """Those rows for the states to act in next, and for the states that the step reached."""
        if not self._has_masks:
            return step.states, step.reached
        ended = (step.terminated | step.truncated)[:, None]
        reached = self._shown(step.reached, step.info)
        if not ended.any():
            return reached, reached
        last = self._shown(step.reached, step.info.get("final_info", step.info))
        following = np.where(
            ended, self._shown(step.states, step.reset_info), self._shown(step.states, step.info)
        )
        return following, np.where(ended, last, reached)

    def _split(self, shown: Any) -> tuple[Any, ...]:
        """Such rows as checked states, and with a model as their masks too."""
        if not self._has_masks:
            return (self._task.checked_states("observations", shown),)
        states, masks = np.hsplit(np.asarray(shown), [-self._task.actions])
        return self._task.checked_states("observations", states), masks.astype(bool)

    def _step_one(self, actions: list[int], rewards: list[float], reached: list[Shown]) -> list[Shown]:
        """Step a single environment, and append to both lists. Returns a list of the state to act in."""
        observation, reward, terminated, truncated, info = self._env.step(actions[0])
        self._info = info
        rewards.append(reward)
        shown = self._shown(observation, info)[0] if self._has_masks else np.asarray(observation)
        reached.append(tuple(shown.tolist()))
        return _tuples(self._shown(*self._env.reset())) if terminated or truncated else reached[-1:]

    def _step_lanes(self, actions: list[int], rewards: list[float], reached: list[Shown]) -> list[Shown]:
        """Step a vector environment, and append to both lists. Returns the states to act in next."""
        step = step_and_reset(self._env, np.array(actions))
        following, arrived = self._shown_after(step)
        states = _tuples(following)
        rewards += step.rewards.tolist()
        reached += states if arrived is following else _tuples(arrived)
        return states


def _tuples(states: IntArray) -> list[Shown]:
    return list(map(tuple, states.tolist()))
