"""A near-optimal policy for a network of any size, from its known model."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.network import checked_network, costs_of
from gossip_env.stacks.isolation import isolated
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import IntArray
from gossip_env.support.progress import progress
from oracle.errors import TooLarge
from oracle.intervals import controlled_mean
from oracle.large.acting import CapRule, actions_of
from oracle.large.basis import Basis, Weights
from oracle.large.cache import Arrays, file_name, remembered
from oracle.large.fitting import ROUNDS, fit, recipes_for
from oracle.large.plans import Plan as Plan  # Pickles of release 0.2.0 look for it here.
from oracle.large.value import Value

MOST_WORK = 1_000_000  # Operations for one state's Q. It is about an hour's planning.
WARM_UP, TRIAL_SLOTS, SCORED_SLOTS = 100, 250, 2_000
RARELY = 1e-3


def plan(network: Network, seed: int = 0, *, progress_bar: bool = True) -> Plan:
    """A near-optimal policy, with its U and Q. It is kept on disk, so a second call is quick.

    Raises `TooLarge` past about a million links.
    """
    seed, basis = whole("seed", seed), basis_of(checked_network(network))
    return plan_from(
        network, remembered(plan_file(network, seed), lambda: planned_arrays(basis, seed, progress_bar))
    )


def plan_from(network: Network, found: Arrays) -> Plan:
    cost, half = found["cost"].tolist()
    value = Value(basis_of(network), Weights(*(found[name] for name in Weights._fields)))
    return Plan(network, cost, (cost - half, cost + half), value, CapRule(int(found["cap_rule"])))


def plan_file(network: Network, seed: int = 0) -> str:
    return file_name(f"plan{seed}", network)


@lru_cache(maxsize=4)
def basis_of(network: Network) -> Basis:
    """The form of U. Raises `TooLarge` if planning with it would take too long."""
    links = int(np.count_nonzero(network.links))
    if links <= MOST_WORK and (basis := Basis(network)).work <= MOST_WORK:
        return basis
    raise TooLarge(
        f"a network of {network.receivers:,} receivers and {links:,} links is too large to plan for"
    )


def planned_arrays(basis: Basis, seed: int, progress_bar: bool = True) -> Arrays:
    """Plan afresh: the weights, the rule at the cap, and the cost with half of its interval."""
    from threadpoolctl import threadpool_limits

    # Threads would change the order of sums, and with it what a seed gives.
    recipes = recipes_for(basis.network)
    bar = progress("planning", len(recipes) * ROUNDS + 1, progress_bar)
    with isolated(), threadpool_limits(1, "blas"), bar as advance:
        trials = [_tried(*fit(basis, recipe, seed, advance), seed) for recipe in recipes]
        _, value, cap_rule, states = min(trials, key=lambda trial: trial.cost)
        cost = _played(value, cap_rule, states, SCORED_SLOTS, [seed, 2])[:2]  # On new chances, so unbiased.
        network = basis.network
        idling = float(costs_of(network).each(network.v_max if network.alpha else 0).sum())
        if idling <= cost[0]:  # Under a very low cap, or if the source never changes.
            cap_rule, cost = CapRule.IDLE, (idling, 0.0)
    return {**value.weights._asdict(), "cap_rule": np.array(int(cap_rule)), "cost": np.array(cost)}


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
