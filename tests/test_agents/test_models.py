"""Learners and baselines on a `Model`."""

from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import TransformAction, TransformObservation

import agents
from agents.registry import LEARNERS, UNTRAINED, agent_class, takes_models
from agents.shared.experience import Stream
from agents.shared.task import task_of
from gossip_env import Model, ScaledObservation
from gossip_env.models import Harvesting, HybridARQ

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "FreshnessModel-v0"
SMALL = Harvesting(capacity=2, v_max=12)
RIVALS = [agents.QLearning, agents.PPO, agents.DQN]


@dataclass(frozen=True)
class Stock(Model):
    """A level that counts in tens from `lowest`. It can be topped up at every other level only."""

    lowest: int = 100
    unit: float = 1
    offset: float = 0

    actions = ("wait", "top up")

    @property
    def variables(self):
        return {"level": range(self.lowest, self.lowest + 60, 10)}

    def allowed(self, state, action):
        return action == 0 or (state[0] - self.lowest) % 20 == 0

    def step(self, state, action, rng):
        place = (state[0] - self.lowest) // 10
        following = 5 if action else max(place - rng.bernoulli(0.7), 0)
        return (self.lowest + 10 * following,), self.offset + self.unit * (5 - place + 5 * action)


class Renamed(Harvesting):
    actions = ("idle", "sample")


def masks_of(model, states):
    actions = range(len(model.actions))
    return np.array(
        [[model.allowed(tuple(state), action) for action in actions] for state in states.tolist()]
    )


def lanes_of(mode, native):
    how = {"autoreset_mode": mode}
    how = how if native else {"vectorization_mode": "sync", "vector_kwargs": how}
    envs = gym.make_vec(ID, 3, model=Harvesting(harvest=0.5), max_episode_steps=5, **how)
    return envs if native else stagger(envs)


def stagger(envs):
    envs.envs[0]._max_episode_steps = 3
    return envs


@pytest.mark.slow
@pytest.mark.parametrize("cached", [True, False])
@pytest.mark.parametrize(
    "make",
    [lambda: gym.make(ID, model=Harvesting(harvest=0.5), max_episode_steps=5)]
    + [lambda how=(mode, native): lanes_of(*how) for mode in AutoresetMode for native in (True, False)],
)
def test_each_slot_comes_with_the_masks_of_both_its_states(make, cached):
    env = make()
    stream = Stream(env, task_of(env, False), np.random.default_rng(0))
    if cached:
        batch = stream.collect(lambda states, masks: np.eye(2)[1 * masks[:, 1]], 90)
    else:
        batch = stream.play(lambda states, masks: 1 * masks[:, 1], 90)
    np.testing.assert_array_equal(batch.masks, masks_of(SMALL, batch.states))
    np.testing.assert_array_equal(batch.reached_masks, masks_of(SMALL, batch.reached))
    np.testing.assert_array_equal(batch.actions, batch.states[:, 1] > 0)
    np.testing.assert_array_equal(batch.rewards, -batch.states[:, 0])
    assert 0 < batch.actions.sum() < len(batch.actions) == 90


def test_declarations_are_hints_only_where_wrappers_leave_them_true():
    model = HybridARQ(v_max=30)
    task = agents.QLearning(gym.make(ID, model=model))._task
    assert (task.ranges[0], task.capped, task.thresholds) == (range(1, 31), (0,), ((1, 0), (2, 0)))

    clipped = TransformObservation(gym.make(ID, model=model), lambda state: np.minimum(state, 29), None)
    agent = agents.QLearning(clipped)
    assert (agent._task.ranges[0], agent._task.capped, agent._task.thresholds) == (range(31), (), ())
    assert agent._task.masked
    assert not agent.takes_raw_states

    turned = TransformAction(gym.make(ID, model=model), lambda action: 2 - action, None)
    assert not agents.QLearning(turned)._task.masked


@pytest.mark.parametrize("name", [*LEARNERS, *UNTRAINED])
def test_an_agent_takes_a_model_or_refuses_it_by_name_as_the_registry_says(name):
    given = gym.make(ID, model=SMALL) if name in LEARNERS else SMALL
    assert takes_models(name) or name not in ("q-learning", "ppo", "dqn", "random")
    if takes_models(name):
        assert agent_class(name)(given).predict([3, 0], action_masks=[True, False])[0] == 0
    else:
        with pytest.raises(TypeError, match=r"gossip_env\.Network.*Harvesting"):
            agent_class(name)(given)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda env: agents.QLearning(env, symmetric=True), "hints about a Network"),
        (lambda env: agents.QLearning(env, graph="ring"), "hints about a Network"),
        (lambda env: agents.QLearning(env, feedback="none"), "hints about a Network"),
        (lambda env: agents.QLearning(ScaledObservation(env)), "must have a MultiDiscrete observation"),
        (lambda env: agents.QLearning(env).predict([13, 0]), r"states must be from 0 to \[12, 2\]"),
        (lambda env: agents.QLearning(env).predict([1, 0, 0]), "must hold 2 variables"),
        (lambda env: agents.QLearning(env).predict([1, 0], action_masks=[1]), "each of 2 actions"),
        (lambda env: agents.QLearning(env).predict([1, 0], action_masks=[0, 0]), "must allow an action"),
        (lambda _: agents.PPO(gym.make(ID, model=Stock(10**9)), encoding="one-hot"), "one-hot"),
        (lambda _: agents.Random(SMALL).predict([0, 0]), "age must be in"),
    ],
)
def test_bad_arguments_are_explained(build, message):
    with pytest.raises(ValueError, match=message):
        build(gym.make(ID, model=SMALL))
