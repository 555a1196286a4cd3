"""Matrix Market files, through SciPy. The entry in row i and column j is the link from node i to node j."""

import io
import re
from typing import Any

import networkx as nx
import numpy as np

from experiments.files.cells import NUMBER
from experiments.files.graphs.matrix import CHANCE
from gossip_env.network.graphs import MAX_RECEIVERS
from gossip_env.network.labelled import CHANCES

# For each field that a file may declare, what an entry's value looks like.
VALUES = {"real": [NUMBER.pattern], "double": [NUMBER.pattern], "integer": [r"[+-]?\d+"], "pattern": []}


def parse_matrix_market(text: str, directed: bool | None) -> Any:
    """A multigraph of the nodes 1, 2, …. Each entry off the diagonal, other than 0, is a link.

    Its value is the link's attribute `weight`, and also `chance` if all such values lie in [0, 1]. The graph
    then names `chance` as the attribute to take for `p_v`, unless all are 1, which only says who hears whom.
    As with any matrix, the links are two-way if it is symmetric, unless `directed` is true. The caller
    refuses a directed graph if `directed` is False.
    """
    from scipy.io import mmread
    from scipy.sparse import coo_array

    matrix = coo_array(mmread(io.BytesIO(_checked(text))))
    places, counts = np.unique(np.column_stack([matrix.row, matrix.col]), axis=0, return_counts=True)
    if (counts > 1).any():  # Some programs add them up, and others keep the last.
        row, column = places[counts.argmax()] + 1
        raise ValueError(f"it has several entries for row {row} and column {column}: keep one")
    is_directed = bool(directed or (matrix - matrix.T).count_nonzero())
    graph = nx.MultiDiGraph() if is_directed else nx.MultiGraph()
    graph.add_nodes_from(range(1, matrix.shape[0] + 1))

    is_link = (matrix.row != matrix.col if is_directed else matrix.row < matrix.col) & (matrix.data != 0)
    weights = matrix.data[is_link].astype(float).tolist()
    are_chances = all(0 <= weight <= 1 for weight in weights)
    attributes = ("weight", CHANCE) if are_chances else ("weight",)
    senders = (matrix.row[is_link] + 1).tolist()
    listeners = (matrix.col[is_link] + 1).tolist()
    for sender, listener, weight in zip(senders, listeners, weights, strict=True):
        graph.add_edge(sender, listener, **dict.fromkeys(attributes, weight))
    if are_chances and set(weights) - {1}:
        graph.graph[CHANCES] = CHANCE
    return graph


def _checked(text: str) -> bytes:
    """The file without comments, if its entries are as it declares. SciPy would read 0,9 as 0."""
    from scipy.io import mminfo

    banner = re.search(r"%MatrixMarket([\w \t-]*)", text.replace("\xa0", " "), re.IGNORECASE)
    if banner is None:
        raise ValueError("it has no line that begins with %%MatrixMarket")
    lines = [(number, " ".join(line.split())) for number, line in enumerate(text.split("\n"), start=1)]
    lines = lines[text.count("\n", 0, banner.end()) + 1 :]
    lines = [(number, line) for number, line in lines if line and not line.startswith("%")]
    content = "\n".join([f"%%MatrixMarket{banner[1]}", *(line for _, line in lines), ""]).encode()

    rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(content))
    if rows != columns or not 1 <= rows <= MAX_RECEIVERS:
        raise ValueError(f"it must be square, with 1 to {MAX_RECEIVERS:,} rows, and is {rows:,}×{columns:,}")
    if field not in VALUES or symmetry not in ("general", "symmetric"):
        raise ValueError(f"a {field} {symmetry} matrix is no graph")
    if layout == "array" and symmetry == "symmetric":
        entries = rows * (rows + 1) // 2  # Only the lower triangle is written.
    if len(lines) - 1 != entries:
        raise ValueError(f"it declares {entries:,} entries, and has {len(lines) - 1:,}")
    indices = [r"\d+", r"\d+"] if layout == "coordinate" else []
    entry = re.compile(" ".join([*indices, *VALUES[field]]))
    for number, line in lines[1:]:
        if not entry.fullmatch(line):
            raise ValueError(f"line {number}, {line[:40]!r}, is no entry of a {layout} {field} matrix")
    return content
