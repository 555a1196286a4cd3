"""Multiplying all costs by one number changes no policy, no gap and no claim."""

import math
from dataclasses import replace

import numpy as np
import pytest

import oracle
from gossip_env import SCENARIOS, GossipEnv, Network
from oracle.law.units import cost_unit

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")
FACTORS = [1e-60, 1e-12, 1e-4, 1e4, 1e12, 1e60]
PAIR = Network(v_max=6)
NETWORKS = {
    "pair": PAIR,
    "warm start": Network(v_max=40),
    "free actions, with many ties": Network(c_tx=0, c_s=0, v_max=6),
    "ring": Network(receivers=4, topology="ring", v_max=4),
    "deadline": Network(p=(0.9, 0.4), weights=(3, 1), penalty=(0, 0, 0, 5), v_max=6),
}


def times(network, factor):
    weights = np.multiply(network.weights, factor).tolist()
    return replace(network, c_tx=network.c_tx * factor, c_s=network.c_s * factor, weights=weights)


def rule(states):
    return np.where(states[:, 0] > 1, states.shape[1], 1 + states[:, 1:].argmax(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("factor", FACTORS)
@pytest.mark.parametrize("name", NETWORKS)
def test_the_optimum_its_policy_and_a_gap_are_the_same_in_any_units(name, factor):
    network = NETWORKS[name]
    scaled = times(NETWORKS[name], factor)
    best = oracle.solve(network)
    found = oracle.solve(scaled)
    states = oracle.all_states(network)
    assert found.average_cost / factor == pytest.approx(best.average_cost, rel=1e-8)
    np.testing.assert_array_equal(found.policy(states), best.policy(states))
    assert oracle.evaluate(scaled, found).gap == pytest.approx(0, abs=1e-8)
    assert oracle.evaluate(scaled, rule).gap == pytest.approx(oracle.evaluate(network, rule).gap, rel=1e-6)


@pytest.mark.parametrize("factor", FACTORS)
def test_the_same_claims_hold_and_fail_in_any_units(factor):
    def verdicts(network):
        claims = oracle.check_claims(oracle.solve(network), ignore_assumptions=True)
        return {name: claim.status for name, claim in claims.items()}

    assert "fails" in verdicts(NETWORKS["deadline"]).values()
    for network in (PAIR, NETWORKS["deadline"]):
        assert verdicts(times(network, factor)) == verdicts(network)


@pytest.mark.slow
@pytest.mark.parametrize("factor", FACTORS)
def test_a_constrained_optimum_and_its_prices_are_the_same_in_any_units(factor):
    best, found = (oracle.solve_constrained(one, 0.25, 0.2) for one in (PAIR, times(PAIR, factor)))
    assert found.average_cost / factor == pytest.approx(best.average_cost, rel=1e-7)
    assert max(best.prices) > 0
    assert np.divide(found.prices, factor) == pytest.approx(best.prices, rel=1e-5)
    assert found.transmit_rate == pytest.approx(best.transmit_rate)


@pytest.mark.parametrize("factor", FACTORS)
def test_regret_is_the_same_in_any_units(factor):
    def first_regret(network):
        env = oracle.RegretWrapper(GossipEnv(network=network))
        env.reset(seed=0, options={"state": [0, 1, 3]})
        return env.step(0)[4]["regret"]

    scaled = times(PAIR, factor)
    assert first_regret(scaled) / factor == pytest.approx(first_regret(PAIR), rel=1e-6)
    assert oracle.diagnose(scaled, oracle.solve(scaled)).costliest == ()
    assert len(oracle.diagnose(scaled, rule, 99).costliest) == len(oracle.diagnose(PAIR, rule, 99).costliest)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_the_optimum_over_beliefs_is_the_same_in_any_units(factor):
    low, high = oracle.solve(times(SCENARIOS["default-none"], factor)).bounds
    assert high / low - 1 <= 1.001e-3
    assert low / factor == pytest.approx(4.8643, rel=1e-3)


@pytest.mark.parametrize("factor", [1e-12, 1, 1e12])
def test_an_optimum_of_zero_has_no_gap_in_any_units(factor):
    network = times(Network(p=1, c_tx=0, c_s=0, penalty=(0, 0, 0, 0, 0, 1), v_max=6), factor)
    assert oracle.solve(network).average_cost == 0
    assert math.isnan(oracle.evaluate(network, rule).gap)


@pytest.mark.parametrize(
    "network",
    [
        *SCENARIOS.values(),
        Network(c_tx=1e-12, c_s=1e-12),
        Network(c_tx=1e12),
        Network(weights=1e12),
        Network(penalty=(0, 1e-15, 1)),
        Network(weights=0, c_tx=0, c_s=0),
    ],
)
def test_the_unit_is_one_unless_all_costs_are_far_from_one(network):
    assert cost_unit(network) == 1


def test_a_tiny_optimum_is_printed_with_its_digits():
    assert "e-12" in repr(oracle.solve(times(PAIR, 1e-12))).partition("±")[0]
