"""A near-optimal policy for a network of any size, from its known model."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.beliefs.value import BeliefValue
from gossip_env.network import checked_network, costs_of, is_limited, with_full_feedback
from gossip_env.stacks.isolation import isolated
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import IntArray
from gossip_env.support.progress import progress
from oracle.errors import TooLarge
from oracle.intervals import controlled_mean
from oracle.large import belief_planner
from oracle.large.acting import CapRule, actions_of
from oracle.large.basis import Basis, Weights
from oracle.large.cache import Arrays, file_name, remembered
from oracle.large.fitting import ROUNDS, fit, recipes_for
from oracle.large.plans import BeliefPlan
from oracle.large.plans import Plan as Plan  # Pickles of release 0.2.0 look for it here.
from oracle.large.value import Value

MOST_WORK = 1_000_000  # Operations for one state's Q. It is about an hour's planning.
WARM_UP, TRIAL_SLOTS, SCORED_SLOTS = 100, 250, 2_000
RARELY = 1e-3


def plan(network: Network, seed: int = 0, *, progress_bar: bool = True) -> Plan:
    """A near-optimal policy, with its U and Q. It is kept on disk, so a second call is quick.

    With limited feedback it is fitted on beliefs, and acts through `predict`.
    Raises `TooLarge` past about a million links.
    """
    seed = whole("seed", seed)
    basis_of(with_full_feedback(checked_network(network)))
    return plan_from(
        network, remembered(plan_file(network, seed), lambda: planned_arrays(network, seed, progress_bar))
    )


def plan_from(network: Network, found: Arrays) -> Plan:
    (cost, half), cap_rule = found["cost"].tolist(), CapRule(int(found["cap_rule"]))
    if is_limited(network):
        of_beliefs = BeliefValue(belief_planner.features_of(network), found["weights"])
        return BeliefPlan(
            network, cost, (cost - half, cost + half), None if cap_rule is CapRule.IDLE else of_beliefs
        )
    value = Value(basis_of(network), Weights(*(found[name] for name in Weights._fields)))
    return Plan(network, cost, (cost - half, cost + half), value, cap_rule)


def plan_file(network: Network, seed: int = 0) -> str:
    return file_name(f"plan{seed}" + f"-{network.feedback}" * is_limited(network), network)


@lru_cache(maxsize=4)
def basis_of(network: Network) -> Basis:
    """The form of U. Raises `TooLarge` if planning with it would take too long."""
    links = int(np.count_nonzero(network.links))
    if links <= MOST_WORK and (basis := Basis(network)).work <= MOST_WORK:
        return basis
    raise TooLarge(
        f"a network of {network.receivers:,} receivers and {links:,} links is too large to plan for"
    )


def planned_arrays(network: Network, seed: int, progress_bar: bool = True) -> Arrays:
    """Plan afresh: the weights, the rule at the cap, and the cost with half of its interval."""
    from threadpoolctl import threadpool_limits

    # Threads would change the order of sums, and with it what a seed gives.
    with isolated(), threadpool_limits(1, "blas"):
        planner = _on_beliefs if is_limited(network) else _on_states
        weights, cap_rule, cost = planner(network, seed, progress_bar)
    idling = float(costs_of(network).each(network.v_max if network.alpha else 0).sum())
    if idling <= cost[0]:  # Under a very low cap, or if the source never changes.
        cap_rule, cost = CapRule.IDLE, (idling, 0.0)
    return {**weights, "cap_rule": np.array(int(cap_rule)), "cost": np.array(cost)}


def _on_states(
    network: Network, seed: int, progress_bar: bool
) -> tuple[Arrays, CapRule, tuple[float, float]]:
    basis, recipes = basis_of(network), recipes_for(network)
    with progress("planning", len(recipes) * ROUNDS + 1, progress_bar) as advance:
        trials = [_tried(*fit(basis, recipe, seed, advance), seed) for recipe in recipes]
        _, value, cap_rule, states = min(trials, key=lambda trial: trial.cost)
        cost = _played(value, cap_rule, states, SCORED_SLOTS, [seed, 2])[:2]  # On new chances, so unbiased.
    return value.weights._asdict(), cap_rule, cost


def _on_beliefs(
    network: Network, seed: int, progress_bar: bool
) -> tuple[Arrays, CapRule, tuple[float, float]]:
    """The plan for full feedback only narrows the interval."""
    control = plan(with_full_feedback(network), progress_bar=progress_bar)._value
    with progress("planning on beliefs", belief_planner.ROUNDS + 1, progress_bar) as advance:
        value = belief_planner.fitted_value(network, seed, advance)
        cost = belief_planner.simulated_cost(value, control, seed)
    return {"weights": value.weights}, CapRule.GUARDED, cost


class _Trial(NamedTuple):
    """A fitted policy, with a rough cost and some states of its play."""

    cost: float
    value: Value
    cap_rule: CapRule
    states: IntArray


def _tried(value: Value, states: IntArray, seed: int) -> _Trial:
    """The guard stays, unless it often steps in and that clearly costs."""
    guarded, half, overruled = _played(value, CapRule.GUARDED, states, TRIAL_SLOTS, [seed, 1])
    if overruled >= RARELY:
        starts = states.copy()  # Some start at the cap, so that a trap there shows.
        starts[::2, 1:] = value.basis.network.v_max
        starts[::4, 0] = value.basis.network.v_max * value.basis.network.samples
        greedy, other_half, _ = _played(value, CapRule.GREEDY, starts, TRIAL_SLOTS, [seed, 1])
        if greedy + other_half < guarded - half:
            return _Trial(greedy, value, CapRule.GREEDY, states)
    return _Trial(guarded, value, CapRule.GUARDED, states)


def _played(
    value: Value, cap_rule: CapRule, states: IntArray, slots: int, seed: list[int]
) -> tuple[float, float, float]:
    """The mean cost, half of its 95% interval, and the share of slots in which the guard steps in."""
    network, lanes = value.basis.network, np.arange(len(states))
    envs = GossipVectorEnv(len(states), network=network, max_episode_steps=-1)
    envs.reset(seed=int(np.random.default_rng(seed).integers(2**62)), options={"state": states})
    totals, overruled = np.zeros((2, len(states))), 0.0
    for slot in range(-WARM_UP, slots):
        values, q = value.u_and_q(states)
        actions = actions_of(value.basis, cap_rule, states, q)
        states, rewards, *_ = envs.step(actions)
        if slot >= 0:
            totals += [-rewards, q[lanes, actions] - values + rewards]
            overruled += np.mean(q[lanes, actions] > q.min(axis=1) + 1e-6)
    return *controlled_mean(totals[0] / slots, totals[1] / slots, 0.95), overruled / slots
