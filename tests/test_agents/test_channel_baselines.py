"""The baselines on `SharedChannels`."""

import gymnasium as gym
import numpy as np
import pytest

import agents
import oracle
from agents.registry import BASELINES, agent_class, require_takes_channels, takes_channels
from gossip_env import Network, SharedChannels
from gossip_env.models import Fading, Harvesting
from tests.test_oracle.test_channels.test_whittle import birth_and_death

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

SURE = Fading(p_good=1, p_bad=1, c_tx=0, v_max=8)  # Every send arrives.
SMALL = SharedChannels([Fading(c_tx=2, v_max=8), Harvesting(capacity=1, v_max=8, weight=3)])


def senders(shared, policy, slots):
    env = gym.make("FreshnessModel-v0", model=shared)
    state, _ = env.reset(seed=0)
    memory = None
    sent = []
    for _ in range(slots):
        action, memory = policy.predict(state, memory)
        assert action in env.action_space
        state, *_, info = env.step(action)
        sent.append(info["sent"])
    return np.array(sent)


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_takes_shared_channels_or_refuses_them_as_the_registry_says(name):
    assert takes_channels(name) == (name in ("whittle", "max-weight", "round-robin", "random"))
    if takes_channels(name):
        assert senders(SMALL, agent_class(name)(SMALL), 20).any()
    else:
        with pytest.raises(TypeError, match=r"gossip_env\.Network.*SharedChannels"):
            agent_class(name)(SMALL)


def test_the_registry_names_those_that_it_refuses_and_those_that_fit():
    with pytest.raises(
        ValueError, match=r"^dqn, reach cannot run .* fading-20. These can: .*whittle, planner"
    ):
        require_takes_channels(["dqn", "whittle", "reach", "planner"], "fading-20")


@pytest.mark.parametrize(
    ("channels", "expected"),
    [(2, [[0, 1], [2, 3], [0, 4], [1, 2], [3, 4], [0, 1]]), (7, [[0, 1, 2, 3, 4]] * 6)],
)
def test_round_robin_serves_the_users_in_a_circle(channels, expected):
    shared = SharedChannels([SURE] * 5, channels)
    sent = senders(shared, agents.RoundRobin(shared), 6)
    assert [np.flatnonzero(slot).tolist() for slot in sent] == expected


@pytest.mark.slow
@pytest.mark.parametrize("baseline", [agents.RoundRobin, agents.MaxWeight, agents.Whittle])
def test_three_sure_users_of_one_channel_have_the_ages_one_two_and_three(baseline):
    shared = SharedChannels([Harvesting(p=1, harvest=1, capacity=1, v_max=5)] * 3)
    assert oracle.evaluate(shared, baseline(shared)).average_cost == pytest.approx(6)


def test_random_gives_each_user_the_same_chance_in_every_slot():
    shared = SharedChannels([Fading(p_good=1, p_bad=1, c_tx=0)] * 4, 2)
    score = oracle.simulate(shared, agents.Random(shared), 8_000, warm_up=20, regret=False)
    assert score.average_cost == pytest.approx(4 / 0.5, rel=0.02)


def test_a_score_seeds_randoms_draws():
    scores = [oracle.simulate(SMALL, agents.Random(SMALL), 640, warm_up=50, regret=False) for _ in range(2)]
    assert scores[0].average_cost == scores[1].average_cost


def test_one_draw_of_random_is_not_scored_as_its_table():
    with pytest.raises(ValueError, match="gave two actions"):
        oracle.evaluate(SMALL, agents.Random(SMALL))


def test_max_weights_index_is_the_expected_fall_of_the_age_less_the_price_of_a_send():
    indices = agents.MaxWeight(SMALL).index([[5, 1, 4, 1], [5, 0, 4, 0]])
    np.testing.assert_allclose(indices, [[0.9 * 5 - 2, 3 * 0.8 * 4], [0.2 * 5 - 2, -np.inf]])


def test_a_user_whose_send_saves_nothing_gets_no_channel():
    assert agents.MaxWeight(SMALL).predict([5, 0, 4, 0])[0].tolist() == [0, 0]


def test_whittles_index_of_a_sure_user_is_the_classic_one():
    indices = agents.Whittle(SharedChannels([SURE] * 2)).index([[2, 1, 4, 0]])
    np.testing.assert_allclose(indices, [[2 * 3 / 2, 4 * 5 / 2]], rtol=1e-5)


def test_thresholds_are_refused():
    with pytest.raises(ValueError, match=r"are for a Network.*theta_t=3"):
        agents.Whittle(SMALL, theta_t=3)


def test_masks_that_no_model_gave_are_refused():
    with pytest.raises(ValueError, match="heeds no other action_masks"):
        agents.RoundRobin(Network()).predict([0, 1, 1], action_masks=[1, 0, 1, 1])


@pytest.mark.slow
def test_whittle_warns_of_a_user_that_is_not_indexable():
    models = (birth_and_death(seed, 4) for seed in range(150))
    model = next(one for one in models if not oracle.whittle_index(one).indexable)
    with pytest.warns(UserWarning, match="Tabular is not indexable"):
        agents.Whittle(SharedChannels([model] * 2))
