"""GML, GraphML, GEXF and node-link JSON, through networkx."""

import io
import json
import re
import warnings
from collections import Counter
from typing import Any

import networkx as nx

from experiments.files.cells import read_as
from experiments.files.graphs.nodes import require_few_nodes
from gossip_env.model.names import distinct_names, name_of, suggestion
from gossip_env.support.atomic import PathLike

KINDS = {"gml": "GML", "graphml": "GraphML", "gexf": "GEXF", "json": "node-link JSON"}


def read_markup(path: PathLike, text: str, kind: str) -> Any:
    """A graph whose nodes have the names that the file shows to people."""
    if kind != "json":  # The parsers are slow, so this comes first.
        require_few_nodes(path, len(re.findall(r"\bnode\s*\[" if kind == "gml" else r"<node\s", text)))
    with read_as(path, KINDS[kind]):
        graph = _from_json(json.loads(text)) if kind == "json" else _parse(text, kind)
    require_few_nodes(path, len(graph))
    if kind == "graphml":  # networkx keeps these apart from the nodes and links that they are for.
        for _, data in graph.nodes(data=True):
            data.update(graph.graph.get("node_default", {}) | data)
        for _, _, data in graph.edges(data=True):
            data.update(graph.graph.get("edge_default", {}) | data)
    return _by_labels(path, graph) if kind in ("gml", "gexf") else graph


def _parse(text: str, kind: str) -> Any:
    if kind == "gml":  # Files often repeat a link without declaring that they may.
        text = re.sub(
            r"\bgraph\s*\[", "graph [ multigraph 1 ", re.sub(r"\bmultigraph\s+[01]\s", " ", text), count=1
        )
        return nx.parse_gml(text, label=None)
    text = re.sub(r"^\s*<\?xml[^>]*>", "", text)  # It is decoded already.
    return nx.parse_graphml(text) if kind == "graphml" else nx.read_gexf(io.BytesIO(text.encode()))


def _from_json(data: Any) -> Any:
    if not isinstance(data, dict) or "nodes" not in data or len({"links", "edges"} & data.keys()) != 1:
        raise ValueError('it must be an object with "nodes", and either "links" or "edges"')
    key = "links" if "links" in data else "edges"
    graph = nx.node_link_graph({**data, "multigraph": True}, edges=key)
    listed = distinct_names('"nodes"', nx.node_link_graph({**data, key: []}, edges=key))
    if len(listed) < len(data["nodes"]):
        raise ValueError('an id is listed twice in "nodes"')
    for node in list(graph)[len(listed) :]:
        raise ValueError(
            f'a link ends at {node!r}, which is not in "nodes".{suggestion(name_of(node), listed)}'
        )
    return graph


def _by_labels(path: PathLike, graph: Any) -> Any:
    """A node without a label keeps its id. So, after its label, does one that shares that."""
    labels = {
        node: name_of(node if data.get("label") in (None, "") else data["label"])
        for node, data in graph.nodes(data=True)
    }
    shared = [label for label, count in Counter(labels.values()).items() if count > 1]
    if shared:
        doubt = f"{path}: several nodes have the label {shared[0]!r}, and are told apart by their ids"
        warnings.warn(doubt, stacklevel=2)
    names = {node: f"{label} ({node})" if label in shared else label for node, label in labels.items()}
    if len(set(names.values())) < len(names):
        raise ValueError(f"{path}: several nodes have the label {shared[0]!r}")
    return nx.relabel_nodes(graph, names)
