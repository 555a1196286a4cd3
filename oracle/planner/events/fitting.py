"""Fit the planner's relative value U on a slow network, where an action's effect takes many slots to show.

It is approximate λ-policy iteration on paired rollouts, as in `oracle.planner.fitting`. But a step lasts
until the next *event*, which is anything that moves an age. With the mean wait τ for that, a step's Bellman
residual is τ · (Q − U − ρ). The average cost ρ is estimated as the mean of Q − U over a round's steps, each
weighted by its τ.
"""

from collections.abc import Callable

import numpy as np

from gossip_env.network.dynamics import draw_keys
from gossip_env.support.arrays import IntArray
from oracle.planner import fitting
from oracle.planner.acting import CapRule, idling_cost
from oracle.planner.basis import Basis
from oracle.planner.descent import Descent
from oracle.planner.events.policy import ChosenActions, EventPolicy
from oracle.planner.events.skipping import after_next_event, rates_of
from oracle.planner.fitting import FitSettings, descend_once
from oracle.planner.paired_rollouts import paired, runners_up, traced
from oracle.planner.value import Value

# Here each "slot" of a rollout is an event.
SETTINGS = FitSettings(with_products=True, batches=4, slots=10, fitted_slots=6, trace=0.8)
GUARDED_ROUNDS = 3  # With the guard at the cap. The initial weights ignore action costs, and might never act.
ROUNDS_TO_SCALE = 10  # These measure the scale of U, which may have to grow a thousandfold at first.
# The share of rollouts that start in a random state, as a better policy may visit other states.
RESTARTED_SHARE = 0.1


def fit_on_events(basis: Basis, seed: int, advance: Callable[[], None]) -> EventPolicy:
    """Return the last round's policy. Each round calls `advance`."""
    rng = np.random.default_rng([seed, 0])
    descent = Descent(basis, SETTINGS.with_products, rng)
    policy = EventPolicy(Value(basis, descent.weights()), rates_of(basis.network), 0.0)
    states = np.zeros((fitting.ROLLOUT_PAIRS, 1 + basis.network.receivers), dtype=np.int64)
    for number in range(fitting.ROUNDS):
        cap_rule = CapRule.GUARDED if number < GUARDED_ROUNDS else CapRule.GREEDY
        visited = []
        choices = []
        for _ in range(SETTINGS.batches):
            restarts = rng.random(len(states)) < RESTARTED_SHARE
            starts = np.where(restarts[:, None], _random_states(basis, len(states), rng), states)
            path, chosen = _rollouts(policy, cap_rule, starts, rng)
            visited.append(path)
            choices.append(chosen)
            states = path[-1, : len(states)]

        waits = [one.waits for one in choices]
        average_cost = float(np.average([one.residuals for one in choices], weights=waits))
        estimates = [
            one.values + traced(one.waits * (one.residuals - average_cost), SETTINGS.trace) for one in choices
        ]
        pairs = np.concatenate([paired(path[: SETTINGS.fitted_slots]) for path in visited])
        targets = np.concatenate([paired(one[: SETTINGS.fitted_slots]) for one in estimates])
        descend_once(descent, pairs, targets, number, ROUNDS_TO_SCALE)
        possible_cost = float(np.clip(average_cost, 0, idling_cost(basis.network)))
        policy = EventPolicy(Value(basis, descent.weights()), policy.rates, possible_cost)
        advance()
    return policy


def _rollouts(
    policy: EventPolicy, cap_rule: CapRule, starts: IntArray, rng: np.random.Generator
) -> tuple[IntArray, ChosenActions]:
    """Play paired rollouts with common random numbers, of which the second begins with a runner-up action.

    For `starts` (n, 1 + N), returns the states (steps, 2n, 1 + N) and the policy's choices in them.
    """
    first = policy.choose(cap_rule, starts)
    others = runners_up(first.advantages, first.actions, starts.shape[1] - 1, rng)
    states = np.tile(starts, (2, 1))
    actions = np.r_[first.actions, others]
    path = []
    choices = []
    for _ in range(SETTINGS.slots):
        states = after_next_event(policy.rates, states, actions, np.tile(draw_keys(rng, len(starts)), 2))
        path.append(states)
        choices.append(policy.choose(cap_rule, states))
        actions = choices[-1].actions
    return np.array(path), ChosenActions._make(np.array(part) for part in zip(*choices, strict=True))


def _random_states(basis: Basis, count: int, rng: np.random.Generator) -> IntArray:
    """Random states (count, 1 + N). Each has uniform ages up to a random limit. v_tx is the least."""
    limits = rng.integers(basis.top + 1, size=(count, 1))
    ages = np.sort(rng.integers(limits + 1, size=(count, 1 + basis.network.receivers)), axis=1)
    return np.column_stack([ages[:, 0] * basis.network.samples, rng.permuted(ages[:, 1:], axis=1)])
