"""Policies on `SharedChannels` are scored through the code that scores any other."""

import gymnasium as gym
import numpy as np
import pytest

import oracle
from gossip_env import MODELS, ScaledObservation, SharedChannels, VectorScaledObservation
from gossip_env.models import Fading, Harvesting
from oracle.errors import NoTable
from oracle.scoring.counting import Effort

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "FreshnessModel-v0"
PAIR = SharedChannels([Fading(c_tx=0, v_max=9), Harvesting(capacity=1, v_max=9, weight=2)])
P = np.array([0.9, 0.7])
CLASSIC = SharedChannels([Fading(p, p, 1, 1, c_tx=0, v_max=60) for p in P])


def oldest(states):
    return states[:, ::2]


class RoundRobin:
    memory_size = 2

    def act(self, states, memory):
        return np.eye(2)[memory]

    def next_memory(self, states, memory, actions):
        return 1 - memory


def test_round_robin_costs_its_closed_form_and_each_user_has_its_share():
    score = oracle.evaluate(CLASSIC, RoundRobin())
    ages = (2 - P) / P + 1 / 2
    assert score.average_cost == pytest.approx(ages.sum())
    assert [score.means["age[0]"], score.means["age[1]"]] == pytest.approx(ages)
    assert score.action_rates == pytest.approx((0.5, 0.5))
    assert score.gap == score.average_cost / oracle.solve(CLASSIC).average_cost - 1


def test_a_user_that_is_never_served_is_a_trap():
    score = oracle.evaluate(PAIR, lambda states: np.tile([1, -1], (len(states), 1)))
    assert score.trapped
    assert score.action_rates == pytest.approx((1, 0))


@pytest.mark.slow
@pytest.mark.parametrize("regret", [None, False])
def test_a_simulated_score_holds_the_exact_one(regret):
    exact = oracle.evaluate(PAIR, oldest)
    score = oracle.simulate(PAIR, oldest, 30_000, warm_up=100, regret=regret, confidence=0.999)
    assert score.interval[0] < exact.average_cost < score.interval[1]
    assert score.optimal_cost == (exact.optimal_cost if regret is None else None)


@pytest.mark.slow
def test_random_priorities_have_no_exact_score_and_cost_their_closed_form():
    rng = np.random.default_rng(0)

    def draw(states):
        return rng.random((len(states), 2))

    with pytest.raises(NoTable):
        oracle.evaluate(CLASSIC, draw)
    score = oracle.simulate(CLASSIC, draw, 30_000, warm_up=100, confidence=0.999)
    assert score.interval[0] < (2 / P).sum() < score.interval[1]


@pytest.mark.slow
def test_many_users_are_scored_against_the_plan_and_the_bound():
    shared = MODELS["fading-20"]
    score = oracle.simulate(shared, oldest, 20_000, lanes=16, warm_up=200)
    plain = oracle.simulate(shared, oldest, 100_000, warm_up=200, regret=False, seed=1, confidence=0.999)
    assert score.gap is None
    assert score.best_known_cost == oracle.plan(shared).average_cost
    assert score.lower_bound == oracle.lower_bound(shared)
    assert 0 < score.gap_to_best_known < score.gap_at_most
    assert score.average_cost == pytest.approx(plain.average_cost, abs=np.ptp(plain.interval))
    with pytest.raises(oracle.TooLarge, match="SharedChannels"):
        oracle.evaluate(shared, oldest)


@pytest.mark.slow
def test_users_that_are_too_large_to_list_have_a_cost_and_no_yardstick(monkeypatch):
    monkeypatch.setattr("oracle.law.listing.MOST_STATES", 10)
    shared = SharedChannels([Fading(v_max=5_000)] * 2)
    score = oracle.simulate(shared, oldest, 2_000, lanes=4, warm_up=100)
    assert score.lower_bound is None
    assert "no yardstick" in score.notes[-1]


class Swapped(gym.ActionWrapper):
    def action(self, action):
        return action[::-1]


@pytest.mark.slow
def test_wrappers_are_followed_in_each_form():
    true = oracle.evaluate(PAIR, oldest).average_cost
    lanes = VectorScaledObservation(gym.make_vec(ID, 3, model=PAIR))
    for env in (ScaledObservation, ScaledObservation(gym.make(ID, model=PAIR)), lanes):
        score = oracle.evaluate(PAIR, oldest, env=env)
        assert score.average_cost == true
        assert score.notes == ()
    assert oracle.evaluate(PAIR, lambda states: oldest(states)[:, ::-1], env=Swapped).average_cost == true


@pytest.mark.slow
def test_a_wrapper_is_given_each_users_cost():
    class LastCosts(gym.Wrapper):
        def step(self, action):
            state, reward, *ends, info = self.env.step(action)
            assert info["costs"].sum() == -reward
            return state, reward, *ends, info

    assert oracle.evaluate(PAIR, oldest, env=LastCosts).wrappers == ("LastCosts",)


def test_a_policy_that_takes_masks_is_told_who_may_send():
    by_mask = oracle.evaluate(PAIR, lambda states, action_masks: 0.5 + [0, 1] * action_masks)
    assert (
        by_mask.average_cost == oracle.evaluate(PAIR, lambda states: [1, 2] + 0 * oldest(states)).average_cost
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::oracle.errors.Unsettled")  # So little training leaves ages to grow.
@pytest.mark.parametrize(("shared", "logged"), [(PAIR, "gap"), (MODELS["fading-20"], "gap_at_most")])
def test_the_callback_scores_ppo_as_it_trains(shared, logged, monkeypatch):
    from stable_baselines3 import PPO

    from agents import GapCallback

    monkeypatch.setattr("agents.gap_callback.SIMULATION", Effort(steps=400, lanes=4, warm_up=100))
    env = ScaledObservation(gym.make(ID, model=shared))
    model = PPO("MlpPolicy", env, n_steps=64, seed=0, policy_kwargs={"net_arch": []})
    callback = GapCallback()
    model.learn(64, callback=callback)
    ((_, score),) = callback.history
    assert getattr(score, logged) > 0
    assert score.wrappers == ("Monitor", "ScaledObservation")


@pytest.mark.parametrize("score", [oracle.evaluate, oracle.simulate])
@pytest.mark.parametrize(
    ("policy", "env", "message"),
    [
        (lambda states: states[:, 0], None, "a priority for each user"),
        (np.zeros(3), None, "cannot be an array"),
        (
            oldest,
            ScaledObservation(gym.make(ID, model="fading")),
            "SharedChannels cannot be scored in a ModelEnv",
        ),
    ],
)
def test_a_policy_or_an_environment_of_another_form_is_refused(score, policy, env, message):
    with pytest.raises((TypeError, ValueError), match=message):
        score(PAIR, policy, env=env)
