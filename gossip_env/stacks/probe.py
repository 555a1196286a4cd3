"""Find out, by playing in a copy, what a stack of wrappers changes."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv

from gossip_env.model.text import state_text
from gossip_env.network import Network
from gossip_env.stacks.copying import Blueprint
from gossip_env.stacks.instance import Replica, blaming_the_stack, slots_of
from gossip_env.stacks.isolation import unnoticed
from gossip_env.stacks.layers import is_plain
from gossip_env.support.arrays import IntArray
from gossip_env.support.batches import joined
from gossip_env.support.episodes import step_and_reset

SLOTS, FEWEST_STEPS = 600, 8
FLOAT32_ERROR = 1e-5


class Kept(NamedTuple):
    """What reaches the agent, or the network, as it is. Rewards may be in other units."""

    states_and_actions: bool
    rewards: bool


def probe_states(network: Network, count: int, rng: np.random.Generator) -> IntArray:
    """Feasible states of every scale, from those that good policies visit up to the cap."""
    tops = np.rint(network.v_max ** rng.random((count, 1)) * 1.2).astype(np.int64)
    ages = np.minimum(rng.integers(tops + 1, size=(count, 1 + network.receivers)), network.v_max)
    ages[:, 0] = rng.integers(ages[:, 1:].min(axis=1) + 1) * network.samples
    return np.asarray(ages)


def what_is_kept(env: Any, network: Network) -> Kept:
    """For a stack with the network's own spaces. Raises `ValueError` if no copy of it can be played."""
    if is_plain(env):
        return Kept(True, True)
    rng, kept, costs, rewards = np.random.default_rng(0), True, [], []
    with unnoticed(env=env), blaming_the_stack():
        replica = Replica(Blueprint(env), network, seed=0)
        for _ in range(max(SLOTS // replica.lanes, FEWEST_STEPS)):
            states, shown = replica.states, replica.view.observations
            actions = rng.integers(len(network.action_costs), size=replica.lanes)
            replica.step(actions, probe_states(network, replica.lanes, rng))
            arrived = [taken for _, taken in slots_of([replica])]
            kept &= np.array_equal(shown, states) and np.array_equal(arrived, [actions])
            for taken in arrived[:1]:
                costs.append(network.age_cost(states) + network.action_costs[taken])
                rewards.append(replica.rewards)
    return Kept(bool(kept), _same_but_for_units(np.ravel(costs), -np.ravel(rewards)))


def _same_but_for_units(ours: Any, theirs: Any) -> bool:
    """Whether theirs = a · ours + b, with a > 0."""
    if not np.isfinite(theirs).all():
        return False
    line = np.column_stack([ours, np.ones(len(ours))])
    fit = np.linalg.lstsq(line, theirs)[0]
    exact = np.abs(line @ fit - theirs).max() <= FLOAT32_ERROR * np.abs(theirs).max()
    return bool(exact and (fit[0] > 0 or np.ptp(ours) == 0))


def require_our_dynamics(simulator: Any, network: Network) -> None:
    """Refuse a user's own simulator if a copy of it makes a move that no network like this one could.

    In any slot, v_tx is 0 after a sample and otherwise does not fall. A transmission lowers no other
    receiver.
    """
    rng, is_vector = np.random.default_rng(0), isinstance(simulator, VectorEnv)
    try:
        with unnoticed(env=simulator):
            copy = Blueprint(simulator).build()
            lanes = copy if is_vector else SyncVectorEnv([lambda: copy])
            states, slots = np.array(lanes.reset(seed=0)[0]), []
            for _ in range(max(SLOTS // 2 // lanes.num_envs, FEWEST_STEPS)):
                actions = rng.integers(len(network.action_costs), size=lanes.num_envs)
                step = step_and_reset(lanes, actions)
                slots.append((states, actions, np.array(step.reached)))
                states = np.array(step.states)
    except Exception:  # One that cannot be copied is taken at its spaces' word.
        return
    states, actions, reached = joined(slots)
    fell, node = reached < states, np.arange(states.shape[1])
    sampled, sent = actions > network.receivers, (actions > 0) & (actions <= network.receivers)
    wrong = np.where(sampled, reached[:, 0] > 0, fell[:, 0]) | (
        sent & (fell & (node != actions[:, None])).any(axis=1)
    )
    for slot in np.flatnonzero(wrong | (reached < reached[:, :1]).any(axis=1))[:1]:
        raise ValueError(
            f"in {type(simulator).__name__}, action {actions[slot]} led from {state_text(states[slot])} to "
            f"{state_text(reached[slot])}, so it numbers its actions or its ages otherwise than gossip-env: "
            "pass a function from our states to our actions"
        )
