"""Read a graph file of any format as a networkx graph.

A format such as GraphML goes to its library. A table is read as an adjacency matrix if it is laid out as one,
and otherwise as an edge list. Then the nodes are put in the receivers' order, and get their attributes.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import networkx as nx

from experiments.files.cells import MOST_TITLE_LINES
from experiments.files.graphs.edge_columns import Ends, is_konect
from experiments.files.graphs.edge_list import read_edge_list
from experiments.files.graphs.formats import LIBRARY_FORMATS, format_of
from experiments.files.graphs.libraries import read_with_library
from experiments.files.graphs.matrix import layout_of, read_matrix
from experiments.files.graphs.nodes import (
    TooManyNodes,
    as_numbers,
    node_attributes,
    require_few_nodes,
    warn_of_lookalikes,
)
from experiments.files.graphs.table import (
    GraphTable,
    checked_separator,
    graph_text,
    is_workbook,
    named_ends,
    number_of,
    read_table,
    table_of,
)
from gossip_env.network.graphs import adjacency_of
from gossip_env.support.arrays import BoolArray
from gossip_env.support.atomic import PathLike

OPENING_LENGTH = 2**18  # Characters that are read first: quick to split, and enough to name too many nodes.
SPARE_COLUMNS = 20  # What a matrix may have beside its nodes' columns, for names and notes.


def read_topology(
    path: PathLike,
    nodes: PathLike | None = None,
    *,
    format: str | None = None,
    header: bool | None = None,
    directed: bool | None = None,
    ends: Sequence[str | int] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    nodes_sheet: str | None = None,
    separator: str | None = None,
    nodes_separator: str | None = None,
) -> Any:
    """A networkx graph with the file's names and attributes, ready to be a `Network`'s `topology`.

    Its `graph["summary"]` says in one line what was read. What is wrong, or could be read in two ways, raises
    `ValueError` with the file and the cause.

    Args:
        nodes: A table with a row for each node. Its columns become attributes, and its order the receivers'.
        format: "edges", "matrix", "gml", "graphml", "gexf", "json", "mtx" or "pajek", for a file that does
            not declare its own. By default its ending or its shape tells.
        header: Whether the first row of a table names its columns.
        directed: Whether each row of an edge list is a link in one direction only.
        ends: The two columns of an edge list that hold its nodes, the sender's first. They are given by
            their names, or counted from 1.
        encoding: The code page of text that is not Unicode.
        sheet, nodes_sheet: Which sheet to read, of a workbook that has several.
        separator, nodes_separator: What is between the cells of a text: a character, or "comma",
            "semicolon", "tab", "bar" or "space".
    """
    _require_options(header, directed, ends)
    separator = checked_separator("separator", separator)
    nodes_separator = checked_separator("nodes_separator", nodes_separator)
    text = "" if is_workbook(path) else graph_text(path, encoding)
    kind = format_of(path, text, format)
    if kind in LIBRARY_FORMATS:
        if (header, ends, sheet, separator) != (None, None, None, None):
            raise ValueError(
                f"header, ends, sheet and separator are for tables, and {path} is {LIBRARY_FORMATS[kind]}"
            )
        graph = read_with_library(path, text, kind, directed)
        notes = [LIBRARY_FORMATS[kind]]
        is_edge_list = False
        renamed = as_numbers(list(graph))
    else:
        _refuse_early(path, text, separator, kind, header, ends)
        if sheet is None and not is_workbook(path):
            table = table_of(path, text, separator)
        else:
            table = read_table(path, encoding, sheet, separator)
        graph, is_edge_list = _from_table(table, kind, header, directed, ends)
        notes = table.notes if is_workbook(path) else [*table.notes, f"cells split at {table.separator!r}"]
        renamed = as_numbers(list(graph))
        if not is_edge_list and list(renamed) != list(graph):  # A matrix keeps its own order.
            renamed = {node: node for node in graph}
    if not graph:
        raise ValueError(f"{path} holds no nodes")
    attributes: dict[Any, dict[str, Any]] = {node: {} for node in renamed.values()}
    if nodes is not None or nodes_sheet is not None:
        table = read_table(nodes or path, encoding, nodes_sheet, nodes_separator, "nodes_")
        attributes = node_attributes(table, list(attributes), may_add=is_edge_list)
        notes += table.notes
    elif nodes_separator is not None:
        raise ValueError("nodes_separator says how to read a table of nodes, and nodes names none")
    graph = _rebuilt(graph, renamed, attributes)
    warn_of_lookalikes(path, list(graph))
    graph.graph["summary"] = "; ".join([f"{path}: {_size(graph)}", *notes])
    return graph


def read_graph(path: PathLike, nodes: PathLike | None = None, **options: Any) -> BoolArray:
    """The adjacency matrix `[from, to]` of `read_topology`'s graph, which takes the same arguments."""
    graph = read_topology(path, nodes, **options)
    warn_of_unused_numbers(path, graph)
    return adjacency_of(graph, "the graph")


def warn_of_unused_numbers(path: PathLike, graph: Any) -> None:
    """Warn of the links' attributes that could be chances. Call it where no attribute is used."""
    values = defaultdict(list)
    for _, _, data in graph.edges(data=True):
        for name, value in data.items():
            if isinstance(value, int | float) and not math.isnan(value):  # Some cells may be n/a.
                values[name].append(value)
    names = [repr(name) for name, numbers in values.items() if 0 <= min(numbers) < 1 and max(numbers) <= 1]
    if names:
        warnings.warn(
            f"{path}: only the two nodes of each link are used, and not {', '.join(names[:5])}. If that is "
            "its chance, name it as p_v",
            stacklevel=3,
        )


def _require_options(header: Any, directed: Any, ends: Any) -> None:
    for name, value in (("header", header), ("directed", directed)):
        if not isinstance(value, bool | None):
            raise TypeError(f"{name} must be True, False or None, got {value!r}")
    if ends is None:
        return
    is_pair = isinstance(ends, list | tuple) and len(ends) == 2 and ends[0] != ends[1]
    if not is_pair or (header is False and not all(str(end).isdecimal() for end in ends)):
        raise ValueError(f"ends must be the names of two columns in a header, or their numbers; got {ends!r}")


def _refuse_early(
    path: PathLike, text: str, separator: str | None, kind: str | None, header: bool | None, ends: Ends | None
) -> None:
    """Refuse a long text whose opening alone has too many nodes, before time is spent on the rest."""
    if len(text) < 4 * OPENING_LENGTH:  # Then the whole is soon read.
        return
    with warnings.catch_warnings(action="ignore"):
        try:
            table = table_of(path, text[:OPENING_LENGTH].rpartition("\n")[0], separator)
            require_few_nodes(path, max((len(cells) for _, cells in table.rows), default=0) - SPARE_COLUMNS)
            _from_table(table, kind, header, None, ends)
        except TooManyNodes:
            raise
        except ValueError:  # It may come from the cut. If not, reading the whole raises it again.
            return


def _from_table(
    table: GraphTable, kind: str | None, header: bool | None, directed: bool | None, ends: Ends | None
) -> tuple[Any, bool]:
    """The table's graph, and whether it was an edge list. `kind` is "edges", "matrix" or None."""
    if not table.rows:
        table.refuse(None, "it holds no links")
    if header is not False:
        table.skip_title(_title_rows(table))
    may_be_matrix = kind == "matrix" or (kind is None and not (ends or table.attributes or is_konect(table)))
    layout = layout_of(table, header, is_required=kind == "matrix") if may_be_matrix else None
    if layout:
        return read_matrix(table, layout, directed), False
    return read_edge_list(table, header, ends, directed), True


def _title_rows(table: GraphTable) -> int:
    """How many rows at the top are titles: words that do not fit the table's width, and name no node."""
    width = len(table.rows[-1][1])
    widest = width if table.separator == " " else math.inf  # Spaces split a sentence into many cells.
    for count, (line, cells) in enumerate(table.rows[:-1]):
        fits = len(cells) > 1 and width - 1 <= len(cells) <= widest  # A header may lack its corner.
        if fits or number_of(cells[0]) is not None or line in table.attributes or named_ends(cells):
            return count
        words = {cell for cell in cells if number_of(cell) is None}
        names_a_node = any(words.intersection(below[:2]) for _, below in table.rows[count + 1 :])
        if names_a_node or count == MOST_TITLE_LINES:
            return count
    return len(table.rows) - 1


def _rebuilt(graph: Any, renamed: dict[Any, Any], attributes: dict[Any, dict[str, Any]]) -> Any:
    """The graph with its nodes renamed, and with the order and the data of `attributes`.

    It is a multigraph only if two links between the same nodes differ.
    """
    links = [(renamed[sender], renamed[listener], data) for sender, listener, data in graph.edges(data=True)]
    rebuilt = nx.DiGraph() if graph.is_directed() else nx.Graph()
    rebuilt.add_nodes_from(attributes)
    rebuilt.add_edges_from(links)
    if any(rebuilt.edges[sender, listener] != data for sender, listener, data in links):
        rebuilt = nx.MultiDiGraph() if graph.is_directed() else nx.MultiGraph()
        rebuilt.add_nodes_from(attributes)
        rebuilt.add_edges_from(links)
    rebuilt.add_nodes_from((renamed[node], data) for node, data in graph.nodes(data=True))
    rebuilt.add_nodes_from(attributes.items())
    rebuilt.graph.update(graph.graph)
    return rebuilt


def _size(graph: Any) -> str:
    """As "4 nodes, 3 two-way links, 1 part". A part is a connected component, whatever the directions."""
    is_directed = graph.is_directed()
    links = {pair if is_directed else frozenset(pair) for pair in graph.edges() if pair[0] != pair[1]}
    counts = {
        "node": len(graph),
        "one-way link" if is_directed else "two-way link": len(links),
        "part": nx.number_connected_components(graph.to_undirected(as_view=True)),
    }
    return ", ".join(f"1 {noun}" if count == 1 else f"{count:,} {noun}s" for noun, count in counts.items())
