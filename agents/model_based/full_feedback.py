"""The plug-in learner for full feedback: count the chances in the slots, and solve that model exactly."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import oracle
from agents.shared.experience import Batch, Stream
from agents.shared.learner import Learner
from agents.shared.source_changes import SourceChanges
from agents.shared.storage import Arrays
from gossip_env import Network
from gossip_env.network import costs_of, with_fields
from gossip_env.support.arguments import real, whole
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.law.limits import require_room
from oracle.law.states import index_of
from oracle.law.units import cost_unit
from oracle.scoring.evaluation import likeliest_actions

FIRST_SOLVE = 200
TOL = 1e-6  # As a share of `cost_unit`. The estimate is far less exact.
EM_ROUNDS = 4
UNLIKELY_F, FEWEST_SPARE_SLOTS, ROUNDING = 30, 20, 1e-5


@dataclass(frozen=True)
class PlugInSettings:
    """Of the plug-in learner.

    Attributes:
        exploration: The share of slots with a random choice. With limited feedback its default is 0.03.
        iterations: With limited feedback, the rounds of the planner's fit after each new estimate.
    """

    exploration: float = 0.2
    iterations: int = 3

    def __post_init__(self) -> None:
        real("exploration", self.exploration, 0, 1)
        whole("iterations", self.iterations, 1)


class SolvingPlugIn(Learner[PlugInSettings]):
    """It solves its estimate anew each time that its experience has doubled."""

    def _build(self) -> None:
        n = self._task.receivers
        known = self.network or Network(receivers=n)
        sampling = "slot" if self._task.samples else "instant"
        # It orders the states and prices the ages. Its chances and its actions' costs go unused.
        self._shape = Network(
            v_max=self._task.v_max,
            receivers=n,
            weights=known.weights,
            penalty=known.penalty,
            sampling=sampling,
        )
        require_room(self._shape, 64)
        self._stream = Stream(self._env, self._task, self._rng)
        # Each holds (successes, trials), or for costs (total, slots).
        self._counts = {
            "alpha": np.zeros(2),
            "p": np.zeros((2, n)),
            "p_v": np.zeros((2, n, n)),
            "c": np.zeros((2, 2)),
        }
        self._policy: IntArray | None = None
        self._solved_at = 0

    @property
    def estimate(self) -> Network:
        """The estimated network. Chances are posterior means under Jeffreys' prior."""
        costs = np.maximum(self._counts["c"][0], 0) / np.maximum(self._counts["c"][1], 1)
        alpha, p, p_v = (self._chances(name) for name in ("alpha", "p", "p_v"))
        return with_fields(
            self._shape, {"alpha": float(alpha), "p": p, "p_v": p_v, "c_tx": costs[0], "c_s": costs[1]}
        )

    def _chances(self, name: str) -> FloatArray:
        successes, trials = self._counts[name]
        if self._task.symmetric:
            successes, trials = successes.sum() + 0 * successes, trials.sum() + 0 * trials
        return np.asarray((successes + 0.5) / (trials + 1))

    def _learn_some(self, remaining: int) -> None:
        until_solve = min(max(FIRST_SOLVE, 2 * self._solved_at) - self.steps, remaining)
        batch = self._stream.collect(self._exploring, until_solve)
        self._count(batch)
        self.steps += len(batch.actions)
        if len(batch.actions) >= until_solve:
            # Such a warning would be about the estimate, not the user's network.
            with warnings.catch_warnings(action="ignore", category=oracle.CapWarning):
                estimate = self.estimate
                best = oracle.solve(estimate, tol=TOL * min(cost_unit(estimate), 1))
                self._policy = likeliest_actions(estimate, best)
            self._solved_at = self.steps

    def _count(self, batch: Batch) -> None:
        states, actions, rewards, reached = batch
        v_max, sampled = self._task.v_max, actions > self._task.receivers
        sent = (actions > 0) & ~sampled
        age_costs = costs_of(self._shape).each(states[:, 1:])
        action_costs = -rewards - age_costs.sum(axis=1)
        _require_the_models_rewards(age_costs, np.column_stack([sent, sampled]), action_costs)
        self._counts["c"] += [
            [action_costs[sent].sum(), action_costs[sampled].sum()],
            [sent.sum(), sampled.sum()],
        ]

        changed, known = SourceChanges(self._task, self._counts["alpha"]).count(batch)

        # A link shows its outcome only if its sender is fresher than its listener.
        aged = np.minimum(states + changed[:, None], v_max)
        slots = np.flatnonzero(sent)
        own, after = aged[slots, actions[slots]], reached[slots, actions[slots]]
        shows = own > aged[slots, 0] + ~known[slots] * (not self._task.samples)
        slots = slots[shows]
        np.add.at(self._counts["p"][0], actions[slots] - 1, (after < own)[shows])
        np.add.at(self._counts["p"][1], actions[slots] - 1, 1)

        earlier = self._counts["p_v"]
        for _ in range(EM_ROUNDS):
            self._counts["p_v"] = earlier + _link_counts(
                aged[~sent, 1:], reached[~sent, 1:], self._chances("p_v")
            )

    def _greedy(self, states: IntArray) -> IntArray:
        if self._policy is None:
            return self._task.action_of(states, self._task.start_preferences(states).argmax(axis=1))
        return self._policy[index_of(self._shape, states)]

    def _exploring(self, states: IntArray) -> FloatArray:
        greedy = self._task.certain(self._task.choice_of(self._greedy(states)))
        return self._task.explore(states, greedy, self.settings.exploration)

    def _arrays(self) -> Arrays:
        return self._counts if self._policy is None else {**self._counts, "policy": self._policy}

    def _restore(self, arrays: Arrays) -> None:
        self._counts = {name: arrays[name].reshape(counts.shape) for name, counts in self._counts.items()}
        self._policy, self._solved_at = arrays.get("policy"), self.steps


def _require_the_models_rewards(age_costs: Any, kinds: Any, rest: FloatArray) -> None:
    """What is left of a slot's cost, beside its ages', may depend on the kind of action and on noise alone.

    This is an F-test of that fit against one that may also use a constant and each receiver's cost.
    """
    wide = np.column_stack([kinds, np.ones(len(rest)), age_costs])
    ours, theirs = (np.sum((x @ np.linalg.lstsq(x, rest)[0] - rest) ** 2) for x in (1.0 * kinds, wide))
    spare = len(rest) - wide.shape[1]
    noise = theirs / max(spare, 1) + (ROUNDING * np.abs(rest + age_costs.sum(axis=1)).max()) ** 2
    if spare >= FEWEST_SPARE_SLOTS and (ours - theirs) / (wide.shape[1] - 2) > UNLIKELY_F * noise:
        raise ValueError(
            "plug-in needs the network's own rewards, minus the ages' and the action's cost, and these are "
            "scaled or shaped: take away the reward wrapper, or use a model-free learner"
        )


@kernel()
def _link_counts(aged: IntArray, reached: IntArray, links: FloatArray) -> FloatArray:
    """The expected successes and trials of each link, shape (2, N, N), given the current estimate.

    Senders fresher than the age that j took have failed. If several hold that age, they share the credit:
    P(i succeeded | one of them did) = links[i, j] / (1 − Π (1 − links[·, j])).
    """
    counts = np.zeros((2, *links.shape))
    for slot in range(len(aged)):
        for j in range(len(links)):
            took, all_fail = reached[slot, j], 1.0
            for i in range(len(links)):
                all_fail *= 1 - links[i, j] if aged[slot, i] == took else 1.0
            for i in range(len(links)):
                if aged[slot, i] < aged[slot, j] and aged[slot, i] <= took:
                    counts[0, i, j] += links[i, j] / (1 - all_fail) if aged[slot, i] == took else 0.0
                    counts[1, i, j] += 1
    return counts
