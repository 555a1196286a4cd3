from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings

import oracle
from gossip_env import Network
from oracle.exact.tables import KeptValues, LawValues, new_values
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


@pytest.mark.slow
@settings(max_examples=60)
@given(reference.any_networks(receivers=(1, 2, 3, 4)))
def test_each_sweep_is_that_of_the_matrices(network):
    model = oracle.sparse_model(network)
    table = LawValues(network, None)
    values = np.zeros(network.state_count)
    for bounds in islice(table.sweeps(0.9), 8):
        values, expected = reference.bellman_update(model, values, 0.9)
        assert bounds == pytest.approx(expected, abs=1e-10)
    np.testing.assert_allclose(table.finished().expanded(), values, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("receivers", "v_max", "topology", "form"),
    [(11, 3, "ring", LawValues), (11, 2, "complete", LawValues), (7, 5, "ring", KeptValues)],
)
def test_it_is_used_where_many_unequal_receivers_have_a_low_cap(receivers, v_max, topology, form):
    assert (
        type(new_values(Network(p=np.linspace(0.5, 0.9, receivers), v_max=v_max, topology=topology))) is form
    )


def test_it_is_used_where_it_alone_fits(monkeypatch):
    network = Network(p=(0.5, 0.6, 0.7), v_max=60)
    assert type(new_values(network)) is KeptValues
    monkeypatch.setattr("oracle.law.limits.free_memory", lambda: 30 * network.state_count)
    assert type(new_values(network)) is LawValues


@pytest.mark.slow
def test_its_solves_give_the_known_costs_with_any_number_of_threads(monkeypatch):
    limited = oracle.solve_constrained(Network(v_max=8, receivers=3), 0.5).average_cost
    results = []
    monkeypatch.setattr("oracle.exact.tables.size_of", lambda _: None)
    for threads in (1, 3):
        monkeypatch.setattr("oracle.exact.threads.thread_count", lambda threads=threads: threads)
        best = oracle.solve(Network(alpha=0.3, v_max=10, receivers=3, topology="line"))
        results.append([*best.bounds, *best.values])
    assert type(best._table) is LawValues
    assert results[0] == results[1]
    assert best.average_cost == pytest.approx(4.378421865, abs=1e-8)
    assert oracle.solve_constrained(Network(v_max=8, receivers=3), 0.5).average_cost == pytest.approx(limited)
