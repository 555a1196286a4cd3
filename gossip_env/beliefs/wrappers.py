"""Wrappers that replace observations under limited feedback by the posterior means of the true ages.

A particle filter computes the means from the episode's history, so an agent needs no memory of its own.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from gossip_env.beliefs.binary_lags import BinaryLags, bytes_per_lane
from gossip_env.beliefs.particles import Tracker
from gossip_env.env import GossipEnv, make_spaces
from gossip_env.models import Model, SharedChannels
from gossip_env.network.parameters import Network, checked_network, is_limited
from gossip_env.support.arrays import BoolArray
from gossip_env.support.autoreset import will_only_reset
from gossip_env.support.episodes import autoreset_mode, require_kind
from gossip_env.support.memory import free_memory

# Particles come in words of 64. More give less noise, but a step's work is words × (receivers + links).
WORK = 2_048  # The work that a step aims at.
FEWEST_WORDS = 4  # Limits the noise on a large network.
MOST_WORDS = 64  # Limits the memory on a small one.
MOST_OF_FREE_MEMORY = 0.5  # For the particles. The rest is for the observations, or a copy that is scored.


class ExpectedAges(spaces.Box):
    """The space of (v_tx, E[v_1], …, E[v_N]). Its type tells `ScaledObservation` that it holds ages."""


def tracker_for(network: Network) -> Tracker | None:
    """A particle filter with as many particles as the network's size affords, or None with full feedback."""
    size = network.receivers + np.count_nonzero(network.links)
    words = int(np.clip(WORK // size, FEWEST_WORDS, MOST_WORDS))
    return Tracker(network, words) if is_limited(network) else None


class Filter:
    """The particle filter behind both wrappers, with the current beliefs of n lanes.

    Its methods take observations (n, 1 + N), and return expected ages of that shape as float32. With full
    feedback they return the observations.
    """

    def __init__(self, network: Network, observation_space: Any, action_space: Any, lanes: int = 1) -> None:
        if (observation_space, action_space) != make_spaces(checked_network(network)):
            raise ValueError(
                f"env must have the network's own spaces, so apply this wrapper before others; it has "
                f"{observation_space} and {action_space}"
            )
        self.space = ExpectedAges(0, network.v_max, observation_space.shape, np.float32)
        self._tracker = tracker_for(network)
        self._lags: BinaryLags | None = None
        if self._tracker is not None:
            _require_room(lanes, bytes_per_lane(self._tracker.model, self._tracker._words))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of release 0.3.0 hold the same particles as `Beliefs`."""
        beliefs = state.pop("_beliefs", None)
        vars(self).update({"_lags": None} | state)
        if beliefs is not None:
            self._lags = BinaryLags.of(state["_tracker"].model, beliefs)

    def restart(self, observations: Any, lanes: BoolArray | None = None) -> Any:
        """Start anew after a reset, in the lanes of the mask (n,), or in all."""
        if self._tracker is None:
            return np.array(observations, dtype=np.float32)
        seen = np.array(observations, dtype=np.int64)
        if self._lags is None:
            self._lags = BinaryLags(self._tracker.model, self._tracker._words, len(seen))
            lanes = None
        self._lags.restart(seen, np.ones(len(seen), dtype=bool) if lanes is None else lanes)
        return self._lags.expected_ages().astype(np.float32)

    def update(self, actions: Any, observations: Any, starts: BoolArray | None = None) -> Any:
        """Update after a step with actions (n,). In the lanes of the mask `starts`, that step was a reset."""
        if self._tracker is None:
            return np.array(observations, dtype=np.float32)
        if self._lags is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        seen = np.array(observations, dtype=np.int64, order="C")
        self._lags.update(np.array(actions, dtype=np.int64).reshape(len(seen)), seen)
        if starts is not None and starts.any():
            self._lags.restart(seen, starts)
        return self._lags.expected_ages().astype(np.float32)


def _require_room(lanes: int, lane_bytes: int) -> None:
    """Raise `ValueError` if the particles of this many lanes would not fit in memory."""
    room = MOST_OF_FREE_MEMORY * free_memory()
    if lanes * lane_bytes > room:
        raise ValueError(
            f"the beliefs of num_envs={lanes:,} lanes need {lanes * lane_bytes / 1e9:.3g} GB of memory, and "
            f"there is room for {room / 1e9:.3g} GB: use at most {int(room // lane_bytes):,} lanes"
        )


def _network_of(env: Any) -> Network:
    """The `network` of an environment, or the one that all lanes of a vector environment share."""
    inner = env.unwrapped
    if isinstance(model := getattr(inner, "model", None), Model | SharedChannels):
        checked_network(model)
    if hasattr(inner, "call") and all(inner.call("has_wrapper_attr", "network")):
        networks = set(inner.get_attr("network"))
    else:
        networks = {getattr(inner, "network", None)}
    if len(networks) != 1 or not isinstance(network := networks.pop(), Network):
        raise ValueError("env tells of no one network, whose chances a belief needs: pass it as network=")
    return network


class BeliefObservation(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Shows (v_tx, E[v_1], …, E[v_N]), given the episode's observations and actions, as a `Box` of float32.

    It knows the network's chances, and never looks at a true age. The means are those of 256 to 4,096
    particles, and the same past always gives the same ones. With full feedback they are the ages.
    If a wrapper under it resets within `step`, as `Autoreset` does, the belief starts anew.

    Args:
        network: The one whose chances are assumed. By default the environment's own.
    """

    def __init__(self, env: gym.Env[Any, Any], network: Network | None = None) -> None:
        require_kind(env, False, "VectorBeliefObservation")
        gym.utils.RecordConstructorArgs.__init__(self, network=network)
        gym.Wrapper.__init__(self, env)
        self._filter = Filter(network or _network_of(env), env.observation_space, env.action_space)
        self.observation_space = self._filter.space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._filter.restart([observation])[0], info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        only_resets = will_only_reset(self.env)
        episode = self._episode()
        observation, reward, terminated, truncated, info = self.env.step(action)
        if only_resets or self._episode() is not episode:
            shown = self._filter.restart([observation])
        else:
            shown = self._filter.update(action, [observation])
        return shown[0], reward, terminated, truncated, info

    def _episode(self) -> object:
        """An object that `GossipEnv` replaces at every reset, which reveals a reset by an inner wrapper."""
        inner = self.unwrapped
        return inner._lane if isinstance(inner, GossipEnv) else None


class VectorBeliefObservation(VectorWrapper):
    """`BeliefObservation` for a vector environment, in any autoreset mode.

    It refuses more lanes than the free memory has room for.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], network: Network | None = None) -> None:
        require_kind(env, True, "BeliefObservation")
        super().__init__(env)
        lane_spaces = env.single_observation_space, env.single_action_space
        self._filter = Filter(network or _network_of(env), *lane_spaces, env.num_envs)
        self.single_observation_space = self._filter.space
        self.observation_space = batch_space(self._filter.space, env.num_envs)
        self._resets_next = autoreset_mode(env) is AutoresetMode.NEXT_STEP
        self._ended = np.zeros(env.num_envs, dtype=bool)  # The lanes whose next step only resets.

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        lanes = np.array((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        observations, info = self.env.reset(seed=seed, options=options)
        self._ended = self._ended & ~lanes
        return self._filter.restart(observations, lanes), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        reached = np.array(observations)
        reset_lanes = np.flatnonzero(info.get("_final_obs", []))
        for lane in reset_lanes:
            reached[lane] = info["final_obs"][lane]
        shown = self._filter.update(actions, reached, self._ended)
        if len(reset_lanes):  # Same-step autoreset: these lanes need a final belief and a new one.
            for lane in reset_lanes:
                info["final_obs"][lane] = shown[lane]
            shown = self._filter.restart(observations, info["_final_obs"])
        self._ended = (terminated | truncated) & self._resets_next
        return shown, rewards, terminated, truncated, info
