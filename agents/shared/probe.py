"""Find out what a learner's wrappers change, by playing at random in a copy of its environment."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv

from gossip_env import GossipEnv, GossipVectorEnv, Network
from gossip_env.introspection.copying import copy_to_play_in
from gossip_env.introspection.layers import is_ours, is_plain, simulators_of, with_base
from gossip_env.network.states import probe_states
from gossip_env.support.episodes import step_and_reset
from gossip_env.support.rewards import is_rising_linear

LONG_EPISODE = 400  # In slots over all lanes. It shows a wrapper that changes its ways with time.
SHORT_EPISODES = 50  # Each starts from random ages, so that all scales up to the cap are seen.
SHORT_EPISODE = 4  # In steps.


class Unchanged(NamedTuple):
    """What reaches the agent, or the network, as it is. Rewards may be in other units."""

    states_and_actions: bool
    rewards: bool


def what_is_unchanged(env: Any, network: Network) -> Unchanged:
    """For a stack with the network's own spaces. Raises `ValueError` if no copy of it can be played."""
    if is_plain(env):
        return Unchanged(True, True)
    rng = np.random.default_rng(0)
    unchanged = True
    ours: list[float] = []
    theirs: list[float] = []
    with copy_to_play_in(env) as copy:
        simulators = [_recorded(simulator, rng) for simulator in simulators_of(copy)]
        lanes = copy if isinstance(copy, VectorEnv) else SyncVectorEnv([lambda: copy])
        lengths = [LONG_EPISODE // lanes.num_envs, *[SHORT_EPISODE] * -(-SHORT_EPISODES // lanes.num_envs)]
        for seed, length in enumerate(lengths):
            lanes.reset(seed=seed)
            for _ in range(length):
                for simulator in simulators:
                    simulator.recorded_slots.clear()
                actions = rng.integers(len(network.action_costs), size=lanes.num_envs)
                step = step_and_reset(lanes, actions)

                shown = np.vstack([simulator.last_shown for simulator in simulators])
                slots = [slot for simulator in simulators for slot in simulator.recorded_slots]
                unchanged &= np.array_equal(step.states, shown) and len(slots) == len(simulators)
                if len(slots) == len(simulators):
                    arrived, rewards = np.hstack(slots)
                    unchanged &= np.array_equal(arrived, actions)
                    ours.extend(rewards)
                    theirs.extend(step.rewards)
    same_rewards = bool(ours) and is_rising_linear(np.array(ours), np.array(theirs), np.ones(len(ours)))
    return Unchanged(bool(unchanged), same_rewards)


def _recorded_reset(simulator: Any, *, seed: Any = None, options: Any = None) -> Any:
    """Start from random ages, unless a wrapper asks for others, and note what is shown."""
    if is_ours(simulator):
        starts = probe_states(simulator._network, getattr(simulator, "num_envs", 1), simulator.start_rng)
        options = {"state": starts, **(options or {})}
    observations, info = simulator.unrecorded.reset(simulator, seed=seed, options=options)
    simulator.last_shown = np.array(observations)
    return observations, info


def _recorded_step(simulator: Any, actions: Any) -> Any:
    """Note what is shown, and the slot's actions and rewards as an array (2, lanes)."""
    observations, rewards, *rest = simulator.unrecorded.step(simulator, actions)
    simulator.last_shown = np.array(observations)
    simulator.recorded_slots.append(np.vstack([np.ravel(actions), rewards]))
    return observations, rewards, *rest


def _recorded(simulator: Any, rng: np.random.Generator) -> Any:
    """Make a simulator record its play. That goes below a subclass's overrides, which count as wrappers."""
    kind: Any = type(simulator)
    base = next((ours for ours in (GossipEnv, GossipVectorEnv) if issubclass(kind, ours)), kind)
    methods = {"reset": _recorded_reset, "step": _recorded_step, "unrecorded": base}
    simulator.__class__ = with_base(kind, type("Recorded", (base,), methods))
    simulator.recorded_slots = []
    simulator.start_rng = rng
    return simulator
