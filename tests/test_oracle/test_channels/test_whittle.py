"""Whittle's index, against its closed form, its definition and `markovianbandit-pkg`."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from gossip_env import MODELS, Model, SharedChannels
from gossip_env.models import Fading, Harvesting, HybridARQ
from tests.random_models import Tabular, tabular_models

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

SEEDS = st.integers(0, 9_999)


def birth_and_death(seed, states):
    """Such chains are often not indexable, while dense ones almost always are."""
    rng = np.random.default_rng(seed)
    is_next = np.abs(np.subtract.outer(range(states), range(states))) <= 1
    chances = rng.exponential(size=(states, 2, states)) * is_next[:, None]
    costs = np.repeat(rng.random((states, 2, 1)), states, axis=2)
    return Tabular(chances / chances.sum(axis=2, keepdims=True), costs, np.ones((states, 2), dtype=bool))


def full_of_ties(seed):
    """Nothing is random, and the costs are a few whole numbers."""
    rng = np.random.default_rng(seed)
    states = rng.integers(2, 9)
    chances = np.eye(states)[rng.integers(states, size=(states, 2))]
    costs = np.repeat(rng.integers(4, size=(states, 2, 1)), states, axis=2)
    return Tabular(chances, costs, np.ones((states, 2), dtype=bool))


def savings_at(model, price, discount=1 - 1e-6):
    """Q(idle) − Q(send) in each state of `all_states`, by dense policy iteration."""
    law = oracle.sparse_model(model)
    moves = np.array([matrix.toarray() for matrix in law.transitions])
    may_send = np.array([model.allowed(tuple(state), 1) for state in law.states.tolist()])
    costs = law.costs.T + np.outer([0, price], may_send)
    every = np.arange(len(may_send))
    policy = 0 * every
    rounding = 1e-14 / (1 - discount)
    while True:
        values = np.linalg.solve(np.eye(len(every)) - discount * moves[policy, every], costs[policy, every])
        savings = -np.diff(costs + discount * moves @ (values - values[0]), axis=0)[0]
        better = np.where(np.abs(savings) > rounding, savings > 0, policy)
        if np.array_equal(better, policy):
            return savings
        policy = better


@pytest.mark.parametrize(("p", "weight"), [(1, 1), (0.7, 3), (0.3, 1e-6)])
def test_the_classic_age_has_its_closed_form(p, weight):
    index = oracle.whittle_index(Fading(p, p, 1, 1, c_tx=0, v_max=100, weight=weight))
    ages = np.arange(1, 31)
    closed = weight * p / 2 * ages * (ages + (2 - p) / p)
    assert index.indexable
    np.testing.assert_allclose(index(np.column_stack([ages, 0 * ages])), closed, rtol=1e-6)


@dataclass(frozen=True)
class Clocked(Model):
    """The classic age with sure deliveries, beside a clock."""

    period: int

    actions = ("idle", "send")

    @property
    def variables(self):
        return {"age": range(1, 31), "clock": range(self.period)}

    def step(self, state, action, rng):
        age, clock = state
        return (1 if action else min(age + 1, 30), (clock + 1) % self.period), age


@pytest.mark.parametrize("period", [2, 3, 6])
def test_a_clock_that_changes_nothing_changes_no_index(period):
    """A policy whose cycle fits the clock's has a closed class for each phase, all of one cost."""
    model = Clocked(period)
    states = oracle.all_states(model)
    ages = np.minimum(states[:, 0], 29)
    index = oracle.whittle_index(model)
    assert index.indexable
    np.testing.assert_allclose(index(states), ages * (ages + 1) / 2, rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("states", [4, 7])
def test_indices_and_verdicts_are_those_of_markovianbandit(states):
    import markovianbandit

    verdicts = []
    for seed in range(150):
        model = birth_and_death(seed, states)
        moves, costs = model.dense()
        peer = markovianbandit.restless_bandit_from_P0P1_R0R1(moves[:, 0], moves[:, 1], *-costs.T)
        index = oracle.whittle_index(model)
        verdicts.append(index.indexable)
        assert index.indexable == bool(peer.is_indexable())
        if index.indexable:
            np.testing.assert_allclose(index(np.arange(states)[:, None]), peer.whittle_indices(), 1e-4, 1e-6)
    assert 0 < sum(verdicts) < len(verdicts)


@pytest.mark.slow
def test_a_fading_users_indices_are_those_of_markovianbandit():
    import markovianbandit

    far = MODELS["fading-2"].users[1]
    law = oracle.sparse_model(far)
    peer = markovianbandit.restless_bandit_from_P0P1_R0R1(
        *(one.toarray() for one in law.transitions), *-law.costs.T
    )
    np.testing.assert_allclose(oracle.whittle_index(far)(law.states), peer.whittle_indices(), rtol=1e-6)


@pytest.mark.slow
@settings(max_examples=400)
@given(
    tabular_models(actions=2) | st.builds(birth_and_death, SEEDS, st.just(6)) | st.builds(full_of_ties, SEEDS)
)
def test_sending_is_best_just_below_the_index_and_the_verdict_is_true(model):
    index = oracle.whittle_index(model)
    states = oracle.all_states(model)
    indices = index(states)
    if not index.indexable:
        state, idle_price, send_price = index.counterexample
        position = states.tolist().index(list(state))
        assert idle_price < send_price
        assert savings_at(model, idle_price)[position] < 0 < savings_at(model, send_price)[position]
    finite = indices[np.isfinite(indices)]
    for price in [0.003, *finite - 0.01 * (1 + abs(finite)), *finite + 0.01 * (1 + abs(finite))]:
        savings = savings_at(model, price)
        assert (savings[indices < price] < 1e-3).all()
        assert not index.indexable or (savings[indices > price] > -1e-3).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", [Harvesting(harvest=0.3, capacity=3), Harvesting(capacity=20, v_max=30)])
def test_a_battery_sends_where_its_index_is_above_the_price(model):
    """A send now is one less later, so the price hardly matters in a state from which it seldom overflows."""
    index = oracle.whittle_index(model)
    assert index.indexable
    for price in (-20, -4, 0.5, 7, 150):
        is_best = savings_at(model, price, discount=1 - 1e-8) > 0
        np.testing.assert_array_equal(index(oracle.all_states(model)) > price, is_best)


def test_a_cost_of_sending_lowers_the_index_by_as_much():
    states = [[1, 0], [9, 1], [20, 0]]
    free = oracle.whittle_index(Fading(c_tx=0, v_max=20))(states)
    assert oracle.whittle_index(Fading(c_tx=12, v_max=20))(states) == pytest.approx(free - 12)


@pytest.mark.slow
def test_users_that_are_not_indexable_still_get_a_plan_near_the_bound():
    models = (birth_and_death(seed, 4) for seed in range(150))
    model = next(one for one in models if not oracle.whittle_index(one).indexable)
    shared = SharedChannels([replace(model, costs=model.costs + 1)] * 300, 30)
    assert oracle.plan(shared).average_cost == pytest.approx(oracle.lower_bound(shared), rel=0.005)


@pytest.mark.parametrize(
    ("model", "message"),
    [(HybridARQ(), "two actions.* HybridARQ has"), (MODELS["fading-2"], "got SharedChannels")],
)
def test_only_a_model_with_two_actions_has_an_index(model, message):
    with pytest.raises((TypeError, ValueError), match=message):
        oracle.whittle_index(model)
