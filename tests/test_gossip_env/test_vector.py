import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import DummyVecEnv

import agents
import oracle
from gossip_env import GossipVectorEnv, Network
from gossip_env.introspection.layers import network_of
from gossip_env.sb3 import SB3VecEnv
from gossip_env.support.episodes import step_and_reset

ID = "GossipVAoI-v0"
SURE = {"alpha": 1, "p": 1, "p_v": 1}


@pytest.mark.parametrize("mode", AutoresetMode)
def test_episodes_go_as_in_gymnasiums_own_vector_environment(mode):
    native = gym.make_vec(ID, 2, max_episode_steps=3, autoreset_mode=mode, **SURE)
    sync = gym.make_vec(ID, 2, "sync", {"autoreset_mode": mode}, max_episode_steps=3, **SURE)
    assert isinstance(native, GossipVectorEnv)
    traces = []
    for envs in (native, sync):
        envs.reset(seed=0)
        traces.append([])
        for slot in range(11):
            *step, info = envs.step(np.array([slot % 4, 0]))
            final = (
                [state.tolist() for state in info.get("final_obs", [])],
                info.get("final_info", {}).get("age_cost"),
            )
            traces[-1].append([*step, *final])
            if mode is AutoresetMode.DISABLED and step[3].any():
                envs.reset(options={"reset_mask": step[3]})
    np.testing.assert_equal(*traces)
    ends = [slot for slot, step in enumerate(traces[0]) if step[3].all()]
    assert ends == ([2, 6, 10] if mode is AutoresetMode.NEXT_STEP else [2, 5, 8])


@pytest.mark.parametrize(("limit", "ends"), [(-1, []), (None, [999]), (700, [699])])
def test_the_time_limit_means_what_it_does_in_make(limit, ends):
    envs = gym.make_vec(ID, 2, max_episode_steps=limit)
    envs.reset(seed=0)
    assert [slot for slot in range(1_100) if envs.step([0, 0])[3].any()] == ends


def test_the_step_that_only_resets_is_marked_as_no_slot():
    envs = gym.make_vec(ID, 2, max_episode_steps=1)
    envs.reset(seed=0)
    envs.step([3, 3])
    states, rewards, _, _, info = envs.step([3, 3])
    assert not any(array.any() for array in (states, rewards, info["_age_cost"], info["action_cost"]))


def test_resetting_some_lanes_leaves_the_others():
    envs = gym.make_vec(ID, 2, max_episode_steps=3, autoreset_mode="Disabled", **SURE)
    envs.reset(seed=0)
    envs.step([0, 0])
    assert envs.reset(options={"reset_mask": np.array([True, False])})[0].tolist() == [[0, 0, 0], [1, 1, 1]]
    assert [envs.step([0, 0])[3].tolist() for _ in range(2)] == [[False, False], [False, True]]
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])


@pytest.mark.parametrize("actions", [[0, 4], [-1, 0], [0, 1.5], [0], [[0, 1]], ["a", "b"]])
def test_bad_actions_change_nothing(actions):
    envs = gym.make_vec(ID, 2, **SURE)
    envs.reset(seed=0)
    with pytest.raises((ValueError, TypeError), match="actions"):
        envs.step(actions)
    assert envs.step([0, 3])[0].tolist() == [[1, 1, 1], [0, 1, 1]]


def test_too_many_lanes_are_refused():
    with pytest.raises(ValueError, match="num_envs"):
        gym.make_vec(ID, 10**10)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_parameters_reach_every_kind_of_vector_environment(mode):
    fields = {"alpha": 0.8, "p": (0.3, 0.9), "c_s": 7, "v_max": 9}
    envs = gym.make_vec(ID, 2, mode, **fields)
    rng = np.random.default_rng(0)
    envs.reset(seed=0)
    cost = -np.mean([step_and_reset(envs, rng.integers(4, size=2)).rewards for _ in range(5_000)])
    assert network_of(envs) == Network(**fields)
    envs.close()
    assert cost == pytest.approx(
        oracle.evaluate(Network(**fields), agents.Random(Network(**fields))).average_cost, rel=0.03
    )


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_sb3_adapter_resets_in_the_same_step_and_tells_of_the_time_limit(mode):
    envs = SB3VecEnv(gym.make_vec(ID, 2, max_episode_steps=2, autoreset_mode=mode, **SURE))
    envs.reset()
    for _ in range(2):
        assert not envs.step(np.array([0, 3]))[2].any()
        states, rewards, dones, infos = envs.step(np.array([0, 3]))
        assert not states.any()
        assert rewards.tolist() == [-2, -5]
        assert dones.all()
        assert [info["terminal_observation"].tolist() for info in infos] == [[2, 2, 2], [0, 2, 2]]
        assert infos[1]["TimeLimit.truncated"] is True
        assert infos[1]["action_cost"] == 3


@pytest.mark.slow
def test_stable_baselines_takes_the_id():
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env

    for env in (ID, make_vec_env(ID, 2), SB3VecEnv(gym.make_vec(ID, 2))):
        assert PPO("MlpPolicy", env, n_steps=32, batch_size=32, seed=0).learn(64).num_timesteps == 64


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("recorded", ["each lane", "the vector"])
def test_the_sb3_adapter_acts_as_sb3s_own_lanes_do(mode, recorded):
    def lane(record=True):
        env = gym.make(ID, max_episode_steps=3, **SURE)
        return gym.wrappers.RecordEpisodeStatistics(env) if record else env

    sync = gym.vector.SyncVectorEnv(
        [lambda: lane(recorded == "each lane")] * 2, copy=False, autoreset_mode=mode
    )
    if recorded == "the vector":
        sync = gym.wrappers.vector.RecordEpisodeStatistics(sync)
    traces = []
    for envs in (SB3VecEnv(sync), DummyVecEnv([lane] * 2)):
        traces.append([envs.reset(), *(envs.step(np.array([slot % 4, 0])) for slot in range(7))])
        for *_, infos in traces[-1][1:]:
            for info in infos:
                info.get("episode", {}).pop("t", None)
    np.testing.assert_equal(*traces)
    assert traces[0][3][3][1]["episode"] == {"r": -6, "l": 3}


@pytest.mark.parametrize("kind", [gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv])
def test_the_sb3_adapter_reaches_each_lanes_attributes(kind):
    envs = SB3VecEnv(kind([lambda: gym.make(ID), lambda: gym.make(ID, c_s=9)]))
    envs.set_attr("colour", "red")
    assert [network.c_s for network in envs.get_attr("network")] == [3, 9]
    assert envs.get_attr("colour", 1) == ["red"]
    assert envs.has_attr("size") is False
    assert envs.env_method("has_wrapper_attr", "colour") == [True, True]
    envs.close()


@pytest.mark.parametrize("name", ["c_s", "network"])
def test_the_sb3_adapter_refuses_to_change_the_network(name):
    with pytest.raises(ValueError, match="make a new one"):
        SB3VecEnv(gym.make_vec(ID, 2)).set_attr(name, 50)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_unknown_keyword_is_pythons_own_error_too(make):
    for kind in (TypeError, ValueError):
        with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
            make(ID, frameskip=1)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(("limit", "truncations"), [(-1, []), (None, [1_000]), (700, [700])])
def test_lanes_made_from_a_spec_keep_its_time_limit(make, limit, truncations):
    envs = gym.make_vec(make("GossipVAoI-v0", max_episode_steps=limit).spec, 1)
    envs.reset(seed=0)
    assert [slot for slot in range(1, 1_100) if envs.step([0])[3][0]] == truncations
