from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from gossip_env import (
    BeliefObservation,
    GossipEnv,
    GossipVectorEnv,
    Network,
    ScaledObservation,
    VectorBeliefObservation,
)
from gossip_env.beliefs.form import outline_of
from gossip_env.beliefs.value import BeliefValue, Features
from tests import reference

LIMITED = st.sampled_from(["direct", "none"])


@given(reference.any_networks(receivers=(1, 2, 4)), LIMITED, st.integers(0, 99))
def test_a_belief_is_the_mean_of_the_true_ages_over_all_plays_that_look_alike(network, feedback, seed):
    network = replace(network, feedback=feedback)
    actions = np.random.default_rng(seed).integers(len(network.action_costs), size=6)
    envs, pasts = GossipVectorEnv(40_000, network=network), []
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
        (shown, *_, info), (expected, *_, their_info) = ours.step(actions), theirs.step(actions)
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


def test_the_wrapper_refuses_what_is_no_raw_observation():
    with pytest.raises(ValueError, match="apply this wrapper before others"):
        BeliefObservation(ScaledObservation(GossipEnv(feedback="none")))
    with pytest.raises(TypeError, match="VectorBeliefObservation"):
        BeliefObservation(GossipVectorEnv(2, feedback="none"))


@pytest.mark.parametrize("feedback", ["direct", "none"])
@pytest.mark.parametrize("sampling", ["slot", "instant"])
def test_q_is_the_expected_cost_plus_the_mean_value_of_the_next_belief(feedback, sampling):
    network = Network(0.4, [0.9, 0.5, 0.7], 0.3, 2, 3, 12, 3, "line", sampling=sampling, feedback=feedback)
    features, rng = Features(outline_of(network), network), np.random.default_rng(0)
    value, tracker = BeliefValue(features, rng.random(features.outline.size)), features.tracker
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
