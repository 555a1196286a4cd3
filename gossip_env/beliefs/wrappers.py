"""Wrappers that show what can be known of the true ages, so that an agent needs no memory of its own."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from gossip_env.beliefs.copies import Beliefs, Tracker, expected_ages
from gossip_env.env import make_spaces
from gossip_env.network import Network, checked_network, is_limited
from gossip_env.support.arrays import BoolArray
from gossip_env.support.episodes import autoreset_mode, require_kind

WORK, FEWEST_WORDS, MOST_WORDS = 2_048, 4, 64


class ExpectedAges(spaces.Box):
    """A `Box` that `ScaledObservation` knows to hold ages."""


def tracker_for(network: Network) -> Tracker | None:
    """With as many copies as its size affords. Full feedback needs none."""
    size = network.receivers + np.count_nonzero(network.links)
    words = int(np.clip(WORK // size, FEWEST_WORDS, MOST_WORDS))
    return Tracker(network, words) if is_limited(network) else None


class Filter:
    """The beliefs of some lanes. Its methods take and give a row for each."""

    def __init__(self, network: Network, observed: Any, chosen: Any) -> None:
        if (observed, chosen) != make_spaces(checked_network(network)):
            raise ValueError(
                f"env must have the network's own spaces, so apply this wrapper before others; it has "
                f"{observed} and {chosen}"
            )
        self.space = ExpectedAges(0, network.v_max, observed.shape, np.float32)
        self._tracker = tracker_for(network)
        self._beliefs: Beliefs | None = None

    def restart(self, observations: Any, lanes: BoolArray | None = None) -> Any:
        """After a reset of these lanes, or of all."""
        if self._tracker is None:
            return np.array(observations, dtype=np.float32)
        fresh = self._tracker.start(np.array(observations, dtype=np.int64))
        if lanes is not None and self._beliefs is not None:
            fresh = self._beliefs.replaced(lanes, fresh)
        self._beliefs = fresh
        return expected_ages(self._beliefs).astype(np.float32)

    def update(self, actions: Any, observations: Any, starts: BoolArray | None = None) -> Any:
        if self._tracker is None:
            return np.array(observations, dtype=np.float32)
        if self._beliefs is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        actions = np.array(actions, dtype=np.int64).reshape(len(observations))
        self._beliefs = self._tracker.after(self._beliefs, actions, observations, starts)
        return expected_ages(self._beliefs).astype(np.float32)


def _told_network(env: Any) -> Network:
    inner = env.unwrapped
    if hasattr(inner, "call") and all(inner.call("has_wrapper_attr", "network")):
        told = set(inner.get_attr("network"))
    else:
        told = {getattr(inner, "network", None)}
    if len(told) != 1 or not isinstance(network := told.pop(), Network):
        raise ValueError("env tells of no one network, whose chances a belief needs: pass it as network=")
    return network


class BeliefObservation(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Shows (v_tx, E[v_1], …, E[v_N]), given the episode's observations and actions, as a `Box` of float32.

    It knows the network's chances, and never looks at a true age. The means are those of 256 to 4,096
    simulated copies, and the same past always gives the same ones. With full feedback they are the ages.

    Args:
        network: The one whose chances are assumed. By default the environment's own.
    """

    def __init__(self, env: gym.Env[Any, Any], network: Network | None = None) -> None:
        require_kind(env, False, "VectorBeliefObservation")
        gym.utils.RecordConstructorArgs.__init__(self, network=network)
        gym.Wrapper.__init__(self, env)
        self._filter = Filter(network or _told_network(env), env.observation_space, env.action_space)
        self.observation_space = self._filter.space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._filter.restart([observation])[0], info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._filter.update(action, [observation])[0], reward, terminated, truncated, info


class VectorBeliefObservation(VectorWrapper):
    """`BeliefObservation` for a vector environment, in any autoreset mode."""

    def __init__(self, env: VectorEnv[Any, Any, Any], network: Network | None = None) -> None:
        require_kind(env, True, "BeliefObservation")
        super().__init__(env)
        lane_spaces = env.single_observation_space, env.single_action_space
        self._filter = Filter(network or _told_network(env), *lane_spaces)
        self.single_observation_space = self._filter.space
        self.observation_space = batch_space(self._filter.space, env.num_envs)
        self._resets_next = autoreset_mode(env) is AutoresetMode.NEXT_STEP
        self._ended = np.zeros(env.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        lanes = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        observations, info = self.env.reset(seed=seed, options=options)
        self._ended = self._ended & ~lanes
        return self._filter.restart(observations, lanes), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        reached, reset_lanes = np.array(observations), np.flatnonzero(info.get("_final_obs", []))
        for lane in reset_lanes:
            reached[lane] = info["final_obs"][lane]
        shown = self._filter.update(actions, reached, self._ended)
        if len(reset_lanes):
            for lane in reset_lanes:
                info["final_obs"][lane] = shown[lane]
            shown = self._filter.restart(observations, info["_final_obs"])
        self._ended = (terminated | truncated) & self._resets_next
        return shown, rewards, terminated, truncated, info
