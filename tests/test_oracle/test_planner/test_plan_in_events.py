"""The planner on slow networks, with dear actions, without any chance, and in other units."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from hypothesis import given

import oracle
from experiments.families import wide_network
from experiments.wide import gap_and_cover, optimum_of
from gossip_env import SCENARIOS, Network
from gossip_env.network.dynamics import draw_keys
from gossip_env.network.parameters import effective_cap, with_full_feedback
from oracle import cache
from oracle.errors import Unsettled
from oracle.planner.events.planning import needs_events
from oracle.planner.events.skipping import after_next_event, mean_waits, rates_of
from oracle.planner.measuring import Doubts, Step, settled_cost
from oracle.planner.planning import plan_file
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


@pytest.mark.slow
@given(reference.any_networks(receivers=(1, 2, 3)))
def test_waiting_for_an_event_moves_the_ages_as_the_slots_do(network):
    network = replace(network, alpha=max(network.alpha, 0.01), penalty="linear", weights=1)
    model = oracle.sparse_model(network)
    events = rates_of(network)
    rng = np.random.default_rng(0)
    assert effective_cap(network) == network.v_max
    for index in rng.integers(len(model.states), size=3):
        state = model.states[[index]]
        for action, moves in enumerate(model.transitions):
            lanes = np.repeat(state, 20_000, axis=0)
            after = after_next_event(events, lanes, np.full(len(lanes), action), draw_keys(rng, len(lanes)))
            shares = (after[:, None] == model.states[moves[[index]].indices]).all(axis=2).mean(axis=0)
            chance = 1 / mean_waits(events, state)[0, action]
            in_a_slot = chance * shares + (1 - chance) * (moves[[index]].indices == index)
            np.testing.assert_allclose(in_a_slot, moves[[index]].data, atol=0.02 * chance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "optimum"),
    [
        (Network(alpha=0.01, v_max=30, p=(0.8, 0), p_v=0), 30.077),
        (Network(alpha=0.001, p=0.002, p_v=0.002, c_tx=0, v_max=12, receivers=3, topology="line"), 2.674),
        (Network(alpha=0.001, c_s=100, c_tx=20, v_max=12), 0.1314),
    ],
)
def test_a_plan_for_a_slow_source_is_nearly_optimal_and_knows_its_cost(network, optimum):
    planned = oracle.plan(network)
    true = oracle.evaluate(network, planned).average_cost
    assert true == pytest.approx(optimum, rel=0.01)
    assert planned.average_cost == pytest.approx(true, abs=np.ptp(planned.interval))
    assert planned.notes == ()


@pytest.mark.slow
def test_the_interval_holds_the_cost_of_a_plan_that_acts_in_long_cycles():
    network = Network(alpha=0.5, c_s=1_000, c_tx=300, v_max=200, receivers=1)
    planned = oracle.plan(network)
    assert planned.interval[0] < oracle.evaluate(network, planned).average_cost < planned.interval[1]


@pytest.mark.slow
def test_on_wide_random_networks_plans_are_within_two_percent_and_their_intervals_cover():
    networks = [replace(wide_network(seed, 2 + seed % 2), v_max=8) for seed in range(9_000, 9_008)]
    gaps, covered = zip(*map(gap_and_cover, networks), strict=True)
    assert min(gaps) > -1e-4
    assert max(gaps) <= 0.02
    assert sum(covered) >= 6  # Three or more of eight 95% intervals miss once in 170 times.


def test_policy_iteration_finds_the_solvers_optimum():
    network = Network(alpha=0.02, c_s=30, v_max=8)
    assert optimum_of(network) == pytest.approx(oracle.solve(network).average_cost, rel=1e-4)


def test_the_wide_networks_reach_the_slowest_chances_and_the_dearest_actions():
    networks = [wide_network(seed, 3) for seed in range(200)]
    assert 0.001 <= min(one.alpha for one in networks) < 0.0012
    assert min(one.links[one.links > 0].min(initial=1) for one in networks) == 0.001
    assert 900 < max(one.c_tx for one in networks) <= 1_000


def test_every_scenario_is_planned_in_slots():
    assert [name for name, network in SCENARIOS.items() if needs_events(network)] == []


@pytest.mark.slow
def test_where_nothing_is_random_the_interval_holds_the_cost():
    links = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
    network = Network(alpha=1, p=[1, 0, 0], p_v=links, weights=[0, 0, 1], v_max=7)
    planned = oracle.plan(network)
    assert planned.interval[0] < 17 / 3 < planned.interval[1]
    assert np.ptp(planned.interval) < 0.02
    assert planned.notes == ()


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("changes", [{}, {"alpha": 0.005}, {"feedback": "direct"}])
def test_a_plan_is_as_good_in_any_units(changes, unit, rough_plans, monkeypatch):
    monkeypatch.setattr("oracle.planner.beliefs.planning.ROUNDS", 4)
    monkeypatch.setattr("oracle.planner.beliefs.planning.SCORED_SLOTS", 200)
    usual = Network(v_max=6, **changes)
    scaled = replace(usual, c_tx=usual.c_tx * unit, c_s=usual.c_s * unit, weights=unit)
    assert oracle.plan(scaled).average_cost / unit == pytest.approx(oracle.plan(usual).average_cost, rel=0.01)


@pytest.mark.slow
def test_with_limited_feedback_a_slow_source_gets_a_plan_near_that_with_full_feedback():
    network = Network(alpha=0.01, p=0.02, p_v=0.02, c_tx=0, v_max=8, feedback="direct")
    planned = oracle.plan(network)
    seeing = optimum_of(with_full_feedback(network))
    assert seeing < planned.interval[1] < 1.05 * seeing
    assert planned.notes == ()


def test_a_cost_that_keeps_rising_is_called_drifting():
    states = np.zeros((16, 3), dtype=np.int64)
    rng = np.random.default_rng(0)
    steps = (Step(states, slot + rng.random(16), np.zeros(16)) for slot in count())
    assert settled_cost(Network(), steps, 10, 100).doubts == Doubts.DRIFTING


@pytest.mark.slow
def test_a_plan_that_saw_too_few_events_says_so_from_the_cache_too(rough_plans, monkeypatch):
    monkeypatch.setattr("oracle.planner.measuring.LONGEST_WARM_UP", 300)
    for _ in range(2):
        with pytest.warns(Unsettled, match="too few of the network's slowest events"):
            planned = oracle.plan(Network(p_v=1e-6, v_max=12))
        assert "too few" in repr(planned)


@pytest.mark.slow
def test_a_plan_that_an_earlier_method_cached_is_not_used(rough_plans):
    network = Network(v_max=5)
    cost = oracle.plan(network).average_cost
    name = plan_file(network)
    wrong = {**cache.stored(name), "cost": np.array([1.0, 0.0])}
    (cache.cache_folder() / name).unlink()
    cache.store(cache.cache_folder() / cache.file_name("plan0", network, 2), wrong)
    assert oracle.plan(network).average_cost == cost


def test_the_command_prints_no_gap_for_a_plan_under_its_bound(gossip, monkeypatch):
    monkeypatch.setattr("oracle.scoring.second_core.relaxed_bound", lambda _: 25.0)
    status, output, messages = gossip("solve", "--scenario", "ring-10", "--approximate")
    assert status == 2
    assert output == ""
    assert "under the proven lower bound, 25" in messages
