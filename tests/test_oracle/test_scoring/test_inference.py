"""A policy's own environment is found, or there is a refusal."""

import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import DQN

import agents
import gossip_env
import oracle
from tests.test_agents.test_threshold_pg import OwnSimulator
from tests.test_oracle.test_scoring.wrapped import BOX, BRIEF, NETWORK, TRUE_COST, by_hand, cost, make, rule

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


class Holder:
    """An agent of a user's own, which keeps the environment that it learned in."""

    def __init__(self, env, undo):
        self.env = env
        self._undo = undo

    def predict(self, observation, deterministic=False):
        return rule(self._undo(observation)), None


@pytest.mark.slow
def test_an_agents_own_environment_is_used_only_if_it_is_clear_that_it_takes_its_observations():
    assert cost(Holder(gossip_env.ScaledObservation(make()), lambda x: 4 * (x @ np.eye(5, 3)))) == TRUE_COST
    assert cost(Holder(gossip_env.ScaledObservation(make()), lambda x: x)) == TRUE_COST
    unclear = Holder(wrappers.TransformObservation(make(), lambda s: s / 2, BOX), lambda x: 2 * x)
    with pytest.raises(ValueError, match=r"get_env\(\)"):
        cost(unclear)
    assert cost(unclear, env=unclear.env) == TRUE_COST
    unclear.get_env = lambda: unclear.env
    assert cost(unclear) == TRUE_COST


@pytest.mark.slow
def test_our_learners_are_scored_through_their_wrappers_and_refused_once_saved_without(tmp_path):
    order = np.array([0, 2, 1, 3])
    env = wrappers.TransformAction(make(), order.__getitem__, None)
    agent = agents.QLearning(env, seed=0).learn(2_000)
    table = by_hand(
        type("Turned", (), {"predict": lambda _, s, **k: (order[agent.predict(s, **k)[0]], None)})(), np.array
    )
    agent.save(tmp_path / "agent.npz")
    assert cost(agent) == cost(agents.load(tmp_path / "agent.npz", env)) == table
    with pytest.raises(ValueError, match="learned behind wrappers"):
        cost(agents.load(tmp_path / "agent.npz"))


def turned(env):
    return wrappers.TransformAction(env, np.array([3, 0, 1, 2]).__getitem__, None)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the policy is scored on raw states")
def test_a_part_of_a_live_model_and_a_function_around_it_bring_its_wrappers():
    model = DQN("MlpPolicy", turned(make()), seed=3)
    inner = model.policy
    true = cost(lambda s: np.array([3, 0, 1, 2])[model.predict(s, deterministic=True)[0]])
    assert cost(model.q_net) == cost(lambda s: inner.predict(s, deterministic=True)[0]) == true
    low, high = oracle.simulate(NETWORK, lambda s: model.predict(s)[0], **BRIEF).interval
    assert low <= true <= high


def test_an_environment_is_found_however_it_is_held():
    agent = Holder({"train": turned(make())}, lambda x: x)
    for policy in (agent, lambda states: agent.predict(states)[0]):
        with pytest.raises(ValueError, match=r"get_env\(\)"):
            cost(policy)


def test_an_own_simulator_with_other_numbers_for_its_actions_is_refused():
    class Other(OwnSimulator):
        def step(self, action):
            return super().step((action + 3) % 4)

    assert cost(rule, env=OwnSimulator()) == TRUE_COST
    with pytest.raises(ValueError, match="numbers its actions or its ages otherwise"):
        cost(rule, env=Other())
