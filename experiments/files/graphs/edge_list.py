"""An edge list: a link to a row, as its two nodes and then any attributes."""

from collections import Counter
from typing import Any

import networkx as nx

from experiments.files.cells import Row
from experiments.files.graphs.nodes import require_few_nodes
from experiments.files.graphs.table import SHEET_ERROR, Table, number_of
from experiments.files.text import plain_key
from gossip_env.support.arguments import one_of

# The names of a link's two ends. An earlier one counts before a later one.
SENDERS = "source from src sender transmitter origin node1 nodea endnodes1 u start var1"
LISTENERS = "target to dst listener receiver destination dest node2 nodeb endnodes2 v end var2"
NUMBERINGS = ("", "id", "index", "unnamed:0", "link", "edge", "no", "nr")
MOST_TITLE_ROWS = 50
SAY_HEADER = "give header=True or header=False (--header, --no-header)"


def named_ends(cells: list[str]) -> tuple[int, int] | None:
    """The columns of the sender and the listener, if this row names both."""
    keys = [plain_key(cell) for cell in cells]
    senders, listeners = (
        [keys.index(name) for name in names.split() if name in keys] for names in (SENDERS, LISTENERS)
    )
    return (senders[0], listeners[0]) if senders and listeners else None


def read_edge_list(table: Table, header: bool | None, ends: list[str] | None, directed: bool | None) -> Any:
    """A multigraph, whose nodes are text."""
    if header is not False:
        _start_at_header(table, ends)
    if header is None:
        header = bool(ends) or _has_header(table)
    columns = table.rows[0][1] if header else _plain_columns(table)
    rows = [row for row in table.rows if row[1] != columns] if header else table.rows
    if header and rows and all(len(cells) == len(columns) + 1 for _, cells in rows) and _counts_rows(rows):
        columns = ["", *columns]  # R names no column for its row numbers.
    sender, listener = _ends(table, columns, rows, ends) if header else (0, 1)
    if header:
        table.notes.append(f"skipped the header on line {table.rows[0][0]}")
        table.notes.append(f"links from the columns {columns[sender]!r} and {columns[listener]!r}")
    else:
        table.notes.append("no header; links from the first two columns")
    _require_links(table, rows, (sender, listener), len(columns), header)
    _warn_of_doubts(table, rows, (sender, listener), len(columns))
    others = {index: name for index, name in enumerate(columns) if name and index not in (sender, listener)}
    for name, count in Counter(others.values()).items():
        if count > 1:
            table.refuse(table.rows[0][0], f"{count} columns are named {name!r}")
    links = []
    for line, cells in rows:
        data = {
            others[index]: table.value(cell) for index, cell in enumerate(cells) if cell and index in others
        }
        links.append((cells[sender], cells[listener], data | table.attributes.get(line, {})))
    return _graph(links, directed)


def _start_at_header(table: Table, ends: list[str] | None) -> None:
    """Titles above a header that names its ends go."""
    for count, (_, cells) in enumerate(table.rows[:MOST_TITLE_ROWS]):
        if set(ends) <= set(cells) if ends else named_ends(cells):
            if not count or not _are_nodes(table, count):
                table.skip_title(count)
            return
    for line, cells in reversed([row for row in table.comments if row[0] < table.rows[0][0]]):
        words = [word for word in (cells[0].lstrip("#% "), *cells[1:]) if word]
        if named_ends(words) and len(words) == len(table.rows[0][1]):  # As NumPy writes a header.
            table.rows.insert(0, (line, words))
            return


def _are_nodes(table: Table, row: int) -> bool:
    """Whether one of this row's first two cells is also a node of another."""
    own = table.rows[row][1]
    return any(not set(own[:2]).isdisjoint(cells[:2]) for _, cells in table.rows if cells != own)


def _has_header(table: Table) -> bool:
    (line, first), body = table.rows[0], [cells for _, cells in table.rows[1 : 1 + MOST_TITLE_ROWS]]
    if not first[0] and len(first) > 2:  # pandas' index has no name.
        return True
    words = [number_of(cell) is None and not SHEET_ERROR.fullmatch(cell) for cell in first]
    above_numbers = [word and bool(body) and _are_numbers(body, column) for column, word in enumerate(words)]
    if all(words[:2]) and any(above_numbers):
        return True
    if named_ends(first) and (len(first) > 2 or not _are_nodes(table, 0)):
        return True
    if named_ends(first):
        table.refuse(line, f"this may be a header or a link, as its names are nodes too: {SAY_HEADER}")
    if first == [str(number) for number in range(len(first))] and body and table.separator != " ":
        if not _are_numbers(body, 0) and not _are_nodes(table, 0):
            table.refuse(line, f"this may be pandas' own header or a link: {SAY_HEADER}")
        if len(first) > 2 or not any("0" in cells[:2] for cells in body):
            table.warn(line, "read as a link. If it is pandas' own header, give header=True (--header)")
    elif all(words) and body and not table.attributes and not _are_nodes(table, 0):
        if table.separator == " ":
            _plain_columns(table)  # More likely, names have spaces.
        table.refuse(line, f"this may be a header, a title, or a link of its own: {SAY_HEADER}")
    return False


def _are_numbers(rows: list[list[str]], column: int) -> bool:
    cells = [cells[column] for cells in rows if column < len(cells) and cells[column]]
    return 2 * sum(number_of(cell) is not None for cell in cells) > len(cells) > 0 and (
        column > 1 or all(number_of(cell) is not None for cell in cells)
    )


def _plain_columns(table: Table) -> list[str]:
    """Without a header, a third cell must be a number. It is the `weight`, as in networkx."""
    for line, cells in table.rows:
        is_extra = len(cells) > 2 and (line in table.attributes or number_of(cells[2]) is None)
        if is_extra or len(cells) > 3:
            table.refuse(
                line,
                f"a link is two nodes and perhaps a number, and this line has {len(cells)} cells. Put names "
                "with spaces in quotes, or name the columns in a header such as source,target",
            )
    return ["", "", "weight"][: max(2, *(len(cells) for _, cells in table.rows))]


def _ends(table: Table, columns: list[str], rows: list[Row], ends: list[str] | None) -> tuple[int, int]:
    """Those that are named so. Or else the first two, if no later column could hold nodes as well."""
    if ends:
        sender, listener = (columns.index(one_of("column", name, columns)) for name in ends)
        return sender, listener
    if found := named_ends(columns):
        return found
    if len(columns) < 2:
        table.refuse(table.rows[0][0], "a link is two nodes, and the header has one column")
    first = int(len(columns) > 2 and plain_key(columns[0]) in NUMBERINGS)
    sample = [cells for _, cells in rows[:MOST_TITLE_ROWS]]
    one, other, *later = (_are_numbers(sample, column) for column in range(first, len(columns)))
    is_clear = sum(later) <= 1 if one and other else all(later)
    if later and not is_clear:
        table.refuse(
            table.rows[0][0],
            f"it is not clear which of the columns {', '.join(columns[:8])} hold a link's two nodes: "
            "name them with ends, or give format='matrix'",
        )
    return first, first + 1


def _counts_rows(rows: list[Row]) -> bool:
    """Whether the first column goes 0, 1, 2, … or 1, 2, 3, …."""
    first = [cells[0] for _, cells in rows]
    return any(first == [str(start + index) for index in range(len(rows))] for start in (0, 1))


def _require_links(
    table: Table, rows: list[Row], ends: tuple[int, int], width: int, has_header: bool
) -> None:
    lines: dict[str, int] = {}
    for line, cells in rows:
        if len(cells) <= max(ends) or not (cells[ends[0]] and cells[ends[1]]):
            table.refuse(line, "a link is two nodes, and this line lacks one")
        if len(cells) > width:
            table.refuse(line, f"the header has {width} cells, and this line {len(cells)}")
        for end in ends:
            lines.setdefault(cells[end], line)
        require_few_nodes(table.path, len(lines))
    if not rows:
        table.refuse(None, "it holds no links")
    words = [node for node in lines if number_of(node) is None]
    if 0 < 2 * len(words) < len(lines):
        doubt = f"the other nodes are numbers, and this one is {words[0][:40]!r}"
        if not (has_header or table.attributes):
            table.refuse(lines[words[0]], f"{doubt}. If that is meant, add the header source,target")
        table.warn(lines[words[0]], doubt)
    for node in filter(SHEET_ERROR.fullmatch, words):
        table.refuse(lines[node], f"{node} is a spreadsheet's error, and no node")


def _warn_of_doubts(table: Table, rows: list[Row], ends: tuple[int, int], width: int) -> None:
    line, cells = rows[0]
    if cells[ends[0]] == cells[ends[1]]:
        table.warn(line, f"read as a link from {cells[ends[0]][:40]!r} to itself. If it is none, remove it")
    is_whole = width == 3 and all(cells[-1].isdecimal() for _, cells in rows)
    if (
        ends == (0, 1)
        and is_whole
        and len(rows) > 2
        and _counts_rows(rows)
        and not named_ends(table.rows[0][1])
    ):
        table.warn(
            line, "the first column is read as nodes. If it numbers the rows, name the ends in a header"
        )
    nodes = {cells[end] for _, cells in rows for end in ends} if table.comments else set()
    for line, cells in table.comments:
        if len(cells) == width and cells[ends[1]].strip() in nodes:
            table.warn(line, "skipped it as a comment. If it is a link, put its first name in quotes")


def _graph(links: list[tuple[str, str, dict[str, Any]]], directed: bool | None) -> Any:
    """Gephi's column `Type` says of each link whether it is directed."""
    kinds = [str(data.get("Type", data.get("type", ""))).lower() for _, _, data in links]
    graph = nx.MultiDiGraph() if directed or (directed is None and "directed" in kinds) else nx.MultiGraph()
    graph.add_edges_from(links)
    if graph.is_directed():
        back = (link for link, kind in zip(links, kinds, strict=True) if kind in ("undirected", "mutual"))
        graph.add_edges_from((listener, sender, data) for sender, listener, data in back)
    return graph
