"""Check that a simulator which a user wrote numbers its ages and actions as ours does.

Scoring puts our simulator in its place, which is sound only then. A copy of it is played at random, and each
move is held against what no network can do, whatever its chances.
"""

from typing import Any

import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv

from gossip_env.introspection.copying import Blueprint
from gossip_env.introspection.isolation import isolated
from gossip_env.introspection.layers import is_foreign, is_sb3, lane_spaces, layers, shows_states
from gossip_env.network.parameters import Network
from gossip_env.network.text import state_text
from gossip_env.support.batches import joined
from gossip_env.support.episodes import step_and_reset

SLOTS = 300  # Over all lanes. Enough for each action to be tried where it matters.
FEWEST_STEPS = 8  # So that the ages of many lanes still have time to grow.


def require_our_dynamics(env: Any, network: Network) -> None:
    """Refuse a user's own simulator if a copy of it makes a move that no network like this one could."""
    simulator = next(filter(is_foreign, layers(env)), None)
    if simulator is None or is_sb3(simulator) or not shows_states(simulator):
        return
    if lane_spaces(simulator)[1].n != len(network.action_costs):
        return
    try:
        with isolated():
            states, actions, reached = _random_slots(Blueprint(simulator).build()[0], network)
    except Exception:  # One that cannot be copied is taken at its spaces' word.
        return
    # v_tx is 0 after a sample and otherwise does not fall. A transmission lowers no other receiver.
    fell = reached < states
    sampled = actions > network.receivers
    wrong = np.where(sampled, reached[:, 0] > 0, fell[:, 0])
    others = np.arange(states.shape[1]) != actions[:, None]
    wrong |= (actions > 0) & ~sampled & (fell & others).any(axis=1)
    wrong |= (reached < reached[:, :1]).any(axis=1)
    if wrong.any():
        slot = wrong.argmax()
        raise ValueError(
            f"in {type(simulator).__name__}, action {actions[slot]} led from {state_text(states[slot])} to "
            f"{state_text(reached[slot])}, so it numbers its actions or its ages otherwise than gossip-env: "
            "pass a function from our states to our actions"
        )


def _random_slots(simulator: Any, network: Network) -> Any:
    lanes = simulator if isinstance(simulator, VectorEnv) else SyncVectorEnv([lambda: simulator])
    rng = np.random.default_rng(0)
    states = np.array(lanes.reset(seed=0)[0])
    slots = []
    for _ in range(max(SLOTS // lanes.num_envs, FEWEST_STEPS)):
        actions = rng.integers(len(network.action_costs), size=lanes.num_envs)
        step = step_and_reset(lanes, actions)
        slots.append((states, actions, np.array(step.reached)))
        states = np.array(step.states)
    return joined(slots)
