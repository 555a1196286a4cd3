import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from gossip_env import SCENARIOS, Network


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
    assert (network.c_s, network.p, network.receivers) == (20, (0.6, 0.5, 0.4), 3)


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
    assert not any(SCENARIOS[name].symmetric for name in ("relay", "ring-4", "line-3"))
