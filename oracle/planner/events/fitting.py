"""Fit U from event to event, for networks on which a few slots show too little.

It is the fit of `fitting`, on the chain that skips quiet slots. A step's Bellman residual is its action's
advantage (see `holding`), and ρ is the mean of Q − U over the slots that a round's steps stand for.
"""

from collections.abc import Callable

import numpy as np

from gossip_env.network.dynamics import draw_keys
from gossip_env.support.arrays import IntArray
from oracle.planner import fitting
from oracle.planner.acting import CapRule, idling_cost
from oracle.planner.basis import Basis
from oracle.planner.descent import Descent
from oracle.planner.events.policy import Choice, Holding
from oracle.planner.events.skipping import after_next_event, events_of
from oracle.planner.fitting import Recipe, descend_once
from oracle.planner.paired_rollouts import paired, runners_up, traced
from oracle.planner.value import Value

RECIPE = Recipe(with_products=True, branches=4, slots=10, fitted_slots=6, trace=0.8)  # Its slots are events.
GUARDED_ROUNDS = 3  # The first weights know nothing of the actions' costs, and might never act.
ROUNDS_TO_SCALE = 10  # U may have to grow a thousandfold from those weights.
RESTARTED_SHARE = 0.1  # Of the lanes, at each branch. The best policy may lie far from the present one.


def fit_on_events(basis: Basis, seed: int, advance: Callable[[], None]) -> Holding:
    """The last round's policy."""
    rng = np.random.default_rng([seed, 0])
    descent = Descent(basis, RECIPE.with_products, rng)
    policy = Holding(Value(basis, descent.weights()), events_of(basis.network), 0.0)
    states = np.zeros((fitting.TWINS, 1 + basis.network.receivers), dtype=np.int64)
    for number in range(fitting.ROUNDS):
        cap_rule = CapRule.GUARDED if number < GUARDED_ROUNDS else CapRule.GREEDY
        visited, choices = [], []
        for _ in range(RECIPE.branches):
            restarts = rng.random(len(states)) < RESTARTED_SHARE
            starts = np.where(restarts[:, None], _random_states(basis, len(states), rng), states)
            path, chosen = _branch(policy, cap_rule, starts, rng)
            visited.append(path)
            choices.append(chosen)
            states = path[-1, : len(states)]

        average_cost = float(
            np.average([one.residuals for one in choices], weights=[one.waits for one in choices])
        )
        estimates = [
            one.values + traced(one.waits * (one.residuals - average_cost), RECIPE.trace) for one in choices
        ]
        twins = np.concatenate([paired(path[: RECIPE.fitted_slots]) for path in visited])
        targets = np.concatenate([paired(one[: RECIPE.fitted_slots]) for one in estimates])
        descend_once(descent, twins, targets, number, ROUNDS_TO_SCALE)
        possible_cost = float(np.clip(average_cost, 0, idling_cost(basis.network)))
        policy = Holding(Value(basis, descent.weights()), policy.events, possible_cost)
        advance()
    return policy


def _branch(
    policy: Holding, cap_rule: CapRule, starts: IntArray, rng: np.random.Generator
) -> tuple[IntArray, Choice]:
    """Play twins from these states. Returns their states and choices, with the steps on a first axis."""
    first = policy.choose(cap_rule, starts)
    others = runners_up(first.advantages, first.actions, starts.shape[1] - 1, rng)
    states, actions = np.tile(starts, (2, 1)), np.r_[first.actions, others]
    path, choices = [], []
    for _ in range(RECIPE.slots):
        states = after_next_event(policy.events, states, actions, np.tile(draw_keys(rng, len(starts)), 2))
        path.append(states)
        choices.append(policy.choose(cap_rule, states))
        actions = choices[-1].actions
    return np.array(path), Choice._make(np.array(part) for part in zip(*choices, strict=True))


def _random_states(basis: Basis, count: int, rng: np.random.Generator) -> IntArray:
    """Each draws its ages evenly, up to a limit of its own."""
    limits = rng.integers(basis.top + 1, size=(count, 1))
    ages = np.sort(rng.integers(limits + 1, size=(count, 1 + basis.network.receivers)), axis=1)
    return np.column_stack([ages[:, 0] * basis.network.samples, rng.permuted(ages[:, 1:], axis=1)])
