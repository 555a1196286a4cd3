"""A policy is scored as it acts behind its wrappers, or is refused."""

import copy
import pickle
from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import gossip_env
import oracle
from gossip_env.sb3 import SB3VecEnv
from tests.test_oracle.test_scoring.wrapped import (
    BRIEF,
    ID,
    NETWORK,
    TRUE_COST,
    as_box,
    by_hand,
    cost,
    lags,
    make,
    opinionated,
    rule,
)

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


@pytest.mark.slow
def test_normalised_observations_are_scored_with_statistics_that_stay_as_they_are():
    env = wrappers.NormalizeObservation(make())
    model = opinionated(PPO, env)
    seen = env.obs_rms
    before = pickle.dumps((seen, env.unwrapped))
    true = by_hand(model, lambda states: np.float32((states - seen.mean) / np.sqrt(seen.var + 1e-8)))
    assert cost(model) == cost(model.predict) == cost(model.policy) == true != by_hand(model, np.float32)
    assert cost(lambda states: model.predict(states, deterministic=True)[0]) == true
    assert oracle.diagnose(NETWORK, model).total_regret == pytest.approx(
        true - oracle.solve(NETWORK).average_cost
    )
    low, high = oracle.simulate(NETWORK, model, **BRIEF).interval
    assert low <= true <= high
    assert pickle.dumps((seen, env.unwrapped)) == before
    assert env.update_running_mean is True


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the policy is scored on raw states")
def test_vec_normalize_is_taken_from_a_live_model_and_asked_for_otherwise(tmp_path):
    lanes = VecNormalize(make_vec_env(make, 2, wrapper_class=as_box))
    model = opinionated(PPO, lanes)
    true = by_hand(model, lambda states: lanes.normalize_obs(np.float32(states)))
    assert cost(model) == cost(model.policy) == true
    assert (
        cost(lambda states: model.predict(lanes.normalize_obs(np.float32(states)), deterministic=True)[0])
        == true
    )
    model.save(tmp_path / "model.zip")
    lanes.save(tmp_path / "statistics.pkl")
    loaded = PPO.load(tmp_path / "model.zip")
    fresh = make_vec_env(make, 1, wrapper_class=as_box)
    for policy in (
        loaded,
        loaded.policy,
        copy.deepcopy(loaded.policy),
        lambda s: loaded.predict(s, deterministic=True)[0],
    ):
        with pytest.raises(ValueError, match=r"env=VecNormalize\.load"):
            cost(policy)
    for wrong in (fresh, VecNormalize(fresh)):
        with pytest.raises(ValueError, match=r"as they are|next to no states"):
            cost(loaded, env=wrong)
    assert cost(loaded, env=VecNormalize.load(tmp_path / "statistics.pkl", fresh)) == true


def test_a_saved_model_of_plain_floats_needs_no_environment(tmp_path):
    model = opinionated(PPO, as_box(make()))
    model.save(tmp_path / "model.zip")
    assert cost(PPO.load(tmp_path / "model.zip")) == by_hand(model, np.float32)


@pytest.mark.slow
@pytest.mark.parametrize("lanes", ["single", "dummy", "subprocess", "sync", "async"])
def test_lags_and_reordered_actions_are_followed_in_any_kind_of_lanes(lanes, tmp_path):
    order = np.array([3, 0, 2, 1])

    def wrapped():
        env = wrappers.TransformObservation(Monitor(make(), str(tmp_path / "log")), lags, None)
        return wrappers.TransformAction(env, lambda choice: order[choice], None)

    env = {
        "single": wrapped,
        "dummy": lambda: DummyVecEnv([wrapped] * 3),
        "subprocess": lambda: SubprocVecEnv([wrapped] * 2, "fork"),
        "sync": lambda: gym.vector.SyncVectorEnv([wrapped] * 2, copy=False),
        "async": lambda: gym.vector.AsyncVectorEnv([wrapped] * 2, context="fork"),
    }[lanes]()

    def policy(shown):
        return np.argsort(order)[rule(shown + shown[:, :1] * [0, 1, 1])]

    assert cost(policy, env=env) == TRUE_COST
    env.close()
    assert len((tmp_path / "log.monitor.csv").read_text().splitlines()) == 2  # Its heading, and no episode.


@st.composite
def stacks(draw):
    """Wrappers in a random order, the policy that is `rule` behind them, and whether that has a table."""
    env = make(max_episode_steps=draw(st.sampled_from([7, 1000])))
    undo = []
    recode = np.arange(4)
    markov = True
    for kind in draw(
        st.lists(st.sampled_from(["affine", "actions", "normalise", "frames", "reward", "log"]), max_size=4)
    ):
        space = spaces.Box(-np.inf, np.inf, env.observation_space.shape, np.float64)
        if kind == "affine":
            scale = draw(st.sampled_from([-2, 0.5, 3]))
            shift = draw(st.integers(-2, 2))
            env = wrappers.TransformObservation(env, lambda x, a=scale, b=shift: a * x + float(b), space)
            undo.append(lambda x, a=scale, b=shift: (x - b) / a)
        elif kind == "actions":
            order = np.array(draw(st.sampled_from(list(permutations(range(4))))))
            env = wrappers.TransformAction(env, order.__getitem__, None)
            recode = np.argsort(order)[recode]
        elif kind == "normalise":
            env = wrappers.NormalizeObservation(env)
            env.obs_rms.update(np.random.default_rng(0).normal(1, 2, (50, *space.shape)))
            undo.append(lambda x, seen=env.obs_rms: x * np.sqrt(seen.var) + seen.mean)
        elif kind == "frames":
            env = wrappers.FrameStackObservation(env, 2)
            markov = False
            undo.append(lambda x: x[:, -1])
        else:
            env = wrappers.NormalizeReward(env) if kind == "reward" else Monitor(env)
    lanes = draw(st.sampled_from(["single", "gymnasium", "sb3", "normalised"]))
    if lanes == "gymnasium":
        env = gym.vector.SyncVectorEnv([lambda: copy.deepcopy(env)] * 2)
    elif lanes != "single":
        env = DummyVecEnv([lambda: copy.deepcopy(env)] * 2)
    if lanes == "normalised" and isinstance(env.observation_space, spaces.Box):
        env = VecNormalize(env, clip_obs=1e9)
        env.obs_rms.update(np.random.default_rng(1).normal(1, 2, (50, *env.observation_space.shape)))
        undo.append(env.unnormalize_obs)

    def policy(shown):
        for step in undo[::-1]:
            shown = step(shown)
        return recode[rule(shown)]

    return env, policy, markov


@pytest.mark.slow
@settings(max_examples=20)
@given(stacks())
def test_any_stack_gives_the_true_cost_or_a_refusal(stack):
    env, policy, markov = stack
    if markov:
        assert cost(policy, env=env) == TRUE_COST
        return
    with pytest.raises(ValueError, match=r"oracle\.simulate"):
        cost(policy, env=env)
    low, high = oracle.simulate(NETWORK, policy, env=env, **BRIEF).interval
    assert low < TRUE_COST < high


@pytest.mark.slow
@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_vector_wrappers_of_the_native_lanes_are_followed(mode):
    env = gossip_env.VectorScaledObservation(
        gym.make_vec(ID, 5, network=NETWORK, max_episode_steps=9, autoreset_mode=mode)
    )
    for stack in (env, SB3VecEnv(env)):
        assert cost(lambda shown: rule(4 * shown[:, :3]), env=stack) == TRUE_COST


def test_dict_observations_and_continuous_actions_pass_through():
    env = wrappers.TransformObservation(
        make(), lambda s: {"ages": s}, spaces.Dict(ages=make().observation_space)
    )
    env = wrappers.TransformAction(env, lambda force: int(force[0]), spaces.Box(0, 3.9, (1,)))
    assert cost(lambda shown: rule(shown["ages"])[:, None] + 0.5, env=env) == TRUE_COST
