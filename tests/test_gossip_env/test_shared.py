"""`SharedChannels` gives its channels out as it says, and its users move as their own models do."""

import pickle
from dataclasses import dataclass, field, replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import SyncVectorEnv
from hypothesis import given
from hypothesis import strategies as st

from gossip_env import MODELS, Model, Network, ScaledObservation, SharedChannels
from gossip_env.models import Fading, Harvesting, HybridARQ, IncorrectInformation

ID = "FreshnessModel-v0"
MIXED = SharedChannels([Fading(), IncorrectInformation(), Harvesting(), Fading()], channels=2)


@dataclass(frozen=True)
class Tally(Model):
    """Counts its sends, of which it is allowed `most`. Nothing is random."""

    most: int
    price: float = field(default=1, compare=False)

    actions = ("idle", "send")
    variables = {"sent": range(9)}  # noqa: RUF012

    def allowed(self, state, action):
        return action == 0 or state[0] < self.most

    def step(self, state, action, rng):
        return (state[0] + action,), self.price * action + self.most


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(-1, 3)), min_size=1, max_size=8), st.integers(1, 9))
def test_the_highest_allowed_priorities_above_zero_send_and_the_earlier_wins_a_tie(users, channels):
    mosts, priorities = np.array(users).T
    env = gym.make(ID, model=SharedChannels([Tally(most) for most in mosts.tolist()], channels))
    assert env.reset(seed=0)[1]["action_mask"].tolist() == mosts.tolist()
    willing = [user for user in range(len(users)) if mosts[user] and priorities[user] > 0]
    expected = np.isin(range(len(users)), sorted(willing, key=lambda user: -priorities[user])[:channels])
    state, reward, _, _, info = env.step(priorities)
    np.testing.assert_array_equal(state, expected)
    np.testing.assert_array_equal(info["sent"], expected)
    np.testing.assert_array_equal(info["costs"], expected + mosts)
    np.testing.assert_array_equal(env.unwrapped.action_masks(), mosts - expected)
    assert reward == -(expected + mosts).sum()


def test_priorities_keep_all_their_digits_and_may_lie_outside_the_box():
    env = gym.make(ID, model=SharedChannels([Tally(5)] * 3))
    env.reset()
    assert env.step([7, 7 + 1e-12, -np.inf])[0].tolist() == [0, 1, 0]


def test_users_move_by_their_own_chances_and_independently():
    count = 2_000
    lanes = gym.make_vec(ID, count, model=MIXED)
    lanes.reset(seed=0, options={"state": [5, 1, 4, 7, 2, 5, 1]})
    states = lanes.step(np.tile([1, 0, 0, 1], (count, 1)))[0]
    events = states[:, [0, 1, 2, 3, 4, 5, 6]] == [1, 1, 0, 8, 3, 1, 1]
    chances = np.array([0.9, 0.85, 0.4 / 7, 1, 0.2, 0.9, 0.85])
    together = np.outer(chances, chances)
    np.fill_diagonal(together, chances)
    np.testing.assert_allclose(events.T @ events.astype(float) / count, together, atol=2 / np.sqrt(count))
    assert abs(np.corrcoef(events[:, 0], events[:, 5])[0, 1]) < 4 / np.sqrt(count)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_acts_as_gymnasiums_own_lanes_do(mode):
    shared = SharedChannels([Tally(2), Tally(8), Tally(2)], channels=2)
    ours = gym.make_vec(ID, 3, model=shared, max_episode_steps=4, autoreset_mode=mode)
    theirs = SyncVectorEnv([lambda: gym.make(ID, model=shared, max_episode_steps=4)] * 3, autoreset_mode=mode)
    np.testing.assert_equal(ours.reset(seed=0), theirs.reset(seed=0))
    for priorities in np.random.default_rng(0).normal(size=(12, 3, 3)):
        *own, own_info = ours.step(priorities)
        *other, other_info = theirs.step(priorities)
        np.testing.assert_equal(own, other)
        for key in other_info.keys() - {"final_obs", "final_info"}:
            np.testing.assert_equal(own_info[key], other_info[key])


def test_a_lane_repeats_the_single_environment_with_its_seed_and_so_does_a_pickle():
    lanes = gym.make_vec(ID, 2, model=MIXED)
    env = gym.make(ID, model=MIXED)
    lanes.reset(seed=[4, 5])
    env.reset(seed=5)
    env = pickle.loads(pickle.dumps(env))
    for priorities in np.random.default_rng(0).normal(size=(30, 2, 4)):
        assert lanes.step(priorities)[0][1].tolist() == env.step(priorities[1])[0].tolist()


def test_it_passes_gymnasiums_check_and_can_be_scaled():
    check_env(gym.make(ID, model=MIXED).unwrapped)
    scaled = ScaledObservation(gym.make(ID, model="fading-2"), scale=2)
    assert scaled.reset()[0].tolist() == [0.5, 0, 0.5, 0]


def test_a_thousand_users_of_three_kinds_have_three_tables():
    lanes = gym.make_vec(ID, 2, model=replace(MODELS["mixed-100"], users=MODELS["mixed-100"].users * 10))
    lanes.reset(seed=0)
    assert lanes.step(np.ones((2, 1_000)))[4]["sent"].sum(axis=1).tolist() == [15, 15]
    assert len(lanes._lanes._of_kinds) == 3


def test_users_are_of_one_kind_only_if_all_their_attributes_are_equal():
    shared = SharedChannels([Tally(1), Tally(2), Tally(1), Tally(1, price=3)])
    assert shared.kind_of == (0, 1, 0, 2)
    assert shared.kinds[2].price == 3
    assert list(shared.variables) == ["sent[0]", "sent[1]", "sent[2]", "sent[3]"]


def test_a_network_with_two_actions_is_a_user_too():
    users = [Network(alpha=1, p=1, receivers=1, sampling="instant") for _ in range(2)]
    env = gym.make(ID, model=SharedChannels(users))
    env.reset(options={"state": [0, 4, 0, 4]})
    assert env.step([1, 2])[0].tolist() == [0, 5, 0, 1]
    assert env.unwrapped.model.kind_of == (0, 0)


@pytest.mark.parametrize(
    ("users", "channels", "error", "message"),
    [
        (Fading(), 1, TypeError, "users must be a list of models"),
        ([], 1, ValueError, "users must have from 1 to"),
        ([Fading(), Fading], 1, TypeError, r"users\[1\] must be a gossip_env.Model"),
        ([MIXED], 1, TypeError, r"users\[0\] must be .* got SharedChannels"),
        ([Fading(), HybridARQ()], 1, ValueError, r"users\[1\] must have two actions.* HybridARQ has"),
        ([Fading()], 0, ValueError, "channels must be a whole number of at least 1"),
        ([Fading()], 1.5, ValueError, "channels must be a whole number"),
    ],
)
def test_a_wrong_argument_is_named(users, channels, error, message):
    with pytest.raises(error, match=message):
        SharedChannels(users, channels)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (1, r"of shape \(4,\); got shape \(\)"),
        ([1, 1, np.nan, 1], "NaN for user 2"),
        ("1111", "must be numbers"),
    ],
)
def test_a_wrong_action_is_named(action, message):
    env = gym.make(ID, model=MIXED)
    env.reset()
    with pytest.raises((TypeError, ValueError), match=message):
        env.step(action)


@pytest.mark.parametrize(
    ("state", "message"),
    [([1, 0], "the 7 variables of all users"), ([1, 0, 0, 1, 6, 1, 0], "battery must be in")],
)
def test_a_wrong_state_is_named(state, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ID, model=MIXED).reset(options={"state": state})
