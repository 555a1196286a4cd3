"""Read an edge list: a table with a row for each link, which holds its two nodes and any attributes.

The link's *ends* are its sender and its listener. `edge_columns.py` finds the columns that hold them.
"""

from collections import Counter
from typing import Any

import networkx as nx

from experiments.files.cells import Row
from experiments.files.graphs.edge_columns import (
    SAY_ENDS,
    Ends,
    declaration,
    end_columns,
    has_header_row,
    is_konect,
    numbered_ends,
    split_off_header,
    start_at_header,
    unnamed_columns,
)
from experiments.files.graphs.nodes import require_few_nodes
from experiments.files.graphs.table import GraphTable, named_ends, number_of
from experiments.files.unreadable_cells import PLACEHOLDER

Link = tuple[str, str, dict[str, Any]]  # Its sender, its listener and its attributes.


def read_edge_list(table: GraphTable, header: bool | None, ends: Ends | None, directed: bool | None) -> Any:
    """A multigraph, whose nodes are text. The arguments are those of `read_topology`."""
    declared = declaration(table)
    if declared == "bip":
        table.refuse(
            None, "it is KONECT's bipartite format, in which a number stands for two different nodes"
        )
    if declared and directed is None:
        directed = True if declared in ("directed", "asym") else None
        table.notes.append(f"{declared!r}, as its comment says")
    positions = numbered_ends(table, ends, header)
    names = [str(end) for end in ends] if ends and not positions else None
    if header is not False:
        start_at_header(table, names)
    if header is None:
        header = bool(names) or has_header_row(table, positions)
    if header:
        columns, rows = split_off_header(table)
        sender, listener = positions or end_columns(table, columns, rows, names)
    else:
        columns, rows = unnamed_columns(table, positions), table.rows
        sender, listener = positions or (0, 1)
    if max(sender, listener) >= len(columns):
        table.refuse(None, f"it has {len(columns)} columns, so ends cannot be {ends!r}")
    if header:
        table.notes.append(f"skipped the header on line {table.rows[0][0]}")
        table.notes.append(f"links from the columns {columns[sender]!r} and {columns[listener]!r}")
    else:
        place = f"the columns {sender + 1} and {listener + 1}" if positions else "the first two columns"
        table.notes.append(f"no header; links from {place}")
    _require_links(table, rows, (sender, listener), header)
    _warn_of_doubts(table, rows, (sender, listener), columns)
    if not (ends or declared or named_ends(columns)) and sender == 0:
        _warn_of_third_column(table, rows)
    return _graph(_links(table, rows, (sender, listener), columns), directed)


def _links(table: GraphTable, rows: list[Row], ends: tuple[int, int], columns: list[str]) -> list[Link]:
    """Each row's link. The other columns that have a name become its attributes."""
    others = {index: name for index, name in enumerate(columns) if name and index not in ends}
    for name, count in Counter(others.values()).items():
        if count > 1:
            table.refuse(table.rows[0][0], f"{count} columns are named {name!r}")
    links = []
    for line, cells in rows:
        data = {
            others[index]: table.value(cell) for index, cell in enumerate(cells) if cell and index in others
        }
        links.append((cells[ends[0]], cells[ends[1]], data | table.attributes.get(line, {})))
    return links


def _require_links(table: GraphTable, rows: list[Row], ends: tuple[int, int], has_header: bool) -> None:
    """Refuse rows without two nodes, too many nodes, and names that are probably no nodes."""
    lines: dict[str, int] = {}  # Where each node first appears.
    for line, cells in rows:
        if len(cells) <= max(ends) or not (cells[ends[0]] and cells[ends[1]]):
            table.refuse(line, "a link is two nodes, and this line lacks one")
        for end in ends:
            lines.setdefault(cells[end], line)
        require_few_nodes(table.path, len(lines))
    if not rows:
        table.refuse(None, "it holds no links")
    for node in filter(PLACEHOLDER.fullmatch, lines):
        table.require_no_error(lines[node], node)
    words = [node for node in lines if number_of(node) is None]
    if 0 < 2 * len(words) < len(lines):
        doubt = f"the other nodes are numbers, and this one is {words[0][:40]!r}"
        if not (has_header or table.attributes):
            table.refuse(lines[words[0]], f"{doubt}. If that is meant, add the header source,target")
        table.warn(lines[words[0]], doubt)
    for node in words:
        table.require_no_error(lines[node], node)


def _warn_of_doubts(table: GraphTable, rows: list[Row], ends: tuple[int, int], columns: list[str]) -> None:
    """Warn of signs of a misreading: a first link to itself, weights that are words, links in comments."""
    line, cells = rows[0]
    if cells[ends[0]] == cells[ends[1]]:
        table.warn(line, f"read as a link from {cells[ends[0]][:40]!r} to itself. If it is none, remove it")
    if "weight" in columns and (column := columns.index("weight")) not in ends:
        weights = [cells[column] for _, cells in rows if column < len(cells) and cells[column]]
        if weights and all(isinstance(table.value(weight), str) for weight in weights):
            doubt = f"no weight is a number, and the first is {weights[0][:40]!r}"
            table.warn(line, f"{doubt}.{table.separator_advice()}")
    if table.comments and not is_konect(table):  # KONECT's second comment holds its sizes.
        nodes = {cells[end] for _, cells in rows for end in ends}
        for line, cells in table.comments:
            if len(cells) == len(columns) and cells[ends[1]].strip() in nodes:
                table.warn(line, "skipped it as a comment. If it is a link, put its first name in quotes")


def _warn_of_third_column(table: GraphTable, rows: list[Row]) -> None:
    """Whole numbers in a third column may be nodes, after a first column of times or of row numbers."""
    if all(len(cells) == 3 and cells[1].isdecimal() and cells[2].isdecimal() for _, cells in rows):
        doubt = "the first two columns are read as a link's nodes, and the third is unused unless you name it"
        table.warn(rows[0][0], f"{doubt}. If the first holds times or counts the rows, {SAY_ENDS}")


def _graph(links: list[Link], directed: bool | None) -> Any:
    """The links as a multigraph. Gephi's column `Type` may say of each link whether it is directed."""
    kinds = [str(data.get("Type", data.get("type", ""))).lower() for _, _, data in links]
    graph = nx.MultiDiGraph() if directed or (directed is None and "directed" in kinds) else nx.MultiGraph()
    graph.add_edges_from(links)
    if graph.is_directed():
        back = (link for link, kind in zip(links, kinds, strict=True) if kind in ("undirected", "mutual"))
        graph.add_edges_from((listener, sender, data) for sender, listener, data in back)
    return graph
