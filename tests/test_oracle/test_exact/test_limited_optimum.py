import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import experiments
import oracle
from gossip_env import SCENARIOS, GossipEnv, GossipVectorEnv, Network
from oracle.exact.rvi import remembered_solution

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

# From a grid over beliefs, and the cost of a policy, both found by other code than ours.
KNOWN = {
    ("default", "direct"): (4.629932, 4.62999),
    ("default", "none"): (4.8636, 4.86603),
    ("strong-gossip", "direct"): (6.339512, 6.34374),
    ("strong-gossip", "none"): (7.037, 7.06905),
    ("slow-source", "direct"): (1.63135, 1.63135),
    ("slow-source", "none"): (1.9111, 1.91276),
    ("relay", "direct"): (4.342993, 4.35187),
    ("relay", "none"): (4.48810, 4.48810),
}
NONE = SCENARIOS["default-none"]


def pair(name, feedback):
    return replace(SCENARIOS[name], v_max=60, feedback=feedback)


@cache
def solved(network):
    return oracle.solve(network)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "feedback"), KNOWN)
def test_the_bounds_are_close_and_agree_with_the_known_answers(name, feedback):
    (low, high) = solved(pair(name, feedback)).bounds
    (least, most) = KNOWN[name, feedback]
    assert low <= most + 1e-5
    assert high >= least - 1e-5
    assert 0 <= high - low <= 0.001 * low + 1e-8


@pytest.mark.slow
def test_the_optimum_is_not_given_as_less_than_that_with_full_feedback():
    network = Network(alpha=0.4, p=0.7, p_v=0.4)
    seeing = oracle.solve(network).average_cost
    assert oracle.solve(replace(network, feedback="direct")).bounds[0] >= seeing - 1e-7


@pytest.mark.slow
@settings(max_examples=5)
@given(
    st.sampled_from([0.2, 0.6, 1.0]),
    st.lists(st.sampled_from([0.5, 0.8, 1.0]), min_size=1, max_size=2),
    st.sampled_from([0.0, 0.3, 0.9]),
    st.sampled_from([0.0, 0.5, 2.0]),
    st.sampled_from(["slot", "instant"]),
)
def test_less_feedback_never_costs_less_and_the_policy_attains_its_bound(alpha, p, p_v, weight, sampling):
    weights = [1, weight][: len(p)]
    network = Network(alpha, p, p_v, 1, 2, 50, len(p), weights=weights, sampling=sampling)
    full, direct, none = (
        oracle.solve(replace(network, feedback=one), 0.02) for one in ("full", "direct", "none")
    )
    assert full.bounds[0] <= direct.bounds[1] + 1e-6
    assert direct.bounds[0] <= none.bounds[1] + 1e-6
    for best in (direct, none):
        low, high = oracle.simulate(
            best.network, best, 64_000, warm_up=100, regret=False, confidence=0.9999
        ).interval
        assert low - 0.003 <= best.bounds[1] <= high + 0.003


@pytest.mark.slow
def test_without_gossip_direct_is_full_and_with_sure_deliveries_none_is_direct():
    low, high = oracle.solve(pair("no-gossip", "direct")).bounds
    assert low - 1e-6 <= oracle.solve(pair("no-gossip", "full")).average_cost <= high + 1e-6
    direct, none = (oracle.solve(Network(p=1, v_max=60, feedback=one)).bounds for one in ("direct", "none"))
    assert max(direct[0], none[0]) <= min(direct[1], none[1]) + 1e-9


@pytest.mark.slow
def test_a_source_that_never_changes_costs_nothing():
    assert oracle.solve(Network(alpha=0, feedback="none")).bounds == pytest.approx((0, 0), abs=1e-7)


@pytest.mark.slow
def test_a_cap_that_matters_earns_a_warning_and_no_gap(hasty_yardsticks):
    network = Network(v_max=3, feedback="none")
    with pytest.warns(oracle.CapWarning, match="the bounds leave out the cap") as caught:
        best = oracle.solve(network)
    assert caught[0].filename == __file__
    score = oracle.simulate(network, best, 2_000, warm_up=50)
    assert score.gap is None
    assert score.lower_bound == oracle.lower_bound(network)
    assert "raise v_max" in score.notes[0]


@pytest.mark.parametrize("fields", [{"receivers": 3}, {"penalty": "square"}, {"p": [0.8, 0], "p_v": 0}])
def test_elsewhere_solve_points_to_the_planner(fields):
    with pytest.raises(ValueError, match=r"feedback='direct'.*oracle\.plan"):
        oracle.solve(Network(feedback="direct", **fields))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "feedback"), [("slow-source", "none"), ("relay", "direct")])
def test_the_plan_is_near_the_optimum_without_help_from_the_solver(name, feedback, monkeypatch):
    network = pair(name, feedback)
    with monkeypatch.context() as patch:
        patch.setattr("oracle.exact.rvi.solve_beliefs", None)
        patch.setattr("oracle.exact.rvi.new_values", None)
        planned = oracle.plan(network)
    assert planned.average_cost == pytest.approx(KNOWN[name, feedback][1], rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("make", [solved, oracle.plan], ids=["solve", "plan"])
def test_predict_starts_afresh_lane_by_lane_and_leaves_its_memory_as_it_was(make, hasty_yardsticks):
    policy = pickle.loads(pickle.dumps(make(NONE)))
    envs = GossipVectorEnv(50, network=NONE)
    seen = envs.reset(seed=0)[0]
    memory = None
    for _ in range(20):
        actions, memory = policy.predict(seen, state=memory)
        seen = envs.step(actions)[0]
    starts = np.arange(50) % 2 == 0
    carried = policy.predict(seen, memory)[0]
    fresh = policy.predict(seen)[0]
    assert (carried != fresh).any()
    np.testing.assert_array_equal(policy.predict(seen, memory, starts)[0], np.where(starts, fresh, carried))
    assert policy.predict(seen[3])[0] == fresh[3]
    with pytest.raises(ValueError, match="state is of 50 lanes"):
        policy.predict(seen[:2], memory)
    for method in (policy.policy, policy.q, policy.value):
        with pytest.raises(ValueError, match=r"feedback='none'.*predict"):
            method(seen)


def test_with_full_feedback_predict_is_the_policy():
    best = remembered_solution(Network(v_max=6))
    states = oracle.all_states(Network(v_max=6))
    actions, memory = best.predict(states)
    assert actions.tolist() == best.policy(states).tolist()
    assert memory is None


@pytest.mark.slow
def test_the_bound_is_at_least_that_of_full_feedback_or_that_optimum(hasty_yardsticks):
    assert oracle.lower_bound(SCENARIOS["ring-20-direct"]) >= oracle.lower_bound(SCENARIOS["ring-20"])
    assert 4.629932 - 1e-6 <= oracle.lower_bound(NONE) <= KNOWN["default", "none"][1]


def idle(observations):
    return 0 * observations[:, 0]


@pytest.mark.parametrize(
    "ask",
    [
        lambda: oracle.evaluate(NONE, idle),
        lambda: oracle.diagnose(NONE, idle),
        lambda: oracle.thresholds(NONE, idle),
        lambda: oracle.sparse_model(NONE),
        lambda: oracle.solve_constrained(NONE, 0.2),
        lambda: oracle.check_claims(solved(NONE)),
        lambda: oracle.RegretWrapper(GossipEnv(network=NONE)),
        lambda: oracle.VectorRegretWrapper(GossipVectorEnv(2, network=NONE), solved(NONE)),
        lambda: experiments.plot_frontier(NONE),
        lambda: experiments.plot_policy_3d(NONE, idle),
        lambda: experiments.plot_policy_slices(NONE, idle),
        lambda: experiments.plot_thresholds(NONE, {"idle": idle}),
        lambda: experiments.sweep(NONE, "alpha", [0.2], exact=True),
        lambda: experiments.sweep(Network(), "feedback", ["full", "none"], exact=True),
        lambda: experiments.write_policy("unwritten.csv", NONE, idle),
    ],
)
def test_what_rests_on_the_state_refuses_limited_feedback_by_name(ask):
    with pytest.raises(ValueError, match=r"needs feedback='full'.*feedback='none'"):
        ask()
