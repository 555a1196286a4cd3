import dataclasses
import math
import pickle
import signal
from itertools import islice, permutations

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import oracle
from gossip_env import SCENARIOS, Network
from gossip_env.network.parameters import feels_the_cap
from oracle.exact.orbits.size import size_of
from oracle.exact.tables import is_solved_unasked, new_values
from tests import reference

pytestmark = [pytest.mark.filterwarnings("ignore::oracle.CapWarning"), pytest.mark.slow]

SOME = st.sampled_from([0, 0.3, 0.55, 1])


@st.composite
def with_symmetry(draw):
    """A random network that some random permutations leave as it is. They may be the identity."""
    n = draw(st.integers(3, 5))
    moves = draw(st.lists(st.permutations(range(n)), min_size=1, max_size=2))
    pairs = nx.Graph(((i, j), (move[i], move[j])) for move in moves for i in range(n) for j in range(n))
    links = np.zeros((n, n))
    own = [None] * n
    for orbit in sorted(map(sorted, nx.connected_components(pairs))):
        link = draw(SOME)
        fields = (draw(SOME), draw(st.sampled_from([1, 1, 0, 2.5])), draw(reference.PENALTIES))
        for i, j in orbit:
            links[i, j] = link
            own[i] = fields if i == j else own[i]
    p, weights, penalty = zip(*own, strict=True)
    costs = draw(st.tuples(reference.COSTS, reference.COSTS))
    v_max = draw(st.integers(1, 8 - n))
    sampling = draw(st.sampled_from(["slot", "instant"]))
    alpha = draw(reference.SOME_CHANCE)
    return Network(alpha, p, links, *costs, v_max, weights=weights, penalty=penalty, sampling=sampling)


@settings(max_examples=60)
@given(with_symmetry() | reference.any_networks(receivers=(1, 3, 4)))
def test_each_reduced_sweep_is_the_unreduced_one(network):
    model = oracle.sparse_model(network)
    kept = new_values(network)
    values = np.zeros(network.state_count)
    for bounds in islice(kept.sweeps(0.9), 8):
        values, expected = reference.bellman_update(model, values, 0.9)
        assert bounds == pytest.approx(expected, abs=1e-10)
    np.testing.assert_allclose(kept.finished().expanded(), values, atol=1e-10)
    q = model.costs + np.column_stack([moves @ values for moves in model.transitions])
    np.testing.assert_allclose(kept.q(model.states), q, atol=1e-10)


@given(with_symmetry())
def test_one_state_is_kept_of_each_orbit_of_all_symmetries(network):
    n = network.receivers
    links = network.links
    states = oracle.all_states(network)
    own = np.column_stack([network.delivery, network._costs.up_to(network.v_max), feels_the_cap(network)])
    same = [
        list(move)
        for move in permutations(range(n))
        if (links[np.ix_(move, move)] == links).all() and (own[list(move)] == own).all()
    ]
    orbits = {min((v_tx, *(ages[i] for i in move)) for move in same) for v_tx, *ages in states.tolist()}
    kept = new_values(network)
    assert (
        len(kept.kept) == len(orbits) == len(set(kept._positions(states))) == kept.space.patterns.starts[-1]
    )


@pytest.mark.parametrize(
    ("fields", "mirrors", "classes"),
    [
        ({"topology": nx.relabel_nodes(nx.cycle_graph(7), {0: 10, 3: -1})}, 14, 7),
        ({"topology": nx.cycle_graph(7, nx.DiGraph)}, 7, 7),
        ({"topology": nx.cycle_graph(7), "weights": [2, 1, 1, 1, 1, 1, 1]}, 2, 7),
        ({"topology": nx.cycle_graph(7), "penalty": ["square", "log", *["linear"] * 5]}, 1, 7),
        ({"topology": nx.petersen_graph()}, 120, 10),
        ({"topology": nx.star_graph(9)}, 1, 2),
        ({"topology": nx.complete_bipartite_graph(4, 4)}, 2, 2),
        (
            {"topology": [(i, i + 1) for i in range(0, 16, 2)]},
            720,
            8,
        ),  # 8! is too many, so two pairs are held.
    ],
)
def test_symmetry_is_found_from_the_network_itself(fields, mirrors, classes):
    assert size_of(Network(v_max=2, **fields)).symmetry.automorphisms.shape == (mirrors, classes)


def test_ten_equal_receivers_have_a_state_for_each_count_and_answer_for_raw_states():
    network = Network(0.3, p_v=0.1, v_max=6, receivers=10)
    best = oracle.solve(network)
    rng = np.random.default_rng(0)
    assert size_of(network).states == math.comb(6 + 11, 11)
    states = np.sort(rng.integers(7, size=(500, 11)), axis=1)
    states[:, 1:] = rng.permuted(states[:, 1:], axis=1)
    np.testing.assert_allclose(best.q(states).min(axis=1), best.average_cost + best.value(states), atol=1e-8)
    low, high = oracle.simulate(network, best, warm_up=100, regret=False, confidence=0.999).interval
    assert low < best.average_cost < high < 1.05 * low
    assert pickle.loads(pickle.dumps(best)).policy(states).tolist() == best.policy(states).tolist()
    with pytest.raises(oracle.TooLarge, match="states"):
        _ = best.values


def test_a_policy_without_symmetry_gets_its_true_gap_where_its_chain_is_too_large():
    """Random actions on a ring have a cost in closed form, for any shares of them."""
    network = dataclasses.replace(SCENARIOS["ring-6"], alpha=0.1, v_max=11)
    sends = 0.4
    samples = 0.3
    least = {6: (1 + sends * 0.8 * (1 - samples) / samples) / (sends * 0.8)}
    for arc in range(5, 0, -1):
        served = sends * 0.8 * arc / 6
        ends = {1: 0.75} if arc == 5 else {1: 0.5, 2: 0.25}
        spread = (1 - sends) * sum(chance * least[arc + more] for more, chance in ends.items())
        least[arc] = (1 + served * (1 - samples) / samples + spread) / (served + (1 - sends) * 0.75)
    chances = [1 - sends - samples, *[sends / 6] * 6, samples]
    score = oracle.simulate(
        network, lambda states: np.tile(chances, (len(states), 1)), 64_000, confidence=0.999
    )
    assert score.interval[0] < 0.1 * 6 * least[1] + 2 * sends + 3 * samples < score.interval[1]
    assert score.gap > 0
    assert score.best_known_cost is None
    assert oracle.simulate(network, agents.RoundRobin(network), 6_400).gap_interval[0] > 0


@given(with_symmetry())
def test_the_time_at_the_cap_without_a_chain_is_that_of_the_chain(network):
    # Unequal chances, so that no two actions tie unless they mirror each other.
    network = dataclasses.replace(network, alpha=0.377, c_tx=network.c_tx + 0.11, c_s=network.c_s + 0.07)
    best = oracle.solve(network)
    low, high, from_zero = next(islice(best._cap_chances(), 1_500, None))
    assert low - 1e-9 <= best.cap_mass <= high + 1e-9
    assert from_zero == pytest.approx(best.cap_mass, abs=1e-6)


def test_a_cap_that_distorts_a_large_network_is_warned_of_with_the_time_there():
    network = Network(0.3, p_v=0.1, v_max=5, receivers=10)
    with pytest.warns(oracle.CapWarning, match="of its time at the cap"):
        best = oracle.solve(network)
    assert best.cap_mass == pytest.approx(oracle.simulate(network, best, 64_000).cap_mass, rel=0.15)


def test_neither_threads_nor_kept_lists_change_a_bit(monkeypatch):
    results = []
    monkeypatch.setattr("oracle.exact.orbits.space.WORK_PER_TASK", 5_000)
    for threads, room in ((1, 2**29), (3, -(2**29))):
        monkeypatch.setattr("oracle.exact.threads.thread_count", lambda threads=threads: threads)
        monkeypatch.setattr("oracle.exact.orbits.space.LISTED_BYTES", room)
        best = oracle.solve(SCENARIOS["ring-4"])
        results.append([*best.bounds, *best.values])
    assert results[0] == results[1]


def test_ctrl_c_gives_true_bounds(monkeypatch):
    sweeps = type(new_values(SCENARIOS["line-3"])).sweeps

    def interrupted(values, step):
        yield from islice(sweeps(values, step), 12)
        raise KeyboardInterrupt

    monkeypatch.setattr("oracle.exact.tables.KeptValues.sweeps", interrupted)
    with pytest.raises(KeyboardInterrupt, match="only known to lie between") as caught:
        oracle.solve(SCENARIOS["line-3"])
    assert 4 < caught.value.bounds[0] < 4.378421865 < caught.value.bounds[1] < 6


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs POSIX timers")
def test_ctrl_c_inside_any_kernel_is_a_keyboard_interrupt():
    oracle.solve(Network(receivers=3, v_max=3))
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        for delay in np.geomspace(0.01, 0.2, 8):
            signal.setitimer(signal.ITIMER_REAL, delay)
            with pytest.raises(KeyboardInterrupt):
                oracle.solve(Network(0.3, p_v=0.1, v_max=10, receivers=12))
    finally:
        signal.signal(signal.SIGALRM, before)


def test_a_long_solve_is_not_started_unasked_and_an_endless_one_is_refused():
    with pytest.raises(oracle.TooLarge, match=r"differ up to symmetry.*minutes a sweep"):
        new_values(Network(receivers=200, v_max=3))
    long = Network(0.3, p_v=0.1, v_max=10, receivers=15)
    assert size_of(long).states == math.comb(26, 10)
    assert not is_solved_unasked(long)


def test_a_time_at_the_cap_that_does_not_settle_is_no_number_and_the_optimum_stands(monkeypatch):
    network = Network(0.05, 0.05, 0.02, v_max=3, receivers=3)
    true = oracle.solve(network).average_cost
    monkeypatch.setattr("oracle.exact.solution.is_exactly_scorable", lambda _: False)
    monkeypatch.setattr("oracle.exact.solution.Solution._cap_chances", lambda _: iter([(0, 1, 0.5)] * 9))
    with pytest.warns(oracle.CapWarning, match="may distort"):
        best = oracle.solve(network)
    assert best.average_cost == true
    with pytest.raises(oracle.NotConverged, match="did not settle"):
        _ = best.cap_mass
