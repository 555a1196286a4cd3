"""Whatever numbers the bound's checkers are given, they prove nothing false."""

from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest

import oracle
from gossip_env import Network
from oracle.bound import proof
from oracle.bound.clocks import ClockLimits
from oracle.bound.consensus import Consensus
from oracle.bound.parts import parts_of
from oracle.bound.prices import Dual, DualPoint
from oracle.bound.relaxing import CHAINS
from oracle.bound.spread import Spread
from oracle.bound.stale_counts import StaleCounts

NETWORK = Network(0.5, c_tx=0.2, c_s=0.2, v_max=3)
LEVELS = 3
SEARCH_ERROR = 1e-3  # How far a search's V may be from the best for its prices.

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


@pytest.fixture(scope="module")
def optimum():
    return oracle.solve(NETWORK).bounds[1]


@pytest.fixture(autouse=True)
def few_sweeps(monkeypatch):
    monkeypatch.setattr(proof, "MEMORY_SWEEPS", 20)


def certificate(search, checker, module, prove):
    """A search's bound, with the checker and the very arguments that gave it."""
    with patch(f"oracle.bound.{module}.{checker.__name__}", wraps=checker) as watched:
        bound = prove()
    arguments = list(watched.call_args.args)
    return SimpleNamespace(
        search=search, prove=prove, bound=bound, arguments=arguments, check=lambda: checker(*arguments)
    )


def by_levels(relaxation):
    dual = Dual(NETWORK, relaxation(NETWORK), LEVELS, (1, 0))
    start = DualPoint(np.zeros(dual.shape), dual.relaxation.parameters)
    found = dual.search(start, (0.01, 0.001), 80, lambda: None)
    made = certificate(dual, proof.bound_by_levels, "prices", lambda: dual.proven(found))
    *_, prices, parameters, values = made.arguments
    made.prices = [prices, parameters]
    made.values = [values]
    made.stored = [dual._values]
    return made


def by_parts(largest_component, network=NETWORK):
    with patch("oracle.bound.parts.LARGEST_COMPONENT", largest_component):
        consensus = Consensus(network, parts_of(network), LEVELS, ClockLimits(1, 0, 0, 1))
    consensus.search(np.geomspace(1, 0.001, 300), lambda: None)
    made = certificate(consensus, proof.bound_by_parts, "consensus", consensus.proven)
    *_, prices, values, spare_prices = made.arguments
    made.prices = [*prices, spare_prices]
    made.values = values
    made.stored = consensus._values
    return made


@pytest.fixture(params=[*CHAINS, "countdowns", "one part"])
def found(request):
    if request.param in CHAINS:
        return by_levels(request.param)
    return by_parts(0 if request.param == "countdowns" else 7)


def bounds_with_each_entry_changed(found, arrays, changes):
    for array in arrays:
        for index in np.ndindex(array.shape):
            honest = array[index]
            for change in changes:
                array[index] = honest + change
                yield found.check()
            array[index] = honest


@pytest.mark.slow
def test_no_change_to_one_value_proves_more_than_its_prices_allow(found, optimum):
    bounds = list(bounds_with_each_entry_changed(found, found.values, (-10, 10)))
    assert 0.8 * optimum < found.bound <= optimum
    assert max(bounds) <= found.bound + SEARCH_ERROR


@pytest.mark.slow
def test_no_change_to_one_price_or_parameter_proves_more_than_the_optimum(found, optimum):
    assert max(bounds_with_each_entry_changed(found, found.prices, (-10, 10))) <= optimum


@pytest.mark.slow
@pytest.mark.parametrize("change", [-1e17, -10, 10, 1e17])
def test_no_shift_of_a_whole_array_proves_more_than_the_optimum(found, optimum, change):
    for array in [*found.prices, *found.values]:
        array += change
        assert found.check() <= optimum


@pytest.mark.slow
def test_a_search_that_writes_past_the_last_level_proves_no_more(found):
    for values in found.stored:
        values[-1] = 10
    assert found.prove() <= found.bound + SEARCH_ERROR


@pytest.mark.slow
@pytest.mark.parametrize("entry", [np.nan, np.inf, -np.inf])
def test_an_entry_that_is_not_finite_proves_nothing(found, entry):
    arrays = [array for array in [*found.prices, *found.values] if array.size]
    for array in arrays:
        honest = array.flat[0]
        array.flat[0] = entry
        assert found.check() == -np.inf
        array.flat[0] = honest


def test_negative_weights_earn_no_credit(optimum):
    found = by_levels(Spread)
    parameters = found.prices[1]
    parameters[:] = 0
    at_zero = found.prove()
    parameters[:] = -5
    assert found.prove() <= at_zero + SEARCH_ERROR


def test_prices_of_a_level_without_values_are_refused():
    found = by_levels(StaleCounts)
    found.arguments[3] = np.pad(found.prices[0], ((0, 1), (0, 0), (0, 0)), constant_values=-10)
    with pytest.raises(ValueError, match="values must have the shape"):
        found.check()


def test_a_levels_moves_that_are_no_distribution_prove_nothing():
    found = by_levels(StaleCounts)
    found.search.relaxation.moves[0] *= 1.1
    assert found.check() == -np.inf


@pytest.mark.slow
def test_a_parts_moves_that_are_no_distribution_prove_nothing():
    found = by_parts(0)
    found.search.parts[0].deliveries[0, -1, [0, -1]] += [-2, 2]
    assert found.check() == -np.inf


@pytest.mark.slow
def test_a_receiver_that_is_charged_in_two_parts_proves_nothing():
    found = by_parts(0)
    found.search.parts[1] = found.search.parts[0]
    assert found.check() == -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("sign", [-1, 1])
def test_no_price_of_a_memory_that_never_occurs_proves_more_than_the_optimum(sign):
    network = Network(0.5, c_tx=0.2, v_max=3, sampling="instant")
    found = by_parts(7, network)  # Its memory counts changes since a sample, and so is never 0 for a level.
    spare_prices = found.prices[-1]
    bounds = []
    for size in np.geomspace(1, 1e30, 61):
        spare_prices[:] = sign * size
        bounds.append(found.check())
    assert max(bounds) <= oracle.solve(network).bounds[1]
