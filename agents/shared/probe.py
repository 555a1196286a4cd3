"""Find out what a learner's wrappers change, by playing at random in a copy of its environment."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorEnv

from agents.shared.channels_task import ChannelsTask
from agents.shared.model_task import ModelTask
from agents.shared.task import AnyTask
from gossip_env import GossipEnv, GossipVectorEnv
from gossip_env.introspection.copying import copy_to_play_in
from gossip_env.introspection.layers import is_plain, simulators_of, with_base
from gossip_env.model_env import ModelEnv
from gossip_env.model_vector import ModelVectorEnv
from gossip_env.network.states import probe_states
from gossip_env.shared_env import SharedEnv, SharedVectorEnv
from gossip_env.support.episodes import step_and_reset
from gossip_env.support.rewards import is_rising_linear

LONG_EPISODE = 400  # In slots over all lanes. It shows a wrapper that changes its ways with time.
SHORT_EPISODES = 50  # Each starts from random ages, so that all scales up to the cap are seen.
SHORT_EPISODE = 4  # In steps.
# A subclass stands before its base, as the first that fits is taken.
OUR_SIMULATORS = (GossipEnv, GossipVectorEnv, SharedEnv, SharedVectorEnv, ModelEnv, ModelVectorEnv)


class Unchanged(NamedTuple):
    """What reaches the agent, or the simulator, as it is. Rewards may be in other units."""

    states: bool
    actions: bool
    rewards: bool


def what_is_unchanged(env: Any, task: AnyTask) -> Unchanged:
    """For a stack with the spaces of this task. Raises `ValueError` if no copy of it can be played."""
    if is_plain(env):
        return Unchanged(True, True, True)
    rng = np.random.default_rng(0)
    same_states = same_actions = True
    ours: list[float] = []
    theirs: list[float] = []
    with copy_to_play_in(env) as copy:
        simulators = [_recorded(simulator, rng) for simulator in simulators_of(copy)]
        lanes = copy if isinstance(copy, VectorEnv) else SyncVectorEnv([lambda: copy])
        lengths = [LONG_EPISODE // lanes.num_envs, *[SHORT_EPISODE] * -(-SHORT_EPISODES // lanes.num_envs)]
        idle_steps = 0
        if isinstance(task, ModelTask):  # It cannot start anywhere, so it reaches high ages by idling.
            lengths = [LONG_EPISODE]
            idle_steps = LONG_EPISODE // 2
        for seed, length in enumerate(lengths):
            lanes.reset(seed=seed)
            for slot_number in range(length):
                for simulator in simulators:
                    simulator.recorded_slots.clear()
                actions = _random_actions(task, lanes.num_envs, rng) * (slot_number >= idle_steps)
                step = step_and_reset(lanes, actions)

                shown = np.vstack([simulator.last_shown for simulator in simulators])
                slots = [slot for simulator in simulators for slot in simulator.recorded_slots]
                same_states &= np.array_equal(step.states, shown)
                same_actions &= len(slots) == len(simulators)
                if len(slots) == len(simulators):
                    arrived, rewards = map(np.concatenate, zip(*slots, strict=True))
                    same_actions &= np.array_equal(arrived, actions.ravel())
                    ours.extend(rewards)
                    theirs.extend(step.rewards)
    same_rewards = bool(ours) and is_rising_linear(np.array(ours), np.array(theirs), np.ones(len(ours)))
    return Unchanged(same_states, same_actions, same_rewards)


def _random_actions(task: AnyTask, lanes: int, rng: np.random.Generator) -> Any:
    if isinstance(task, ChannelsTask):
        return rng.uniform(-1, 1, (lanes, task.actions)).astype(np.float32)
    return rng.integers(task.actions, size=lanes)


def _recorded_reset(simulator: Any, *, seed: Any = None, options: Any = None) -> Any:
    """Start a network from random ages, unless a wrapper asks for others, and note what is shown."""
    if issubclass(type(simulator), GossipEnv | GossipVectorEnv):
        starts = probe_states(simulator._network, getattr(simulator, "num_envs", 1), simulator.start_rng)
        options = {"state": starts, **(options or {})}
    observations, info = simulator.unrecorded.reset(simulator, seed=seed, options=options)
    simulator.last_shown = np.array(observations)
    return observations, info


def _recorded_step(simulator: Any, actions: Any) -> Any:
    """Note what is shown, and the slot's actions and rewards, each as a flat array."""
    observations, rewards, *rest = simulator.unrecorded.step(simulator, actions)
    simulator.last_shown = np.array(observations)
    simulator.recorded_slots.append((np.array(actions).ravel(), np.array(rewards, float).ravel()))
    return observations, rewards, *rest


def _recorded(simulator: Any, rng: np.random.Generator) -> Any:
    """Make a simulator record its play. That goes below a subclass's overrides, which count as wrappers."""
    kind: Any = type(simulator)
    base = next((ours for ours in OUR_SIMULATORS if issubclass(kind, ours)), kind)
    methods = {"reset": _recorded_reset, "step": _recorded_step, "unrecorded": base}
    simulator.__class__ = with_base(kind, type("Recorded", (base,), methods))
    simulator.recorded_slots = []
    simulator.start_rng = rng
    return simulator
