"""Read an adjacency matrix: a square table `[from][to]` of 0 and 1, or of the links' chances.

The nodes' names may stand above it, in a column beside it, or both. `layout_of` finds out which, and whether
the table is a matrix at all. `read_matrix` then builds the graph.
"""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from experiments.files.cells import Row
from experiments.files.graphs.nodes import require_few_nodes
from experiments.files.graphs.table import GraphTable, named_ends, number_of
from experiments.files.text import plain_key
from experiments.files.unreadable_cells import PLACEHOLDER
from gossip_env.network.labelled import CHANCES
from gossip_env.network.names import distinct_names, suggestion

CHANCE = "chance"  # The attribute in which a link keeps its entry.


class Layout(NamedTuple):
    """Where a matrix stands in its table.

    Attributes:
        rows: One for each node.
        header: A name for each column of those rows, if there are names.
        labels: The index of the column that holds the rows' names, if there is one.
    """

    rows: list[Row]
    header: list[str] | None = None
    labels: int | None = None


def layout_of(table: GraphTable, header: bool | None, is_required: bool) -> Layout | None:
    """The matrix in this table, or None if the table may be an edge list.

    Args:
        header: Whether the first row holds names, if the user has said so.
        is_required: Whether the user has said that it is a matrix.
    """
    rows = table.rows
    line, first = rows[0]
    width = len(rows[-1][1])
    if header is not True and _is_square(rows) and not _is_counting(first):
        diagonal = [number_of(cells[index]) for index, (_, cells) in enumerate(rows)]
        if width == 2 and any(diagonal) and not is_required:
            table.refuse(line, "this may be a matrix or two links: give format='matrix' or format='edges'")
        return Layout(rows)
    if (
        header is not False
        and len(rows) > 1
        and (layout := _under_header(first, rows[1:], header, is_required))
    ):
        return layout
    if header is not True and width > 3 and number_of(first[0]) is None:
        # Names in the first column, and none above.
        beside = [(line, cells[1:]) for line, cells in rows]
        if _is_square(beside):
            return Layout(beside, [cells[0] for _, cells in rows])
    # Too wide for links, or full of chances: it is a faulty matrix, and reading it names the fault.
    has_words = any(number_of(cell) is None for cell in first)
    if is_required or (width > 2 and _holds_chances(rows)) or (width > 3 and not has_words):
        return Layout(rows[1:], first) if header else Layout(rows)
    return None


def _under_header(first: list[str], body: list[Row], header: bool | None, is_required: bool) -> Layout | None:
    """The matrix whose columns the row `first` names, if `body` is one."""
    # The header may have no cell for the column of names. R leaves out the corner.
    unnamed = [""] if max(len(cells) for _, cells in body) > len(first) else []
    if _label_column(unnamed + first, body) == 0:
        return Layout(body, unnamed + first, 0)
    if labels := _label_column(first + unnamed, body):
        return Layout(body, first + unnamed, labels)
    if len(body) > 2 and not (unnamed + first)[0] and _is_counting([cells[0] for _, cells in body]):
        # The first column only numbers the rows.
        first = (unnamed + first)[1:]
        body = [(line, cells[1:]) for line, cells in body]
    is_names = header or _is_counting(first) or all(number_of(cell) is None for cell in first)
    may_be_links = len(first) == 2 and (named_ends(first) or _is_counting(first))
    if is_names and len(first) == len(body) and _is_square(body) and (is_required or not may_be_links):
        return Layout(body, first)
    return None


def _is_square(rows: list[Row]) -> bool:
    return len(rows) == len(rows[0][1]) and _holds_chances(rows)


def _is_counting(cells: list[str]) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …. Just 0, 1 does not count, as it may be a matrix's row."""
    numbers = [number_of(cell) for cell in cells]
    countings = ([*range(len(cells))], [*range(1, len(cells) + 1)])
    return len(cells) > 1 and numbers[-1] != 1 and numbers in countings


def _holds_chances(rows: list[Row]) -> bool:
    """Whether the rows are equally long, and all their readable cells are numbers from 0 to 1."""
    distinct = {cell for _, cells in rows for cell in cells}
    numbers = (number_of(cell) for cell in distinct if not PLACEHOLDER.fullmatch(cell))
    is_even = len({len(cells) for _, cells in rows}) == 1
    return is_even and all(number is not None and 0 <= number <= 1 for number in numbers)


def _label_column(header: list[str], body: list[Row]) -> int | None:
    """The column of the rows' names, if any: most of its cells are also names above columns of numbers."""
    top = (body[0][1] + [""] * len(header))[: len(header)]
    numeric = {index for index, cell in enumerate(top) if _may_be_entry(cell)}
    # A header that begins with a number may be a row of data, so it takes more rows, and all must match.
    begins_with_number = number_of(header[0]) is not None
    if len(body) < (3 if begins_with_number else 2) or len(header) < 3:
        return None
    for column in (index for index in range(len(top)) if index == 0 or index not in numeric):
        names = {_key(name) for index, name in enumerate(header) if index in numeric and index != column}
        labels = {_key(cells[column]) for _, cells in body if column < len(cells)}
        size = max(len(body), len(names))
        matches = len(labels & names)
        is_match = matches == size if begins_with_number else matches > size / 2
        if is_match:
            return column
    return None


def _may_be_entry(cell: str) -> bool:
    return number_of(cell) is not None or cell in ("", "-") or bool(PLACEHOLDER.fullmatch(cell))


def _key(name: str) -> Any:
    """What a row's name and its column's must share. Case and spacing may differ, and 3.0 is 3."""
    return plain_key(name) if number_of(name) is None else number_of(name)


def read_matrix(table: GraphTable, layout: Layout, directed: bool | None) -> Any:
    """A graph whose nodes are text, or 0, 1, … if the table has no names."""
    rows = layout.rows
    count = len(rows)
    require_few_nodes(table.path, count)
    names: list[Any] = list(range(count)) if layout.header is None else layout.header
    columns = list(range(count))
    if layout.header is not None and layout.labels is not None:
        names, columns = _match_rows_to_columns(table, layout.header, rows, layout.labels)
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
    is_labelled = layout.labels is not None
    # Blanks stand for zeros only if no more zeros are written than a diagonal has. Otherwise they are gaps.
    is_sparse = is_labelled and sum(number_of(cell) == 0 for _, cells in rows for cell in cells) <= count
    blank = "0" if is_sparse else ""
    matrix = np.array(
        [_entries(table, row, columns, own, is_labelled, blank) for own, row in enumerate(rows)]
    )
    np.fill_diagonal(matrix, 0)  # A link from a node to itself has no effect.
    graph = nx.DiGraph() if directed or not np.array_equal(matrix, matrix.T) else nx.Graph()
    if directed is False and graph.is_directed():
        table.refuse(None, "it is not symmetric, so it cannot be read as undirected")
    graph.add_nodes_from(names)
    senders, listeners = np.nonzero(matrix if graph.is_directed() else np.triu(matrix))
    chances = matrix[senders, listeners].tolist()
    links = zip(senders.tolist(), listeners.tolist(), chances, strict=True)
    graph.add_weighted_edges_from(((names[a], names[b], chance) for a, b, chance in links), CHANCE)
    if set(chances) - {1}:  # Tell the network which attribute to take for p_v.
        graph.graph[CHANCES] = CHANCE
    kind = "a table of chances" if CHANCES in graph.graph else "an adjacency table"
    source = f"names from line {table.rows[0][0]}" if layout.header else "no header"
    table.notes.append(f"{kind}, with {source}")
    return graph


def _match_rows_to_columns(
    table: GraphTable, header: list[str], rows: list[Row], labels: int
) -> tuple[list[str], list[int]]:
    """The rows' names, and the column of each. Further columns may hold notes, but no numbers."""
    names = [cells[labels] if labels < len(cells) else "" for _, cells in rows]
    distinct_names(f"{table.path}: the column of names", names)
    free = {index: name for index, name in enumerate(header) if index != labels}
    exact = {name: index for index, name in free.items()}
    alike = {_key(name): index for index, name in free.items()}
    taken = {exact.get(name) for name in names}
    columns = []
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


def _entries(
    table: GraphTable, row: Row, columns: list[int], own: int, is_labelled: bool, blank: str
) -> list[float]:
    """One node's entries, shape (nodes,).

    Args:
        columns: Where each node's entry is.
        own: This node's index. Beside a column of names, its entry on the diagonal may be blank or a dash.
        blank: What any other empty cell stands for.
    """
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
