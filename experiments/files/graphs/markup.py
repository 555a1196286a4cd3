"""GML, GraphML, GEXF and node-link JSON, through networkx.

networkx drops, merges or invents nodes and links where a file is unusual. So what it returns is compared with
what the file declares.
"""

import io
import json
import re
from copy import deepcopy
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from gossip_env.network.names import distinct_names, name_of, suggestion

GRAPHML_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
# networkx 3.4 knows only these two versions. GEXF 1.3 writes nodes, links and attributes as 1.2 does.
GEXF_1_1_NAMESPACE = "http://www.gexf.net/1.1draft"
GEXF_1_2_NAMESPACE = "http://www.gexf.net/1.2draft"
GML_STRING_OR_COMMENT = re.compile(r'("[^"]*"|#.*)')


def parse_gml(text: str) -> Any:
    """A multigraph, whose nodes are the file's ids. networkx itself refuses doubled and undeclared ones."""
    parts = GML_STRING_OR_COMMENT.split(text)
    for index in range(0, len(parts), 2):  # The parts outside strings and comments.
        # networkx would read 1e-05 as the number 1, and then a key e with the value -5.
        code = re.sub(r"(?<![\w.])(\d+)(?=[eE][+-]?\d)", r"\1.0", parts[index])
        # Files often repeat a link without declaring that they may.
        code = re.sub(r"\bmultigraph\s+[01]\s", " ", code)
        parts[index] = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", code)
    return nx.parse_gml("".join(parts), label=None)


def parse_graphml(text: str) -> Any:
    """A graph whose nodes are the file's ids."""
    root = _xml_root(text)
    _move_to_namespace(root, GRAPHML_NAMESPACE)
    for key in root.findall("{*}key"):
        if key.get("for", "all") == "all":  # networkx keeps only the defaults for "node" and for "edge".
            for_edges = deepcopy(key)
            for_edges.attrib.update({"for": "edge", "id": f"{key.get('id')} for edges"})
            root.append(for_edges)
            key.set("for", "node")
    for edge in root.iterfind(".//{*}edge[@directed]"):  # networkx passes over XML's other truth values.
        edge.set("directed", "true" if edge.get("directed") in ("true", "1") else "false")
    _require_one_flat_graph(root)
    return _checked_against_xml(nx.parse_graphml(ElementTree.tostring(root, "unicode")), root)


def parse_gexf(text: str) -> Any:
    """A graph whose nodes are the file's ids."""
    root = _xml_root(text)
    _move_to_namespace(root, GEXF_1_1_NAMESPACE if "/1.1" in root.tag else GEXF_1_2_NAMESPACE)
    _require_one_flat_graph(root)
    return _checked_against_xml(nx.read_gexf(io.BytesIO(ElementTree.tostring(root))), root)


def parse_json(text: str) -> Any:
    """A multigraph, from what `networkx.node_link_data` and D3 write."""
    data = json.loads(text)
    if not isinstance(data, dict) or "nodes" not in data or len({"links", "edges"} & data.keys()) != 1:
        raise ValueError('it must be an object with "nodes", and either "links" or "edges"')
    key = "links" if "links" in data else "edges"
    graph = nx.node_link_graph({**data, "multigraph": True}, edges=key)
    nodes = list(nx.node_link_graph({**data, key: []}, edges=key))
    if len(nodes) < len(data["nodes"]):
        raise ValueError('an id is listed twice in "nodes"')
    _require_as_declared(graph, nodes, len(data[key]))
    return graph


def _xml_root(text: str) -> ElementTree.Element:
    """The XML declaration is dropped, as the text is decoded already."""
    return ElementTree.fromstring(re.sub(r"^\s*<\?xml\s[^>]*>", "", text))


def _move_to_namespace(root: ElementTree.Element, namespace: str) -> None:
    """Rename the root's namespace, and those whose names extend it, as that of GEXF's `viz` does."""
    old = root.tag.rpartition("}")[0]  # With its opening brace, or empty.
    for element in root.iter():
        if not element.tag.startswith("{"):
            element.tag = f"{{{namespace}}}{element.tag}"
        elif old and element.tag.startswith(old):
            element.tag = "{" + namespace + element.tag.removeprefix(old)


def _require_one_flat_graph(root: ElementTree.Element) -> None:
    if (count := len(root.findall("{*}graph"))) != 1:
        raise ValueError(f"it has {count} graphs: save one to a file")
    for element in (*root.iterfind(".//{*}node"), *root.iterfind(".//{*}edge")):
        if element.find(".//{*}node") is not None or element.find("{*}graph") is not None:
            raise ValueError(
                f"{element.get('id')!r} is a group, with a graph nested in it: ungroup its nodes"
            )


def _checked_against_xml(graph: Any, root: ElementTree.Element) -> Any:
    """The graph, with the declared defaults filled in. networkx keeps those apart from nodes and links."""
    nodes = [node.attrib["id"] for node in root.iterfind("{*}graph//{*}node")]
    _require_as_declared(graph, nodes, len(root.findall("{*}graph//{*}edge")))
    for _, data in graph.nodes(data=True):
        data.update(graph.graph.get("node_default", {}) | data)
    for _, _, data in graph.edges(data=True):
        data.update(graph.graph.get("edge_default", {}) | data)
    return graph


def _require_as_declared(graph: Any, nodes: list[Any], link_count: int) -> None:
    """Refuse a graph with other nodes than the file lists, or with fewer links."""
    names = distinct_names("the list of nodes", nodes)
    declared = set(nodes)
    for node in graph:
        if node not in declared:
            hint = suggestion(name_of(node), names)
            raise ValueError(f"a link ends at {node!r}, which is not in the list of nodes.{hint}")
    if len(graph) < len(nodes) or graph.number_of_edges() < link_count:
        raise ValueError(
            f"it declares {len(nodes):,} nodes and {link_count:,} links, and only {len(graph):,} and "
            f"{graph.number_of_edges():,} are found: each needs an id of its own, and its usual place"
        )
