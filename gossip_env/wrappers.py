"""Wrappers that normalise observations and rewards for a neural network, as our own PPO uses them.

An unwrapped observation is the ages (v_tx, v_1, …, v_N). On the reward wrappers, setting
`update_running_mean` to False freezes the statistics, as on Gymnasium's `NormalizeReward`.
"""

from copy import copy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers.utils import RunningMeanStd

from gossip_env.beliefs.wrappers import ExpectedAges
from gossip_env.models.definition import ModelStates
from gossip_env.support.arguments import positive
from gossip_env.support.episodes import autoreset_mode, require_kind

AGE_SCALE = 4.0  # Ages that good policies reach are then near 1.
REWARD_SCALE = 10.0  # Discounted sums of rewards are then near 1.
CALIBRATION_SLOTS = 500  # Enough to tell the costs' size, and a small part of any training.
MOST_MEAN_TO_SPREAD = 10  # A floor of |mean| / this keeps nearly constant rewards from being blown up.


def scaled_ages(states: Any, scale: float, with_lags: bool = True) -> Any:
    """(v_tx, v_1, …, v_N, v_1 − v_tx, …, v_N − v_tx) / scale, from shape (…, 1 + N) to (…, 1 + 2N).

    Without the lags, which only a network has, it is just the states / scale.
    """
    lags = [states[..., 1:] - states[..., :1]] if with_lags else []
    return (np.concatenate([states, *lags], axis=-1) / scale).astype(np.float32)


def scaled_space(states: Any, scale: float) -> spaces.Box:
    """The space of `scaled_ages`, given the space of the ages or of their expected values."""
    if isinstance(states, ModelStates):
        return spaces.Box(0, np.float32((states.nvec.max() - 1) / scale), states.shape)
    if isinstance(states, ExpectedAges):
        states = spaces.MultiDiscrete(states.high.astype(np.int64) + 1)
    if not isinstance(states, spaces.MultiDiscrete) or states.nvec.ndim != 1:
        raise ValueError(f"env must show raw states, so apply this wrapper before others; it shows {states}")
    return spaces.Box(0, np.float32((states.nvec.max() - 1) / scale), (2 * len(states.nvec) - 1,))


class RewardScaler:
    """Normalises rewards to (reward − mean) / (scale · spread), with statistics from the first 500 slots.

    The spread is the standard deviation, or |mean| / 10 if that is more. After those slots the map is fixed
    and affine, so it leaves the best policy as it is. `seen` holds the statistics.
    """

    _last_start: tuple[Any, RunningMeanStd] | None = None  # The last seed, and the statistics in use then.
    _rewound: RunningMeanStd | None = None  # Used in place of `seen`, from a repeated seed until slot 500.

    def __init__(self, scale: float) -> None:
        self._scale = positive("scale", scale)
        self.seen = RunningMeanStd()

    def __call__(self, rewards: Any, learn: bool = True) -> Any:
        """Normalise rewards of shape (n,). If `learn`, they first update the statistics, until slot 500."""
        if learn and self._is_calibrating and len(rewards):
            self.seen.update(rewards)
            if self._rewound is not None:
                self._rewound.update(rewards)
        statistics = self._in_use
        spread = max(np.sqrt(statistics.var), abs(statistics.mean) / MOST_MEAN_TO_SPREAD)
        return (rewards - statistics.mean) / (self._scale * spread)

    def on_reset(self, seed: Any) -> None:
        """Call this at each reset. If a seed comes twice in a row, the statistics go back to its first use.

        The same seed and actions then give the same rewards, as Gymnasium's checker demands.
        """
        if seed is None or not self._is_calibrating:
            return
        if self._last_start is not None and np.array_equal(seed, self._last_start[0]):
            self._rewound = copy(self._last_start[1])
        else:
            self._last_start = copy(seed), copy(self._in_use)

    @property
    def _is_calibrating(self) -> bool:
        return bool(self.seen.count < CALIBRATION_SLOTS)

    @property
    def _in_use(self) -> RunningMeanStd:
        return self._rewound if self._rewound is not None and self._is_calibrating else self.seen


class ScaledObservation(gym.ObservationWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Shows the 1 + N ages and the N lags v_i − v_tx, divided by `scale`, as a `Box` of float32.

    For a `Model`, it shows the state divided by `scale`.
    """

    _with_lags = True  # Pickles of earlier releases lack it.

    def __init__(self, env: gym.Env[Any, Any], scale: float = AGE_SCALE) -> None:
        require_kind(env, False, "VectorScaledObservation")
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.ObservationWrapper.__init__(self, env)
        self._scale = positive("scale", scale)
        self.observation_space = scaled_space(env.observation_space, self._scale)
        self._with_lags = not isinstance(env.observation_space, ModelStates)

    def observation(self, observation: Any) -> Any:
        return scaled_ages(observation, self._scale, self._with_lags)


class ScaledReward(gym.RewardWrapper[Any, Any], gym.utils.RecordConstructorArgs):
    """Centres rewards and divides them by `scale` standard deviations, both from the first 500 slots."""

    def __init__(self, env: gym.Env[Any, Any], scale: float = REWARD_SCALE) -> None:
        require_kind(env, False, "VectorScaledReward")
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.RewardWrapper.__init__(self, env)
        self._scaler = RewardScaler(scale)
        self.update_running_mean = True

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if self.update_running_mean:
            self._scaler.on_reset(seed)
        return self.env.reset(seed=seed, options=options)

    def reward(self, reward: Any) -> float:
        return float(self._scaler(np.array([reward]), self.update_running_mean)[0])


class VectorScaledObservation(VectorWrapper):
    """`ScaledObservation` for a vector environment, in any autoreset mode."""

    _with_lags = True  # Pickles of earlier releases lack it.

    def __init__(self, env: VectorEnv[Any, Any, Any], scale: float = AGE_SCALE) -> None:
        require_kind(env, True, "ScaledObservation")
        super().__init__(env)
        self._scale = positive("scale", scale)
        self.single_observation_space = scaled_space(env.single_observation_space, self._scale)
        self._with_lags = not isinstance(env.single_observation_space, ModelStates)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        states, info = self.env.reset(seed=seed, options=options)
        return scaled_ages(states, self._scale, self._with_lags), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        states, rewards, terminated, truncated, info = self.env.step(actions)
        for lane in np.flatnonzero(info.get("_final_obs", [])):
            info["final_obs"][lane] = scaled_ages(info["final_obs"][lane], self._scale, self._with_lags)
        return scaled_ages(states, self._scale, self._with_lags), rewards, terminated, truncated, info


class VectorScaledReward(VectorWrapper):
    """`ScaledReward` for a vector environment. A step that only resets keeps its reward of 0."""

    def __init__(self, env: VectorEnv[Any, Any, Any], scale: float = REWARD_SCALE) -> None:
        require_kind(env, True, "ScaledReward")
        super().__init__(env)
        self._scaler = RewardScaler(scale)
        self.update_running_mean = True
        self._resets_next = autoreset_mode(env) is AutoresetMode.NEXT_STEP
        self._playing = np.ones(env.num_envs, dtype=bool)  # False where the next step only resets.

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._playing = self._playing | (options or {}).get("reset_mask", True)
        if self.update_running_mean:
            self._scaler.on_reset(seed)
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        states, rewards, terminated, truncated, info = self.env.step(actions)
        scaled = np.zeros(self.num_envs)
        scaled[self._playing] = self._scaler(rewards[self._playing], self.update_running_mean)
        self._playing = ~((terminated | truncated) & self._resets_next)
        return states, scaled, terminated, truncated, info
