"""Read a graph file that is no table with its format's parser, and name its nodes as people see them."""

import re
import warnings
from collections import Counter
from typing import Any

import networkx as nx

from experiments.files.cells import read_as
from experiments.files.graphs.formats import LIBRARY_FORMATS
from experiments.files.graphs.markup import parse_gexf, parse_gml, parse_graphml, parse_json
from experiments.files.graphs.matrix_market import parse_matrix_market
from experiments.files.graphs.nodes import require_few_nodes
from experiments.files.graphs.pajek import parse_pajek
from gossip_env.network.names import name_of
from gossip_env.support.atomic import PathLike

PARSERS = {
    "gml": parse_gml,
    "graphml": parse_graphml,
    "gexf": parse_gexf,
    "json": parse_json,
    "pajek": parse_pajek,
}
# What opens a node. These parsers are slow, so the nodes are counted first.
NODE_OPENINGS = {"gml": r"\bnode\s*\[", "graphml": r"<node\s", "gexf": r"<node\s"}
NAMED_BY_LABELS = ("gml", "gexf", "pajek")


def read_with_library(path: PathLike, text: str, format: str, directed: bool | None) -> Any:
    """A networkx graph. `format` is one of `LIBRARY_FORMATS`, and `directed` must agree with the file."""
    if format in NODE_OPENINGS:
        require_few_nodes(path, len(re.findall(NODE_OPENINGS[format], text)))
    with read_as(path, LIBRARY_FORMATS[format]):
        graph = parse_matrix_market(text, directed) if format == "mtx" else PARSERS[format](text)
    require_few_nodes(path, len(graph))
    if directed not in (None, graph.is_directed()):
        raise ValueError(f"{path} says itself that it is {'undirected' if directed else 'directed'}")
    return _named_by_labels(path, graph) if format in NAMED_BY_LABELS else graph


def _named_by_labels(path: PathLike, graph: Any) -> Any:
    """A node without a label is named by its id. One that shares its label gets its id after that."""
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
