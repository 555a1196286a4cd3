"""A network keeps its nodes' names, and what is labelled goes by its labels."""

import dataclasses
import pickle
import warnings

import gymnasium as gym
import networkx as nx
import pandas as pd
import pytest

from gossip_env import SCENARIOS, Network
from gossip_env.network.parameters import with_fields

LINE = nx.Graph([("Oslo", "Bergen"), ("Bergen", "Bodo")])
NAMED = Network(topology=LINE, p={"Bodo": 0.3, "Oslo": 0.1, "Bergen": 0.2})


def test_names_take_no_part_in_equality_and_survive_copies():
    plain = Network(topology="line", p=[0.1, 0.2, 0.3])
    assert plain == NAMED
    assert hash(plain) == hash(NAMED)
    assert plain.names == ("RX1", "RX2", "RX3")
    for twin in (
        pickle.loads(pickle.dumps(NAMED)),
        dataclasses.replace(NAMED, v_max=3),
        with_fields(NAMED, {"p": 1}),
    ):
        assert twin.names == ("Oslo", "Bergen", "Bodo")
    assert dataclasses.replace(Network(), receivers=3).names == plain.names


@pytest.mark.parametrize("field", ["topology", "p_v"])
def test_a_frame_is_read_by_its_labels(field):
    frame = nx.to_pandas_adjacency(LINE)[["Bodo", "Oslo", "Bergen"]]
    network = Network(**{field: frame})
    assert network.names == NAMED.names
    assert (network.links > 0).tolist() == (NAMED.links > 0).tolist()
    with pytest.raises(ValueError, match=r"'Osloo'.*Did you mean 'Oslo'"):
        Network(**{field: frame.rename(columns={"Oslo": "Osloo"})})


def test_mappings_by_themselves_give_the_names_and_are_matched_to_each_other():
    network = Network(
        p={"gate": 0.9, "yard": 0.4},
        weights=pd.Series({"yard": 2, "gate": 1}),
        penalty={"yard": [0, 5], "gate": "log"},
    )
    assert network.names == ("gate", "yard")
    assert network.weights == (1, 2)
    assert network.penalty == ("log", (0, 5))
    assert Network(p={"RX2": 0.4, "RX1": 0.9}).p == Network(p={2: 0.4, 1: 0.9}).p == (0.9, 0.4)
    campus = SCENARIOS["campus-24"]
    doubled = dict(
        reversed([(name, 2 * weight) for name, weight in zip(campus.names, campus.weights, strict=True)])
    )
    assert with_fields(campus, {"weights": doubled}).weights == tuple(2 * weight for weight in campus.weights)


def test_names_may_order_a_graph_name_its_numbers_or_come_from_an_attribute():
    assert Network(topology=LINE, names=["Bergen", "Oslo", "Bodo"]).topology == "star"
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, {0: "c", 1: "b", 2: "a"}, "city")
    for names in ("city", ["c", "b", "a"]):
        network = Network(topology=graph, names=names, p={"a": 0.3, "b": 0.2, "c": 0.1})
        assert network == NAMED
        assert network.names == ("c", "b", "a")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"p": {"Oslo": 1, "Bergen": 1}}, "p has nothing for 'Bodo'"),
        ({"p": {"Oslo": 1, "Bergen": 1, "Bodø": 1}}, "p has 'Bodø'.*Did you mean 'Bodo'"),
        ({"p": pd.Series([1, 1, 1], ["Oslo", "Oslo", "Bodo"])}, "p has the name 'Oslo' 2 times"),
        ({"p": pd.Series([1, 1, 1])}, "p has '0', and no receiver has that name"),
        ({"weights": {"Oslo": 1, "Bergen": -1, "Bodo": 1}}, "weights of 'Bergen' must be"),
        ({"p_v": "chance"}, "no column or attribute of the links"),
        ({"penalty": "sqare"}, "Did you mean 'square'"),
        ({"names": ["Oslo", "Bergen", "Alta"]}, "'Bodo'"),
        ({"topology": "ring", "p": "delivery"}, "needs a networkx graph"),
        ({"topology": "ring", "receivers": 3, "names": ["a", "b"]}, "names has 2"),
    ],
)
def test_a_name_that_is_missing_unknown_or_doubled_is_refused(fields, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Network(**{"topology": LINE, **fields})


def test_a_list_for_numbers_that_are_text_keeps_their_order_and_shows_it():
    graph = nx.parse_edgelist(["1 3", "3 2"])
    with pytest.warns(UserWarning, match="order in which they appear: 1, 3, 2"):
        assert Network(topology=graph, p=[0.1, 0.2, 0.3]) == NAMED
    warnings.simplefilter("error")
    assert Network(topology=graph, p={1: 0.1, 2: 0.3, 3: 0.2}) == NAMED


def test_renders_show_the_names_as_text():
    env = gym.make("GossipVAoI-v0", names=["gate", "$\\x$\n"], render_mode="ansi", alpha=0)
    env.reset()
    env.step(1)
    assert env.render() == "TX 0 | gate 0  $\\x$  0 | last action: transmit to gate"
    frames = []
    for names in (["gate", "$\\x$"], None):
        env = gym.make("GossipVAoI-v0", names=names, render_mode="rgb_array")
        env.reset()
        frames.append(env.render())
    assert (frames[0] != frames[1]).any()


def test_a_network_that_is_changed_keeps_its_links_and_each_nodes_own_values():
    graph = LINE.copy()
    nx.set_edge_attributes(graph, 0.9, "chance")
    unequal = with_fields(NAMED, {"topology": graph, "p_v": "chance"})
    assert with_fields(unequal, {"p_v": 0.5}) == NAMED
    turned = with_fields(NAMED, {"topology": nx.Graph([("Bodo", "Bergen"), ("Bergen", "Oslo")])})
    assert turned.names == NAMED.names[::-1]
    assert turned.p == NAMED.p[::-1]
