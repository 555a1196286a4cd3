"""Graph files: an edge list or an adjacency table as text, GraphML and GML."""

import csv
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from experiments.files.text import UNREADABLE, plain_key, read_text
from gossip_env.model.graphs import TOPOLOGIES, adjacency_of
from gossip_env.support.arrays import BoolArray
from gossip_env.support.atomic import PathLike

MAX_GRAPH_BYTES = 2**26
END_NAMES = {"source", "target", "from", "to", "src", "dst", "sender", "listener", "receiver", "start", "end"}
END_NAMES |= {"node1", "node2", "nodea", "nodeb", "endnodes1", "endnodes2", "var1", "var2"}
COMMENT = re.compile(r"\s*(%|#(?![A-Z/0]+[!?]|N/A))")  # A spreadsheet's #DIV/0! is none.
TRUTHS = {"true": 1.0, "false": 0.0}

Row = tuple[int, list[Any]]  # A line's number, and its cells as numbers or else as text.


def topology_from(value: Any, folder: Path) -> Any:
    """A topology as a user gives it. Text that looks like a path names a graph file."""
    if not isinstance(value, str) or value in TOPOLOGIES:
        return value
    path = folder / Path(value).expanduser()
    return read_graph(path) if path.exists() or path.suffix or len(Path(value).parts) > 1 else value


def read_graph(path: PathLike) -> BoolArray:
    """The adjacency matrix `[from, to]` of a graph file, ready to be a `Network`'s `topology`.

    What is wrong or ambiguous raises `ValueError` with the file and the cause.
    """
    text, suffix = read_text(path, MAX_GRAPH_BYTES), Path(path).suffix.lower()
    if suffix in (".graphml", ".gml"):
        return _with_networkx(path, text, suffix)
    rows = _without_title(path, _rows(path, text))
    matrix = _as_matrix(path, rows)
    try:
        return adjacency_of(matrix if matrix is not None else _as_graph(path, rows), "the graph")
    except ValueError as error:
        raise ValueError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from error


def _with_networkx(path: PathLike, text: str, suffix: str) -> BoolArray:
    import networkx as nx

    try:
        graph = nx.parse_graphml(text) if suffix == ".graphml" else nx.parse_gml(text, label="id")
        if all(_value(str(node)) != str(node) for node in graph):  # GraphML keeps numbers as text.
            graph = nx.relabel_nodes(graph, lambda node: _value(str(node)))
        return adjacency_of(graph, "the graph")
    except Exception as error:  # A damaged file surfaces from the parsers in many types.
        raise ValueError(f"{path} cannot be read as {suffix[1:].upper()}: {error}") from error


def _rows(path: PathLike, text: str) -> list[Row]:
    """Without blank lines, comments, networkx's attributes, and empty columns."""
    lines = [
        (number, re.sub(r"\s*\{.*\}\s*$", "", line)) for number, line in enumerate(text.split("\n"), start=1)
    ]
    lines = [
        (number, line) for number, line in lines if line.strip(' \t,;|"\u00a0') and not COMMENT.match(line)
    ]
    if not lines:
        raise ValueError(f"{path} holds no links")
    separator = next(
        (mark for mark in "\t;|," if 2 * sum(mark in line for _, line in lines) > len(lines)), " "
    )
    rows: list[Row] = []
    for number, line in lines:
        if UNREADABLE in line and rows:
            raise ValueError(f"{path}, line {number}: this is not UTF-8 text: save the file as UTF-8")
        line = re.sub(r"\s+", " ", line.strip()) if separator == " " else line
        try:
            cells = [
                _value(cell.strip())
                for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            ]
        except csv.Error as error:
            raise ValueError(f"{path}, line {number}: {error}") from error
        while cells and cells[-1] == "":
            cells.pop()
        rows.append((number, cells))
    used = {column for _, cells in rows[len(rows) > 2 :] for column, cell in enumerate(cells) if cell != ""}
    widest = max(used, default=0)
    return [
        (number, [c for i, c in enumerate(cells) if i in used or i > widest or c != ""])
        for number, cells in rows
    ]


def _value(cell: str) -> Any:
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", cell):
        return int(cell) if cell.isdecimal() and len(cell) < 100 else float(cell.replace(",", "."))
    return TRUTHS.get(cell.lower(), cell)


def _without_title(path: PathLike, rows: list[Row]) -> list[Row]:
    """Leading lines of words that are neither as wide as the table nor its header."""
    width = len(rows[-1][1])
    while (
        len(rows) > 1
        and _is_text(rows[0][1][:1])
        and rows[0][1][0]
        and len(rows[0][1]) not in (width, width - 1 if width > 2 else 0)
    ):
        if rows[0][1][0] != "sep=":
            warnings.warn(f"{path}, line {rows[0][0]}: skipped it as a title", stacklevel=3)
        rows = rows[1:]
    return rows


def _is_text(cells: list[Any]) -> bool:
    return all(isinstance(cell, str) for cell in cells)


def _as_matrix(path: PathLike, rows: list[Row]) -> Any:
    """The table as a matrix, if it is a square one of numbers, with or without the nodes' names."""
    header, body = rows[0][1], [cells for _, cells in rows[1:]]
    names = header[len(header) - len(body) :]
    if body and len(header) - len(body) in (0, 1) and all(len(cells) == len(body) + 1 for cells in body):
        own, names = (
            [plain_key(n) if _is_word(n) else n for n in one] for one in ([c[0] for c in body], names)
        )
        if (
            sorted(map(str, own)) == sorted(map(str, names))
            and len(set(own)) == len(own)
            and _is_binary([c[1:] for c in body], own)
        ):
            return np.array([cells[1:] for cells in body])[:, [names.index(name) for name in own]]
    for table in ([header, *body], body):
        square = table and all(len(cells) == len(table) and not any(map(_is_word, cells)) for cells in table)
        named = (
            table is body
            and len(header) == len(body)
            and (_is_text(header) or header in ([*range(len(body))], [*range(1, len(body) + 1)]))
        )
        if square and (table is not body or named) and (len(table) > 3 or _is_binary(table, [])):
            if len(table) == 2 and ((named and not _is_text(header)) or _names_ends(header)):
                return None
            return table if len(table) == 2 else np.array(table)
    return None


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str)


def _is_binary(table: list[list[Any]], names: list[Any]) -> bool:
    """Whether it may be a matrix. Under the nodes' names, any numbers may."""
    named = len(names) > 2 or (names and _is_text(names))
    return all(not _is_word(cell) and (named or 0 <= cell <= 1) for cells in table for cell in cells)


def _names_ends(cells: list[Any]) -> bool:
    return len(cells) > 1 and _is_text(cells[:2]) and {plain_key(cell) for cell in cells[:2]} <= END_NAMES


def _refuse_table(path: PathLike, rows: list[Row]) -> None:
    """It is too wide for an edge list. Say why it is no adjacency table."""
    for number, cells in rows[1:]:
        for cell in filter(_is_word, cells[1:]):
            raise ValueError(f"{path}, line {number}: an adjacency table holds 0 and 1, got {cell[:40]!r}")
    widths = " or ".join(map(str, sorted({len(cells) for _, cells in rows})[:5]))
    raise ValueError(
        f"{path}: an adjacency table must be square, with any names both in its first row and its first "
        f"column; this has {len(rows):,} rows of {widths} cells"
    )


def _as_graph(path: PathLike, rows: list[Row]) -> Any:
    """The table as an edge list: two nodes a line, then perhaps a weight."""
    import networkx as nx

    header, body = rows[0][1], rows[1:]
    numbered = bool(body) and not any(_is_word(cell) for _, cells in body for cell in cells[:2])
    has_header = _is_text(header) and (
        numbered or sum(_is_word(c) and plain_key(c) in END_NAMES for c in header) > 1
    )
    ends = [i for i, name in enumerate(header) if has_header and plain_key(name) in END_NAMES]
    ends = ends if len(ends) == 2 else [0, 1]
    if len(header) > 3 and not (has_header and sum(plain_key(name) in END_NAMES for name in header) > 1):
        _refuse_table(path, rows)
    links = [row for row in body if row[1] != header] if has_header else rows
    width = max(len(header), 2) if has_header else int(np.clip(len(header), 2, 3))
    if width > 2 and all(cell in (0, 1) for _, cells in links for cell in cells):
        _refuse_table(path, rows)
    for number, cells in links:
        if not ends[1] < len(cells) <= width or "" in (cells[ends[0]], cells[ends[1]]):
            raise ValueError(
                f"{path}, line {number}: a link is two nodes, and this line has "
                f"{sum(cell != '' for cell in cells)} cells. An adjacency table must be square"
            )
    if not links:
        raise ValueError(f"{path} holds no links")
    nodes = [(number, cells[end]) for number, cells in links for end in ends]
    words = [(number, node) for number, node in nodes if _is_word(node)]
    if words and len(words) < len(nodes) / 2:
        raise ValueError(
            f"{path}, line {words[0][0]}: the other nodes are numbers, and this one is {words[0][1][:40]!r}"
        )
    if any(len(cells) > ends[1] + 1 for _, cells in links):
        warnings.warn(
            f"{path}: only the two nodes of each line are read, as p_v gives the chances", stacklevel=3
        )
    return nx.Graph([(cells[ends[0]], cells[ends[1]]) for _, cells in links])
