import gymnasium as gym

import oracle


def test_a_step_that_only_resets_has_no_regret():
    env = oracle.RegretWrapper(gym.wrappers.Autoreset(gym.make("GossipVAoI-v0", max_episode_steps=1)))
    env.reset(seed=0, options={"state": [0, 5, 5]})
    assert env.step(3)[4]["regret"] > 0
    assert env.step(3)[4]["regret"] == 0
