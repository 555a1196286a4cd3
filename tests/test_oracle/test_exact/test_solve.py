import dataclasses
import os
import pickle
import subprocess
import sys
import tracemalloc
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from gossip_env import SCENARIOS, Network
from oracle.exact.backward_pair import pass_backward
from oracle.exact.sweep_pair import sweep_pair, work_space
from oracle.law.transitions import law_of
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

SCENARIO_ANSWERS = {
    "default": (3_311, 4.629931688),
    "strong-gossip": (10_416, 6.339511632),
    "equal-links": (3_311, 5.262092872),
    "no-gossip": (6_201, 5.410142769),
    "slow-source": (819, 1.631349926),
    "fast-source": (23_821, 11.050900286),
    "costly": (10_416, 12.382921917),
    "relay": (6_201, 4.342992942),
    "lossy": (121_836, 25.464080727),
}
OTHER_ANSWERS = [
    (Network(1, 1, 1, 2, 3, 10), 6.5),
    (Network(1, 1, 0, 1, 1, 10), 6),
    (Network(0.9, 0.5, 0.5, 20, 40, 5), 10),
    (Network(0.5, 0, 0.5, 1, 1, 8), 16),
    (Network(0, 0.5, 0.5, 1, 1, 6), 0),
    (Network(0.001, 0.8, 0.5, 2, 3, 8), 0.011991634),
    (Network(0.5, 0.8, 0.5, 0, 0, 12), 2.626805651),
    (Network(receivers=1), 2.525026701),
    (Network(alpha=0.3, v_max=10, receivers=3), 4.173995459),
    (Network(alpha=0.3, v_max=10, receivers=3, topology="line"), 4.378421865),
    (Network(alpha=0.3, v_max=6, receivers=4, topology="ring"), 5.778934518),
    (Network(alpha=0.3, v_max=6, receivers=4, topology="star"), 5.778173156),
    (SCENARIOS["weighted"], 6.923907498),
    (Network(weights=(1, 0)), 2.525026701),
    (SCENARIOS["square"], 8.065063396),
    (Network(penalty="log"), 3.016573095),
    (SCENARIOS["deadline"], 4.703890458),
    (SCENARIOS["instant"], 3.111099586),
    (SCENARIOS["aoi"], 7.790595639),
    (Network(1, 0.4, 0.8, 5, v_max=60, sampling="instant"), 10.385841400),
    (Network(1, 0.8, 0, 0, v_max=30, sampling="instant"), 3.75),
    (Network(1, 1, 0, 0, weights=(13, 1), penalty=("linear", "square"), sampling="instant"), 22),
    (
        Network(1, (0.9, 0.5), 0, 0, v_max=50, penalty=(range(0, 663, 13), "square"), sampling="instant"),
        36.250585243,
    ),
    (Network(0.6, v_max=14, topology="line", weights=(1, 2, 4), sampling="instant"), 11.405845935),
    (Network(0, penalty=(2, 5)), 4),
]


@pytest.mark.parametrize("name", SCENARIO_ANSWERS)
def test_a_scenario_has_its_known_optimum_and_stays_off_the_cap(name):
    warnings.simplefilter("error")
    best = oracle.solve(SCENARIOS[name])
    states, cost = SCENARIO_ANSWERS[name]
    assert len(best.values) == states
    assert best.average_cost == pytest.approx(cost, abs=1e-7)
    assert 0 <= best.bounds[1] - best.bounds[0] <= 1e-9
    assert best.cap_mass < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["line-3", "ring-4", "star-4", "ring-6"])
def test_the_larger_scenarios_stay_off_the_cap(name):
    assert oracle.solve(SCENARIOS[name]).cap_mass < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("network", "cost"), OTHER_ANSWERS)
def test_edges_and_other_sizes_have_their_known_optimum(network, cost):
    best = oracle.solve(network)
    assert best.average_cost == pytest.approx(cost, abs=1e-7)
    assert oracle.evaluate(network, best).average_cost == pytest.approx(cost, abs=1e-7)


@pytest.mark.slow
@settings(max_examples=60)
@given(reference.any_networks(receivers=(1, 2, 2, 3)))
def test_the_optimum_is_the_linear_programs_and_its_own_policys(network):
    best = oracle.solve(network)
    assert best.average_cost == pytest.approx(reference.optimum_by_linear_program(network), abs=1e-7)
    assert oracle.evaluate(network, best.policy).average_cost == pytest.approx(best.average_cost, abs=1e-8)


@pytest.mark.slow
@given(reference.any_networks(receivers=(1, 2, 3)))
def test_matrices_and_q_are_those_of_the_enumerated_model(network):
    moves, costs = reference.dense_model(network)
    model = oracle.sparse_model(network)
    best = oracle.solve(network)
    assert list(map(tuple, model.states)) == reference.states_of(network)
    np.testing.assert_allclose([matrix.toarray() for matrix in model.transitions], moves, atol=1e-14)
    np.testing.assert_allclose(model.costs, costs, rtol=1e-14)
    u = best.value(model.states)
    np.testing.assert_allclose(best.q(model.states), costs + (moves @ u).T, atol=1e-10)
    np.testing.assert_allclose(best.q(model.states).min(axis=1), best.average_cost + u, atol=1e-8)


@given(reference.any_networks(v_max=30, sampling=["slot"]))
def test_the_two_receiver_sweep_is_the_matrices_update(network):
    values = np.random.default_rng(0).random(network.state_count) * 9
    expected, bounds = reference.bellman_update(oracle.sparse_model(network), values, 0.9)
    assert sweep_pair(work_space(law_of(network), False), values, 0.9, False) == pytest.approx(
        bounds, abs=1e-10
    )
    np.testing.assert_allclose(values - values[0], expected, atol=1e-10)


@given(reference.any_networks(symmetric=True, v_max=30, sampling=["slot"]))
def test_solving_half_of_a_symmetric_pair_equals_solving_it_all(network):
    best = oracle.solve(network)
    model = oracle.sparse_model(network)
    values = np.zeros(network.state_count)
    for _ in range(best.iterations):
        values, _ = reference.bellman_update(model, values, 1 - network.alpha**8 / 4)
    np.testing.assert_allclose(best.values, values, atol=1e-9)


@given(reference.any_networks(v_max=12, sampling=["slot"]), st.integers(40, 50))
def test_a_warm_start_changes_no_answer_and_no_warning(network, v_max):
    network = dataclasses.replace(network, v_max=v_max)
    found = []
    for lowest_cap in (v_max, v_max + 1):
        with (
            mock.patch("oracle.exact.tables.LOWEST_CAP", lowest_cap),
            warnings.catch_warnings(record=True) as said,
        ):
            warnings.simplefilter("always")
            found.append((oracle.solve(network), len(said)))
    (quick, quick_warnings), (plain, plain_warnings) = found
    assert quick.average_cost == pytest.approx(plain.average_cost, abs=2e-9)
    assert quick_warnings == plain_warnings
    np.testing.assert_allclose(quick.values, plain.values, atol=1e-6)


@pytest.mark.parametrize("name", ["default", "relay", "no-gossip", "deadline", "weighted"])
def test_a_backward_pass_leaves_the_optimal_values_as_they_are(name):
    network = SCENARIOS[name]
    best = oracle.solve(network)
    values = best.values.copy()
    pass_backward(work_space(law_of(network), False), values, best.average_cost, False)
    np.testing.assert_allclose(values, best.values, atol=1e-7)


def test_too_few_iterations_raise_with_true_bounds():
    with pytest.raises(oracle.NotConverged, match="max_iterations=5") as caught:
        oracle.solve(Network(), max_iterations=5)
    low, high = pickle.loads(pickle.dumps(caught.value)).bounds
    assert low < 4.629931688 < high < 50


@pytest.mark.parametrize(
    "network", [Network(0.9, 0.5, 0.5, 20, 40, 5), Network(p=0, v_max=40), Network(v_max=6)]
)
def test_a_cap_that_distorts_is_warned_of(network):
    with pytest.warns(oracle.CapWarning, match="raise v_max"):
        oracle.solve(network)


@pytest.mark.parametrize("network", [Network(weights=(1, 0), p_v=0), Network(v_max=3, penalty=(0, 0, 0, 10))])
def test_a_cap_that_changes_no_cost_earns_no_warning(network):
    warnings.simplefilter("error")
    score = oracle.evaluate(network, oracle.solve(network))
    assert score.trapped is False
    assert score.cap_mass < 1e-8


def test_a_penalty_that_rises_only_past_the_cap_is_warned_of():
    with pytest.warns(oracle.CapWarning, match="raise v_max"):
        oracle.solve(Network(penalty=[0] * 25 + [9]))


def test_a_network_without_one_answer_says_why():
    with pytest.raises(ValueError, match="depends on the start state"):
        oracle.solve(Network(alpha=0, p=0))


@pytest.mark.parametrize(
    "network", [SCENARIOS["ring-20"], Network(v_max=10**6), Network(receivers=1_000, v_max=10**5)]
)
@pytest.mark.parametrize(
    "work", [oracle.solve, oracle.sparse_model, lambda network: oracle.evaluate(network, len)]
)
def test_a_network_too_large_is_refused_with_its_size(network, work):
    with pytest.raises(oracle.TooLarge, match=r"has \S+ states.*GB of memory.*Lower v_max or receivers"):
        work(network)


def test_the_refusal_goes_by_the_free_memory(monkeypatch):
    monkeypatch.setattr("oracle.law.limits.free_memory", lambda: 2 * 10**8)
    with pytest.raises(oracle.TooLarge, match="21,574,201 states"):
        oracle.solve(Network(v_max=400))


def test_memory_grows_as_the_states_do():
    per_state = []
    for v_max in (20, 30, 66):
        network = dataclasses.replace(Network(), v_max=v_max)
        tracemalloc.start()
        oracle.evaluate(network, oracle.solve(network))
        per_state.append(tracemalloc.get_traced_memory()[1] / network.state_count)
        tracemalloc.stop()
    assert per_state[2] < 1.5 * per_state[1]


@pytest.mark.parametrize("states", [[[1, 0, 2]], [[0, 0, 21]], [[0, 1]], [[0, 0.5, 1]], [[-1, 0, 0]]])
def test_an_impossible_state_has_no_value(states):
    best = oracle.solve(Network())
    for method in (best.policy, best.value, best.q):
        with pytest.raises(ValueError, match="states must"):
            method(states)


def test_ties_go_to_idling_then_to_the_oldest_then_the_first():
    assert oracle.solve(Network(alpha=0, c_tx=0, c_s=0)).policy([[0, 0, 0], [0, 3, 3]]).tolist() == [0, 1]
    assert not oracle.solve(Network(p=0, c_tx=0, c_s=0)).policy(oracle.all_states(Network())).any()


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8])
@pytest.mark.parametrize("network", [SCENARIOS["default"], SCENARIOS["relay"], Network(receivers=1)])
def test_the_bounds_hold_the_optimum(network, tol):
    (low, high) = oracle.solve(network, tol).bounds
    close = oracle.solve(network, 1e-12).bounds
    assert low <= close[0] <= close[1] <= high <= low + tol


@pytest.mark.parametrize("v_max", [8, 50])
def test_bounds_claim_no_more_than_rounding_allows(v_max):
    best = oracle.solve(Network(0.3, 0, 0.5, 1, 1, v_max), tol=1e-18)
    low, high = best.bounds
    assert low < 2 * v_max < high
    assert np.spacing(best.values.max()) < high - low < 1e-9


PAIR_SWEEP_WITH_BOUNDS_CHECKS = """
import numpy as np
from gossip_env import Network
from oracle.exact.backward_pair import pass_backward
from oracle.exact.sweep_pair import VECTOR, kept_count, sweep_pair, work_space
from oracle.law.transitions import law_of

for network in (Network(v_max=v_max) for v_max in range(1, 2 * VECTOR + 3)):
    for half in (False, True):
        work, values = work_space(law_of(network), half), np.zeros(kept_count(network.v_max, half))
        assert half or len(values) == network.state_count
        sweep_pair(work, values, 1.0, half)
        pass_backward(work, values, 1.0, half)
"""


@pytest.mark.slow
def test_the_two_receiver_sweep_never_leaves_its_arrays():
    command = [sys.executable, "-c", PAIR_SWEEP_WITH_BOUNDS_CHECKS]
    uncompiled = subprocess.run(
        command, env={**os.environ, "NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert uncompiled.returncode == 0
    assert uncompiled.stderr == ""
