from itertools import product
from unittest.mock import patch

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from gossip_env import SCENARIOS, Network
from gossip_env.network.parameters import with_fields
from oracle.bound.clocks import ClockLimits
from oracle.bound.consensus import Consensus
from oracle.bound.parts import parts_of
from oracle.bound.prices import Dual, DualPoint
from oracle.bound.reach import least_unreached, reach_chances
from oracle.bound.relaxing import CHAINS, RELAXATIONS, best_bound, blind_bound
from oracle.bound.splitting import ByParts
from oracle.bound.spread import Spread
from oracle.bound.stale_counts import StaleCounts, growth_law
from oracle.bound.stale_sets import ExactStaleSets
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


@pytest.mark.slow
@pytest.mark.parametrize("relaxation", RELAXATIONS)
@settings(max_examples=20)
@given(reference.any_networks(receivers=(1, 2, 3, 4), v_max=8))
def test_each_relaxation_stays_under_the_optimum(relaxation, network):
    assert best_bound(network, relaxations=[relaxation], effort=0.05) <= oracle.solve(network).bounds[1]


@pytest.mark.slow
@pytest.mark.parametrize("largest_component", [0, 2])
@settings(max_examples=20)
@given(reference.any_networks(receivers=(1, 2, 3, 4), v_max=8))
def test_countdowns_stay_under_the_optimum(largest_component, network):
    with patch("oracle.bound.parts.LARGEST_COMPONENT", largest_component):
        assert best_bound(network, relaxations=[ByParts], effort=0.05) <= oracle.solve(network).bounds[1]


@pytest.mark.slow
@pytest.mark.parametrize("largest_component", [0, 7])
def test_parts_come_near_the_optimum_of_unequal_receivers_with_a_deadline(largest_component, monkeypatch):
    monkeypatch.setattr("oracle.bound.parts.LARGEST_COMPONENT", largest_component)
    graph = nx.Graph([(0, 1), (1, 2), (3, 4)])
    network = Network(
        0.4,
        [0.9, 0.3, 0.5, 0.4, 0.8],
        0.2,
        v_max=4,
        topology=graph,
        weights=[1, 3, 1, 2, 1],
        penalty=[0, 0, 6],
    )
    optimum = oracle.solve(network).average_cost
    assert 0.8 < best_bound(network, relaxations=[ByParts], effort=0.05) / optimum <= 1


@pytest.mark.slow
def test_the_proof_by_parts_does_not_rest_on_the_search(monkeypatch):
    monkeypatch.setattr("oracle.bound.parts.LARGEST_COMPONENT", 0)
    network = SCENARIOS["line-3"]
    rng = np.random.default_rng(0)
    consensus = Consensus(network, parts_of(network), 6, ClockLimits(2, 0, 2, 2))
    consensus.search(np.geomspace(1, 0.001, 300), lambda: None)
    honest = consensus.proven()
    monkeypatch.setattr("oracle.bound.consensus.back_up_part", lambda *_: None)
    for values in consensus._values:
        values[:-1] += rng.uniform(0, 9, values[:-1].shape)
    assert consensus.proven() < 3 < honest <= 4.378422


@pytest.mark.slow
@pytest.mark.parametrize("relaxation", RELAXATIONS)
@pytest.mark.parametrize("topology", ["star", "ring"])
def test_each_relaxation_comes_near_the_optimum_of_a_sparse_graph(relaxation, topology):
    network = Network(0.3, v_max=6, receivers=5, topology=topology)
    assert (
        0.8
        < best_bound(network, relaxations=[relaxation], effort=0.2) / oracle.solve(network).average_cost
        <= 1
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["relay", "star-4", "aoi"])
def test_the_bound_is_tight_where_the_optimum_is_known(name):
    assert 0.92 < oracle.lower_bound(SCENARIOS[name]) / oracle.solve(SCENARIOS[name]).average_cost <= 1


@pytest.mark.parametrize(
    "network", [Network(alpha=0, penalty=(2, 3)), Network(weights=0), Network(p=0, v_max=5)]
)
def test_where_nothing_is_to_be_decided_the_bound_is_the_cost(network):
    cost = oracle.evaluate(network, lambda states: 0 * states[:, 0]).average_cost
    assert cost - 0.05 <= oracle.lower_bound(network) <= cost


@pytest.mark.parametrize("relaxation", CHAINS)
def test_the_proof_does_not_rest_on_the_solver(relaxation, monkeypatch):
    network = SCENARIOS["line-3"]
    dual = Dual(network, relaxation(network), 6, (2, 1))
    rng = np.random.default_rng(0)
    prices = dual.search(
        DualPoint(np.zeros(dual.shape), dual.relaxation.parameters), (0.01,), 80, lambda: None
    )
    honest = dual.proven(prices)
    monkeypatch.setattr("oracle.bound.prices.back_up", lambda *_: None)
    dual._values[:-1] += rng.uniform(0, 9, dual._values[:-1].shape)
    assert dual.proven(prices) < honest <= 4.378422


@st.composite
def graphs(draw):
    n = draw(st.integers(2, 6))
    return Network(p_v=draw(st.tuples(*[st.tuples(*[st.just(0) | reference.CHANCES] * n)] * n)))


@given(graphs())
def test_message_passing_never_underrates_how_far_news_gets(network):
    gossip = ExactStaleSets(network).moves[0].toarray()
    n = network.receivers
    fresh = (np.arange(2**n)[:, None] >> np.arange(n)) & 1
    true = np.array([(np.linalg.matrix_power(gossip, u)[1 << np.arange(n)] @ fresh).T for u in range(6)])
    assert (reach_chances(network.links, 6) >= true - 1e-12).all()
    if nx.is_forest(nx.Graph(network.links + network.links.T)):
        np.testing.assert_allclose(reach_chances(network.links, 6), true, atol=1e-12)


@given(graphs(), st.data())
def test_a_countdown_is_never_more_likely_to_be_stale_than_its_receiver(network, data):
    n = network.receivers
    moves = [move.toarray() for move in ExactStaleSets(network).moves]
    with patch("oracle.bound.parts.LARGEST_COMPONENT", 0):
        parts = parts_of(network)
    true = np.eye(2**n)[0]
    counted = [np.eye(len(part.stale))[-1] for part in parts]
    for action in data.draw(st.lists(st.just(0) | st.integers(0, n), min_size=8, max_size=20)):
        true = true @ moves[action]
        for i, part in enumerate(parts):
            counted[i] = counted[i] @ (part.deliveries[part.move_of[action - 1]] if action else part.gossip)
            assert counted[i] @ part.stale[:, i] <= true @ (1 - (np.arange(2**n) >> i & 1)) + 1e-12


@given(graphs())
def test_the_counted_growth_dominates_that_of_every_set(network):
    gossip = ExactStaleSets(network).moves[0].toarray()
    n = network.receivers
    graph = nx.Graph(network.links + network.links.T)
    sizes = np.array([state.bit_count() for state in range(2**n)])
    for state in range(1, 2**n - 1):
        parts = nx.number_connected_components(graph.subgraph(i for i in range(n) if state >> i & 1))
        true = np.bincount(sizes, gossip[state])
        ours = growth_law(network, np.arange(parts, n), parts)[sizes[state] - parts :]
        assert (ours.cumsum(axis=1) <= true.cumsum() + 1e-12).all()


def test_no_placing_of_deliveries_leaves_less_unreached_than_is_charged():
    network = Network(topology=nx.random_labeled_tree(14, seed=0), weights=range(14))
    hops = nx.floyd_warshall_numpy(nx.Graph(network.links), weight=None)
    least = min(
        np.arange(14) @ ((hops[a] > 0) & (hops[b] > 1) & (hops[c] > 1))
        for a, b, c in product(range(14), repeat=3)
    )
    assert least / 2 < least_unreached(hops, np.arange(14.0), (1, 2)) <= least + 1e-9


def test_the_gradient_is_the_soft_bounds():
    network = Network(0.3, (0.9, 0.5, 0.7, 0.6), topology="star", weights=(1, 2, 1, 3), penalty="log")
    dual = Dual(network, Spread(network), 5, (2, 1))
    rng = np.random.default_rng(0)
    prices = DualPoint(rng.normal(size=dual.shape), rng.random(dual.relaxation.parameters.shape))
    step = DualPoint(*(1e-3 * rng.normal(size=part.shape) for part in prices))
    ahead, behind = (
        dual.smoothed(DualPoint(*(p + sign * s for p, s in zip(prices, step, strict=True))), 0.1)[0]
        for sign in (1, -1)
    )
    slope = sum((part * own).sum() for part, own in zip(dual.smoothed(prices, 0.1)[1], step, strict=True))
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("relaxation", [StaleCounts, Spread])
@settings(max_examples=10)
@given(reference.any_networks(receivers=(1, 2, 3), v_max=8))
def test_a_blind_relaxation_stays_under_the_optimum_where_nothing_is_left_to_luck(relaxation, network):
    sure = with_fields(network, {"p": 1, "topology": "complete", "p_v": 1.0 * (network.links > 0)})
    assert blind_bound(sure, relaxations=[relaxation], effort=0.05) <= oracle.solve(sure).bounds[1]


@pytest.mark.slow
@pytest.mark.parametrize("relaxation", [StaleCounts, Spread])
@pytest.mark.parametrize(
    ("name", "optimum"),
    [("default", 4.86603), ("strong-gossip", 7.06905), ("slow-source", 1.91276), ("relay", 4.4881)],
)
def test_a_blind_relaxation_stays_under_the_optimum_over_beliefs(relaxation, name, optimum):
    assert blind_bound(SCENARIOS[name], relaxations=[relaxation], effort=0.2) <= optimum


@pytest.mark.slow
def test_without_feedback_the_bound_passes_the_optimum_of_full_feedback():
    assert blind_bound(SCENARIOS["default"], effort=0.2) > 1.03 * 4.629932
