"""The optimum and the scores of a user's own model, against linear programs and known answers."""

import dataclasses
import os
import pickle
import warnings
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import experiments
import oracle
from gossip_env import MODELS, Model, Network, ScaledObservation, VectorScaledObservation
from gossip_env.models import BatteryGossip, Fading, Harvesting
from tests import reference
from tests.random_models import optimal_costs, tabular_models

ID = "FreshnessModel-v0"
SMALL = Harvesting(harvest=0.4, capacity=2, v_max=30)
BRIEF = {"steps": 8_000, "lanes": 8, "warm_up": 100, "confidence": 0.9999}


@pytest.mark.parametrize(
    ("name", "optimum"),
    [
        ("harvesting", 4.152543030),
        ("fading", 6.170250439),
        ("incorrect", 4.873642780),
        ("harq", 5.440527804),
        pytest.param("gossip-battery", 3.713069041, marks=pytest.mark.slow),
    ],
)
def test_a_shipped_model_has_its_known_optimum_and_no_warning(name, optimum):
    warnings.simplefilter("error")
    best = oracle.solve(MODELS[name])
    assert best.average_cost == pytest.approx(optimum, abs=2e-9)
    assert best.bounds[1] - best.bounds[0] <= 1e-9
    assert oracle.evaluate(MODELS[name], best).average_cost == pytest.approx(optimum, abs=2e-9)


def test_the_battery_sends_from_its_known_ages():
    best = oracle.solve(MODELS["harvesting"])
    ages = np.arange(1, 61)
    sends = [best.policy(np.column_stack([ages, 0 * ages + units])) for units in range(1, 6)]
    assert [ages[row.argmax()] for row in sends] == [10, 8, 7, 6, 3]


@pytest.mark.slow
@settings(max_examples=150)
@given(tabular_models())
def test_the_optimum_is_the_linear_programs_or_is_refused_where_it_differs_among_states(model):
    true = optimal_costs(model)[oracle.all_states(model)[:, 0]]
    if np.ptp(true) > 1e-4:
        with pytest.raises(ValueError, match="no single optimal cost"):
            oracle.solve(model)
    else:
        best = oracle.solve(model)
        assert best.bounds[0] - 1e-7 <= true[0] <= best.bounds[1] + 1e-7
        assert oracle.evaluate(model, best).average_cost == pytest.approx(true[0], abs=1e-7)


@pytest.mark.slow
@settings(max_examples=60)
@given(tabular_models(), st.integers(0, 99))
def test_any_policys_score_is_that_of_its_dense_chain(model, seed):
    transitions, costs = model.dense()
    policy = np.random.default_rng(seed).dirichlet([0.3] * costs.shape[1], size=len(costs)).round(1) + 0.0
    policy[:, 0] += policy.sum(axis=1) == 0
    policy /= policy.sum(axis=1, keepdims=True)
    from_start = np.roll(np.einsum("sa,sat->st", policy, transitions), -model.first, axis=(0, 1))
    shares = np.roll(reference.limit_by_squaring(from_start), model.first)
    score = oracle.evaluate(model, lambda states: policy[states[:, 0]])
    assert score.average_cost == pytest.approx(shares @ (policy * costs).sum(axis=1), abs=1e-8)
    assert score.means["place"] == pytest.approx(shares @ np.arange(len(shares)), abs=1e-8)


@given(tabular_models())
def test_the_sparse_model_holds_the_reachable_states_with_the_start_first(model):
    transitions, costs = model.dense()
    listed = oracle.sparse_model(model)
    places = listed.states[:, 0]
    assert places[0] == model.first
    np.testing.assert_allclose(listed.costs, costs[places], atol=1e-12)
    for action, matrix in enumerate(listed.transitions):
        np.testing.assert_allclose(matrix.toarray(), transitions[places, action][:, places], atol=1e-12)
        np.testing.assert_allclose(matrix.sum(axis=1), 1)


def test_a_battery_that_never_runs_out_leaves_the_networks_optimum():
    network = Network(v_max=14)
    assert oracle.solve(BatteryGossip(network, harvest=1, capacity=1)).average_cost == pytest.approx(
        oracle.solve(network).average_cost, abs=2e-9
    )


@pytest.mark.slow
def test_a_large_battery_is_solved_by_policy_iteration_and_scored():
    model = Harvesting(capacity=60, v_max=100)
    best = oracle.solve(model, max_iterations=2_000)
    assert oracle.evaluate(model, best).average_cost == pytest.approx(best.average_cost, abs=1e-8)
    assert best.average_cost < oracle.solve(Harvesting(capacity=10, v_max=100)).average_cost


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_policy_is_the_same_in_any_units(unit):
    states = oracle.all_states(Fading())
    usual = oracle.solve(Fading())
    scaled = oracle.solve(Fading(c_tx=12 * unit, weight=unit))
    assert scaled.average_cost == pytest.approx(unit * usual.average_cost, rel=1e-8)
    assert scaled.policy(states).tolist() == usual.policy(states).tolist()


def test_time_at_a_cap_earns_a_warning_that_names_the_variable():
    with pytest.warns(oracle.CapWarning, match="at the top of age"):
        oracle.solve(Harvesting(v_max=8))


PRICE = [1.0]


def price():
    return PRICE[0]


def test_no_cache_outlives_an_edit_of_a_global_a_helper_or_a_method(monkeypatch):
    @dataclass(frozen=True)
    class Flat(Model):
        actions = ("wait",)
        variables = {"nothing": range(1)}  # noqa: RUF012

        def step(self, state, action, rng):
            return state, price()

    def score():
        return oracle.evaluate(Flat(), lambda states: 0 * states[:, 0])

    first = score()
    monkeypatch.setitem(globals(), "PRICE", [2.0])
    assert score().optimal_cost == pytest.approx(2)
    PRICE[0] = 3.0
    assert score().optimal_cost == pytest.approx(3)
    monkeypatch.setitem(globals(), "price", lambda: 4.0)
    assert score().optimal_cost == pytest.approx(4)
    Flat.step = lambda self, state, action, rng: (state, 5.0)
    assert score().optimal_cost == pytest.approx(5)
    assert first.optimal_cost == pytest.approx(1)


def cycle_of(cost, build=type):
    """A model that goes round 200 places, and pays `cost()` in one of them."""

    def step(self, state, action, rng):
        return ((state[0] + 1) % 200,), 200 * cost() * (state[0] == 7)

    return build(
        "Cycle", (Model,), {"actions": ("wait",), "variables": {"place": range(200)}, "step": step}
    )()


def as_dataclass(name, bases, members):
    return dataclasses.make_dataclass(name, [], bases=bases, namespace=members)


@pytest.mark.parametrize("build", [type, as_dataclass])
def test_no_cache_outlives_an_edit_of_a_classs_attribute(build):
    class Base:
        weight = 1

    class Config(Base):
        @classmethod
        def read(cls):
            return cls.weight

    model = cycle_of(lambda: Config.read(), build)
    assert oracle.all_states(model).shape == (200, 1)
    Base.weight = 2
    assert oracle.sparse_model(model).costs.mean() == pytest.approx(2)


def test_no_cache_outlives_an_edit_of_what_the_model_reads_from_outside(monkeypatch):
    class Outside(Harvesting):
        def step(self, state, action, rng):
            return state, float(os.getenv("PRICE"))

    monkeypatch.setenv("PRICE", "1")
    assert oracle.solve(Outside()).average_cost == pytest.approx(1)
    monkeypatch.setenv("PRICE", "2")
    assert oracle.solve(Outside()).average_cost == pytest.approx(2)


def test_a_model_that_keeps_a_counter_is_warned_of():
    calls = []
    with pytest.warns(UserWarning, match="all memory must be in the state"):
        oracle.all_states(cycle_of(lambda: calls.append(None) or 1))


def test_a_score_equals_its_pickled_copy():
    score = oracle.evaluate(SMALL, from_age_three)
    assert pickle.loads(pickle.dumps(score)) == score


def test_an_equal_model_is_not_listed_again():
    assert oracle.solve(SMALL)._listing is oracle.solve(dataclasses.replace(SMALL))._listing


def from_age_three(states):
    return (states[:, 0] >= 3).astype(int)


def test_a_simulated_score_holds_the_exact_one_with_and_without_a_yardstick():
    exact = oracle.evaluate(SMALL, from_age_three)
    for regret in (None, False):
        score = oracle.simulate(SMALL, from_age_three, regret=regret, **BRIEF)
        assert score.interval[0] < exact.average_cost < score.interval[1]
        assert score.means == pytest.approx(exact.means, rel=0.1)
    assert exact.means["age"] == pytest.approx(exact.average_cost)
    assert 0 < exact.gap < 0.1


def test_an_action_that_is_not_allowed_counts_as_action_zero():
    score = oracle.evaluate(SMALL, lambda states: np.ones(len(states), dtype=int))
    assert score.action_rates == pytest.approx((0.6, 0.4))


def test_a_networks_scores_have_means_too():
    network = Network(v_max=14)
    score = oracle.evaluate(network, oracle.solve(network))
    assert list(score.means) == ["v_tx", "v_1", "v_2"]
    assert score.means["v_1"] + score.means["v_2"] == pytest.approx(score.age_cost)


def flipped(env):
    return gym.wrappers.TransformObservation(env, lambda state: state[::-1], None)


@pytest.mark.slow
def test_a_model_is_scored_through_wrappers_in_each_form():
    true = oracle.evaluate(SMALL, from_age_three).average_cost
    lanes = gym.wrappers.vector.TransformObservation(gym.make_vec(ID, 3, model=SMALL), lambda x: x[:, ::-1])
    for env in (flipped, flipped(gym.make(ID, model=SMALL)), lanes):
        score = oracle.evaluate(SMALL, lambda shown: from_age_three(shown[:, ::-1]), env=env)
        assert score.average_cost == true
        assert score.wrappers == ("TransformObservation",)
        assert score.notes == ()


@pytest.mark.slow
def test_a_wrapper_that_changes_a_models_game_is_noticed():
    class Charging(gym.Wrapper):
        def step(self, action):
            (age, _), *rest = self.env.step(action)
            return self.unwrapped.reset(options={"state": (age, 2)})[0], *rest

    with pytest.raises(ValueError, match="another game"):
        oracle.evaluate(SMALL, from_age_three, env=Charging)
    with pytest.warns(UserWarning, match="no rising linear function"):
        oracle.evaluate(SMALL, from_age_three, env=lambda env: gym.wrappers.TransformReward(env, np.cbrt))


def test_a_policy_may_be_an_array_or_have_a_memory():
    class EveryThird:
        memory_size = 3

        def act(self, states, memory):
            return (memory == 2).astype(int)

        def next_memory(self, states, memory, actions):
            return (memory + 1) % 3

    grid = from_age_three(np.indices((31, 3)).reshape(2, -1).T).reshape(31, 3)
    flat = from_age_three(oracle.all_states(SMALL))
    assert (
        oracle.evaluate(SMALL, grid) == oracle.evaluate(SMALL, flat) == oracle.evaluate(SMALL, from_age_three)
    )
    sure = Fading(p_good=1, p_bad=1)
    assert oracle.evaluate(sure, EveryThird()).average_cost == pytest.approx(2 + 12 / 3)


def test_diagnosis_and_regret_add_up_to_the_gap():
    score = oracle.evaluate(SMALL, from_age_three)
    diagnosis = oracle.diagnose(SMALL, from_age_three)
    assert diagnosis.total_regret == pytest.approx(score.average_cost - score.optimal_cost)
    assert "where it is best to" in repr(diagnosis)
    worst = diagnosis.costliest[0]
    env = oracle.RegretWrapper(gym.make(ID, model=SMALL))
    env.reset(seed=0, options={"state": worst.state})
    assert env.step(worst.action)[4]["regret"] == pytest.approx(worst.regret / worst.share)


def test_a_policy_that_gives_up_is_trapped():
    assert oracle.evaluate(SMALL, lambda states: 0 * states[:, 0]).trapped


def test_a_model_that_is_too_large_is_simulated_and_says_that_it_has_no_yardstick(monkeypatch):
    monkeypatch.setattr("oracle.law.listing.MOST_STATES", 1_000)
    model = Harvesting(harvest=0.4, capacity=2, v_max=10**9)
    with pytest.raises(oracle.TooLarge, match="over 1,000 states"):
        oracle.solve(model)
    score = oracle.simulate(model, from_age_three, **BRIEF)
    assert score.gap is None
    assert score.notes[0].startswith("no yardstick")
    assert score.interval[0] < oracle.evaluate(SMALL, from_age_three).average_cost < score.interval[1]


@pytest.mark.slow
def test_masks_reach_maskable_ppo_and_its_gap_is_logged():
    from sb3_contrib import MaskablePPO

    learner = MaskablePPO("MlpPolicy", gym.make(ID, model=SMALL), n_steps=64, n_epochs=1, seed=0)
    callback = agents.GapCallback(every=64)
    learner.learn(64, callback)
    states = oracle.all_states(SMALL)
    masks = np.column_stack([np.ones(len(states), dtype=bool), states[:, 1] > 0])
    by_hand = learner.predict(states, deterministic=True, action_masks=masks)[0]
    assert callback.history[-1][1].average_cost == oracle.evaluate(SMALL, by_hand).average_cost


@pytest.mark.parametrize(
    "function",
    [
        oracle.plan,
        oracle.lower_bound,
        agents.Whittle,
        lambda model: experiments.plot_network(model, from_age_three),
        lambda model: experiments.plot_policy_3d(model, from_age_three),
    ],
)
def test_what_is_for_networks_alone_refuses_a_model_by_name(function):
    with pytest.raises(TypeError, match=r"must be a gossip_env\.Network.*Harvesting"):
        function(SMALL)


def test_scaled_observations_are_a_models_states_without_lags():
    single = ScaledObservation(gym.make(ID, model=SMALL), scale=2)
    lanes = VectorScaledObservation(gym.make_vec(ID, 1, model=SMALL), scale=2)
    for env in (single, lanes):
        shown, _ = env.reset(seed=0, options={"state": [5, 2]})
        assert np.ravel(shown).tolist() == [2.5, 1]
        assert shown in env.observation_space
