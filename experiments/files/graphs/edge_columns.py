"""The columns of an edge list: whether a header names them, and which two hold the nodes."""

import re
import reprlib
from collections.abc import Sequence

from experiments.files.cells import MOST_TITLE_LINES, SHEET_ERROR, Row
from experiments.files.graphs.table import GraphTable, named_ends, number_of
from experiments.files.text import plain_key
from experiments.files.unreadable_cells import PLACEHOLDER
from gossip_env.support.arguments import one_of

# What headers call a first column that only numbers the links.
NUMBERINGS = ("", "id", "index", "unnamed:0", "link", "edge", "no", "nr")
SAY_HEADER = "give header=True or header=False (--header, --no-header)"
SAY_ENDS = "say which columns hold the nodes, as with ends=(2, 3) (--ends 2,3)"
# The comments with which the collections SNAP and KONECT open their edge lists.
SNAP = re.compile(r"#\s*(directed|undirected) graph\b", re.IGNORECASE)
KONECT = re.compile(r"%\s*(asym|sym|bip)\b")
KONECT_COLUMNS = ["", "", "weight", "time"]

Ends = Sequence[str | int]  # Two columns, by their names or counted from 1.


def declaration(table: GraphTable) -> str | None:
    """The word for the links' direction in the opening comments of SNAP or KONECT, in lower case."""
    for line, cells in table.comments:
        comment = " ".join(cells).strip()
        if line < table.rows[0][0] and (found := SNAP.match(comment) or KONECT.match(comment)):
            return found[1].lower()
    return None


def is_konect(table: GraphTable) -> bool:
    """Whether the table opens with KONECT's comment, and so has its columns."""
    return declaration(table) in ("asym", "sym", "bip")


def numbered_ends(table: GraphTable, ends: Ends | None, header: bool | None) -> tuple[int, int] | None:
    """The two columns, counted from 0, if `ends` gives them by number.

    The command line gives numbers as text. Text is a name if a header is promised, or is pandas' 0, 1, 2, ….
    """
    if not ends or not all(str(end).isdecimal() for end in ends):
        return None
    first = [cell for cell in table.rows[0][1] if cell]
    is_numbered = first == [str(number) for number in range(len(first))] and set(ends) <= set(first)
    if isinstance(ends[0], str) and (header or (header is None and is_numbered)):
        return None
    sender, listener = (int(end) - 1 for end in ends)
    if min(sender, listener) < 0 or sender == listener:
        table.refuse(None, f"ends must be two different columns, counted from 1; got {ends!r}")
    return sender, listener


def split_off_header(table: GraphTable) -> tuple[list[str], list[Row]]:
    """The columns' names, and the rows below them. A header that is repeated is left out."""
    line, columns = table.rows[0]
    rows = [row for row in table.rows if row[1] != columns]
    if _has_row_numbers_of_r(table, columns, rows):
        columns = ["", *columns]
    table.require_header_width((line, columns), rows)
    return columns, rows


def _has_row_numbers_of_r(table: GraphTable, columns: list[str], rows: list[Row]) -> bool:
    """R's `write.table` numbers the rows, in a column that the header lacks.

    The numbers could as well be nodes, unless they are in quotes or the two nodes after them are words.
    """
    if not rows or not _counts_rows(rows) or any(len(cells) != len(columns) + 1 for _, cells in rows):
        return False
    nodes = [cell for _, cells in rows for cell in cells[1:3]]
    return all(line in table.quoted for line, _ in rows) or all(number_of(node) is None for node in nodes)


def start_at_header(table: GraphTable, ends: list[str] | None) -> None:
    """If a header names the nodes' columns, make it the first row: drop titles, or take it from a comment."""
    for count, (_, cells) in enumerate(table.rows[:MOST_TITLE_LINES]):
        is_header = set(ends) <= set(cells) if ends else named_ends(cells)
        if is_header:
            if not count or not _are_nodes(table, count):
                table.skip_title(count)
            return
    for line, cells in reversed([row for row in table.comments if row[0] < table.rows[0][0]]):
        words = [word for word in (cells[0].lstrip("#% "), *cells[1:]) if word]
        if named_ends(words) and len(words) == len(table.rows[0][1]):  # As NumPy writes a header.
            table.rows.insert(0, (line, words))
            return


def _are_nodes(table: GraphTable, row: int) -> bool:
    """Whether one of this row's first two cells is also a node of another."""
    own = table.rows[row][1]
    return any(not set(own[:2]).isdisjoint(cells[:2]) for _, cells in table.rows if cells != own)


def has_header_row(table: GraphTable, positions: tuple[int, int] | None) -> bool:
    """Whether the first row names the columns. If it could as well be a link, the file is refused.

    It does if it has words above numbers, or names such as `source` and `target`. It does not if its cells
    are nodes of other rows. `positions` are the nodes' columns, if the user has numbered them.
    """
    line, first = table.rows[0]
    body = [cells for _, cells in table.rows[1 : 1 + MOST_TITLE_LINES]]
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
            unnamed_columns(table, positions)  # It refuses names with spaces, the likelier cause.
        table.refuse(
            line,
            f"this may be a header, a title, or a link of its own: {SAY_HEADER}.{table.separator_advice()}",
        )
    return False


def _are_numbers(rows: list[list[str]], column: int) -> bool:
    """Whether a column holds numbers: in all cells if it is one of the first two, and else in most."""
    cells = [cells[column] for cells in rows if column < len(cells) and cells[column]]
    numbers = sum(number_of(cell) is not None for cell in cells)
    return 0 < numbers == len(cells) if column < 2 else 2 * numbers > len(cells)


def unnamed_columns(table: GraphTable, positions: tuple[int, int] | None) -> list[str]:
    """The columns' names where no header gives them. The third is the `weight`, as in networkx."""
    width = max(2, *(len(cells) for _, cells in table.rows))
    if positions:
        return ["weight" if number == 3 else f"column {number}" for number in range(1, width + 1)]
    columns = KONECT_COLUMNS if is_konect(table) else ["", "", "weight"]
    for line, cells in table.rows:
        if len(cells) > 2 and PLACEHOLDER.fullmatch(cells[2]):
            table.require_no_error(line, cells[2])
        is_extra = len(cells) > 2 and (line in table.attributes or number_of(cells[2]) is None)
        if is_extra or len(cells) > len(columns):
            table.refuse(
                line,
                f"a link is two nodes and perhaps a number, and this line has the {len(cells)} cells "
                f"{reprlib.repr(cells)}. Put names with spaces in quotes, name the columns in a header, or "
                f"{SAY_ENDS}.{table.separator_advice()}",
            )
    return columns[:width]


def end_columns(
    table: GraphTable, columns: list[str], rows: list[Row], ends: list[str] | None
) -> tuple[int, int]:
    """The sender's and the listener's columns under a header, counted from 0.

    They are those that `ends` names, or those with names such as `source` and `target`, or else the first two
    if no later column could hold nodes as well.
    """
    if ends:
        sender, listener = (columns.index(one_of("column", name, columns)) for name in ends)
        return sender, listener
    if found := named_ends(columns):
        return found
    if len(columns) < 2:
        table.refuse(table.rows[0][0], "a link is two nodes, and the header has one column")
    first = 1 if len(columns) > 2 and plain_key(columns[0]) in NUMBERINGS else 0
    sample = [cells for _, cells in rows[:MOST_TITLE_LINES]]
    one, other, *later = (_are_numbers(sample, column) for column in range(first, len(columns)))
    # Numbered nodes need two columns of numbers. Beside named nodes, any column of words may hold one.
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
