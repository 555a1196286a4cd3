import warnings

import pytest
from hypothesis import given, settings

import oracle
from gossip_env import Network
from oracle.chains.long_run import rates_by_kind
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ONE = Network(1, 0.7, c_tx=0, v_max=60, receivers=1, sampling="instant")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "limits", "cost"),
    [
        (Network(), (0.2, None), 5.293899725),
        (Network(), (None, 0.15), 5.464121404),
        (Network(), (0.2, 0.15), 5.479974851),
        (Network(v_max=70), (0.2, 0.15), 5.479974851),
        (Network(), (None, None), 4.629931688),
        (ONE, (0.3, None), 2.968571428),
    ],
)
def test_known_answers_are_found_and_attained_without_a_warning(network, limits, cost):
    warnings.simplefilter("error")
    best = oracle.solve_constrained(network, *limits)
    score = oracle.evaluate(network, best)
    assert best.average_cost == pytest.approx(cost, abs=1e-7)
    assert score.average_cost == pytest.approx(cost, abs=1e-7)
    assert rates_by_kind(network, score.action_rates) == pytest.approx((best.transmit_rate, best.sample_rate))
    assert [price > 0 for price in best.prices] == [limit is not None for limit in limits]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*mixes cycles that never meet")
@settings(max_examples=60)
@given(reference.any_networks(receivers=(1, 2, 2, 3)), reference.CHANCES, reference.CHANCES)
def test_the_least_cost_is_the_linear_programs_and_its_own_policys(network, transmit, sample):
    limits = transmit / 2, sample / 2
    best = oracle.solve_constrained(network, *limits[: 1 + network.samples])
    score = oracle.evaluate(network, best)
    assert best.average_cost == pytest.approx(reference.optimum_by_linear_program(network, *limits), abs=1e-6)
    assert score.average_cost == pytest.approx(best.average_cost, abs=1e-6)
    assert all(
        rate <= limit + 1e-7
        for rate, limit in zip(rates_by_kind(network, score.action_rates), limits, strict=True)
    )


def test_a_price_is_the_slope_of_the_least_cost():
    low, high = (oracle.solve_constrained(Network(), 0.2 + more) for more in (0, 1e-4))
    assert low.prices.transmit == pytest.approx((low.average_cost - high.average_cost) / 1e-4, rel=1e-4)


def test_it_reaches_a_cap_that_no_table_would_fit():
    best = oracle.solve_constrained(Network(v_max=10**6), 0.2, 0.15)
    assert best.average_cost == pytest.approx(5.479974851, abs=1e-7)
    assert best.policy([0, 10**6, 5]).tolist() == [[0, 1, 0, 0]]


@pytest.mark.slow
@pytest.mark.parametrize("sampling", ["slot", "instant"])
def test_under_a_deadline_the_policy_keeps_its_limit_in_play_too(sampling):
    warnings.simplefilter("error")
    network = Network(penalty=(0, 0, 0, 10), sampling=sampling)
    best = oracle.solve_constrained(network, transmit_rate=0.1)
    low, high = oracle.simulate(network, best, regret=False, confidence=0.999).interval
    assert low < best.average_cost < high < 1.05 * low


@pytest.mark.parametrize("network", [Network(v_max=6), Network(penalty=[*range(6), *[5] * 20, 9])])
def test_giving_up_at_the_cap_is_told_of(network):
    with pytest.warns(oracle.CapWarning, match=rf"v_max={network.v_max} for ever, and no stationary policy"):
        oracle.solve_constrained(network, transmit_rate=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Network(), 1.5), "transmit_rate must be"),
        ((ONE, None, 0.1), "sampling is instant"),
        (("default", 0.1), "must be a gossip_env.Network"),
    ],
)
def test_bad_limits_are_explained(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        oracle.solve_constrained(*arguments)
