"""A copy of a model counts as that model, whatever its own `==` does."""

import copy
import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest

import oracle
from gossip_env import MODELS, Model, Network
from gossip_env.models import Fading
from gossip_env.models.equality import same_model


@dataclass(frozen=True)
class Priced(Model):
    prices: Any
    extra: Any = None

    actions = ("low", "high")
    variables = {"x": range(2)}  # noqa: RUF012

    def step(self, state, action, rng):
        return (rng.bernoulli(0.5),), self.prices[action] + state[0]


class Plain(Model):
    actions, variables, step = Priced.actions, Priced.variables, Priced.step

    def __init__(self, prices):
        self.prices = prices

    @cached_property
    def total(self):
        return sum(self.prices)


def scaled(factor):
    return lambda age: factor * age


def different_models():
    return [
        *MODELS.values(),
        Fading(c_tx=1),
        Network(),
        Network(p=0.7),
        None,
        Priced(np.array([1, 2])),
        Priced(np.array([1, 3])),
        Priced((1, 2), scaled(1)),
        Priced((1, 2), scaled(2)),
        Plain([1, 2]),
        Plain([1, 3]),
    ]


def test_each_model_is_the_same_as_its_own_copy_and_as_no_other():
    models = different_models()
    copies = [pickle.loads(cloudpickle.dumps(model)) for model in models]
    found = [[same_model(one, other) for other in copies] for one in models]
    assert np.array_equal(found, np.eye(len(models)))


def test_a_cached_value_makes_no_other_model():
    used = Plain([1, 2])
    assert used.total == 3
    assert same_model(used, Plain([1, 2]))


@pytest.mark.parametrize("model", [Priced(np.array([1, 2])), Plain([1, 2])])
def test_a_copy_of_a_models_environment_is_scored_as_that_model(model):
    env = gym.make("FreshnessModel-v0", model=copy.deepcopy(model))
    score = oracle.evaluate(model, lambda states: 0 * states[:, 0], env=env)
    assert score.notes == ()
    assert oracle.RegretWrapper(env, solution=oracle.solve(model)).reset(seed=0)[0].tolist() == [0]
