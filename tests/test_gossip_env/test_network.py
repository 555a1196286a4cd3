import dataclasses
import json
import pickle

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from gossip_env import SCENARIOS, Network
from gossip_env.drawing.layout import receiver_places
from gossip_env.network.parameters import as_fields


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("alpha", 1.2),
        ("alpha", "0.5"),
        ("p", float("nan")),
        ("p", []),
        ("p", [[0.5], [0.5]]),
        ("p_v", [0.5, 1.5]),
        ("p_v", [[0, 0.5], [0.5]]),
        ("c_tx", -1),
        ("c_s", float("inf")),
        ("v_max", 0),
        ("v_max", 2.5),
        ("v_max", True),
        ("v_max", 10**400),
        ("receivers", 0),
        ("receivers", 10**6),
        ("topology", "mesh"),
        ("topology", 5),
        ("topology", []),
        ("topology", {0: [1]}),
        ("topology", [(0, 1, 2), (1, 2, 3)]),
        ("topology", [[0, 0.5, 1], [1, 0, 0], [1, 0, 0]]),
        ("topology", [[1, 0], [0, 1]]),
        ("topology", nx.Graph()),
        ("weights", -1),
        ("weights", (1, float("nan"))),
        ("penalty", "cubic"),
        ("penalty", [0, 2, 1]),
        ("penalty", [-1, 0]),
        ("penalty", []),
        ("penalty", np.square),
        ("penalty", [[0, 1], 2]),
        ("sampling", "never"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_field_is_named(field, value):
    with pytest.raises((ValueError, TypeError), match=field):
        Network(**{field: value})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": "defualt"}, "Did you mean 'default'"),
        ({"alhpa": 0.3}, "Did you mean 'alpha'"),
        ({"scenario": "costly", "network": Network()}, "not both"),
        ({"p": [0.1, 0.2], "receivers": 3}, "must agree"),
        ({"p_v": [[0, 1], [1, 0]], "topology": "ring"}, "names its own links"),
        ({"weights": (1, 2, 3), "penalty": ("log", "log")}, "must agree"),
        ({"topology": nx.path_graph(3), "receivers": 4}, "topology has 3"),
        ({"render_mode": "svg"}, "render_mode"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_bad_arguments_of_make_are_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        gym.make("GossipVAoI-v0", **arguments)


def test_a_network_is_frozen_and_equal_however_its_lists_are_given():
    network = Network(p=[0.9, 0.2], p_v=np.array([0.7, 0.3]), v_max=25.0)
    assert {network: 1}[SCENARIOS["relay"]] == 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        network.alpha = 0.1


def test_fields_change_a_scenario_and_may_show_the_receivers():
    network = gym.make("GossipVAoI-v0", scenario="costly", p=[0.6, 0.5, 0.4]).unwrapped.network
    assert network.c_s == 20
    assert network.p == (0.6, 0.5, 0.4)
    assert network.receivers == 3


@pytest.mark.parametrize(
    ("topology", "pairs"),
    [("line", "12 23 34"), ("ring", "12 23 34 14"), ("star", "12 13 14"), ("complete", "12 13 14 23 24 34")],
)
def test_a_topology_has_its_links_in_both_directions(topology, pairs):
    links = {f"{i + 1}{j + 1}" for i, j in np.argwhere(Network(receivers=4, topology=topology).links)}
    assert links == {*pairs.split(), *(pair[::-1] for pair in pairs.split())}


def test_p_v_is_given_by_sender():
    assert Network(p_v=(0.7, 0.3)).links.tolist() == [[0, 0.7], [0.3, 0]]


def test_symmetric_means_that_any_two_receivers_can_be_swapped():
    assert all(
        network.symmetric
        for network in (Network(), Network(receivers=3, topology="ring"), Network(receivers=1))
    )
    assert not any(SCENARIOS[name].symmetric for name in ("relay", "ring-4", "line-3", "weighted"))
    assert Network(weights=(2, 1), penalty=((0, 1), (0, 2))).symmetric
    assert not Network(penalty=("linear", "square")).symmetric


@pytest.mark.parametrize(
    ("topology", "graph"),
    [
        ("grid", nx.grid_2d_graph(3, 4)),
        ("grid", nx.grid_2d_graph(1, 7)),
        ("grid", nx.grid_2d_graph(5, 5)),
        ("tree", nx.full_rary_tree(2, 12)),
    ],
)
def test_grids_and_trees_are_networkxs(topology, graph):
    network = Network(receivers=len(graph), topology=topology)
    np.testing.assert_array_equal(network.links, nx.to_numpy_array(graph) / 2)
    np.testing.assert_array_equal(Network(topology=graph).links, network.links)


PAW = np.array([[0, 1, 0, 0], [1, 0, 1, 1], [0, 1, 0, 1], [0, 1, 1, 0]])
PAIRS = [(3, 2), (1, 0), (1, 2), (1, 3)]


@pytest.mark.parametrize(
    "form",
    [
        nx.Graph(PAIRS),
        nx.MultiGraph(PAIRS * 2),
        nx.Graph(PAIRS).to_directed(),
        nx.Graph(PAIRS).edges,
        nx.Graph(["da", "ab", "ac", "bc"]),
        PAIRS,
        [*PAIRS, (2, 2)],
        set(PAIRS),
        np.array(PAIRS) + 1,
        PAW,
        PAW > 0,
        (1.0 * PAW).tolist(),
        PAW + np.eye(4),
        sparse.csr_array(PAW),
        sparse.coo_matrix(PAW),
    ],
    ids=lambda form: type(form).__name__,
)
def test_every_form_of_a_graph_gives_the_same_network(form):
    network = gym.make("GossipVAoI-v0", scenario="ring-20", topology=form, p_v=0.25).unwrapped.network
    np.testing.assert_array_equal(network.links, PAW / 4)
    twins = Network(**json.loads(json.dumps(as_fields(network)))), pickle.loads(pickle.dumps(network))
    assert {network} == {*twins, dataclasses.replace(network), Network(0.3, p_v=0.25, v_max=30, topology=PAW)}


@pytest.mark.parametrize("form", [nx.DiGraph([(0, 1)]), [[0, 1], [0, 0]], sparse.csr_array([[0, 1], [0, 0]])])
def test_a_directed_graph_keeps_its_direction(form):
    assert Network(topology=form).links.tolist() == [[0, 0.5], [0, 0]]


@pytest.mark.parametrize(
    ("network", "ending"),
    [
        (Network(), "receivers=2, topology='complete')"),
        (SCENARIOS["deadline"], "topology='complete', penalty=(0.0, 0.0, 0.0, 10.0))"),
        (Network(topology=nx.cycle_graph(50)), "receivers=50, topology='ring')"),
        (Network(topology=nx.grid_2d_graph(2, 50)), "topology=<graph of 148 two-way links>)"),
        (Network(topology=nx.path_graph(9, nx.DiGraph)), "topology=<graph of 8 one-way links>)"),
        (
            Network(p_v=np.eye(100, k=1) / 4),
            "p_v=<matrix of 99 one-way links, 0.25>, c_tx=2.0, c_s=3.0, v_max=20, receivers=100)",
        ),
        (Network(weights=range(100)), "weights=<100 numbers, 0 to 99>)"),
    ],
)
def test_a_network_prints_as_one_true_line(network, ending):
    assert repr(network).endswith(ending)
    assert len(repr(network)) < 160


@pytest.mark.parametrize(
    "graph",
    [
        nx.grid_2d_graph(10, 10),
        nx.grid_2d_graph(3, 12),
        nx.path_graph(30),
        nx.disjoint_union(*[nx.cycle_graph(9)] * 2),
    ],
)
def test_a_picture_keeps_linked_receivers_near_and_all_apart(graph):
    network = Network(p_v=nx.to_numpy_array(graph) / 2)
    places = receiver_places(network)
    distances = np.linalg.norm(places[:, None] - places, axis=2) + np.eye(len(graph))
    assert distances[network.links > 0].max() < 2.5 * distances.min()
