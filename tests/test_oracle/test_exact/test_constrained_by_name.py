"""Limits on single actions' shares, for models and networks, against linear programs and known answers."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from gossip_env import Network
from gossip_env.models import Fading, Harvesting, IncorrectInformation
from tests import reference
from tests.random_models import Tabular, least_constrained_cost, tabular_models

SMALL = Harvesting(harvest=0.4, capacity=2, v_max=30)
LIMITS = st.one_of(st.just(1.0), reference.CHANCES)


@pytest.mark.parametrize(
    ("model", "limit", "cost"),
    [(Fading(c_tx=0), 0.15, 4.5860214), (IncorrectInformation(c_tx=0), 0.1, 4.5804011)],
)
def test_a_models_known_least_cost_is_found_and_attained_without_a_warning(model, limit, cost):
    warnings.simplefilter("error")
    best = oracle.solve_constrained(model, rates={"send": limit})
    score = oracle.evaluate(model, pickle.loads(pickle.dumps(best)))
    assert best.average_cost == pytest.approx(cost, abs=1e-7)
    assert score.average_cost == pytest.approx(cost, abs=1e-7)
    assert score.action_rates == pytest.approx((1 - limit, limit))
    assert best.rates == pytest.approx({"idle": 1 - limit, "send": limit})


def check_against_the_linear_program(model, limits):
    """Returns how the call ended."""
    limits = limits[: len(model.actions)]
    true = least_constrained_cost(model, limits)
    try:
        best = oracle.solve_constrained(model, rates=dict(zip(model.actions, limits, strict=True)))
    except ValueError as error:
        refusal = str(error)
    else:
        score = oracle.evaluate(model, best)
        assert best.bounds[0] - 1e-6 <= true <= best.bounds[1] + 1e-6
        assert best.bounds[1] - best.bounds[0] < 1e-7
        assert score.average_cost == pytest.approx(true, abs=1e-5)
        assert (np.array(score.action_rates) <= np.array(limits) + 1e-6).all()
        return "solved"
    if "no policy keeps" in refusal:
        assert true is None
        return "infeasible"
    assert "no single optimal cost" in refusal or "never meet" in refusal
    assert not is_communicating(model)
    return "multichain"


def is_communicating(model):
    """Whether some policy leads back to the start from each state that can be reached."""
    moves = model.dense()[0].sum(axis=1) + np.eye(len(model.masks))
    reaches = np.linalg.matrix_power(moves, len(moves)) > 0
    return reaches[reaches[model.first], model.first].all()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*mixes cycles that never meet")
@settings(max_examples=200)
@given(tabular_models(), st.lists(LIMITS, min_size=3, max_size=3))
def test_a_random_models_least_cost_is_the_linear_programs_or_is_refused_for_a_true_reason(model, limits):
    check_against_the_linear_program(model, limits)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::oracle.CapWarning", "ignore:.*mixes cycles that never meet")
@settings(max_examples=30)
@given(st.sampled_from([(1, 8), (2, 5), (3, 3)]), reference.SOME_CHANCE, st.lists(LIMITS, min_size=5))
def test_a_networks_single_actions_are_limited_as_in_the_linear_program(size, transmit, limits):
    network = Network(receivers=size[0], v_max=size[1], p=(0.9, 0.5, 0.7)[: size[0]])
    limits = limits[: len(network.actions)]
    rates = dict(zip(network.actions, limits, strict=True))
    true = reference.optimum_by_linear_program(network, transmit, by_action=limits)
    if true is None:
        with pytest.raises(ValueError, match="no policy keeps"):
            oracle.solve_constrained(network, transmit, rates=rates)
    else:
        best = oracle.solve_constrained(network, transmit, rates=rates)
        assert best.average_cost == pytest.approx(true, abs=1e-6)
        assert oracle.evaluate(network, best).average_cost == pytest.approx(true, abs=1e-6)


def test_sampling_is_the_same_limit_by_either_name():
    by_name = oracle.solve_constrained(Network(), rates={"sample": 0.15})
    by_keyword = oracle.solve_constrained(Network(), sample_rate=0.15)
    assert by_name.bounds == by_keyword.bounds
    assert by_name.prices["sample"] == by_keyword.prices.sample


def test_a_named_price_is_the_slope_of_the_least_cost():
    low, high = (oracle.solve_constrained(SMALL, rates={"send": 0.3 + more}) for more in (0, 1e-5))
    assert low.prices["send"] == pytest.approx((low.average_cost - high.average_cost) / 1e-5, rel=1e-3)


def test_without_a_limit_a_model_has_its_plain_optimum():
    assert oracle.solve_constrained(SMALL).average_cost == pytest.approx(oracle.solve(SMALL).average_cost)


def test_a_battery_cannot_idle_less_than_it_lacks_energy():
    with pytest.raises(ValueError, match=r"no policy keeps idle to 0\.5 of the slots.* 0\.1 too high"):
        oracle.solve_constrained(SMALL, rates={"idle": 0.5})


def test_a_limit_that_holds_a_model_at_its_cap_is_told_of():
    with pytest.warns(oracle.CapWarning, match="at the top of age"):
        oracle.solve_constrained(SMALL, rates={"send": 0.02})


def test_a_coin_that_is_tossed_once_between_two_worlds_is_refused():
    """From place 0, action k leads to place k + 1 for ever. In place 2 only action 1 is cheap."""
    chances = np.eye(3)[[[1, 2], [1, 1], [2, 2]]]
    costs = np.array([[0, 0], [1, 9], [9, 0]])[..., None] * np.ones(3)
    with pytest.raises(ValueError, match="no single optimal cost"):
        oracle.solve_constrained(Tabular(chances, costs, np.ones((3, 2), bool)), rates={"action_1": 0.5})


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (SMALL, {"rates": {"sned": 0.1}}, "Did you mean 'send'"),
        (SMALL, {"rates": {"send": 10}}, r"rates\['send'\] must be a finite number from 0 to 1"),
        (SMALL, {"rates": 0.1}, "rates must map"),
        (SMALL, {"transmit_rate": 0.1}, r"Harvesting by name, as in rates=\{'send': 0.1\}"),
        (Network(), {"sample_rate": 0.1, "rates": {"sample": 0.2}}, "the same limit"),
        (Network(sampling="instant"), {"rates": {"sample": 0.2}}, "unknown action"),
    ],
)
def test_bad_rates_are_explained(model, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        oracle.solve_constrained(model, **arguments)
