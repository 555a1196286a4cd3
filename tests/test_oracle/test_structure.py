import dataclasses

import numpy as np
import pytest
from hypothesis import given

import agents
import oracle
from gossip_env import SCENARIOS, Network
from gossip_env.network.dynamics import forced_step
from oracle.chains.long_run import long_run
from oracle.law.states import index_of
from oracle.scoring.policies.adapting import admit
from oracle.scoring.tabulation import tabulate
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

GENERAL = {"lemma_1", "lemma_2", "theorem_1"}


def with_status(claims, status):
    return {name for name, claim in claims.items() if claim.status == status}


@pytest.mark.slow
@given(reference.any_networks(symmetric=True, v_max=12))
def test_every_claim_holds_with_symmetric_links(network):
    best = oracle.solve(network)
    claims = oracle.check_claims(best)
    excused = {"closing"} if network.p_v < network.p or network.c_tx == 0 else set()
    excused |= set() if network.samples else {"theorem_1"}
    assert with_status(claims, "holds") == set(claims) - excused
    assert not any(map(len, oracle.diagnose(network, best).breaks.values()))


@pytest.mark.slow
@given(reference.any_networks(receivers=(1, 2, 3, 4), v_max=10))
def test_order_monotonicity_and_the_sampling_threshold_hold_on_any_network(network):
    claims = oracle.check_claims(oracle.solve(network))
    assert with_status(claims, "holds") >= GENERAL - (set() if network.samples else {"theorem_1"})
    assert not with_status(claims, "fails")


@pytest.mark.slow
@given(reference.any_networks(receivers=(3, 4), symmetric=True))
def test_serving_the_oldest_is_best_on_complete_graphs(network):
    claims = oracle.check_claims(oracle.solve(network))
    assert with_status(claims, "holds") >= {"lemma_3", "lemma_4"}
    assert not with_status(claims, "fails")


@pytest.mark.parametrize(
    ("claim", "state", "change"),
    [
        ("lemma_2", (1, 5, 5), -20),
        ("lemma_3", (1, 5, 3), 0.01),
        ("lemma_4", (0, 0, 3), 20),
        ("theorem_1", (6, 8, 8), -200),
        ("theorem_2", (0, 9, 2), 20),
        ("closing", (2, 2, 2), 50),
    ],
)
def test_a_check_fails_on_broken_values(claim, state, change):
    best = oracle.solve(SCENARIOS["strong-gossip"])
    values = best.values.copy()
    values[index_of(best.network, np.array([state]))] += change
    broken = oracle.check_claims(dataclasses.replace(best, values=values))[claim]
    assert oracle.check_claims(best)[claim].status == "holds"
    assert broken.status == "fails"
    assert broken.verdict.startswith(f"fails at {broken.state}, by ")
    assert abs(broken.state[0] - state[0]) <= 1


@pytest.mark.slow
@given(reference.networks(family=True, v_max=10), reference.CHANCES, reference.CHANCES)
def test_the_difference_threshold_needs_equal_links_but_not_equal_costs(network, p, p_v):
    claims = oracle.check_claims(oracle.solve(dataclasses.replace(network, p=p, p_v=p_v)))
    assert claims["theorem_2"].status == "holds"
    assert with_status(claims, "fails") == set()


def test_unequal_weights_break_symmetry_and_serving_the_older():
    best = oracle.solve(SCENARIOS["weighted"])
    assert oracle.check_claims(best)["lemma_3"].reason == "the receivers' costs differ"
    assert with_status(oracle.check_claims(best, ignore_assumptions=True), "fails") == {"lemma_3", "lemma_4"}


def test_the_order_check_fails_on_broken_dynamics(monkeypatch):
    monkeypatch.setattr(
        "oracle.structure.claims.forced_step", lambda *arguments: forced_step(*arguments) % 20
    )
    claim = oracle.check_claims(oracle.solve(Network()))["lemma_1"]
    assert claim.status == "fails"
    assert claim.amount == 19


def test_in_relay_serving_the_older_is_not_always_best():
    best = oracle.solve(SCENARIOS["relay"])
    assert (
        oracle.check_claims(best)["lemma_4"].verdict == "does not apply, because the links are not symmetric"
    )
    assert oracle.check_claims(best, ignore_assumptions=True)["lemma_4"].status == "fails"
    run = long_run(best.network, tabulate(admit(best.network, best)))
    actions = run.actions[:, 0]
    (_, v_1, v_2) = run.states.T
    assert run.share @ ((actions == 1) & (v_1 < v_2) | (actions == 2) & (v_2 < v_1)) == pytest.approx(
        0.039, abs=5e-4
    )


@pytest.mark.parametrize(
    ("name", "direction"), [("default", 1), ("strong-gossip", -1), ("equal-links", 0), ("costly", 1)]
)
def test_the_threshold_tables_give_back_the_policy(name, direction):
    best = oracle.solve(SCENARIOS[name])
    tables = oracle.thresholds(best.network, best)
    states = oracle.all_states(best.network)
    k, v_1, v_2 = states.T
    beyond = np.abs(v_1 - v_2) >= tables.transmit[k, np.minimum(v_1, v_2)]
    rebuilt = np.where(
        k >= tables.sample[v_1, v_2], 3, (beyond == (direction >= 0)) * np.where(v_1 >= v_2, 1, 2)
    )
    assert tables.direction == direction
    np.testing.assert_array_equal(rebuilt, best.policy(states))


@pytest.mark.parametrize(
    ("state", "action", "kind"),
    [
        ([2, 2, 2], 0, "sampling_threshold"),
        ([0, 3, 2], 2, "serve_older"),
        ([0, 5, 2], 0, "difference_threshold"),
    ],
)
def test_a_diagnosis_finds_the_one_state_that_was_spoiled(state, action, kind):
    best = oracle.solve(Network())

    def spoiled(states):
        return np.where((states == state).all(axis=1), action, best.policy(states))

    diagnosis = oracle.diagnose(Network(), spoiled)
    assert {name: found.tolist() for name, found in diagnosis.breaks.items() if len(found)} == {kind: [state]}
    assert [(list(s.state), s.action) for s in diagnosis.costliest] == [(state, action)]


@pytest.mark.parametrize("baseline", [agents.RoundRobin, agents.Random])
def test_regret_sums_to_the_excess_cost(baseline):
    score = oracle.evaluate(Network(), baseline(Network()))
    diagnosis = oracle.diagnose(Network(), baseline(Network()))
    assert diagnosis.total_regret == pytest.approx(score.average_cost - score.optimal_cost, abs=1e-7)
    regrets = [state.regret for state in diagnosis.costliest]
    assert regrets == sorted(regrets, reverse=True)
