"""The *hints* that a learner reads off its environment: symmetry, who hears whom, and the kind of feedback.

They come from the environment's `Network`, but never hold its chances or costs. A hint is given only if the
learner's wrappers leave it true.
"""

import warnings
from typing import Any, NamedTuple

from agents.shared.probe import what_is_unchanged
from gossip_env import Network
from gossip_env.introspection.layers import network_of
from gossip_env.network.graphs import TOPOLOGIES, adjacency, adjacency_of
from gossip_env.network.parameters import is_limited
from gossip_env.support.arguments import one_of
from gossip_env.support.arrays import BoolArray

FEWEST_FOR_A_GRAPH = 3  # A learner can afford to take a pair for linked both ways.


class Hints(NamedTuple):
    """What a learner may assume.

    Attributes:
        network: The one that the environment simulates, if it tells.
        raw_states: Whether the learner sees the network's own observations, and takes its own actions.
        symmetric: Whether the receivers are interchangeable.
        graph: Who hears whom, `[from, to]`, shape (N, N).
    """

    network: Network | None
    raw_states: bool
    symmetric: bool
    graph: BoolArray | None = None
    feedback: str = "full"


def hints_from(env: Any) -> Hints:
    """The hints of a Gymnasium environment. Warns if its wrappers make the rewards those of another task."""
    network = network_of(env)
    if network is None:
        return Hints(None, raw_states=True, symmetric=False)
    try:
        unchanged = what_is_unchanged(env, network)
    except ValueError as error:
        warnings.warn(f"the learner takes no hint from the network, as it {error}", stacklevel=3)
        return Hints(network, raw_states=False, symmetric=False)
    if not unchanged.rewards:
        warnings.warn(
            "the environment's rewards are not its network's, so the learner does not take it for symmetric, "
            "and scores on that network are for another task than the one that it learns",
            stacklevel=3,
        )
    return Hints(
        network,
        unchanged.states_and_actions,
        all(unchanged) and network.symmetric and not is_limited(network),  # Lemma 4 is about true ages.
        network.links > 0 if unchanged.states_and_actions else None,
        network.feedback if unchanged.states_and_actions else "full",
    )


def graph_if_needed(graph: BoolArray | None) -> BoolArray | None:
    """The hint of who hears whom, unless there are so few receivers that a learner does without."""
    return graph if graph is not None and len(graph) >= FEWEST_FOR_A_GRAPH else None


def told_graph(graph: Any, hints: Hints, receivers: int) -> BoolArray | None:
    """Who hears whom, `[from, to]`: the network's for None or True, none for False, or the one given."""
    if graph is None or isinstance(graph, bool):
        if graph is True and hints.graph is None:
            raise ValueError("graph=True needs an environment with a network: pass the graph itself")
        return None if graph is False else hints.graph
    linked = (
        adjacency(one_of("graph", graph, TOPOLOGIES), receivers)
        if isinstance(graph, str)
        else adjacency_of(graph, "graph")
    )
    if len(linked) != receivers:
        raise ValueError(f"graph has {len(linked)} nodes, but env has {receivers} receivers")
    return linked
