import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from gossip_env import GossipEnv, GossipVectorEnv, Network
from gossip_env.network.parameters import as_fields
from tests import reference

LIMITED = ("direct", "none")


def played(network, actions, seed=0):
    """Observations, true states and rewards, each over the slots and the lanes."""
    envs = GossipVectorEnv(actions.shape[1], network=network)
    slots = []
    envs.reset(seed=seed)
    for row in actions:
        seen, rewards, _, _, info = envs.step(row)
        slots.append((seen, info.get("state", seen), rewards))
    return [np.array(column) for column in zip(*slots, strict=True)]


def random_actions(network, slots=40, lanes=16):
    return np.random.default_rng(0).integers(len(network.action_costs), size=(slots, lanes))


@given(reference.any_networks(receivers=(1, 2, 4)), st.sampled_from(LIMITED))
def test_feedback_changes_the_observations_and_nothing_else(network, feedback):
    actions = random_actions(network)
    seen, states, rewards = played(replace(network, feedback=feedback), actions)
    _, full_states, full_rewards = played(network, actions)
    np.testing.assert_array_equal(states, full_states)
    np.testing.assert_array_equal(rewards, full_rewards)
    np.testing.assert_array_equal(seen[..., 0], states[..., 0])


@given(reference.any_networks(receivers=(1, 2, 4)), st.sampled_from(LIMITED))
def test_the_record_is_the_state_of_a_network_without_gossip(network, feedback):
    # Which draw an event gets depends on the number of links, so the twin keeps them, and they never succeed.
    silent = replace(network, p_v=(network.links > 0) * 1e-300, topology="complete")
    twin = replace(silent, p=1) if feedback == "none" else silent
    actions = random_actions(network)
    seen = played(replace(network, feedback=feedback), actions)[0]
    np.testing.assert_array_equal(seen, played(twin, actions)[0])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("feedback", LIMITED)
def test_the_vector_environment_plays_as_single_ones_do_across_an_episodes_end(feedback, mode):
    arguments = {"num_envs": 3, "scenario": "line-3", "feedback": feedback, "max_episode_steps": 12}
    ours = gym.make_vec("GossipVAoI-v0", autoreset_mode=mode, **arguments)
    theirs = gym.make_vec(
        "GossipVAoI-v0", vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **arguments
    )
    start = {"seed": [1, 2, 3], "options": {"state": [1, 4, 2, 3]}}
    for envs in (ours, theirs):
        seen, info = envs.reset(**start)
        assert seen.tolist() == info["state"].tolist() == [[1, 4, 2, 3]] * 3
    for actions in random_actions(ours.unwrapped.network, 12 + (mode == "NextStep"), 3):
        (seen, *_, info) = ours.step(actions)
        (expected, *_, told) = theirs.step(actions)
        np.testing.assert_equal(
            [seen, info["state"], info["_state"]], [expected, told["state"], told["_state"]]
        )
    assert not seen.any()
    if mode == "SameStep":
        np.testing.assert_array_equal(np.stack(info["final_obs"]), np.stack(told["final_obs"]))
        np.testing.assert_array_equal(info["final_info"]["state"], told["final_info"]["state"])


@pytest.mark.parametrize("feedback", LIMITED)
def test_it_passes_gymnasiums_checks_and_goes_on_from_a_pickle(feedback):
    check_env(gym.make("GossipVAoI-v0", feedback=feedback).unwrapped, skip_render_check=True)
    env = GossipEnv(feedback=feedback)
    env.reset(seed=0, options={"state": [1, 5, 3]})
    env.step(1)
    copy = pickle.loads(pickle.dumps(env))
    np.testing.assert_equal([copy.step(a) for a in (0, 3, 2)], [env.step(a) for a in (0, 3, 2)])


def test_a_render_shows_the_truth_beside_the_record():
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = GossipEnv(alpha=0, p=0, feedback="none", render_mode=mode)
        env.reset(seed=0, options={"state": [0, 9, 4]})
        env.step(1)
        frames[mode] = env.render()
    assert frames["ansi"] == "TX 0 | RX1 9  RX2 4 | on record: RX1 0  RX2 4 | last action: transmit to RX1"
    assert frames["rgb_array"].shape == (400, 1280, 3)


def test_full_feedback_is_left_out_of_files_and_a_typing_error_is_named():
    assert "feedback" not in as_fields(Network())
    assert Network(**as_fields(Network(feedback="none"))) == Network(feedback="none") != Network()
    for wrong in ("partial", None):
        with pytest.raises((TypeError, ValueError), match="feedback"):
            Network(feedback=wrong)
