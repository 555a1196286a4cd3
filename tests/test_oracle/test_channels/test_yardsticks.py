"""The bound, the plan and the optimum of `SharedChannels`, against linear programs and one another."""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings

import oracle
from gossip_env import MODELS, Model, SharedChannels
from gossip_env.models import Fading, Harvesting
from oracle.channels import planning
from oracle.errors import NoSingleOptimum, Unsettled
from tests.random_models import optimal_costs
from tests.test_oracle.test_channels.small import as_one_model, relaxed_optimum, small_channels

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

NEAR = Fading(c_tx=0, v_max=8)
TRIO = SharedChannels([NEAR, Harvesting(capacity=1, v_max=8, weight=2), NEAR])
MANY = SharedChannels(MODELS["mixed-100"].users * 10, 150)


@pytest.fixture
def simulated_plans(monkeypatch):
    """Even where the users are few enough for an exact cost."""
    monkeypatch.setattr(planning, "_exact_cost", lambda *_: None)
    planning.index_plan.cache_clear()
    yield
    planning.index_plan.cache_clear()


@pytest.mark.slow
@settings(max_examples=150)
@given(small_channels())
def test_the_bound_is_the_relaxed_programs_and_never_above_the_optimum(shared):
    together = as_one_model(shared)
    bound = oracle.lower_bound(shared)
    assert bound <= optimal_costs(together)[together.first] + 1e-9
    assert bound == pytest.approx(relaxed_optimum(shared), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "bound"), [("fading-2", 15.510218), ("fading-20", 238.9293), ("mixed-100", 514.0510)]
)
def test_a_scenario_has_its_known_bound(name, bound):
    assert oracle.lower_bound(MODELS[name]) == pytest.approx(bound, rel=2e-7)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_bound_is_the_same_in_any_units(unit):
    scaled = replace(TRIO, users=[replace(user, weight=unit * user.weight) for user in TRIO.users])
    assert oracle.lower_bound(scaled) == pytest.approx(unit * oracle.lower_bound(TRIO), rel=1e-7)


@pytest.mark.slow
def test_the_bound_is_tight_for_users_that_mix_slowly():
    shared = SharedChannels(
        [Harvesting(capacity=30, v_max=20)] * 4 + [Fading(0.9, 0.1, 0.999, 0.999, 0)] * 6, 2
    )
    assert oracle.lower_bound(shared) == pytest.approx(relaxed_optimum(shared), rel=1e-5)


def test_the_bound_does_not_rest_on_its_search(monkeypatch):
    monkeypatch.setattr("oracle.channels.priced_user.MOST_POLICIES", 0)
    shared = replace(TRIO, users=TRIO.users * 2)
    assert oracle.lower_bound(shared) < 0.9 * relaxed_optimum(shared)


@pytest.mark.slow
@settings(max_examples=100)
@given(small_channels())
def test_the_optimum_is_the_linear_programs_or_is_refused_where_it_differs_among_states(shared):
    together = as_one_model(shared)
    optima = optimal_costs(together)[oracle.all_states(together)[:, 0]]
    if np.ptp(optima) > 1e-4:
        with pytest.raises(NoSingleOptimum, match="SharedChannels has no single optimal cost"):
            oracle.solve(shared)
        return
    best = oracle.solve(shared)
    assert best.average_cost == pytest.approx(optima[0], abs=1e-7)
    assert oracle.evaluate(shared, best).average_cost == pytest.approx(optima[0], abs=1e-7)


@pytest.mark.slow
def test_two_fading_users_have_their_known_optimum():
    assert oracle.solve(MODELS["fading-2"]).average_cost == pytest.approx(16.472610, abs=1e-6)


def test_a_solution_sends_the_set_with_the_least_q():
    best = oracle.solve(TRIO)
    state = [2, 1, 6, 1, 3, 0]
    assert best.sets.sum(axis=1).tolist() == [0, 1, 1, 1]
    assert best.predict(np.array(state))[0].tolist() == best.sets[best.q(state).argmin()].tolist()


@pytest.mark.parametrize("users", [6, 20, 1_000])
def test_too_many_users_to_solve_are_pointed_to_the_plan(users):
    with pytest.raises(
        oracle.TooLarge, match=r"SharedChannels together have some 10\^\d+ states.*oracle.plan"
    ):
        oracle.solve(SharedChannels([Fading()] * users, 2))


@pytest.mark.slow
@given(small_channels())
def test_any_users_get_a_plan_that_knows_its_cost(shared):
    planned = oracle.plan(shared)
    assert planned.interval[0] <= oracle.evaluate(shared, planned).average_cost <= planned.interval[1]
    assert planned.interval[1] >= oracle.lower_bound(shared)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "gap"), [("fading-20", 0.022), ("mixed-100", 0.006)])
def test_a_scenarios_plan_is_near_the_bound_and_costs_the_same_in_the_environment(name, gap):
    planned = oracle.plan(MODELS[name])
    assert planned.average_cost <= (1 + gap) * oracle.lower_bound(MODELS[name])
    assert np.ptp(planned.interval) <= 0.001 * planned.average_cost
    played = oracle.simulate(MODELS[name], planned, 40_000, lanes=16, warm_up=200)
    noise = np.hypot(np.ptp(played.interval), np.ptp(planned.interval))
    assert played.average_cost == pytest.approx(planned.average_cost, abs=0.75 * noise)


@pytest.mark.slow
@pytest.mark.parametrize("few", [0, 8], ids=["by binomial draws", "user by user"])
def test_the_interval_of_a_simulated_plan_covers_its_exact_cost(few, simulated_plans, monkeypatch):
    monkeypatch.setattr("oracle.channels.occupancy.WIDTH", 0.004)
    monkeypatch.setattr("oracle.channels.occupancy.FEW_USERS", few)
    plans = [oracle.plan(TRIO, seed) for seed in range(20)]
    exact = {one.index: one for one in plans}
    exact = {index: oracle.evaluate(TRIO, one).average_cost for index, one in exact.items()}
    assert sum(one.interval[0] < exact[one.index] < one.interval[1] for one in plans) >= 17


@pytest.mark.slow
def test_the_interval_holds_the_cost_where_nothing_is_random(simulated_plans):
    shared = SharedChannels([Fading(1, 1, 1, 1, 0, 12, weight) for weight in (1, 2, 7)])
    planned = oracle.plan(shared)
    assert planned.interval[0] <= oracle.evaluate(shared, planned).average_cost <= planned.interval[1]


@pytest.mark.slow
def test_a_plan_that_has_not_settled_says_so(monkeypatch):
    monkeypatch.setattr("oracle.channels.occupancy.MOST_SLOTS", 400)
    slow = SharedChannels([Fading(0.9, 0.1, 0.9999, 0.9999, 0)] * 200, 40)
    with pytest.warns(Unsettled, match="still drifting"):
        assert oracle.plan(slow).notes


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 100])
def test_very_many_users_are_planned_next_to_the_bound(copies):
    shared = SharedChannels(MANY.users * copies, MANY.channels * copies)
    bound = oracle.lower_bound(shared)
    assert bound == pytest.approx(10 * copies * oracle.lower_bound(MODELS["mixed-100"]))
    assert bound <= oracle.plan(shared).interval[1] <= 1.001 * bound


@pytest.mark.slow
def test_with_channels_for_all_each_user_has_its_own_optimum():
    shared = SharedChannels([Fading(), Harvesting()] * 20, 40)
    own = 20 * (6.170250439 + 4.152543030)
    assert oracle.lower_bound(shared) == pytest.approx(own, rel=1e-7)
    assert oracle.plan(shared).average_cost == pytest.approx(own, rel=1e-7)


def test_a_plan_gives_priorities_in_the_box_and_survives_a_pickle():
    planned = pickle.loads(pickle.dumps(oracle.plan(TRIO)))
    states = np.array([[2, 1, 6, 0, 5, 1], [5, 1, 6, 1, 2, 1]])
    priorities = planned.policy(states)
    assert 0 == priorities[0, 1] < priorities[0, 0] < priorities[0, 2] <= 1
    assert priorities[0, 0] == priorities[1, 2]
    assert planned.value(TRIO.start) == 0
    assert planned.q(states).shape == (2, 3, 2)


ARRIVAL = 0.5


@dataclass(frozen=True)
class Edited(Model):
    actions = ("idle", "send")
    variables = {"stale": range(2)}  # noqa: RUF012

    def step(self, state, action, rng):
        return (1 - (action and rng.bernoulli(ARRIVAL)),), state[0]


def test_no_cache_outlives_an_edit_of_a_user(monkeypatch):
    shared = SharedChannels([Edited()] * 2)
    for arrival in (0.5, 0.8):
        monkeypatch.setitem(globals(), "ARRIVAL", arrival)
        for cost in (
            oracle.lower_bound(shared),
            oracle.plan(shared).average_cost,
            oracle.solve(shared).average_cost,
        ):
            assert cost == pytest.approx(2 - arrival)
