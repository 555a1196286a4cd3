"""Turn fields that are given by name, or as a graph's attributes, into values in the receivers' order."""

import numbers
import re
import reprlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from gossip_env.model.costs import PENALTIES, checked_penalty, is_per_receiver
from gossip_env.model.graphs import is_networkx, links_and_nodes
from gossip_env.model.names import (
    Names,
    by_labels,
    default_names,
    distinct_names,
    is_frame,
    name_of,
    positions,
    suggestion,
)
from gossip_env.support.arguments import is_list, real
from gossip_env.support.arrays import FloatArray

PER_RECEIVER = ("p", "p_v", "weights", "penalty")
CHANCES = "chances"  # A graph's own attribute, where it names the links' attribute that is their chance.


def is_labelled(value: Any) -> bool:
    """Whether it is a mapping, or like pandas' `Series`."""
    return isinstance(value, Mapping) or (hasattr(value, "items") and hasattr(value, "index"))


def in_order(given: Mapping[str, Any], names: Any) -> tuple[dict[str, Any], Names | None]:
    """`topology` and the fields of `PER_RECEIVER` without any label, and the names if anything gives them."""
    fields, graph = dict(given), given["topology"]
    nodes = None
    if not isinstance(graph, str):
        fields["topology"], nodes = links_and_nodes(graph)
    if is_frame(given["p_v"]):
        fields["p_v"], nodes = by_labels("p_v", given["p_v"])
    own = None if nodes is None else distinct_names("the graph", nodes)
    chosen = _chosen_names(names, graph, nodes)
    if nodes and own and chosen and not isinstance(names, str) and _has_words(nodes, own, chosen):
        order = positions("the graph", own, chosen)
        nodes = [nodes[index] for index in order]
        matrix = "p_v" if is_frame(given["p_v"]) else "topology"
        fields[matrix] = fields[matrix][np.ix_(order, order)]
    final = chosen or own or _first_labels(fields)
    if nodes and not chosen:
        _warn_of_order(given, nodes)
    for field in PER_RECEIVER:
        if final and is_labelled(fields[field]):
            labels, values = list(fields[field].keys()), [value for _, value in fields[field].items()]
            fields[field] = _checked(
                field, final, [values[index] for index in positions(field, labels, final)]
            )
        elif _names_an_attribute(field, fields[field], graph) and nodes and final:
            if field == "p_v":
                fields["p_v"], fields["topology"] = _link_chances(graph, nodes, given["p_v"]), "complete"
            else:
                fields[field] = _checked(field, final, _node_values(field, graph, nodes, given[field]))
    if is_networkx(graph) and CHANCES in graph.graph and not isinstance(given["p_v"], str):
        hint = f"p_v={graph.graph[CHANCES]!r}"
        warnings.warn(f"the graph has a chance for each link, which only {hint} would use", stacklevel=3)
    return fields, final


def _chosen_names(names: Any, graph: Any, nodes: list[Any] | None) -> Names | None:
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


def _has_words(nodes: list[Any], own: Names, chosen: Names) -> bool:
    """Whether `names` puts the graph's own names in order. Otherwise it names numbered nodes."""
    return set(own) == set(chosen) or not all(isinstance(node, numbers.Real | tuple) for node in nodes)


def _first_labels(fields: Mapping[str, Any]) -> Names | None:
    """Where no graph has names, the first mapping gives them."""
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
    """Numbers that are text keep the order in which they come, which is easily overlooked."""
    lists = [field for field in ("p", "p_v", "weights") if is_list(given[field])]
    lists += ["penalty"] * is_per_receiver(given["penalty"])
    if not lists or not all(isinstance(node, str) and re.fullmatch(r"-?\d+(\.\d+)?", node) for node in nodes):
        return
    if nodes != sorted(nodes, key=float):
        shown = ", ".join(nodes[:12]) + ", …" * (len(nodes) > 12)
        warnings.warn(
            f"the graph's nodes are text, so {' and '.join(lists)} is taken in the order in which they "
            f"appear: {shown}. Give a mapping by name, or the order as names=",
            stacklevel=4,
        )


def _names_an_attribute(field: str, value: Any, graph: Any) -> bool:
    if not isinstance(value, str) or (field == "penalty" and value in PENALTIES):
        return False
    if not is_networkx(graph) and field != "penalty":
        raise TypeError(
            f"{field} must be a finite number or one for each receiver, got {reprlib.repr(value)}. Text "
            "names an attribute, and needs a networkx graph or a graph file as topology"
        )
    return is_networkx(graph)


def _checked(field: str, names: Names, values: list[Any]) -> list[Any]:
    """So that an error names the receiver."""
    if field == "penalty":
        return [
            checked_penalty(value, f"penalty of {name!r}") for name, value in zip(names, values, strict=True)
        ]
    high = np.inf if field == "weights" else 1
    return [real(f"{field} of {name!r}", value, 0, high) for name, value in zip(names, values, strict=True)]


def _attribute(field: str, wanted: str, kind: str, rows: list[Mapping[Any, Any]]) -> Any:
    """The key that `wanted` stands for. Case and spacing may differ."""
    known = {str(key): key for row in rows for key in row}
    alike = [key for text, key in known.items() if _plain(text) == _plain(wanted)]
    if wanted in known or len(alike) == 1:
        return known[wanted] if wanted in known else alike[0]
    others = [*known, *PENALTIES] if field == "penalty" else list(known)
    raise ValueError(
        f"{field}={wanted!r} is no column or attribute of the {kind}.{suggestion(wanted, others)} "
        f"They have: {', '.join(list(known)[:20]) or 'none'}"
    )


def _plain(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.casefold())


def _node_values(field: str, graph: Any, nodes: list[Any], wanted: str) -> list[Any]:
    key = _attribute(field, wanted, "nodes", [graph.nodes[node] for node in nodes])
    for node in nodes:
        if key not in graph.nodes[node]:
            raise ValueError(f"{field}={wanted!r}, but the node {name_of(node)!r} has no {key}")
    return [graph.nodes[node][key] for node in nodes]


def _link_chances(graph: Any, nodes: list[Any], wanted: str) -> FloatArray:
    links = [
        (sender, listener, row) for sender, listener, row in graph.edges(data=True) if sender != listener
    ]
    key = _attribute("p_v", wanted, "links", [row for _, _, row in links]) if links else wanted
    number, chances = {node: index for index, node in enumerate(nodes)}, np.full((len(nodes),) * 2, np.nan)
    for sender, listener, row in links:
        chance, ends = row.get(key), (number[sender], number[listener])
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
