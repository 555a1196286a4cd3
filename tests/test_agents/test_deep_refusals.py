"""What would make a deep learner's weights NaN is refused by its true cause."""

import gymnasium as gym
import numpy as np
import pytest

from agents.registry import agent_class

ID = "GossipVAoI-v0"


@pytest.mark.slow
@pytest.mark.parametrize(("lanes", "batch_size"), [(1, 333), (3, 499)])
def test_a_last_minibatch_of_one_is_refused_before_any_slot(lanes, batch_size):
    agent = agent_class("recurrent-ppo")(gym.make_vec(ID, lanes, feedback="none"), 0, batch_size=batch_size)
    with pytest.raises(ValueError, match=f"batch_size={batch_size} leaves a last minibatch of one"):
        agent.learn(1_000)
    assert agent.model.num_timesteps == 0


@pytest.mark.parametrize(("name", "rollout"), [("recurrent-ppo", 12), ("frames-ppo", 11)])
def test_other_last_minibatches_are_learned_from(name, rollout):
    agent = agent_class(name)(gym.make(ID, feedback="none"), 0, rollout=rollout, batch_size=10)
    assert agent.learn(rollout).steps == rollout


@pytest.mark.filterwarnings("ignore:the environment.s rewards are not its network.s")
@pytest.mark.parametrize("name", ["ppo", "dqn", "recurrent-ppo"])
def test_a_reward_that_is_no_number_is_not_blamed_on_the_learning_rate(name):
    env = gym.wrappers.TransformReward(gym.make(ID), lambda _: np.nan)
    with pytest.raises(ValueError, match="reward that is not a finite number"):
        agent_class(name)(env, 0).learn(1_000)
