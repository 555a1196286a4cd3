from collections import Counter
from types import SimpleNamespace

import networkx as nx
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from experiments.benchmark.suite_toml import read_suite
from experiments.families import family_of, random_network
from experiments.tuning import FIRST_SEED
from experiments.unequal import SEEDS, gap_rows, suite_of


def test_any_thirty_seeds_in_a_row_hold_every_family_once():
    assert len({family_of(seed) for seed in range(17, 47)}) == 30


@given(st.integers(0, 10_000), st.integers(3, 30))
def test_a_random_network_is_what_its_family_says(seed, receivers):
    network = random_network(seed, receivers)
    (shape, penalty, sampling) = family_of(seed)
    graph = nx.from_numpy_array(network.links, create_using=nx.DiGraph)
    assert network == random_network(seed, receivers)
    assert network.receivers == receivers
    assert network.sampling == sampling
    assert network.penalty == penalty or (penalty == "deadline" and len(set(network.penalty)) == 2)
    assert shape == "directed" or np.array_equal(network.links, network.links.T)
    if shape in ("sparse", "disconnected"):
        assert nx.is_weakly_connected(graph) == (shape == "sparse")


def test_the_table_is_of_forty_untuned_networks_in_which_every_size_meets_every_penalty():
    *networks, dense = read_suite(suite_of(SEEDS)).networks.values()
    assert networks == [
        random_network(seed, one.receivers) for seed, one in zip(SEEDS, networks, strict=True)
    ]
    kinds = Counter((one.receivers, family_of(seed)[1]) for seed, one in zip(SEEDS, networks, strict=True))
    assert len(networks) == 40
    assert len(kinds) == 9
    assert min(kinds.values()) == 4
    assert dense.receivers == 10
    assert max(SEEDS) < FIRST_SEED


def test_the_dense_network_stands_apart_from_the_random_ones():
    gaps = {"a": 0.001, "b": 0.03, "c": 0.002, "complete-10": 0.5}
    rows = [
        {"scenario": name, "agent": agent, "gap": times * gap}
        for agent, times in (("planner", 1), ("threshold-pg", 2))
        for name, gap in gaps.items()
    ]
    assert gap_rows(SimpleNamespace(rows=rows))[1:] == [
        ["planner", "3", "0.200%", "3.00%", "b", "50.0%"],
        ["threshold-pg", "3", "0.400%", "6.00%", "b", "100%"],
    ]
