import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import agents
from gossip_env import ScaledObservation, ScaledReward, VectorScaledObservation, VectorScaledReward

ID = "GossipVAoI-v0"
SURE = {"alpha": 1, "p": 1, "p_v": 1, "max_episode_steps": 4}


def test_observations_are_ages_and_lags_in_a_box():
    env = ScaledObservation(gym.make(ID), scale=2)
    shown, _ = env.reset(options={"state": [1, 20, 4]})
    assert shown.tolist() == [0.5, 10, 2, 9.5, 1.5]
    assert shown in env.observation_space
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env, skip_render_check=True)


@pytest.mark.parametrize("slots_before", [0, 100, 600])
def test_scaled_rewards_pass_gymnasiums_check(slots_before):
    env = ScaledReward(gym.make(ID))
    rewards_after(env, 5, slots_before, 1)
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env, skip_render_check=True)


def rewards_after(env, seed, slots, action):
    env.reset(seed=seed)
    return np.array([env.step(action)[1] for _ in range(slots)])


@pytest.mark.parametrize("seed", [3, [3, 4]])
def test_a_seed_repeats_the_scaled_rewards_of_lanes(seed):
    envs = VectorScaledReward(gym.make_vec(ID, 2))
    np.testing.assert_array_equal(*(rewards_after(envs, seed, 20, np.array([0, 1])) for _ in range(2)))


def test_short_episodes_with_one_seed_are_scaled_by_all_of_the_first_five_hundred_slots():
    env = ScaledReward(gym.make(ID), scale=1)
    episodes = [(0, 200, 0), (0, 200, 3), (0, 100, 1)]
    seen = np.concatenate([rewards_after(gym.make(ID), *episode) for episode in episodes])
    for episode in episodes:
        rewards_after(env, *episode)
    expected = (rewards_after(gym.make(ID), 0, 50, 2) - seen.mean()) / seen.std()
    np.testing.assert_allclose(rewards_after(env, 0, 50, 2), expected, atol=1e-4)


def test_rewards_have_fixed_units_after_five_hundred_slots():
    env = ScaledReward(gym.make(ID, scenario="costly"))
    costs = []
    rewards = []
    env.reset(seed=0)
    for slot in range(900):
        _, reward, _, _, info = env.step(slot % 4)
        costs.append(info["age_cost"] + info["action_cost"])
        rewards.append(reward)
    expected = (np.mean(costs[:500]) - np.array(costs[500:])) / (10 * np.std(costs[:500]))
    np.testing.assert_allclose(rewards[500:], expected, atol=1e-5)


def test_the_wrappers_show_what_our_ppo_sees():
    ours = agents.PPO(gym.make_vec(ID, 3, **SURE), symmetric=False).model.get_env()
    theirs = VectorScaledReward(
        VectorScaledObservation(gym.make_vec(ID, 3, autoreset_mode="SameStep", **SURE)), scale=30
    )
    ours.seed(1)
    np.testing.assert_array_equal(ours.reset(), theirs.reset(seed=1)[0])
    for actions in np.random.default_rng(0).integers(4, size=(8, 3)):
        (shown, rewards, _, infos) = ours.step(actions)
        (*step, info) = theirs.step(actions)
        np.testing.assert_array_equal(shown, step[0])
        np.testing.assert_allclose(rewards, step[1], atol=1e-5)
    np.testing.assert_array_equal(infos[2]["terminal_observation"], info["final_obs"][2])


def test_a_step_that_only_resets_keeps_its_reward_of_zero():
    envs = VectorScaledReward(gym.make_vec(ID, 2, max_episode_steps=1))
    envs.reset(seed=0)
    assert [envs.step([0, 3])[1].any() for _ in range(3)] == [True, False, True]


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda: ScaledReward(gym.make_vec(ID, 2)), "VectorScaledReward"),
        (lambda: VectorScaledObservation(gym.make(ID)), r"gossip_env\.ScaledObservation"),
        (lambda: ScaledObservation(ScaledObservation(gym.make(ID))), "before others"),
        (lambda: ScaledObservation(gym.make(ID), 0), "scale must be"),
    ],
)
def test_a_wrong_use_is_explained(wrap, message):
    with pytest.raises((TypeError, ValueError), match=message):
        wrap()
