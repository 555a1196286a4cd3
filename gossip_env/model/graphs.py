"""Who hears whom: the named topologies, and graphs in the forms that people have them."""

import math
import numbers
import reprlib
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_env.model.names import by_labels, is_frame
from gossip_env.support.arguments import one_of, whole
from gossip_env.support.arrays import BoolArray

MAX_RECEIVERS = 2_000
TOPOLOGIES = ("complete", "ring", "line", "star", "grid", "tree")
FORMS = "a name, a networkx graph, a list of pairs, or a square matrix of 0 and 1"


@dataclass(frozen=True)
class Graph:
    """A graph as a `Network` keeps it. `links` holds (sender, listener) pairs, counted from 0."""

    nodes: int
    links: tuple[tuple[int, int], ...]

    def __repr__(self) -> str:
        linked = adjacency(self, self.nodes)
        two_way = np.array_equal(linked, linked.T)
        count = f"{len(self.links) // 2:,} two-way" if two_way else f"{len(self.links):,} one-way"
        return f"<graph of {count} link{'s' * (len(self.links) != 1 + two_way)}>"


def grid_shape(receivers: int) -> tuple[int, int]:
    """(rows, columns), where rows is N's greatest divisor up to √N."""
    rows = max(rows for rows in range(1, math.isqrt(receivers) + 1) if receivers % rows == 0)
    return rows, receivers // rows


def adjacency(topology: str | Graph, receivers: int) -> BoolArray:
    """Which links exist, `[from, to]`, shape (N, N)."""
    if isinstance(topology, Graph):
        given = np.zeros((receivers, receivers), dtype=bool)
        given[tuple(np.array(topology.links, dtype=np.int64).reshape(-1, 2).T)] = True
        return given
    sender, listener = np.arange(receivers)[:, None], np.arange(receivers)
    distance = np.abs(sender - listener)
    linked: BoolArray = distance > 0
    if topology == "ring":
        linked &= (distance == 1) | (distance == receivers - 1)
    elif topology == "line":
        linked &= distance == 1
    elif topology == "star":
        linked &= (sender == 0) | (listener == 0)
    elif topology == "grid":
        columns = grid_shape(receivers)[1]
        linked &= (distance == columns) | ((distance == 1) & (sender // columns == listener // columns))
    elif topology == "tree":
        linked &= ((sender + 1) // 2 == listener + 1) | ((listener + 1) // 2 == sender + 1)
    return linked


def checked_topology(value: Any) -> tuple[str | Graph, int | None]:
    """A topology's canonical form, and N if it shows that. A graph that has a name is kept by its name."""
    if isinstance(value, str):
        return one_of("topology", value, TOPOLOGIES), None
    linked = adjacency_of(value)
    name = next((name for name in TOPOLOGIES if np.array_equal(adjacency(name, len(linked)), linked)), None)
    return name or Graph(len(linked), tuple((a, b) for a, b in np.argwhere(linked).tolist())), len(linked)


def adjacency_of(graph: Any, name: str = "topology") -> BoolArray:
    """The links of a graph in any form, `[from, to]`. Links from a node to itself have no effect."""
    return links_and_nodes(graph, name)[0]


def is_networkx(value: Any) -> bool:
    """networkx is not imported for the question."""
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(value, networkx.Graph)


def links_and_nodes(graph: Any, name: str = "topology") -> tuple[BoolArray, list[Any] | None]:
    """`adjacency_of`, and the nodes in the receivers' order if the graph names them."""
    if isinstance(graph, dict) and graph.keys() == {"nodes", "links"}:  # A `Graph`, after JSON.
        graph = Graph(whole(f"{name}'s nodes", graph["nodes"], 1, MAX_RECEIVERS), graph["links"])
    if isinstance(graph, Graph):
        return _from_pairs(name, range(graph.nodes), graph.links, directed=True)[0], None
    if is_networkx(graph):
        return _from_pairs(name, graph.nodes, graph.edges(), graph.is_directed())
    if hasattr(graph, "toarray"):
        _require_size(name, max(graph.shape))
        return _from_matrix(name, graph.toarray()), None
    is_table = isinstance(graph, Iterable) and getattr(graph, "ndim", 2) == 2
    if isinstance(graph, dict | str | bytes) or not is_table:
        raise TypeError(f"{name} must be {FORMS}; got {reprlib.repr(graph)}")
    rows = np.asarray(graph).tolist() if hasattr(graph, "shape") else list(graph)
    if not rows or not all(isinstance(row, list | tuple | set | frozenset | np.ndarray) for row in rows):
        raise ValueError(f"{name} must be {FORMS}; got {reprlib.repr(graph)}")
    rows = [list(row) for row in rows]
    widths = {len(row) for row in rows}
    numeric = all(isinstance(cell, numbers.Real | np.bool_) for cell in rows[0])
    if widths == {len(rows)} and numeric and (len(rows) != 2 or _is_matrix_of_two(name, rows)):
        matrix, nodes = by_labels(name, graph) if is_frame(graph) else (np.array(rows), None)
        return _from_matrix(name, matrix), nodes
    if widths != {2}:
        hint = ". For a table of links, use networkx.from_pandas_edgelist" * is_frame(graph)
        raise ValueError(f"{name} must be {FORMS}; got rows of {sorted(widths)[:5]} entries{hint}")
    return _from_pairs(name, (node for row in rows for node in row), rows, directed=False)


def _is_matrix_of_two(name: str, rows: list[list[Any]]) -> bool:
    """Two rows of two numbers may be a matrix or two pairs."""
    cells = [cell for row in rows for cell in row]
    if not all(isinstance(cell, numbers.Real | np.bool_) and 0 <= float(cell) <= 1 for cell in cells):
        return False
    if (cells[0] or cells[3]) and not all(cells) and not isinstance(cells[0], bool | np.bool_):
        raise ValueError(f"{name} {rows} may be a matrix or a list of pairs: give a matrix a diagonal of 0")
    return True


def _from_matrix(name: str, matrix: Any) -> BoolArray:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} as a matrix must be square, got shape {matrix.shape}")
    _require_size(name, len(matrix))
    wrong = ~np.isin(matrix, (0, 1)) if matrix.dtype.kind in "biuf" else np.ones(matrix.shape, dtype=bool)
    for row, column in np.argwhere(wrong)[:1]:
        raise ValueError(
            f"{name} as a matrix must hold only 0 and 1, got {matrix[row].tolist()[column]!r} at "
            f"[{row}][{column}]. Give a matrix of chances as p_v, and a list of links as pairs"
        )
    linked: BoolArray = (matrix != 0) & ~np.eye(len(matrix), dtype=bool)
    return linked


def _from_pairs(
    name: str, nodes: Iterable[Any], pairs: Iterable[Any], directed: bool
) -> tuple[BoolArray, list[Any]]:
    """Nodes that are numbers, or tuples of them, become receivers in sorted order. Others, as they come."""
    try:
        order = list(dict.fromkeys(nodes))
        if all(map(_is_number, order)) or all(type(n) is tuple and all(map(_is_number, n)) for n in order):
            order.sort()
        number = {node: index for index, node in enumerate(order)}
        ends = np.array([(number[a], number[b]) for a, b in pairs], dtype=np.int64).reshape(-1, 2)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{name} must link nodes in pairs: {type(error).__name__}: {error}") from error
    _require_size(name, len(order))
    linked = np.zeros((len(order), len(order)), dtype=bool)
    linked[ends[:, 0], ends[:, 1]] = ends[:, 0] != ends[:, 1]
    return (linked if directed else linked | linked.T), order


def _is_number(node: Any) -> bool:
    return isinstance(node, numbers.Real)


def _require_size(name: str, nodes: int) -> None:
    if not 1 <= nodes <= MAX_RECEIVERS:
        raise ValueError(f"{name} must have from 1 to {MAX_RECEIVERS:,} nodes, got {nodes:,}")
