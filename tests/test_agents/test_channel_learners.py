"""The learners on `SharedChannels`."""

import json
from dataclasses import dataclass
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import TransformAction, TransformObservation

import agents
import oracle
from agents.registry import LEARNERS, agent_class, takes_channels
from agents.shared.experience import Stream
from agents.shared.task import task_of
from agents.threshold_pg.model.channels import clearing_price
from gossip_env import ScaledObservation, SharedChannels
from gossip_env.models import Fading, Harvesting, IncorrectInformation

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "FreshnessModel-v0"
NEAR = Fading(c_tx=0, v_max=8)
BATTERY = Harvesting(harvest=0.5, capacity=1, v_max=8)
SMALL = SharedChannels([NEAR, BATTERY, NEAR])  # Also what the saved samples learned on.
STATE = [3, 1, 5, 0, 2, 0]
SAMPLES = Path(__file__).parents[1] / "data" / "agents-v4" / "channels"
TAKERS = ["threshold-pg", "ppo", "shared-ppo"]


def single(shared=SMALL, **arguments):
    return gym.make(ID, model=shared, **arguments)


def lanes(shared=SMALL):
    return gym.make_vec(ID, 8, model=shared)


def briefly_trained(name):
    settings = {} if name == "threshold-pg" else {"rollout": 64, "batch_size": 64, "n_epochs": 1, "width": 8}
    return agent_class(name)(lanes(), seed=0, **settings).learn(500)


def some_states():
    return np.array([[age, age % 2, 9 - age, age // 5, 1 + 3 * age % 8, age // 3 % 2] for age in range(1, 9)])


def short_episodes(mode, native):
    how = {"autoreset_mode": mode}
    how = how if native else {"vectorization_mode": "sync", "vector_kwargs": how}
    envs = gym.make_vec(ID, 3, model=SMALL, max_episode_steps=5, **how)
    if not native:
        envs.envs[0]._max_episode_steps = 3
    return envs


class WithoutCosts(gym.Wrapper):
    def step(self, action):
        *shown, info = self.env.step(action)
        return *shown, {key: value for key, value in info.items() if key != "costs"}


@dataclass(frozen=True)
class InOtherUnits(Fading):
    def step(self, state, action, rng):
        following, cost = super().step(state, action, rng)
        return following, 1_024 * cost


@pytest.mark.parametrize("name", LEARNERS)
def test_a_learner_takes_shared_channels_or_refuses_them_as_the_registry_says(name):
    assert takes_channels(name) == (name in TAKERS)
    if name in TAKERS:
        agent = agent_class(name)(single())
        assert agent.predict(STATE)[0] in single().action_space
    else:
        with pytest.raises(TypeError, match=r"cannot learn on gossip_env\.SharedChannels"):
            agent_class(name)(single())


@pytest.mark.parametrize(
    "make",
    [lambda: single(max_episode_steps=5)]
    + [lambda how=(mode, native): short_episodes(*how) for mode in AutoresetMode for native in (True, False)],
)
def test_each_slot_comes_with_each_users_own_cost_and_send(make):
    env = make()
    stream = Stream(env, task_of(env, False), np.random.default_rng(0))
    batch = stream.play(lambda states, masks: np.tile(np.float32([0.5, 1, -1]), (len(states), 1)), 90)
    has_charge = batch.states[:, 3] > 0
    assert 0 < has_charge.sum() < len(has_charge) == 90
    np.testing.assert_array_equal(batch.rewards, -batch.states[:, ::2])
    np.testing.assert_array_equal(batch.actions, np.column_stack([~has_charge, has_charge, 0 * has_charge]))
    np.testing.assert_array_equal(batch.reached_masks[:, 1], batch.reached[:, 3] > 0)


@pytest.mark.parametrize(("supply", "price"), [(0.1, 9), (0.25, 4), (0.6, 2), (0.85, 0), (1, 0)])
def test_the_price_is_the_highest_bid_that_is_not_served_and_never_negative(supply, price):
    assert clearing_price(np.array([2.0, 9, -1, 4]), np.array([0.3, 0.2, 0.1, 0.3]), supply) == price


@pytest.mark.slow
def test_threshold_pg_comes_near_the_planner_and_beats_the_myopic_rule():
    users = [Fading(c_tx=6)] * 6 + [Harvesting(capacity=4)] * 8 + [IncorrectInformation(c_tx=0, weight=3)] * 6
    shared = SharedChannels(users, 3)
    agent = agents.ThresholdPG(lanes(shared), seed=0).learn(10_000)
    learned, myopic = (oracle.simulate(shared, one, 32_000) for one in (agent, agents.MaxWeight(shared)))
    assert learned.gap_to_best_known < 0.01
    assert learned.interval[1] < myopic.interval[0]


@pytest.mark.slow
def test_with_channels_to_spare_the_index_is_what_a_send_saves_a_user_by_itself():
    user = Fading(c_tx=5)
    agent = agents.ThresholdPG(lanes(SharedChannels([user] * 20, 20)), seed=0).learn(30_000)
    states = np.array([[age, good] for age in (1, 2, 3, 4) for good in (0, 1)])
    q = oracle.solve(user).q(states)
    np.testing.assert_allclose(agent.user_index(7, states), q[:, 0] - q[:, 1], atol=0.5)


@pytest.mark.slow
def test_the_index_is_in_the_costs_units():
    def index(kind):
        shared = SharedChannels([kind(c_tx=0, v_max=12)] * 6, 2)
        return agents.ThresholdPG(lanes(shared), seed=0).learn(2_000).user_index(0, [[2, 0], [4, 1]])

    np.testing.assert_allclose(index(InOtherUnits), 1_024 * index(Fading), rtol=1e-3)


def test_users_that_are_alike_share_one_index():
    agent = briefly_trained("threshold-pg")
    expected = [agent.user_index(2, [3, 1]), agent.user_index(1, [5, 1]), agent.user_index(0, [2, 0])]
    np.testing.assert_array_equal(agent.indices([3, 1, 5, 1, 2, 0]), np.transpose(expected))


@pytest.mark.slow
def test_an_index_is_the_same_without_its_table(monkeypatch):
    tabled = briefly_trained("threshold-pg").indices(some_states())
    monkeypatch.setattr("agents.threshold_pg.model.channels.MOST_TABLED", 0)
    np.testing.assert_allclose(briefly_trained("threshold-pg").indices(some_states()), tabled)


def test_a_user_at_a_cap_that_play_never_reached_is_served_first():
    shared = SharedChannels([Fading(c_tx=0, v_max=500)] * 2)
    agent = agents.ThresholdPG(lanes(shared), seed=0).learn(500)
    first, second = agent.predict([8, 1, 500, 0], deterministic=True)[0]
    assert first < second == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo", "shared-ppo"])
def test_ppo_learns_to_beat_random(name):
    agent = agent_class(name)(lanes(), seed=0).learn(10_000)
    random = oracle.simulate(SMALL, agents.Random(SMALL), 32_000)
    assert oracle.evaluate(SMALL, agent).gap < random.gap / 2


def test_shared_ppo_treats_users_that_are_alike_alike():
    agent = briefly_trained("shared-ppo")
    priorities = agent.predict([[3, 1, 5, 0, 2, 0], [2, 0, 5, 0, 3, 1]], deterministic=True)[0]
    assert priorities[0, 0] != priorities[0, 2]
    np.testing.assert_allclose(priorities[0], priorities[1, ::-1], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", TAKERS)
def test_a_seed_repeats_and_copies_predict_the_same(name, tmp_path):
    agent = briefly_trained(name)
    agent.save(tmp_path / "agent.npz")
    expected = agent.predict(some_states(), deterministic=True)[0]
    for other in (briefly_trained(name), agents.load(tmp_path / "agent.npz")):
        np.testing.assert_array_equal(other.predict(some_states(), deterministic=True)[0], expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", TAKERS)
def test_a_saved_sample_predicts_as_it_did_and_learns_on(name):
    path = SAMPLES / f"{name}.npz"
    expected = json.loads((SAMPLES / "priorities.json").read_text())[name]
    priorities = agents.load(path).predict(some_states(), deterministic=True)[0]
    np.testing.assert_allclose(priorities, expected, atol=1e-5)
    assert agents.load(path, single()).learn(300).steps >= 800


@pytest.mark.slow
@pytest.mark.parametrize("name", TAKERS)
def test_the_stochastic_policy_is_scored_by_its_draws(name):
    agent = briefly_trained(name)
    costs = [
        oracle.simulate(SMALL, agent, 640, warm_up=50, regret=False, deterministic=greedy).average_cost
        for greedy in (True, False, False)
    ]
    assert costs[0] != costs[1] == costs[2]


def test_masks_give_a_forbidden_user_the_lowest_priority():
    agent = agents.ThresholdPG(single())
    assert agent.predict(STATE, action_masks=[0, 0, 0])[0].tolist() == [-1, -1, -1]


def test_a_saved_agent_refuses_users_that_are_not_alike_as_its_own_were():
    unlike = SharedChannels([NEAR, BATTERY, Fading(c_tx=3, v_max=8)])
    with pytest.raises(ValueError, match=r"trained with .*\(2 with .*env has .*\(1 with"):
        agents.load(SAMPLES / "threshold-pg.npz", single(unlike))


@pytest.mark.parametrize(
    "changes", [{"kind_of": [0, 1]}, {"kind_of": [0, 2, 0]}, {"widths": [2, 3]}, {"widths": [3, 0]}]
)
def test_a_file_with_an_impossible_layout_is_called_damaged(changes, tmp_path):
    arrays = dict(np.load(SAMPLES / "threshold-pg.npz"))
    header = json.loads(str(arrays["header"]))
    header["channels"] |= changes
    np.savez(tmp_path / "agent.npz", **arrays | {"header": json.dumps(header)})
    with pytest.raises(ValueError, match="damaged"):
        agents.load(tmp_path / "agent.npz")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: TransformObservation(env, lambda state: np.roll(state, 2), None),
        lambda env: TransformAction(env, lambda priorities: priorities[::-1], None),
    ],
)
def test_wrappers_that_mix_users_up_take_the_kinds_away(wrap):
    shared = SharedChannels([NEAR] * 3)
    assert not agents.PPO(wrap(single(shared))).takes_raw_states
    for learner in (agents.ThresholdPG, agents.SharedPPO):
        with pytest.raises(ValueError, match="must know which variables are whose"):
            learner(wrap(single(shared)))


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: agents.ThresholdPG(WithoutCosts(single())).learn(9), ValueError, r"needs info\['costs'\]"),
        (lambda: agents.ThresholdPG(single(), thresholds={1: 0}), ValueError, "none is taken"),
        (lambda: agents.ThresholdPG(single(), symmetric=True), ValueError, "hints about a Network"),
        (lambda: agents.PPO(ScaledObservation(single())), ValueError, "must have their MultiDiscrete"),
        (lambda: agents.ThresholdPG(single()).probabilities(STATE), TypeError, "predict draws them"),
        (lambda: agents.ThresholdPG(single()).threshold_table(1), TypeError, "user_index"),
        (lambda: agents.ThresholdPG(single()).thresholds(), TypeError, "user_index"),
        (lambda: agents.ThresholdPG(single()).user_index(3, [1, 0]), ValueError, "user must be"),
        (lambda: agents.ThresholdPG(single()).user_index(0, STATE), ValueError, "must hold 2 variables"),
        (lambda: agents.ThresholdPG(single(NEAR)).user_index(0, [1, 0]), TypeError, "is for SharedChannels"),
    ],
)
def test_bad_arguments_are_explained(build, error, message):
    with pytest.raises(error, match=message):
        build()
