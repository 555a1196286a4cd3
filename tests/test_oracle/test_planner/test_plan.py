import dataclasses
import warnings

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import agents
import oracle
from experiments.yardsticks import large_scenarios
from gossip_env import SCENARIOS, Network
from oracle import cache
from oracle.bound.cached import bound_arrays, bound_file
from oracle.planner.basis import PRODUCTS, Basis, Weights
from oracle.planner.planning import plan_file
from oracle.planner.value import Value
from oracle.scoring import second_core
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

BRIEF = {"steps": 16_000, "warm_up": 150}


@given(reference.any_networks(receivers=(1, 2, 3, 4)), st.integers(0, 99))
def test_q_is_the_cost_plus_the_true_mean_of_u_for_any_weights(network, seed):
    basis = Basis(network)
    rng = np.random.default_rng(seed)
    model = oracle.sparse_model(network)
    knots = basis.steps.shape[2]
    rate_knots = basis.rate_hats.shape[2]
    colours = len(basis.shares)
    weights = Weights(
        rng.random((knots, len(basis.classes))),
        rng.random(basis.g_steps.shape[1]),
        rng.random((rate_knots, colours * PRODUCTS)) / network.receivers,
        rng.normal(size=(basis.grid.by_v_tx.shape[1], PRODUCTS)),
    )
    value = Value(basis, weights)
    u, q = value.u_and_q(model.states)
    np.testing.assert_allclose(
        q, model.costs + np.column_stack([matrix @ u for matrix in model.transitions]), atol=1e-9
    )
    assert u[0] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lossy", "line-3", "deadline"])
def test_the_plan_is_nearly_optimal_and_knows_its_cost(name):
    planned = oracle.plan(SCENARIOS[name])
    score = oracle.evaluate(SCENARIOS[name], planned)
    assert score.gap < 0.002
    assert planned.average_cost == pytest.approx(score.average_cost, abs=np.ptp(planned.interval) + 1e-6)


@pytest.mark.slow
@settings(max_examples=6, phases=[Phase.generate])  # Shrinking would plan hundreds of times.
@given(reference.any_networks(receivers=(1, 2, 3), v_max=12))
def test_any_small_network_gets_a_good_plan(network):
    score = oracle.evaluate(network, oracle.plan(network))
    assert score.average_cost <= 1.005 * score.optimal_cost + 1e-6


@pytest.mark.slow
def test_a_directed_and_disconnected_graph_gets_a_plan_that_stays_off_the_cap(rough_plans):
    graph = nx.disjoint_union_all(
        [nx.gnp_random_graph(7, 0.25, 1, True), nx.path_graph(3, nx.DiGraph), nx.empty_graph(1, nx.DiGraph)]
    )
    network = Network(0.3, np.linspace(0.4, 0.9, 11), v_max=40, topology=graph)
    ours, theirs = (
        oracle.simulate(network, policy, regret=False, **BRIEF)
        for policy in (oracle.plan(network), agents.MaxWeight(network, 2, 0))
    )
    assert ours.cap_mass == 0
    assert ours.interval[1] < theirs.interval[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", large_scenarios())
def test_a_large_scenarios_figures_ship_and_are_true(name, tmp_path, monkeypatch):
    network = SCENARIOS[name]
    monkeypatch.setenv("GOSSIP_ENV_CACHE", str(tmp_path))  # So only intact files that ship are found.
    assert cache.stored(plan_file(network)) is not None
    assert cache.stored(bound_file(network)) is not None
    planned = oracle.plan(network)
    score = oracle.simulate(network, planned, seed=1, confidence=0.9999, **BRIEF)
    assert (
        score.lower_bound
        < score.interval[0]
        < score.best_known_cost
        < score.interval[1]
        < 1.05 * score.interval[0]
    )
    assert score.gap is None
    assert score.optimal_cost is None
    assert score.gap_at_most == score.average_cost / score.lower_bound - 1


@pytest.mark.slow
def test_a_small_ring_is_planned_as_well_as_one_whose_links_all_but_agree():
    ring = SCENARIOS["ring-10"]
    jitter = np.random.default_rng(0).uniform(1 - 1e-6, 1, ring.links.shape)
    all_but_equal = dataclasses.replace(ring, p_v=ring.links * jitter, topology="complete")
    assert oracle.plan(ring, seed=1).average_cost < 1.001 * oracle.plan(all_but_equal).average_cost


def random_actions_on_a_ring(network, q_t, q_s):
    """The closed form, from the mean least age on each length of arc."""
    n = network.receivers
    p_v = network.p_v
    least = {}
    for length in range(n, 0, -1):
        outside = {0: {}, 1: {1: 1 - (1 - p_v) ** 2}}.get(n - length, {1: 2 * p_v * (1 - p_v), 2: p_v**2})
        served = q_t * network.p * length / n
        heard = (1 - q_t) * sum(chance * least[length + more] for more, chance in outside.items())
        least[length] = (1 + served * (1 - q_s) / q_s + heard) / (served + (1 - q_t) * sum(outside.values()))
    return network.alpha * n * least[1] + network.c_tx * q_t + network.c_s * q_s


@pytest.mark.slow
def test_intervals_that_the_plan_narrows_cover_the_closed_form():
    network = SCENARIOS["ring-20"]
    true = random_actions_on_a_ring(network, 0.4, 0.3)
    chances = [0.3, *[0.02] * 20, 0.3]
    assert true == pytest.approx(87.299800)
    runs, plain = (
        [
            oracle.simulate(
                network,
                lambda s: np.tile(chances, (len(s), 1)),
                4_800,
                lanes=24,
                warm_up=100,
                seed=seed,
                regret=regret,
            )
            for seed in range(count)
        ]
        for regret, count in ((None, 60), (False, 5))
    )
    assert 53 <= sum(run.interval[0] <= true <= run.interval[1] for run in runs) <= 60
    assert np.mean([np.ptp(run.interval) for run in runs]) < 0.7 * np.mean(
        [np.ptp(run.interval) for run in plain]
    )


@pytest.mark.slow
def test_a_plan_is_made_once_in_whatever_form_its_network_comes(rough_plans, monkeypatch):
    network = Network(0.4, v_max=4)
    first = oracle.plan(network)
    bound = oracle.lower_bound(network)
    twin = Network(0.4, [0.8] * 2, network.links, v_max=4)
    with monkeypatch.context() as patch:
        patch.setattr("oracle.planner.planning.fit", pytest.fail)
        patch.setattr("oracle.bound.cached.bound_arrays", pytest.fail)
        assert oracle.plan(twin).average_cost == first.average_cost
        assert oracle.lower_bound(twin) == bound
    (cache.cache_folder() / plan_file(network)).write_bytes(b"damaged")
    assert (
        oracle.plan(network).average_cost == first.average_cost != oracle.plan(network, seed=1).average_cost
    )


@pytest.mark.slow
def test_a_cache_that_cannot_be_written_only_costs_time(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("GOSSIP_ENV_CACHE", str(tmp_path / "file" / "cache"))
    assert oracle.plan(Network(receivers=1)).average_cost == pytest.approx(2.525026701, rel=0.002)


def test_a_user_who_beats_the_best_known_cost_is_told(monkeypatch):
    network = SCENARIOS["ring-10"]
    planned = oracle.plan(network)
    warnings.simplefilter("error")
    assert oracle.simulate(network, planned, **BRIEF).notes == ()
    monkeypatch.setattr(
        "oracle.scoring.yardstick.plan",
        lambda _: dataclasses.replace(planned, average_cost=20, interval=(19.9, 20.1)),
    )
    with pytest.warns(UserWarning, match="beats the best known cost, 20.0000"):
        assert oracle.simulate(network, planned, **BRIEF).gap_to_best_known < 0


@pytest.mark.slow
def test_without_a_plan_the_plain_cost_still_comes_with_the_reason(monkeypatch):
    monkeypatch.setattr("oracle.scoring.yardstick.UNASKED_WORK", 0)
    network = Network(p=np.linspace(0.5, 0.9, 17), p_v=0, v_max=3)
    score = oracle.simulate(network, lambda states: 0 * states[:, 0], **BRIEF)
    assert score.average_cost == 51
    assert score.best_known_cost is None
    assert "call oracle.plan" in score.notes[0]
    assert 0 < score.lower_bound <= 51


def test_the_regret_wrappers_take_a_plan():
    planned = oracle.plan(SCENARIOS["ring-10"])
    env = oracle.RegretWrapper(gym.make("GossipVAoI-v0", scenario="ring-10"), planned)
    state, _ = env.reset(options={"state": [0, *range(10)]})
    assert env.step(1)[4]["regret"] == planned.q(state)[0, 1] - planned.q(state).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize("program", [second_core.PROGRAM, "raise SystemExit(1)"])
def test_a_bound_from_a_second_core_is_the_same_and_its_failure_only_costs_time(
    program, monkeypatch, tmp_path
):
    network = Network(0.4, v_max=3)
    proven_here = []
    expected = float(bound_arrays(network)["bound"])
    (tmp_path / "file").touch()
    monkeypatch.setenv("GOSSIP_ENV_CACHE", str(tmp_path / "file" / "unwritable"))
    monkeypatch.setattr(second_core, "thread_count", lambda: 2)
    monkeypatch.setattr(second_core, "PROGRAM", program)
    monkeypatch.setattr(
        "oracle.bound.cached.bound_arrays", lambda *given: proven_here.append(1) or bound_arrays(*given)
    )
    with second_core.bound_meanwhile(network) as proven:
        assert proven() == expected
        assert bool(proven_here) == ("SystemExit" in program)
