import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
import oracle
from gossip_env import Network, ScaledObservation
from gossip_env.sb3 import SB3VecEnv
from oracle.scoring.counting import Effort

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "GossipVAoI-v0"
NETWORK = Network(v_max=8)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_it_logs_the_exact_gap_of_any_algorithm(mode):
    callback = agents.GapCallback(every=200)
    model = A2C("MlpPolicy", SB3VecEnv(gym.make_vec(ID, 4, mode, v_max=8)), seed=0).learn(600, callback)
    assert [steps for steps, _ in callback.history] == [200, 400, 600]
    assert callback.history[-1][1].gap == oracle.evaluate(NETWORK, model).gap


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the policy is scored on raw states")
@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_it_scores_through_wrappers_and_changes_nothing_in_the_training(algorithm):
    def trained(callback):
        env = gym.wrappers.NormalizeObservation(gym.make(ID, network=NETWORK))
        return algorithm("MlpPolicy", env, seed=0).learn(300, callback), env.obs_rms

    callback = agents.GapCallback(every=150)
    (model, seen) = trained(callback)
    (alone, _) = trained(None)
    np.testing.assert_array_equal(model.policy.parameters_to_vector(), alone.policy.parameters_to_vector())
    true = oracle.evaluate(
        NETWORK, lambda s: alone.predict((s - seen.mean) / np.sqrt(seen.var), deterministic=True)[0]
    )
    assert callback.history[-1][1].gap == true.gap


@pytest.mark.slow
def test_a_recurrent_model_gets_a_simulated_score(monkeypatch):
    monkeypatch.setattr("agents.gap_callback.SIMULATION", Effort(1_600, 8, 50))
    env = ScaledObservation(gym.make(ID, network=NETWORK))
    callback = agents.GapCallback()
    small = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "policy_kwargs": {"lstm_hidden_size": 4}}
    RecurrentPPO("MlpLstmPolicy", env, seed=0, **small).learn(16, callback)
    ((_, score),) = callback.history
    assert type(score) is oracle.SimulatedScore
    assert score.gap > 0
    assert "recurrent" in score.notes[0]


def test_it_scores_the_network_that_really_ran():
    lanes = make_vec_env(lambda: gym.make(ID, network=NETWORK), 2)
    callback = agents.GapCallback()
    lanes.set_attr("network", Network(c_s=50))
    lanes.set_attr("c_s", 50)
    A2C("MlpPolicy", lanes, seed=0).learn(10, callback)
    assert callback.history[0][1].network == NETWORK


def test_lanes_with_two_networks_are_refused_as_training_starts():
    model = A2C("MlpPolicy", DummyVecEnv([lambda: gym.make(ID), lambda: gym.make(ID, c_s=50)]), seed=0)
    with pytest.raises(ValueError, match="different networks"):
        model.learn(10, agents.GapCallback())
    assert model.num_timesteps == 0


def test_it_takes_a_function_that_wraps_our_simulator():
    callback = agents.GapCallback(env=ScaledObservation)
    model = A2C("MlpPolicy", ScaledObservation(gym.make(ID, network=NETWORK)), seed=0).learn(10, callback)
    score = callback.history[0][1]
    assert score == oracle.evaluate(NETWORK, model)
    assert score.wrappers == ("ScaledObservation",)
