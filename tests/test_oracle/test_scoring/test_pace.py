"""A simulated score takes its length from the network's slowest chance, or says that it saw too little."""

import dataclasses

import networkx as nx
import numpy as np
import pytest

import oracle
from gossip_env import SCENARIOS, Network
from oracle.chains.pace import is_slow, slowest_chance
from oracle.errors import Unsettled

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

BRIEF = {"steps": 3_200, "warm_up": 100}


def sample_at_three(states):
    lags = states[:, 1:].max(axis=1) > states[:, 0]
    return np.where(states[:, 0] >= 3, 3, lags * (1 + states[:, 1:].argmax(axis=1)))


def with_a_weak_link(graph, ends):
    links = 0.5 * nx.to_numpy_array(graph)
    links[ends] = links[ends[::-1]] = 0.001
    return Network(p_v=links)


@pytest.mark.parametrize(
    ("network", "chance"),
    [
        (Network(alpha=0.002), 0.002),
        (Network(p=(0.8, 0.003)), 0.003),
        (Network(p=(0.8, 0), p_v=0), 0.5),
        (Network(p_v=(0.9, 0.004)), 0.004),
        (Network(alpha=0, p=0.001), 1),
        (with_a_weak_link(nx.barbell_graph(3, 0), (2, 3)), 0.001),
        (with_a_weak_link(nx.cycle_graph(5), (2, 3)), 0.5),
    ],
)
def test_the_slowest_chance_is_the_least_that_has_no_better_route(network, chance):
    assert slowest_chance(network) == chance


def test_no_scenario_is_slow():
    assert [name for name, network in SCENARIOS.items() if is_slow(network)] == []


@pytest.mark.slow
def test_a_score_that_saw_few_changes_of_the_source_says_so():
    with pytest.warns(Unsettled, match="too few events.*0.0001, needs a warm-up of 150,000"):
        score = oracle.simulate(Network(alpha=1e-4, v_max=6), sample_at_three, 6_400, regret=False)
    assert any("too few events" in note for note in score.notes)


@pytest.mark.slow
def test_a_slow_source_is_simulated_for_longer_and_scored_truly():
    network = Network(alpha=0.005, v_max=6)
    score = oracle.simulate(network, sample_at_three, regret=False)
    assert score.notes == ()
    assert score.warm_up == 10_000
    assert score.steps == 2_560_000
    assert score.interval[0] < oracle.evaluate(network, sample_at_three).average_cost < score.interval[1]


def test_where_nothing_is_random_the_interval_allows_for_a_cut_cycle():
    network = Network(alpha=1, p=1, p_v=0, v_max=9)
    score = oracle.simulate(network, sample_at_three, 202, lanes=2, regret=False)
    true = oracle.evaluate(network, sample_at_three).average_cost
    assert score.average_cost != pytest.approx(true)
    assert score.interval[0] < true < score.interval[1]


def test_a_score_under_the_bound_is_called_an_error_and_has_no_gap(monkeypatch):
    network = SCENARIOS["ring-10"]
    monkeypatch.setattr("oracle.scoring.second_core.relaxed_bound", lambda _: 25.0)
    with pytest.warns(Unsettled, match="under the proven lower bound, 25"):
        score = oracle.simulate(network, oracle.plan(network), **BRIEF)
    assert score.gap_at_most is None
    assert "gap_" not in repr(score)


def test_a_plan_under_the_bound_is_no_best_known_cost(monkeypatch):
    network = SCENARIOS["ring-10"]
    planned = oracle.plan(network)
    wrong = dataclasses.replace(planned, average_cost=15, interval=(14.9, 15.1))
    monkeypatch.setattr("oracle.scoring.yardstick.plan", lambda _: wrong)
    score = oracle.simulate(network, planned, **BRIEF)
    assert score.best_known_cost is None
    assert "under the proven lower bound" in score.notes[0]


def test_noise_under_a_tight_bound_gives_no_negative_gap():
    assert oracle.SimulatedScore(9.99, (9.9, 10.08), 0.95, 1, 0, lower_bound=10).gap_at_most == 0
