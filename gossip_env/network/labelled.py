"""Turn a `Network`'s arguments that are given by name into plain values in the receivers' order.

A user may give the delivery chance `p`, the gossip chance `p_v`, `weights` and `penalty` as a mapping or a
pandas Series keyed by receiver, or as the name of an attribute of a networkx graph. `p_v` may also be a data
frame. `in_order` resolves all of these.
"""

import numbers
import re
import reprlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from gossip_env.network.costs import PENALTIES, checked_penalty, is_per_receiver
from gossip_env.network.graphs import is_networkx, links_and_nodes
from gossip_env.network.names import (
    Names,
    by_labels,
    default_names,
    distinct_names,
    first_few,
    is_frame,
    name_of,
    positions,
    suggestion,
)
from gossip_env.support.arguments import is_list, real
from gossip_env.support.arrays import FloatArray

# The fields of a `Network` that may have a value for each receiver.
PER_RECEIVER = ("p", "p_v", "weights", "penalty")
# If `graph.graph` has this key, its value names the attribute of the links that holds their chances.
CHANCES = "chances"


def is_labelled(value: Any) -> bool:
    """Whether the value is keyed by name: a mapping, or something like a pandas `Series`."""
    return isinstance(value, Mapping) or (hasattr(value, "items") and hasattr(value, "index"))


def in_order(given: Mapping[str, Any], names: Any) -> tuple[dict[str, Any], Names | None]:
    """Resolve every label and attribute name in a `Network`'s arguments.

    The receivers' names come from `names`, or else from the graph's nodes, or else from the keys of the first
    mapping.

    Args:
        given: The user's `topology` and fields of `PER_RECEIVER`.
        names: The user's `names`: a list, the name of an attribute of the nodes, or None.

    Returns:
        The same fields as numbers, lists and matrices in the receivers' order, and the receivers' names, or
            None if nothing gives any.
    """
    fields = dict(given)
    graph = given["topology"]
    nodes = None
    if not isinstance(graph, str):
        fields["topology"], nodes = links_and_nodes(graph)
    if is_frame(given["p_v"]):
        fields["p_v"], nodes = by_labels("p_v", given["p_v"])
    graph_names = None if nodes is None else distinct_names("the graph", nodes)
    chosen = _chosen_names(names, graph, nodes)
    if (
        nodes
        and graph_names
        and chosen
        and not isinstance(names, str)
        and _reorders(nodes, graph_names, chosen)
    ):
        order = positions("the graph", graph_names, chosen)
        nodes = [nodes[index] for index in order]
        matrix = "p_v" if is_frame(given["p_v"]) else "topology"
        fields[matrix] = fields[matrix][np.ix_(order, order)]
    receiver_names = chosen or graph_names or _first_labels(fields)
    if nodes and not chosen:
        _warn_of_order(given, nodes)
    for field in PER_RECEIVER:
        if receiver_names and is_labelled(fields[field]):
            values = [value for _, value in fields[field].items()]
            order = positions(field, fields[field].keys(), receiver_names)
            fields[field] = _checked(field, receiver_names, [values[index] for index in order])
        elif _names_an_attribute(field, fields[field], graph) and nodes and receiver_names:
            if field == "p_v":
                fields["p_v"] = _link_chances(graph, nodes, given["p_v"])
                fields["topology"] = "complete"  # The matrix says which links exist.
            else:
                values = _node_values(field, graph, nodes, given[field])
                fields[field] = _checked(field, receiver_names, values)
    if is_networkx(graph) and CHANCES in graph.graph and not isinstance(given["p_v"], str):
        hint = f"p_v={graph.graph[CHANCES]!r}"
        warnings.warn(f"the graph has a chance for each link, which only {hint} would use", stacklevel=3)
    return fields, receiver_names


def _chosen_names(names: Any, graph: Any, nodes: list[Any] | None) -> Names | None:
    """The names that the argument `names` gives. None if it is absent, or lists the default RX1, RX2, …."""
    if isinstance(names, str) and is_networkx(graph) and nodes:
        return distinct_names(f"names={names!r}", _node_values("names", graph, nodes, names))
    if names is None:
        return None
    if isinstance(names, str) or not (is_list(names) or hasattr(names, "tolist")):
        raise TypeError(
            f"names must be a list, or an attribute of a graph's nodes; got {reprlib.repr(names)}"
        )
    chosen = distinct_names("names", names)
    return None if chosen == default_names(len(chosen)) else chosen


def _reorders(nodes: list[Any], graph_names: Names, chosen: Names) -> bool:
    """Whether `names` gives the order of the graph's own names. Otherwise it renames numbered nodes."""
    return set(graph_names) == set(chosen) or not all(
        isinstance(node, numbers.Real | tuple) for node in nodes
    )


def _first_labels(fields: Mapping[str, Any]) -> Names | None:
    """The receivers' names from the keys of the first labelled field. Numbered keys are sorted."""
    for field in PER_RECEIVER:
        if is_labelled(fields[field]):
            labels = distinct_names(field, fields[field].keys())
            if not labels:
                raise ValueError(f"{field} names no receiver")
            if set(labels) == set(default_names(len(labels))):
                return default_names(len(labels))
            return tuple(sorted(labels, key=int)) if all(map(str.isdecimal, labels)) else labels
    return None


def _warn_of_order(given: Mapping[str, Any], nodes: list[Any]) -> None:
    """Warn if a plain list is matched to nodes such as "10", "2", which are text and so are not sorted."""
    lists = [field for field in ("p", "p_v", "weights") if is_list(given[field])]
    if is_per_receiver(given["penalty"]):
        lists.append("penalty")
    if not lists or not all(isinstance(node, str) and re.fullmatch(r"-?\d+(\.\d+)?", node) for node in nodes):
        return
    if nodes != sorted(nodes, key=float):
        shown = first_few(nodes, 12)
        warnings.warn(
            f"the graph's nodes are text, so {' and '.join(lists)} is taken in the order in which they "
            f"appear: {shown}. Give a mapping by name, or the order as names=",
            stacklevel=4,
        )


def _names_an_attribute(field: str, value: Any, graph: Any) -> bool:
    """Whether the field's value is the name of an attribute of the graph's nodes or links."""
    if not isinstance(value, str) or (field == "penalty" and value in PENALTIES):
        return False
    if not is_networkx(graph) and field != "penalty":
        raise TypeError(
            f"{field} must be a finite number or one for each receiver, got {reprlib.repr(value)}. Text "
            "names an attribute, and needs a networkx graph or a graph file as topology"
        )
    return is_networkx(graph)


def _checked(field: str, names: Names, values: list[Any]) -> list[Any]:
    """Check each receiver's value here, where an error can give the receiver's name."""
    named = [(f"{field} of {name!r}", value) for name, value in zip(names, values, strict=True)]
    if field == "penalty":
        return [checked_penalty(value, what) for what, value in named]
    high = np.inf if field == "weights" else 1
    return [real(what, value, 0, high) for what, value in named]


def _attribute(field: str, wanted: str, kind: str, rows: list[Mapping[Any, Any]]) -> Any:
    """The attribute that `wanted` names, among those of the nodes or links. Case and spacing may differ."""
    known = {str(key): key for row in rows for key in row}
    alike = [key for text, key in known.items() if _normalised(text) == _normalised(wanted)]
    if wanted in known:
        return known[wanted]
    if len(alike) == 1:
        return alike[0]
    others = [*known, *PENALTIES] if field == "penalty" else list(known)
    raise ValueError(
        f"{field}={wanted!r} is no column or attribute of the {kind}.{suggestion(wanted, others)} "
        f"They have: {', '.join(list(known)[:20]) or 'none'}"
    )


def _normalised(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.casefold())


def _node_values(field: str, graph: Any, nodes: list[Any], wanted: str) -> list[Any]:
    """Each node's value of the attribute `wanted`."""
    key = _attribute(field, wanted, "nodes", [graph.nodes[node] for node in nodes])
    for node in nodes:
        if key not in graph.nodes[node]:
            raise ValueError(f"{field}={wanted!r}, but the node {name_of(node)!r} has no {key}")
    return [graph.nodes[node][key] for node in nodes]


def _link_chances(graph: Any, nodes: list[Any], wanted: str) -> FloatArray:
    """The matrix `p_v`, `[sender, listener]`, from the links' attribute `wanted`. Absent links get 0."""
    links = [
        (sender, listener, row) for sender, listener, row in graph.edges(data=True) if sender != listener
    ]
    key = _attribute("p_v", wanted, "links", [row for _, _, row in links]) if links else wanted
    number = {node: index for index, node in enumerate(nodes)}
    chances = np.full((len(nodes),) * 2, np.nan)
    for sender, listener, row in links:
        chance = row.get(key)
        ends = (number[sender], number[listener])
        # Only an unusual link takes this branch, as its messages are slow to build.
        if type(chance) is not float or not 0 <= chance <= 1 or not np.isnan(chances[ends]):
            link = f"the link from {name_of(sender)!r} to {name_of(listener)!r}"
            if chance is None:
                raise ValueError(f"p_v={wanted!r}, but {link} has no {key}")
            chance = real(f"p_v of {link}", chance, 0, 1)
            if not np.isnan(chances[ends]) and chances[ends] != chance:
                advice = "keep one, such as the mean of its measurements"
                if not graph.is_directed() and graph.number_of_edges(sender, listener) == 2:
                    advice += ", or if each is for one direction, read the graph as directed"
                raise ValueError(
                    f"{link} is listed more than once, with two chances, {chances[ends]:g} and {chance:g}: "
                    f"{advice}"
                )
        chances[ends] = chance
        if not graph.is_directed():
            chances[ends[::-1]] = chance
    return np.asarray(np.nan_to_num(chances))
