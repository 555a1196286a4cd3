"""Wrappers that make another game of the network, and a plain Gymnasium loop to learn what they cost."""

import gymnasium as gym
import numpy as np

from gossip_env import GossipEnv


def plain_loop(env, policy, slots, seed=0):
    """The mean of the network's cost, and of the cost by the rewards, with a reset at each episode's end."""
    observation, _ = env.reset(seed=seed)
    ours = theirs = 0.0
    for _ in range(slots):
        observation, reward, terminated, truncated, info = env.step(int(policy(observation[None])[0]))
        ours += info["age_cost"] + info["action_cost"]
        theirs -= reward
        if terminated or truncated:
            observation, _ = env.reset()
    return ours / slots, theirs / slots


def overheard(env, state, action):
    """With chance 0.8, the receiver that was not sent to has the transmitter's version too."""
    if action in (1, 2) and env.np_random.random() < 0.8:
        state = state.copy()
        state[3 - action] = state[0]
    return state


class Overhearing(gym.Wrapper):
    def step(self, action):
        state, *rest = self.env.step(action)
        state, _ = self.unwrapped.reset(options={"state": overheard(self, state, action)})
        return state, *rest


class OverhearingSimulator(GossipEnv):
    def step(self, action):
        state, *rest = super().step(action)
        state, _ = self.reset(options={"state": overheard(self, state, action)})
        return state, *rest


class WritesTheAges(gym.Wrapper):
    def step(self, action):
        state, *rest = self.env.step(action)
        self.unwrapped._lane[2:] = state = overheard(self, state, action)
        return state, *rest


class RareFlush(gym.Wrapper):
    """Once in 300 slots, all ages go back to 0."""

    def step(self, action):
        state, *rest = self.env.step(action)
        if self.np_random.random() < 1 / 300:
            state, _ = self.env.reset()
        return state, *rest


class Fading(gym.Wrapper):
    """Every other slot, no transmission arrives."""

    def step(self, action):
        odds = self.unwrapped._events[1:3, 2]
        odds[:] = 0 if odds.any() else 2**53
        return self.env.step(action)


class Listening(gym.Wrapper):
    """A slot without a transmission costs 1.5 more."""

    def step(self, action):
        state, reward, *rest = self.env.step(action)
        return state, reward - 1.5 * (action not in (1, 2)), *rest


class ListeningSimulator(GossipEnv):
    def step(self, action):
        state, reward, *rest = super().step(action)
        return state, reward - 1.5 * (action not in (1, 2)), *rest


class Battery(gym.Wrapper):
    """An action takes a unit, and without one it is blocked. A unit arrives with chance `harvest`."""

    def __init__(self, env, units, harvest=0.3, refills=True):
        super().__init__(env)
        self.capacity = units
        self.level = units
        self.harvest = harvest
        self.refills = refills

    def reset(self, **options):
        if self.refills:
            self.level = self.capacity
        return self.env.reset(**options)

    def step(self, action):
        if self.level == 0:
            action = 0
        self.level -= action != 0
        if self.harvest and self.np_random.random() < self.harvest:
            self.level = min(self.level + 1, self.capacity)
        return self.env.step(action)


def eager(states):
    """Sample if there is news, and else serve the oldest receiver if it lags."""
    v_tx = states[:, 0]
    ages = states[:, 1:3]
    return np.where(v_tx > 0, 3, np.where(ages.max(axis=1) > v_tx, 1 + ages.argmax(axis=1), 0))
