"""A square table `[from][to]` of 0 and 1, or of chances, with or without the nodes' names."""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from experiments.files.cells import Row
from experiments.files.graphs.nodes import require_few_nodes
from experiments.files.graphs.table import Table, named_ends, number_of
from experiments.files.text import plain_key
from experiments.files.unreadable_cells import PLACEHOLDER
from gossip_env.model.labelled import CHANCES
from gossip_env.model.names import distinct_names, suggestion

CHANCE = "chance"


class Layout(NamedTuple):
    """Where the numbers are. `header` is None, or has a cell for each column. `labels` is a column."""

    rows: list[Row]
    header: list[str] | None = None
    labels: int | None = None


def layout_of(table: Table, header: bool | None, is_said: bool) -> Layout | None:
    """None if the table may be an edge list. `is_said` is whether the user has said that it is none."""
    (line, first), rows = table.rows[0], table.rows
    width = len(rows[-1][1])
    if header is not True and _is_square(rows) and not _is_ruler(first):
        diagonal = [number_of(cells[index]) for index, (_, cells) in enumerate(rows)]
        if width == 2 and any(diagonal) and not is_said:
            table.refuse(line, "this may be a matrix or two links: give format='matrix' or format='edges'")
        return Layout(rows)
    if header is not False and len(rows) > 1 and (layout := _under_header(first, rows[1:], header, is_said)):
        return layout
    if header is not True and width > 3 and number_of(first[0]) is None:
        beside = [(line, cells[1:]) for line, cells in rows]
        if _is_square(beside):
            return Layout(beside, [cells[0] for _, cells in rows])
    has_words = any(number_of(cell) is None for cell in first)
    if is_said or (width > 2 and _holds_chances(rows)) or (width > 3 and not has_words):
        return Layout(rows[1:], first) if header else Layout(rows)  # Reading it says what is wrong.
    return None


def _under_header(first: list[str], body: list[Row], header: bool | None, is_said: bool) -> Layout | None:
    unnamed = [""] * (max(len(cells) for _, cells in body) > len(first))
    if _label_column(unnamed + first, body) == 0:  # R leaves out the corner.
        return Layout(body, unnamed + first, 0)
    if labels := _label_column(first + unnamed, body):
        return Layout(body, first + unnamed, labels)
    if len(body) > 2 and not (unnamed + first)[0] and _is_ruler([cells[0] for _, cells in body]):
        first, body = (unnamed + first)[1:], [(line, cells[1:]) for line, cells in body]
    is_names = header or _is_ruler(first) or all(number_of(cell) is None for cell in first)
    may_be_links = len(first) == 2 and (named_ends(first) or _is_ruler(first))
    if is_names and len(first) == len(body) and _is_square(body) and (is_said or not may_be_links):
        return Layout(body, first)
    return None


def _is_square(rows: list[Row]) -> bool:
    return len(rows) == len(rows[0][1]) and _holds_chances(rows)


def _is_ruler(cells: list[str]) -> bool:
    """Whether they count the columns, and so are no chances."""
    numbers = [number_of(cell) for cell in cells]
    return (
        len(cells) > 1 and numbers[-1] != 1 and numbers in ([*range(len(cells))], [*range(1, len(cells) + 1)])
    )


def _holds_chances(rows: list[Row]) -> bool:
    distinct = {cell for _, cells in rows for cell in cells}
    numbers = (number_of(cell) for cell in distinct if not PLACEHOLDER.fullmatch(cell))
    is_even = len({len(cells) for _, cells in rows}) == 1
    return is_even and all(number is not None and 0 <= number <= 1 for number in numbers)


def _label_column(header: list[str], body: list[Row]) -> int | None:
    """The one whose cells are, for the most part, the names above columns of numbers."""
    top = (body[0][1] + [""] * len(header))[: len(header)]
    numeric = {index for index, cell in enumerate(top) if _may_be_entry(cell)}
    if len(body) < (3 if number_of(header[0]) is not None else 2) or len(header) < 3:
        return None
    for column in (index for index in range(len(top)) if index == 0 or index not in numeric):
        names = {_key(name) for index, name in enumerate(header) if index in numeric and index != column}
        labels = {_key(cells[column]) for _, cells in body if column < len(cells)}
        needed = max(len(body), len(names))  # Under a corner that is a number, all must match.
        if len(labels & names) > (needed / 2 if number_of(header[0]) is None else needed - 1):
            return column
    return None


def _may_be_entry(cell: str) -> bool:
    return number_of(cell) is not None or cell in ("", "-") or bool(PLACEHOLDER.fullmatch(cell))


def _key(name: str) -> Any:
    return plain_key(name) if number_of(name) is None else number_of(name)


def read_matrix(table: Table, layout: Layout, directed: bool | None) -> Any:
    """A graph whose nodes are text, or 0, 1, … if the table has no names."""
    rows, count = layout.rows, len(layout.rows)
    require_few_nodes(table.path, count)
    names: list[Any] = list(range(count)) if layout.header is None else layout.header
    columns = list(range(count))
    if layout.header is not None and layout.labels is not None:
        names, columns = _by_labels(table, layout.header, rows, layout.labels)
    elif {len(cells) for _, cells in rows} | {len(names)} != {count}:
        widths = " or ".join(map(str, sorted({len(cells) for _, cells in rows})[:5]))
        table.refuse(
            None,
            f"an adjacency table must be square, and this has {count:,} rows of {widths} cells. If it is an "
            "edge list, name its columns in a header such as source,target",
        )
    elif layout.header:
        distinct_names(f"{table.path}: the header", names)
        for name in names:
            table.require_no_error(table.rows[0][0], name)
    is_labelled, blank = layout.labels is not None, ""
    if is_labelled and sum(number_of(cell) == 0 for _, cells in rows for cell in cells) <= count:
        blank = "0"  # Beside zeros, a blank would be a value left out.
    matrix = np.array([_row(table, row, columns, own, is_labelled, blank) for own, row in enumerate(rows)])
    np.fill_diagonal(matrix, 0)  # It has no effect.
    graph = nx.DiGraph() if directed or not np.array_equal(matrix, matrix.T) else nx.Graph()
    if directed is False and graph.is_directed():
        table.refuse(None, "it is not symmetric, so it cannot be read as undirected")
    graph.add_nodes_from(names)
    senders, listeners = np.nonzero(matrix if graph.is_directed() else np.triu(matrix))
    links = [(names[a], names[b]) for a, b in zip(senders.tolist(), listeners.tolist(), strict=True)]
    chances = matrix[senders, listeners].tolist()
    graph.add_weighted_edges_from(((*link, one) for link, one in zip(links, chances, strict=True)), CHANCE)
    if set(chances) - {1}:
        graph.graph[CHANCES] = CHANCE
    kind = "a table of chances" if CHANCES in graph.graph else "an adjacency table"
    table.notes.append(
        f"{kind}, with {f'names from line {table.rows[0][0]}' if layout.header else 'no header'}"
    )
    return graph


def _by_labels(table: Table, header: list[str], rows: list[Row], labels: int) -> tuple[list[str], list[int]]:
    """The rows' names, and the column of each. Further columns may hold notes, but no numbers."""
    names = [cells[labels] if labels < len(cells) else "" for _, cells in rows]
    distinct_names(f"{table.path}: the column of names", names)
    free = {index: name for index, name in enumerate(header) if index != labels}
    exact, alike = (
        {name: index for index, name in free.items()},
        {_key(name): index for index, name in free.items()},
    )
    columns, taken = [], {exact.get(name) for name in names}
    for (line, cells), name in zip(rows, names, strict=True):
        table.require_no_error(line, name)
        column = exact.get(name, alike.get(_key(name)))
        if column not in free:
            hint = suggestion(name, (other for index, other in free.items() if index not in taken))
            table.refuse(line, f"the row {name!r} has no column of that name.{hint}")
        if len(cells) > len(header):
            table.refuse(line, f"the header has {len(header)} cells, and this row {len(cells)}")
        columns.append(column)
        del free[column]
    for index, name in free.items():
        if all(index < len(cells) and number_of(cells[index]) is not None for _, cells in rows):
            table.refuse(table.rows[0][0], f"the column {name!r} has no row of that name")
        table.notes.append(f"left out the column {name!r}")
    return names, columns


def _row(table: Table, row: Row, columns: list[int], own: int, is_labelled: bool, blank: str) -> list[float]:
    line, cells = row
    given = [cells[column] if column < len(cells) else "" for column in columns]
    if is_labelled and given[own] in ("", "-"):
        given[own] = "0"
    given = [cell or blank for cell in given]
    for cell in dict.fromkeys(given):
        if (number := number_of(cell)) is None or not 0 <= number <= 1:
            table.refuse(
                line, f"an adjacency table holds 0 and 1, or chances between them; got {cell[:40]!r}"
            )
    return [number_of(cell) or 0.0 for cell in given]
