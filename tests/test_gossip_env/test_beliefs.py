from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from gossip_env import (
    SCENARIOS,
    BeliefObservation,
    GossipEnv,
    GossipVectorEnv,
    Network,
    ScaledObservation,
    VectorBeliefObservation,
)
from gossip_env.beliefs.binary_lags import BinaryLags, bytes_per_lane
from gossip_env.beliefs.particles import expected_ages
from gossip_env.beliefs.wrappers import tracker_for
from oracle.planner.beliefs.basis import outline_of
from oracle.planner.beliefs.value import BeliefValue, Features
from tests import reference

LIMITED = st.sampled_from(["direct", "none"])


@given(reference.any_networks(receivers=(1, 2, 4)), LIMITED, st.integers(0, 99))
def test_a_belief_is_the_mean_of_the_true_ages_over_all_plays_that_look_alike(network, feedback, seed):
    network = replace(network, feedback=feedback)
    actions = np.random.default_rng(seed).integers(len(network.action_costs), size=6)
    envs = GossipVectorEnv(40_000, network=network)
    pasts = []
    envs.reset(seed=seed)
    for action in actions:
        seen, *_, info = envs.step(np.full(envs.num_envs, action))
        pasts.append(seen)
    hashes = np.hstack(pasts) @ np.random.default_rng(0).random(6 * (1 + network.receivers))
    values, counts = np.unique(hashes, return_counts=True)
    alike = hashes == values[counts.argmax()]

    class Replay(gym.Wrapper):
        def step(self, action):
            return pasts.pop(0)[alike][0], 0.0, False, False, {}

    env = BeliefObservation(Replay(GossipEnv(network=network)))
    env.reset()
    shown = [env.step(action)[0] for action in actions][-1]
    truth = info["state"][alike]
    error = truth.std(axis=0) * np.sqrt(1 / len(truth) + 1 / 4_096)
    assert (np.abs(shown - truth.mean(axis=0)) <= 4.5 * error + 0.005).all()


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("feedback", ["full", "direct", "none"])
def test_the_vector_wrapper_shows_what_single_ones_do_across_an_episodes_end(feedback, mode):
    arguments = {"num_envs": 3, "scenario": "line-3", "feedback": feedback, "max_episode_steps": 9}
    synced = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}, **arguments}
    ours = VectorBeliefObservation(gym.make_vec("GossipVAoI-v0", **synced))
    theirs = gym.make_vec("GossipVAoI-v0", wrappers=[BeliefObservation], **synced)
    np.testing.assert_array_equal(ours.reset(seed=3)[0], theirs.reset(seed=3)[0])
    for actions in np.random.default_rng(0).integers(5, size=(25, 3)):
        (shown, *_, info) = ours.step(actions)
        (expected, *_, their_info) = theirs.step(actions)
        np.testing.assert_array_equal(shown, expected)
        assert shown in ours.observation_space
        np.testing.assert_equal(list(info.get("final_obs", ())), list(their_info.get("final_obs", ())))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_the_wrapper_passes_gymnasiums_check_and_starts_from_the_true_ages():
    env = BeliefObservation(gym.make("GossipVAoI-v0", feedback="none"))
    check_env(env, skip_render_check=True)
    assert env.reset(options={"state": [1, 7, 3]})[0].tolist() == [1, 7, 3]
    scaled = ScaledObservation(env, scale=2)
    assert scaled.reset(options={"state": [1, 7, 3]})[0].tolist() == [0.5, 3.5, 1.5, 3, 1]


SLOW = Network(1, [0.02, 1, 0], [[0, 0.002, 0], [0, 0, 1], [0, 0, 0]], v_max=400, feedback="none")


def assert_shows_the_trackers_means(network, steps, seed, start=None):
    envs = VectorBeliefObservation(GossipVectorEnv(3, network=network, max_episode_steps=-1))
    bare = GossipVectorEnv(3, network=network, max_episode_steps=-1)
    tracker = tracker_for(network)
    options = None if start is None else {"state": start}
    envs.reset(seed=seed, options=options)
    beliefs = tracker.start(bare.reset(seed=seed, options=options)[0])
    for actions in np.random.default_rng(seed).integers(len(network.action_costs), size=(steps, 3)):
        beliefs = tracker.after(beliefs, actions, bare.step(actions)[0])
        np.testing.assert_array_equal(envs.step(actions)[0], expected_ages(beliefs).astype(np.float32))
    assert BinaryLags.of(tracker.model, beliefs).expected_ages() == pytest.approx(expected_ages(beliefs))


@given(reference.any_networks(receivers=(1, 2, 4)), LIMITED, st.integers(0, 99))
def test_lags_in_binary_are_the_same_particles_as_lags_by_level(network, feedback, seed):
    assert_shows_the_trackers_means(replace(network, feedback=feedback), 30, seed)


@pytest.mark.parametrize(
    ("network", "start"),
    [
        (SCENARIOS["ring-20-none"], None),
        (SCENARIOS["campus-24-direct"], None),
        (SLOW, [5, 390, 250, 400]),
        (replace(SLOW, v_max=3_000), [1_500, 3_000, 2_510, 1_600]),
    ],
)
def test_they_are_so_on_graphs_and_with_lags_up_to_any_cap(network, start):
    assert_shows_the_trackers_means(network, 40, 0, start)


def test_a_slow_networks_beliefs_take_a_word_for_each_digit_of_a_lag_and_not_for_each_level():
    envs = VectorBeliefObservation(GossipVectorEnv(2, network=SLOW))
    envs.reset(seed=0, options={"state": [0, 400, 400, 400]})
    assert (
        envs._filter._lags._digits[0].nbytes == bytes_per_lane(tracker_for(SLOW).model, 64) == 3 * 9 * 64 * 8
    )


def test_more_lanes_than_fit_in_memory_are_refused_before_any_is_taken(monkeypatch):
    monkeypatch.setattr("gossip_env.beliefs.wrappers.free_memory", lambda: 10**7)
    with pytest.raises(ValueError, match=r"num_envs=1,024 lanes need .* use at most 173 lanes"):
        VectorBeliefObservation(GossipVectorEnv(1_024, scenario="ring-100", feedback="none"))


class ResetsInTheSameStep(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self.env.reset()[0] if truncated else observation, reward, terminated, truncated, info


class Foreign(gym.Env):
    """A simulator that does not show ours."""

    def __init__(self, env):
        self.observation_space = env.observation_space
        self.action_space = env.action_space
        self.reset = env.reset
        self.step = env.step


@pytest.mark.parametrize(
    ("wrap", "steps"),
    [
        (gym.wrappers.Autoreset, 26),
        (lambda env: gym.wrappers.Autoreset(Foreign(env)), 26),
        (ResetsInTheSameStep, 25),
    ],
)
def test_a_reset_within_a_step_starts_a_new_belief(wrap, steps):
    network = Network(alpha=1, v_max=60, feedback="none")
    env = BeliefObservation(wrap(gym.make("GossipVAoI-v0", network=network, max_episode_steps=25)), network)
    env.reset(seed=0)
    shown = [env.step(3)[0].tolist() for _ in range(steps + 1)]
    assert shown[-3:] == [[0, steps - 1, steps - 1], [0, 0, 0], [0, 1, 1]]


def test_playing_on_past_a_time_limit_keeps_the_belief():
    env = BeliefObservation(gym.make("GossipVAoI-v0", alpha=1, p=0.5, feedback="none", max_episode_steps=1))
    env.reset(seed=0, options={"state": [0, 8, 8]})
    env.step(1)
    assert env.step(2)[0].tolist() == [2, 6, 6]


def test_the_wrapper_refuses_what_is_no_raw_observation():
    with pytest.raises(ValueError, match="apply this wrapper before others"):
        BeliefObservation(ScaledObservation(GossipEnv(feedback="none")))
    with pytest.raises(TypeError, match="VectorBeliefObservation"):
        BeliefObservation(GossipVectorEnv(2, feedback="none"))


@pytest.mark.slow
@pytest.mark.parametrize("feedback", ["direct", "none"])
@pytest.mark.parametrize("sampling", ["slot", "instant"])
def test_q_is_the_expected_cost_plus_the_mean_value_of_the_next_belief(feedback, sampling):
    network = Network(0.4, [0.9, 0.5, 0.7], 0.3, 2, 3, 12, 3, "line", sampling=sampling, feedback=feedback)
    features = Features(outline_of(network), network)
    rng = np.random.default_rng(0)
    value = BeliefValue(features, rng.random(features.outline.size))
    tracker = features.tracker
    start = np.tile([network.samples, 5, 2, 3], (4_000, 1))
    beliefs = tracker.start(start)._replace(keys=rng.integers(2**63, size=len(start), dtype=np.uint64))
    values, q = value.v_and_q(beliefs)
    assert values[:5] == pytest.approx(features.of(beliefs.of_lanes(slice(5))) @ value.weights)
    for action, price in enumerate(network.action_costs):
        actions = np.full(len(start), action)
        seen = tracker.imagined(start, actions, rng.random((len(start), 2)))
        later = value.v_and_q(tracker.after(beliefs, actions, seen))[0]
        error = 4 * later.std() / np.sqrt(len(later))
        assert q[:, action].mean() == pytest.approx(10 + price + later.mean(), abs=error)
