"""The nodes of a graph file: which names are numbers, which look alike, and the table that describes them."""

import re
import warnings
from collections import defaultdict
from typing import Any
from unicodedata import normalize

from experiments.files.cells import number_in
from experiments.files.graphs.table import Table, number_of
from experiments.files.text import plain_key
from gossip_env.model.graphs import MAX_RECEIVERS
from gossip_env.model.names import name_of, suggestion
from gossip_env.support.atomic import PathLike

NAME_COLUMNS = ("name", "node", "id", "label", "site")
WHOLE = re.compile(r"-?(0|[1-9]\d{0,14})([.,]0+)?|\d\.\d{15,}[eE]\+\d\d")  # The last as NumPy saves it.


class TooManyNodes(ValueError):
    """A graph file is over the limit."""


def require_few_nodes(path: PathLike, count: int) -> None:
    if count > MAX_RECEIVERS:
        raise TooManyNodes(f"{path} has more than the limit of {MAX_RECEIVERS:,} nodes")


def as_numbers(nodes: list[Any]) -> dict[Any, Any]:
    """What each node becomes, in the receivers' order. If all are numbers, they are sorted.

    Whole ones become `int`, so that 3 and 3.0 are one node. Others stay text, so that 4.2 and 4.20 are two.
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
    groups = defaultdict(list)
    for name in map(name_of, nodes):
        spelling = " ".join(normalize("NFKC", name).casefold().rstrip(".").split())
        groups[spelling if number_in(name) is None else number_in(name)].append(name)
    alike = [" and ".join(map(repr, names)) for names in groups.values() if len(names) > 1]
    if alike:
        warnings.warn(f"{path}: these look alike, and are kept apart: {'; '.join(alike[:5])}", stacklevel=2)


def described(table: Table, nodes: list[Any], may_add: bool) -> dict[Any, dict[str, Any]]:
    """Each node's attributes, in the order of a table of nodes. With `may_add`, it may list unlinked ones."""
    by_name = {name_of(node): node for node in nodes}
    are_whole = all(type(node) is int for node in nodes)

    def node_in(cell: str) -> Any:
        return int(number_of(cell) or 0) if are_whole and WHOLE.fullmatch(cell) else by_name.get(cell, cell)

    known, rows = set(nodes), sorted([*table.rows, *(row for row in table.comments if row[1][0] in by_name)])
    table.rows = rows
    widest = max((len(cells) for _, cells in rows), default=0)
    start = next((index for index, (_, cells) in enumerate(rows) if len(cells) == widest), 0)
    while start and node_in(rows[start][1][0]) in known:  # No header, but a row with too many cells.
        start -= 1
    table.skip_title(start)
    if len(rows) < 2:
        table.refuse(None, "a table of nodes needs a header, and a row for each node")
    (top, header), body = rows[0], [row for row in rows[1:] if row[1] != rows[0][1]]
    require_few_nodes(table.path, len(body))
    table.require_header_width(rows[0], body)
    if len(set(filter(None, header))) < sum(map(bool, header)):
        table.refuse(top, "two columns have the same name")

    def fit(column: int) -> tuple[int, bool]:
        named = {node_in(cells[column]) for _, cells in body if column < len(cells)}
        return len(named & known), plain_key(header[column]) in NAME_COLUMNS

    fits = [fit(column) for column in range(len(header))]
    named_columns = [column for column, (_, is_named) in enumerate(fits) if is_named]
    column = max(named_columns or range(len(header)), key=fits.__getitem__)
    found: dict[Any, dict[str, Any]] = {}
    for line, cells in body:
        if column >= len(cells) or not cells[column]:
            table.refuse(line, f"this row has nothing in the column {header[column]!r}")
        table.require_no_error(line, cells[column])
        if (node := node_in(cells[column])) in found:
            table.refuse(line, f"the node {cells[column]!r} is listed twice")
        if node not in known and not may_add:
            table.refuse(line, f"the graph has no node {node!r}.{suggestion(cells[column], by_name)}")
        pairs = zip(header, cells, strict=False)
        found[node] = {
            name: table.value(cell) for name, cell in pairs if name and cell and name != header[column]
        }
    for node in (node for node in nodes if node not in found):
        if node == node_in(header[column]):
            table.refuse(top, "a table of nodes needs a header, such as name,delivery")
        hint = suggestion(name_of(node), (name_of(other) for other in found if other not in known))
        table.refuse(None, f"it has no row for the node {name_of(node)!r}.{hint}")
    table.notes.append(f"nodes from the column {header[column]!r} of {table.path}")
    if added := [name_of(node) for node in found if node not in known]:
        table.notes.append(f"in no link: {', '.join(added[:5])}" + ", …" * (len(added) > 5))
    return found
