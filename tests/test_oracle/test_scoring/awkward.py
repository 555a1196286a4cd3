"""Wrappers as users write them, each of which a careless copy would change."""

import io
import itertools
import threading
from collections import deque

import gymnasium as gym
import numpy as np
import torch
from gymnasium import spaces, wrappers
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnvWrapper

LAST_SEEN = {}


class SlicedBuffer(gym.ObservationWrapper):
    """Writes into a slice of its own buffer, and returns the buffer."""

    def __init__(self, env):
        super().__init__(env)
        size = env.observation_space.shape[0]
        self.buffer = np.zeros(size + 1, np.float32)
        self.ages = self.buffer[:size]
        self.observation_space = spaces.Box(-np.inf, np.inf, self.buffer.shape)

    def observation(self, observation):
        self.ages[:] = observation
        return self.buffer


class TensorOverArray(SlicedBuffer):
    def __init__(self, env):
        super().__init__(env)
        self.ages = torch.from_numpy(self.buffer)[:-1]

    def observation(self, observation):
        self.ages.copy_(torch.as_tensor(observation))
        return self.buffer


class ReadOnlyWindow(SlicedBuffer):
    """Shows the last observation but one, through a view that cannot be written to."""

    def __init__(self, env):
        super().__init__(env)
        self.both = np.zeros((2, len(self.buffer)), np.float32)
        self.window = np.broadcast_to(self.both[0], self.buffer.shape)

    def observation(self, observation):
        self.both[0] = self.both[1]
        self.both[1, :-1] = observation
        return self.window.copy()


class Guard:
    __slots__ = ("forbidden", "lock")

    def __init__(self, forbidden=()):
        self.lock = threading.Lock()
        self.forbidden = forbidden

    def forbids(self, action):
        with self.lock:
            return action in self.forbidden


class Guarded(gym.ActionWrapper):
    def __init__(self, env, guard=None):
        super().__init__(env)
        self.guard = guard or Guard()

    def action(self, action):
        return 0 if self.guard.forbids(action) else action


class Forgetful:
    """Its pickle leaves out what it knows."""

    def __init__(self):
        self.shift = 2

    def __getstate__(self):
        return {"shift": 0}


class ShiftedByAHelper(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.helper = Forgetful()

    def observation(self, observation):
        return observation + self.helper.shift


class Logging(gym.Wrapper):
    def __init__(self, env, file=None):
        super().__init__(env)
        self.file = file or io.TextIOWrapper(io.BytesIO())

    def step(self, action):
        if self.file:
            print(action, file=self.file, flush=True)
        return self.env.step(action)


class GlobalMemory(gym.ObservationWrapper):
    """Adds the observation before, which it keeps in a global."""

    def reset(self, **options):
        LAST_SEEN.clear()
        return super().reset(**options)

    def observation(self, observation):
        earlier = LAST_SEEN.get("now", 0)
        LAST_SEEN["now"] = observation
        return observation + earlier


class ClassMemory(gym.ActionWrapper):
    """Idles after it has sampled, which its class remembers."""

    sampled = False

    def reset(self, **options):
        ClassMemory.sampled = False
        return super().reset(**options)

    def action(self, action):
        action = 0 if ClassMemory.sampled else action
        ClassMemory.sampled = bool(action == 3)
        return action


class FromAGenerator(gym.ObservationWrapper):
    """Cannot be copied."""

    def __init__(self, env):
        super().__init__(env)
        self.shifts = (shift for shift in itertools.cycle([0, 1]))

    def observation(self, observation):
        return observation + next(self.shifts)


def with_a_closure(env):
    """Two functions that share one variable, and a history."""
    latest = 0
    history = deque(maxlen=2)

    def observe(observation):
        nonlocal latest
        latest = observation[0]
        history.append(observation)
        return history[0]

    env = wrappers.TransformObservation(env, observe, None)
    return wrappers.TransformAction(env, lambda action: action if latest else 1, None)


def naming_the_layer_below(env):
    """A class whose code holds the live layer, and not its own `env`."""

    class Tracker(gym.ObservationWrapper):
        def observation(self, observation):
            self.latest = observation
            return observation

    class Doubled(gym.ObservationWrapper):
        def observation(self, observation):
            return observation + tracker.latest

    tracker = Tracker(env)
    return Doubled(tracker)


class MasksInInfo(gym.Wrapper):
    """Forbids one action, which depends on the observation."""

    def reset(self, **options):
        return self._told(*self.env.reset(**options))

    def step(self, action):
        observation, *outcome, info = self.env.step(action)
        observation, info = self._told(observation, info)
        return observation, *outcome, info

    def _told(self, observation, info):
        forbidden = int(np.sum(observation)) % self.action_space.n
        return observation, {**info, "action_mask": np.arange(self.action_space.n) != forbidden}


class EndsEarly(gym.Wrapper):
    """So that lanes end apart."""

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated or bool(reward < -4), info


class ReadsTheMonitor(gym.Wrapper):
    """Acts on the count that a recorder below it keeps."""

    def step(self, action):
        return self.env.step(action if self.env.episode_lengths % 3 else 0)


class RenumberingAsync(gym.vector.AsyncVectorEnv):
    def step(self, actions):
        return super().step(np.roll(np.arange(4), 1)[actions])


class RenumberingSubproc(SubprocVecEnv):
    def step_async(self, actions):
        super().step_async(np.roll(np.arange(4), 1)[actions])


class VecDifferences(VecEnvWrapper):
    def reset(self):
        self.last = self.venv.reset()
        return 0 * self.last

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        change = observations - self.last
        self.last = observations
        return change, *rest
