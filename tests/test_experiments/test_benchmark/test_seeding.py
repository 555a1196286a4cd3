"""A user's agent that ignores its seed still repeats."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from experiments.benchmark.running.run import run_job
from experiments.benchmark.suite import Entrant, Job
from gossip_env import GossipEnv, Network

SOURCES = {
    "single_action_space": lambda env: env.single_action_space.sample(),
    "single_observation_space": lambda env: env.single_observation_space.sample()[0],
    "action_space": lambda env: env.action_space.sample()[0],
    "observation_space": lambda env: env.observation_space.sample()[0, 0],
    "a space of its own": lambda env: gym.spaces.Discrete(9).sample(),
    "an environment of its own": lambda env: GossipEnv().np_random.random(),
    "a generator of its own": lambda env: np.random.default_rng().random(),
}
drawn = []


def drawing(env, seed, source):
    def learn(steps):
        for _ in range(steps):
            drawn.append(SOURCES[source](env))
            env.step(np.zeros(4, int))

    def predict(states, *_, **__):
        np.random.default_rng()  # Scoring makes generators too.
        return np.zeros(np.shape(states)[:-1], int), None

    return SimpleNamespace(learn=learn, predict=predict)


def draws(source, seed, checkpoints=(30,)):
    drawn.clear()
    entrant = Entrant("mine", f"{__name__}:drawing", {"source": source}, 1, 30, 4)
    outcome = run_job(Job("small", Network(v_max=4), entrant, seed, checkpoints), lambda _: None)
    assert outcome.error is None
    return drawn.copy()


@pytest.mark.parametrize("source", SOURCES)
def test_a_seed_decides_what_is_drawn(source):
    first = draws(source, 0)
    assert len(set(first)) > 1
    assert draws(source, 0) == first
    assert draws(source, 1) != first


def test_checkpoints_change_nothing_that_is_drawn():
    assert draws("a generator of its own", 0, (10, 30)) == draws("a generator of its own", 0)


def test_generators_are_unseeded_again_after_a_run():
    later = []
    for _ in range(2):
        draws("action_space", 0)
        later.append(np.random.default_rng().random())
    assert later[0] != later[1]
