"""`plan`: a near-optimal policy for a network of any size, by approximate policy iteration on its model.

This module picks one of three variants, simulates the fitted policy for its cost, and caches the result.

    on slots     the usual one, which fits a relative value U of the state
    on events    for slow networks: the same U, fitted while skipping the slots in which nothing happens
    on beliefs   for limited feedback, which fits the value of a belief

Each returns the fitted arrays, the policy's rule at the cap on ages, and its cost. The random streams
[seed, 0], [seed, 1] and [seed, 2] serve the fit, the trials and the final cost. So choosing the best trial
does not bias that cost.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.introspection.isolation import isolated
from gossip_env.network.parameters import checked_network, is_limited, with_full_feedback
from gossip_env.support.arrays import IntArray
from gossip_env.support.progress import progress
from oracle.cache import PLAN_METHOD, Arrays, file_name, remembered
from oracle.errors import TooLarge
from oracle.planner.acting import CapRule, actions_of, idling_cost, some_at_cap
from oracle.planner.basis import Basis, Weights
from oracle.planner.beliefs import planning as belief_planner
from oracle.planner.events.planning import needs_events, planned_on_events
from oracle.planner.events.policy import EventPolicy
from oracle.planner.events.skipping import rates_of
from oracle.planner.fitting import ROUNDS, fit, settings_to_try
from oracle.planner.measuring import Cost, Doubts, Step, count_of, settled_cost
from oracle.planner.plans import BeliefPlan
from oracle.planner.plans import Plan as Plan  # Pickles of release 0.2.0 look for it here.
from oracle.planner.value import Value

MOST_WORK = 1_000_000  # Operations for one state's Q. It is about an hour's planning.
WARM_UP = 100  # In slots. It can be short, since the lanes start in states from the fit's own rollouts.
TRIAL_SLOTS = 250  # For a rough cost, which only has to rank a few policies.
SCORED_SLOTS = 2_000  # For the reported cost. More would narrow its interval, and take longer.
RARELY = 1e-3  # A guard that overrules Q in a smaller share of the slots is kept without a trial.
NOTICEABLE = 1e-6  # A smaller difference in Q, in the costs' unit, may be rounding.


def network_plan(network: Network, seed: int, progress_bar: bool) -> Plan:
    """`oracle.plan` for a network, from the cache on disk if it is there."""
    basis_of(with_full_feedback(checked_network(network)))  # Refuses a network that is too large.
    found = remembered(plan_file(network, seed), lambda: planned_arrays(network, seed, progress_bar))
    return plan_from(network, found)


def plan_from(network: Network, found: Arrays) -> Plan:
    """Build the network's plan from the arrays that `planned_arrays` gave."""
    cost, half = found["cost"].tolist()
    interval = cost - half, cost + half
    cap_rule = CapRule(int(found["cap_rule"]))
    notes = Doubts(int(found["doubts"])).notes
    if is_limited(network):
        of_beliefs = belief_planner.value_from(network, found["weights"])
        return BeliefPlan(network, cost, interval, None if cap_rule is CapRule.IDLE else of_beliefs, notes)
    value = Value(basis_of(network), Weights(*(found[name] for name in Weights._fields)))
    event_policy = None
    if "fitted_cost" in found:
        event_policy = EventPolicy(value, rates_of(network), float(found["fitted_cost"]))
    return Plan(network, cost, interval, value, cap_rule, notes, event_policy)


def plan_file(network: Network, seed: int = 0) -> str:
    """The name of the plan's file in the cache."""
    kind = f"plan{seed}-{network.feedback}" if is_limited(network) else f"plan{seed}"
    return file_name(kind, network, PLAN_METHOD)


@lru_cache(maxsize=4)
def basis_of(network: Network) -> Basis:
    """The basis of U. Raises `TooLarge` if planning with it would take too long."""
    links = int(np.count_nonzero(network.links))
    if links <= MOST_WORK and (basis := Basis(network)).work <= MOST_WORK:
        return basis
    raise TooLarge(
        f"a network of {network.receivers:,} receivers and {links:,} links is too large to plan for"
    )


def planned_arrays(network: Network, seed: int, progress_bar: bool = True) -> Arrays:
    """Plan without reading this plan from the cache, and return the arrays of its file.

    They hold the weights, the rule at the cap, the cost with its interval's half-width, and the `Doubts`.
    """
    from threadpoolctl import threadpool_limits

    if is_limited(network):
        planner = _on_beliefs
    elif needs_events(network):
        planner = _on_events
    else:
        planner = _on_slots
    # Threads would change the order of sums, and with it what a seed gives.
    with isolated(), threadpool_limits(1, "blas"):
        weights, cap_rule, cost = planner(network, seed, progress_bar)
    idling = idling_cost(network)
    if idling <= cost.mean + cost.half:  # Under a very low cap, or if the source never changes.
        cap_rule = CapRule.IDLE
        cost = Cost(idling, 0.0)
    return {
        **weights,
        "cap_rule": np.array(int(cap_rule)),
        "cost": np.array([cost.mean, cost.half]),
        "doubts": np.array(int(cost.doubts)),
    }


def _on_slots(network: Network, seed: int, progress_bar: bool) -> tuple[Arrays, CapRule, Cost]:
    basis = basis_of(network)
    candidates = settings_to_try(network)
    with progress("planning", len(candidates) * ROUNDS + 1, progress_bar) as advance:
        trials = [_with_cap_rule(*fit(basis, settings, seed, advance), seed) for settings in candidates]
        _, value, cap_rule, states = min(trials, key=lambda trial: trial.cost)
        if not _is_random(network):  # Then a lane never forgets where it started.
            states = np.zeros_like(states)
        steps = (step for step, _ in _played(value, cap_rule, states, [seed, 2]))
        cost = settled_cost(network, steps, WARM_UP, SCORED_SLOTS)
    return value.weights._asdict(), cap_rule, cost


def _on_events(network: Network, seed: int, progress_bar: bool) -> tuple[Arrays, CapRule, Cost]:
    with progress("planning", ROUNDS + 1, progress_bar) as advance:
        policy, cap_rule, cost = planned_on_events(basis_of(network), seed, advance)
    return {**policy.value.weights._asdict(), "fitted_cost": np.array(policy.average_cost)}, cap_rule, cost


def _on_beliefs(network: Network, seed: int, progress_bar: bool) -> tuple[Arrays, CapRule, Cost]:
    """The U of the plan for full feedback is only a control variate here, which narrows the interval."""
    control = network_plan(with_full_feedback(network), 0, progress_bar)._value
    with progress("planning on beliefs", belief_planner.ROUNDS + 1, progress_bar) as advance:
        value = belief_planner.fitted_value(network, seed, advance)
        cost = belief_planner.simulated_cost(value, control, seed)
    return {"weights": value.weights}, CapRule.GUARDED, cost


def _is_random(network: Network) -> bool:
    """Whether any chance lies strictly between 0 and 1."""
    chances = np.r_[network.alpha, network.delivery, network.links.ravel()]
    return bool(((chances > 0) & (chances < 1)).any())


class _Candidate(NamedTuple):
    """A fitted policy, with a rough cost and some states (n, 1 + N) that it visits."""

    cost: float
    value: Value
    cap_rule: CapRule
    states: IntArray


def _with_cap_rule(value: Value, states: IntArray, seed: int) -> _Candidate:
    """Choose the rule at the cap: keep the guard, unless it often overrules Q and that clearly costs more."""
    guarded, overruled = _rough_cost(value, CapRule.GUARDED, states, seed)
    if overruled >= RARELY:
        network = value.basis.network
        starts = some_at_cap(states, network.v_max, network.samples)
        greedy, _ = _rough_cost(value, CapRule.GREEDY, starts, seed)
        if greedy.mean + greedy.half < guarded.mean - guarded.half:
            return _Candidate(greedy.mean, value, CapRule.GREEDY, states)
    return _Candidate(guarded.mean, value, CapRule.GUARDED, states)


def _rough_cost(value: Value, cap_rule: CapRule, states: IntArray, seed: int) -> tuple[Cost, float]:
    """The cost of a short trial, and the share of its slots in which the guard overrules Q."""
    played = islice(_played(value, cap_rule, states, [seed, 1]), WARM_UP, WARM_UP + TRIAL_SLOTS)
    steps, overruled = zip(*played, strict=True)
    return count_of(value.basis.network, iter(steps), TRIAL_SLOTS).cost, float(np.mean(overruled))


def _played(
    value: Value, cap_rule: CapRule, states: IntArray, seed: list[int]
) -> Iterator[tuple[Step, float]]:
    """Play from these states for ever. Yield each slot, and the share of lanes in which Q is overruled."""
    network = value.basis.network
    lanes = np.arange(len(states))
    envs = GossipVectorEnv(len(states), network=network, max_episode_steps=-1)
    envs.reset(seed=int(np.random.default_rng(seed).integers(2**62)), options={"state": states})
    while True:
        values, q = value.u_and_q(states)
        actions = actions_of(value.basis, cap_rule, states, q)
        following, rewards, *_ = envs.step(actions)
        taken = q[lanes, actions]
        overruled = taken > q.min(axis=1) + NOTICEABLE * value.basis.cost_unit
        yield Step(states, -rewards, taken - values + rewards), float(overruled.mean())
        states = following
