"""The nodes of a graph file: their order, names that are numbers or look alike, and a table of their data."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unicodedata import normalize

from experiments.files.cells import Row, number_in
from experiments.files.graphs.table import GraphTable, number_of
from experiments.files.text import plain_key
from gossip_env.network.graphs import MAX_RECEIVERS
from gossip_env.network.names import name_of, suggestion
from gossip_env.support.atomic import PathLike

MOST_SHOWN = 5  # Names in one message, which stays readable.
NAME_COLUMNS = ("name", "node", "id", "label", "site")  # What headers call the column of names.
# A whole number that a float holds exactly, and without leading zeros, so that 007 stays a name.
WHOLE = re.compile(r"-?(0|[1-9]\d{0,14})([.,]0+)?|\d\.\d{15,}[eE]\+\d\d")  # Or as NumPy saves it.


class TooManyNodes(ValueError):
    """A graph file has more nodes than a network may have receivers."""


def require_few_nodes(path: PathLike, count: int) -> None:
    if count > MAX_RECEIVERS:
        raise TooManyNodes(f"{path} has more than the limit of {MAX_RECEIVERS:,} nodes")


def as_numbers(nodes: list[Any]) -> dict[Any, Any]:
    """A mapping from each node as read to its final name, in the receivers' order.

    If all are numbers, they are sorted. If all are whole, they become `int`, so that 3 and 3.0 are one node.
    Otherwise they stay text, so that 4.2 and 4.20 are two.
    """
    numbers = {node: number_in(node) for node in nodes if isinstance(node, str)}
    values = {node: number for node, number in numbers.items() if number is not None}
    if len(values) < len(nodes):
        return {node: node for node in nodes}
    order = sorted(nodes, key=values.__getitem__)
    if all(WHOLE.fullmatch(node) and values[node].is_integer() for node in nodes):
        return {node: int(values[node]) for node in order}
    return {node: node for node in order}


def warn_of_lookalikes(path: PathLike, nodes: list[Any]) -> None:
    """Warn of names that are probably one node typed in two ways, such as Oslo and OSLO."""
    groups = defaultdict(list)
    for name in map(name_of, nodes):
        spelling = " ".join(normalize("NFKC", name).casefold().rstrip(".").split())
        groups[spelling if number_in(name) is None else number_in(name)].append(name)
    alike = [" and ".join(map(repr, names)) for names in groups.values() if len(names) > 1]
    if alike:
        warnings.warn(
            f"{path}: these look alike, and are kept apart: {'; '.join(alike[:MOST_SHOWN])}", stacklevel=2
        )


def node_attributes(table: GraphTable, nodes: list[Any], may_add: bool) -> dict[Any, dict[str, Any]]:
    """Each node's attributes from a table with a header and a row for each node, in the table's order.

    Args:
        nodes: Those of the graph. Each must have a row.
        may_add: Whether the table may list further nodes. An edge list cannot show those without a link.
    """
    known = set(nodes)
    by_name = {name_of(node): node for node in nodes}
    are_whole = all(type(node) is int for node in nodes)

    def node_in(cell: str) -> Any:
        return int(number_of(cell) or 0) if are_whole and WHOLE.fullmatch(cell) else by_name.get(cell, cell)

    named_like_comments = [row for row in table.comments if row[1][0] in by_name]
    table.rows = sorted([*table.rows, *named_like_comments])
    (top, header), body = _header_and_body(table, lambda cell: node_in(cell) in known)

    def known_nodes_in(column: int) -> int:
        return len(known.intersection(node_in(cells[column]) for _, cells in body if column < len(cells)))

    name_columns = [column for column, name in enumerate(header) if plain_key(name) in NAME_COLUMNS]
    column = max(name_columns or range(len(header)), key=known_nodes_in)
    found: dict[Any, dict[str, Any]] = {}
    for line, cells in body:
        if column >= len(cells) or not cells[column]:
            table.refuse(line, f"this row has nothing in the column {header[column]!r}")
        table.require_no_error(line, cells[column])
        if (node := node_in(cells[column])) in found:
            table.refuse(line, f"the node {cells[column]!r} is listed twice")
        if node not in known and not may_add:
            table.refuse(line, f"the graph has no node {node!r}.{suggestion(cells[column], by_name)}")
        filled = [(name, cell) for name, cell in zip(header, cells, strict=False) if name and cell]
        found[node] = {name: table.value(cell) for name, cell in filled if name != header[column]}

    added = [name_of(node) for node in found if node not in known]
    if missing := [node for node in nodes if node not in found]:
        if missing[0] == node_in(header[column]):
            table.refuse(top, "a table of nodes needs a header, such as name,delivery")
        name = name_of(missing[0])
        table.refuse(None, f"it has no row for the node {name!r}.{suggestion(name, added)}")
    table.notes.append(f"nodes from the column {header[column]!r} of {table.path}")
    if added:
        shown = [*added[:MOST_SHOWN], "…"] if len(added) > MOST_SHOWN else added
        table.notes.append(f"in no link: {', '.join(shown)}")
    return found


def _header_and_body(table: GraphTable, is_node: Callable[[str], bool]) -> tuple[Row, list[Row]]:
    """The header is the first of the widest rows, and those above it are titles."""
    widest = max((len(cells) for _, cells in table.rows), default=0)
    start = next((index for index, (_, cells) in enumerate(table.rows) if len(cells) == widest), 0)
    while start and is_node(table.rows[start][1][0]):  # That is a node's row with too many cells.
        start -= 1
    table.skip_title(start)
    if len(table.rows) < 2:
        table.refuse(None, "a table of nodes needs a header, and a row for each node")
    top, header = table.rows[0]
    body = [row for row in table.rows if row[1] != header]
    require_few_nodes(table.path, len(body))
    table.require_header_width((top, header), body)
    names = [name for name in header if name]
    if len(set(names)) < len(names):
        table.refuse(top, "two columns have the same name")
    return (top, header), body
