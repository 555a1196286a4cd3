"""The plug-in (certainty-equivalent) learner for full feedback: estimate the network, and act best on that.

It solves the estimate exactly, or runs the planner on it if it has too many states. It plays ε-greedily, and
estimates these fields of a `Network`:

    alpha        the probability that the source changes, by counting
    p            each receiver's probability that a transmission arrives, by counting
    p_v          each link's probability of gossip, by expectation-maximisation (EM)
    c_tx, c_s    the costs of a transmission and of a sample, as means
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import oracle
from agents.shared.experience import Batch, Stream
from agents.shared.hints import graph_if_needed
from agents.shared.learner import Learner
from agents.shared.link_counts import link_counts
from agents.shared.source_changes import SourceChanges
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import Task
from gossip_env import Network
from gossip_env.network.parameters import costs_of, with_fields
from gossip_env.support.arguments import real, whole
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.episodes import draw_actions
from oracle.law.limits import require_room
from oracle.law.states import index_of
from oracle.law.units import cost_unit
from oracle.planner.planning import basis_of, plan_from, planned_arrays
from oracle.scoring.evaluation import likeliest_actions

FIRST_SOLVE = 200  # Slots before the first solve. Until then it plays the task's initial policy.
TOL = 1e-6  # The solver's tolerance, as a share of `cost_unit`. The estimate is far less exact.
EM_ROUNDS = 4  # For each batch. Few are needed, as each batch starts from the last estimate.
BYTES_PER_STATE = 64  # What solving needs at least. Where that is not free, it plans.
FIRST_PLAN = 1_000  # Slots before the first plan. Fewer would leave most links untried.
PLAN_GROWTH = 10  # A plan takes seconds to minutes, so the next waits for this many times the slots.
FAINT = 0.02  # Without the hint `graph`, a plan leaves out links under this share of the strongest's chance.

# The test that the rewards are the network's own.
UNLIKELY_F = 30  # The F statistic above which it refuses. It is high, as a false alarm ends the run.
FEWEST_SPARE_SLOTS = 20  # With fewer degrees of freedom, the noise is too poorly known to test.
ROUNDING = 1e-5  # Relative errors this small count as noise, so that single-precision rewards pass.


@dataclass(frozen=True)
class PlugInSettings:
    """The settings of the plug-in learner.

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
    """Solves its estimate anew each time that its experience has doubled, or plans at each tenfold."""

    _task: Task
    # The defaults also serve pickles from before it could plan.
    _plans = False
    _plan: oracle.Plan | None = None

    def _usable_graph(self, graph: BoolArray | None) -> BoolArray | None:
        """Only a plan needs the hint: its time and its sets of receivers depend on which links there are."""
        return None if _is_solvable(self._task) else graph_if_needed(graph)

    def _build(self) -> None:
        n = self._task.receivers
        known = self.network or Network(receivers=n)
        sampling = "slot" if self._task.samples else "instant"
        # This gives the order of states and the ages' costs. `estimate` replaces its other fields.
        self._shape = Network(
            v_max=self._task.v_max,
            receivers=n,
            weights=known.weights,
            penalty=known.penalty,
            sampling=sampling,
        )
        self._plans = self.graph is not None or not _is_solvable(self._task)
        if self.graph is not None:
            basis_of(with_fields(self._shape, {"p_v": self.graph / 2}))  # Refuses what is too large to plan.
        self._stream = Stream(self._env, self._task, self._rng)
        # Each holds (successes, trials), or for costs (total, slots).
        self._counts = {
            "alpha": np.zeros(2),
            "p": np.zeros((2, n)),
            "p_v": np.zeros((2, n, n)),
            "c": np.zeros((2, 2)),
        }
        self._policy: IntArray | None = None
        self._plan_arrays: Arrays = {}
        self._solved_at = 0

    @property
    def estimate(self) -> Network:
        """The estimated network. Chances are posterior means under Jeffreys' prior."""
        return self._estimate_from(self._counts)

    def _estimate_from(self, counts: Arrays) -> Network:
        costs = np.maximum(counts["c"][0], 0) / np.maximum(counts["c"][1], 1)
        alpha, p, p_v = (self._chances(counts[name]) for name in ("alpha", "p", "p_v"))
        if self.graph is not None:
            p_v = p_v * self.graph
        elif self._plans:
            np.fill_diagonal(p_v, 0)
            p_v[p_v < FAINT * p_v.max()] = 0
        return with_fields(
            self._shape, {"alpha": float(alpha), "p": p, "p_v": p_v, "c_tx": costs[0], "c_s": costs[1]}
        )

    def _chances(self, counts: FloatArray) -> FloatArray:
        """(successes + ½) / (trials + 1), with the counts pooled if receivers are interchangeable."""
        successes, trials = counts
        if self._task.symmetric:
            successes = successes.sum() + 0 * successes
            trials = trials.sum() + 0 * trials
        return np.asarray((successes + 0.5) / (trials + 1))

    def _learn_some(self, remaining: int) -> None:
        if self._plans:
            self._play_and_plan(remaining)
        else:
            self._play_and_solve(remaining)

    def _play_and_solve(self, remaining: int) -> None:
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

    def _play_and_plan(self, remaining: int) -> None:
        """It also plans when `learn` ends, if the slots have doubled. So many short calls make few plans."""
        due = FIRST_PLAN
        while due <= self.steps:
            due *= PLAN_GROWTH
        slots = min(due - self.steps, remaining)
        batch = self._stream.play(lambda states: draw_actions(self._exploring(states), self._rng), slots)
        self._count(batch)
        self.steps += len(batch.actions)
        has_doubled = self.steps >= max(2 * self._solved_at, FIRST_PLAN)
        if self.steps >= due or (len(batch.actions) >= remaining and has_doubled):
            found = planned_arrays(self.estimate, int(self._rng.integers(2**31)), progress_bar=False)
            counts = {name: array.copy() for name, array in self._counts.items()}
            self._adopt_plan(found | nested("counts", counts))
            self._solved_at = self.steps

    def _adopt_plan(self, arrays: Arrays) -> None:
        """Act by the planner's arrays. They come with the counts of the estimate that they were made for."""
        self._plan = plan_from(self._estimate_from(part("counts", arrays)), arrays)
        self._plan_arrays = arrays

    def _count(self, batch: Batch) -> None:
        """Add a batch to the counts."""
        states, actions, rewards, reached = batch[:4]
        v_max = self._task.v_max
        sampled = actions > self._task.receivers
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
        own = aged[slots, actions[slots]]
        after = reached[slots, actions[slots]]
        # Where instant sampling hides the source's change, a lag of 1 is too small to show an arrival.
        shows = own > aged[slots, 0] + (~known[slots] & (not self._task.samples))
        slots = slots[shows]
        np.add.at(self._counts["p"][0], actions[slots] - 1, (after < own)[shows])
        np.add.at(self._counts["p"][1], actions[slots] - 1, 1)

        earlier = self._counts["p_v"]
        for _ in range(EM_ROUNDS):
            links = self._chances(self._counts["p_v"]) * (True if self.graph is None else self.graph)
            self._counts["p_v"] = earlier + link_counts(aged[~sent, 1:], reached[~sent, 1:], links)

    def _greedy(self, states: IntArray) -> IntArray:
        if self._plan is not None:
            return self._plan.policy(states)
        if self._policy is None:
            return self._task.action_of(states, self._task.start_preferences(states).argmax(axis=1))
        return self._policy[index_of(self._shape, states)]

    def _exploring(self, states: IntArray) -> FloatArray:
        greedy = self._task.certain(self._task.choice_of(self._greedy(states)))
        return self._task.explore(states, greedy, self.settings.exploration)

    def _arrays(self) -> Arrays:
        if self._plan is not None:
            return self._counts | nested("plan", self._plan_arrays)
        return self._counts if self._policy is None else {**self._counts, "policy": self._policy}

    def _restore(self, arrays: Arrays) -> None:
        self._counts = {name: arrays[name].reshape(counts.shape) for name, counts in self._counts.items()}
        self._policy = arrays.get("policy")
        self._solved_at = self.steps
        if "plan.cost" in arrays:
            self._plans = True
            self._adopt_plan(part("plan", arrays))


def _is_solvable(task: Task) -> bool:
    """Whether all states of a network of this size fit in the free memory."""
    sampling = "slot" if task.samples else "instant"
    try:
        require_room(Network(v_max=task.v_max, receivers=task.receivers, sampling=sampling), BYTES_PER_STATE)
    except oracle.TooLarge:
        return False
    return True


def _require_the_models_rewards(age_costs: Any, kinds: Any, rest: FloatArray) -> None:
    """Refuse rewards that are scaled or shaped, by an F-test of two nested regressions of `rest`.

    With the network's own rewards, `rest` depends on the kind of action and on noise alone. The wider
    regression may also use a constant and each receiver's cost.

    Args:
        age_costs: What each receiver's age cost in each slot, shape (n, N).
        kinds: Whether each slot transmitted, and whether it sampled. Shape (n, 2).
        rest: Each slot's cost, less its ages' costs. Shape (n,).
    """
    wide = np.column_stack([kinds, np.ones(len(rest)), age_costs])
    spare = len(rest) - wide.shape[1]
    if spare < FEWEST_SPARE_SLOTS:
        return
    narrow_error, wide_error = (
        np.sum((x @ np.linalg.lstsq(x, rest)[0] - rest) ** 2) for x in (1.0 * kinds, wide)
    )
    noise = wide_error / spare + (ROUNDING * np.abs(rest + age_costs.sum(axis=1)).max()) ** 2
    if (narrow_error - wide_error) / (wide.shape[1] - 2) > UNLIKELY_F * noise:
        raise ValueError(
            "plug-in needs the network's own rewards, minus the ages' and the action's cost, and these are "
            "scaled or shaped: take away the reward wrapper, or use a model-free learner"
        )
