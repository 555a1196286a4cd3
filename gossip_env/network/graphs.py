"""The gossip graph among N receivers: the named topologies, and the reading of users' graphs.

Every form becomes an adjacency matrix of booleans, shape (N, N), indexed `[sender, listener]`. An argument
`name` is what error messages call the graph.
"""

import math
import numbers
import reprlib
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_env.network.names import by_labels, is_frame
from gossip_env.support.arguments import one_of, require_count, whole
from gossip_env.support.arrays import BoolArray

MAX_RECEIVERS = 2_000  # Links are held in dense N × N matrices.
TOPOLOGIES = ("complete", "ring", "line", "star", "grid", "tree")
FORMS = "a name, a networkx graph, a list of pairs, or a square matrix of 0 and 1"


@dataclass(frozen=True)
class Graph:
    """A directed graph that is none of the named topologies, in the hashable form that a `Network` keeps.

    `nodes` is N, and `links` holds (sender, listener) pairs, counted from 0.
    """

    nodes: int
    links: tuple[tuple[int, int], ...]

    def __repr__(self) -> str:
        linked = adjacency(self, self.nodes)
        two_way = np.array_equal(linked, linked.T)
        count = len(self.links) // 2 if two_way else len(self.links)
        return f"<graph of {count:,} {'two' if two_way else 'one'}-way link{'' if count == 1 else 's'}>"


def grid_shape(receivers: int) -> tuple[int, int]:
    """The (rows, columns) of the topology "grid", where rows is N's greatest divisor up to √N."""
    rows = max(rows for rows in range(1, math.isqrt(receivers) + 1) if receivers % rows == 0)
    return rows, receivers // rows


def adjacency(topology: str | Graph, receivers: int) -> BoolArray:
    """The adjacency matrix of a `Graph` or a named topology.

    A star's hub is the first receiver, a grid is numbered row by row, and a tree is binary and numbered level
    by level. The name must have been checked, as an unknown one gives the complete graph.
    """
    if isinstance(topology, Graph):
        given = np.zeros((receivers, receivers), dtype=bool)
        given[tuple(np.array(topology.links, dtype=np.int64).reshape(-1, 2).T)] = True
        return given
    sender = np.arange(receivers)[:, None]
    listener = np.arange(receivers)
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
    """A user's `topology` as a `Network` holds it, and its number of nodes, or None if it is only a name.

    A graph that equals a named topology is held as the first such name, so that networks compare equal
    however the graph was written. A name is kept as given, though "ring" is "complete" for three receivers.
    """
    if isinstance(value, str):
        return one_of("topology", value, TOPOLOGIES), None
    linked = adjacency_of(value)
    name = topology_name(linked)
    return name or Graph(len(linked), tuple((a, b) for a, b in np.argwhere(linked).tolist())), len(linked)


def topology_name(linked: BoolArray) -> str | None:
    """The first of `TOPOLOGIES` that has exactly this adjacency matrix, or None."""
    return next((name for name in TOPOLOGIES if np.array_equal(adjacency(name, len(linked)), linked)), None)


def adjacency_of(graph: Any, name: str = "topology") -> BoolArray:
    """The adjacency matrix of a graph in any form that `links_and_nodes` reads."""
    return links_and_nodes(graph, name)[0]


def is_networkx(value: Any) -> bool:
    """Whether the value is a networkx graph. This does not import networkx."""
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(value, networkx.Graph)


def links_and_nodes(graph: Any, name: str = "topology") -> tuple[BoolArray, list[Any] | None]:
    """A graph's adjacency matrix, and its nodes in the receivers' order, or None if it does not label them.

    The graph is a `Graph` or its JSON, a networkx graph, a matrix of 0 and 1 (dense, sparse or a data frame),
    or a list of pairs, each a two-way link. Links from a node to itself are dropped.
    """
    if isinstance(graph, dict) and graph.keys() == {"nodes", "links"}:  # A `Graph`, after JSON.
        graph = Graph(whole(f"{name}'s nodes", graph["nodes"], 1, MAX_RECEIVERS), graph["links"])
    if isinstance(graph, Graph):
        return _from_pairs(name, range(graph.nodes), graph.links, directed=True)[0], None
    if is_networkx(graph):
        return _from_pairs(name, graph.nodes, graph.edges(), graph.is_directed())
    if hasattr(graph, "toarray"):
        require_count(name, max(graph.shape), MAX_RECEIVERS, "nodes")
        return _from_matrix(name, graph.toarray()), None
    is_table = isinstance(graph, Iterable) and getattr(graph, "ndim", 2) == 2
    if isinstance(graph, dict | str | bytes) or not is_table:
        raise TypeError(f"{name} must be {FORMS}; got {reprlib.repr(graph)}")
    return _from_rows(name, graph)


def _from_rows(name: str, graph: Any) -> tuple[BoolArray, list[Any] | None]:
    """Read a table as an adjacency matrix if it is square and numeric, and otherwise as a list of pairs."""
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
        hint = ". For a table of links, use networkx.from_pandas_edgelist" if is_frame(graph) else ""
        raise ValueError(f"{name} must be {FORMS}; got rows of {sorted(widths)[:5]} entries{hint}")
    return _from_pairs(name, (node for row in rows for node in row), rows, directed=False)


def _is_matrix_of_two(name: str, rows: list[list[Any]]) -> bool:
    """Whether a 2 × 2 table is a matrix and not two pairs.

    It is a matrix if its cells all lie in [0, 1]. But with both a 0 and a diagonal that is not 0, as in
    [[0, 1], [1, 1]], it may be pairs of the nodes 0 and 1. That raises `ValueError`, unless it is boolean.
    """
    cells = [cell for row in rows for cell in row]
    if not all(isinstance(cell, numbers.Real | np.bool_) and 0 <= float(cell) <= 1 for cell in cells):
        return False
    has_diagonal = cells[0] or cells[3]
    if has_diagonal and not all(cells) and not isinstance(cells[0], bool | np.bool_):
        raise ValueError(f"{name} {rows} may be a matrix or a list of pairs: give a matrix a diagonal of 0")
    return True


def _from_matrix(name: str, matrix: Any) -> BoolArray:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} as a matrix must be square, got shape {matrix.shape}")
    require_count(name, len(matrix), MAX_RECEIVERS, "nodes")
    wrong = ~np.isin(matrix, (0, 1)) if matrix.dtype.kind in "biuf" else np.ones(matrix.shape, dtype=bool)
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(
            f"{name} as a matrix must hold only 0 and 1, got {matrix[row].tolist()[column]!r} at "
            f"[{row}][{column}]. Give a matrix of chances as p_v, and a list of links as pairs"
        )
    linked: BoolArray = (matrix != 0) & ~np.eye(len(matrix), dtype=bool)
    return linked


def _from_pairs(
    name: str, nodes: Iterable[Any], pairs: Iterable[Any], directed: bool
) -> tuple[BoolArray, list[Any]]:
    """The adjacency matrix, and the nodes in the receivers' order.

    Nodes that are numbers, or tuples of numbers, are sorted. Others keep the order in which they appear.
    """
    try:
        order = list(dict.fromkeys(nodes))
        if all(map(_is_number, order)) or all(type(n) is tuple and all(map(_is_number, n)) for n in order):
            order.sort()
        number = {node: index for index, node in enumerate(order)}
        ends = np.array([(number[a], number[b]) for a, b in pairs], dtype=np.int64).reshape(-1, 2)
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{name} must link nodes in pairs: {type(error).__name__}: {error}") from error
    require_count(name, len(order), MAX_RECEIVERS, "nodes")
    linked = np.zeros((len(order), len(order)), dtype=bool)
    linked[ends[:, 0], ends[:, 1]] = ends[:, 0] != ends[:, 1]
    return (linked if directed else linked | linked.T), order


def _is_number(node: Any) -> bool:
    return isinstance(node, numbers.Real)
