"""A brief use of each public learner. The slow tests show that they learn."""

import gymnasium as gym
import numpy as np
import pytest

import agents
from gossip_env import Network

BRIEF = {"rollout": 64, "n_epochs": 1}


@pytest.mark.parametrize(
    ("name", "feedback", "settings"),
    [
        ("ThresholdPG", "full", {}),
        ("SoftmaxPG", "full", {}),
        ("QLearning", "full", {}),
        ("PlugIn", "full", {}),
        ("DQN", "full", {}),
        ("PPO", "full", BRIEF),
        ("GraphPPO", "full", BRIEF),
        ("SharedPPO", "full", BRIEF),
        ("FramesPPO", "none", BRIEF),
        ("RecurrentPPO", "none", BRIEF),
        ("BeliefPPO", "none", BRIEF),
    ],
)
def test_a_briefly_trained_agent_acts_the_same_when_loaded(name, feedback, settings, tmp_path):
    env = gym.make("GossipVAoI-v0", network=Network(feedback=feedback))
    agent = getattr(agents, name)(env, seed=0, **settings).learn(128)
    agent.save(tmp_path / "agent.npz")
    loaded = agents.load(tmp_path / "agent.npz")
    env.reset(seed=0)
    observations = np.array([env.step(action)[0] for action in (0, 0, 3, 1, 0, 2) * 3])
    assert type(loaded) is type(agent)
    assert loaded.steps == 128
    np.testing.assert_array_equal(
        loaded.predict(observations, deterministic=True)[0],
        agent.predict(observations, deterministic=True)[0],
    )


def test_seeded_learning_on_a_network_is_that_of_release_0_3_0():
    single = gym.make("GossipVAoI-v0", max_episode_steps=70)
    lanes = gym.make_vec("GossipVAoI-v0", 4, weights=(3, 1), max_episode_steps=70)
    estimates = [agents.QLearning(env, seed=0).learn(3_000)._average_reward for env in (single, lanes)]
    assert estimates == pytest.approx([-4.10629480515807, -9.58572263817836], rel=1e-12)
