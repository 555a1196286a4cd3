"""A graph's text file or sheet as a table of cells, before it is known to hold links, a matrix or nodes.

The graph says who hears whom: its nodes are the receivers, and a link goes from a *sender* to a *listener*.
The table may have a row for each link, be an adjacency matrix, or have a row of attributes for each node.
"""

import ast
import re
import warnings
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn
from unicodedata import normalize

from experiments.files.cells import SHEET_ERROR, TUPLE, Row, cells_of, is_comment, number_in, sheets_of, sniff
from experiments.files.text import UNREADABLE, plain_key, read_text
from experiments.files.unreadable_cells import PLACEHOLDER
from gossip_env.network.graphs import MAX_RECEIVERS
from gossip_env.support.arguments import one_of
from gossip_env.support.atomic import PathLike

MAX_GRAPH_BYTES = 2**26  # The largest network's matrix of chances fits.
MOST_COLUMNS = 2 * MAX_RECEIVERS  # A sheet is read this far: the largest matrix, and room for notes and gaps.
WORKBOOKS = (".xlsx", ".xlsm")
# What headers call a link's two nodes, in lower case and without spaces, dashes or underscores.
# If a header has several of these names, the earliest in the list is taken.
SENDERS = "source from fromnodeid src sender transmitter origin node1 nodea endnodes1 u start var1"
LISTENERS = "target to tonodeid dst listener receiver destination dest node2 nodeb endnodes2 v end var2"
# The dictionary with which networkx ends a line of an edge list, and the separator before it.
ATTRIBUTES = re.compile(r"(?P<mark>[ \t,;|])(?P<data>\{(['\"].*)?\})\s*$")
SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " "}
TRUTHS = {"true": 1.0, "false": 0.0}


@dataclass
class GraphTable:
    """The cells of a file, without blank rows and empty columns, and the means to complain of them.

    Attributes:
        rows: Each as its line's number and its cells, up to the last that is not empty.
        comments: The rows that begin with # or %.
        attributes: By line, the attributes that networkx wrote at its end.
        widths: By line of a text, its number of cells, the empty ones included.
        quoted: The lines of a text that begin with a quote, as R writes its row numbers.
        notes: Phrases on how the table was read, for the one-line summary that a command prints.
    """

    path: PathLike
    rows: list[Row] = field(default_factory=list)
    comments: list[Row] = field(default_factory=list)
    attributes: dict[int, dict[str, Any]] = field(default_factory=dict)
    widths: dict[int, int] = field(default_factory=dict)
    quoted: set[int] = field(default_factory=set)
    separator: str = ","
    notes: list[str] = field(default_factory=list)

    def refuse(self, line: int | None, cause: str) -> NoReturn:
        place = self.path if line is None else f"{self.path}, line {line}"
        raise ValueError(f"{place}: {cause}")

    def warn(self, line: int, doubt: str) -> None:
        warnings.warn(f"{self.path}, line {line}: {doubt}", stacklevel=2)

    def separator_advice(self) -> str:
        """A sentence to end a message with. A sheet has no separator, and gets none."""
        if is_workbook(self.path):
            return ""
        return f" If {self.separator!r} is not what separates the cells, give separator (--separator)."

    def skip_title(self, count: int) -> None:
        for line, _ in self.rows[:count]:
            self.warn(line, "skipped it as a title")
        del self.rows[:count]

    def require_header_width(self, header: Row, rows: list[Row]) -> None:
        """Refuse a row with more cells than the header. Warn of one with fewer, or with further empty ones.

        Either may come from a separator within a cell, or from a cell left out, which shift the later cells.
        """
        top, columns = header
        for line, cells in rows:
            if len(cells) > len(columns):
                self.refuse(
                    line,
                    f"the header has {len(columns)} cells, and this line {len(cells)}. Name every column, "
                    f"and quote a cell with a decimal comma or a separator.{self.separator_advice()}",
                )
        width = self.widths.get(top, len(columns))
        for line, _ in rows:
            if self.widths.get(line, width) not in (width, len(columns)):
                doubt = f"the header has {width} cells, and this line {self.widths[line]}"
                self.warn(line, f"{doubt}. They are taken for its first columns: check that none has shifted")
                return

    def require_no_error(self, line: int, node: str) -> None:
        """Refuse a node's name that is a spreadsheet's error, or the placeholder of an unreadable cell."""
        if PLACEHOLDER.fullmatch(node):  # Such as "#B2 has no saved value".
            self.refuse(line, f"the cell {node[1:]}")
        if SHEET_ERROR.fullmatch(node):
            self.refuse(line, f"{node} is a spreadsheet's error, and no node")

    def value(self, cell: str) -> Any:
        """A cell as an attribute: a number, a list of numbers, or else its text.

        "1,000" could be 1 or 1000, so it stays text. If semicolons separate the cells, it is read as 1.0.
        """
        if self.separator != ";" and re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell):
            return cell
        if (number := number_of(cell)) is not None:
            return number
        items = [number_in(item) for item in re.split(r"[,;\s]+", cell.strip("[]() "))]
        return cell if None in items else items


@lru_cache(maxsize=4_096)  # A matrix of millions of cells has only a few different ones.
def number_of(cell: str) -> float | None:
    """The cell's number, or None. Unlike `number_in`, it takes TRUE, FALSE and percentages too."""
    if cell.endswith("%") and (percent := number_in(cell[:-1])) is not None:
        return round(percent / 100, 15)
    return TRUTHS.get(cell.lower(), number_in(cell))


def named_ends(cells: list[str]) -> tuple[int, int] | None:
    """The columns of the sender and the listener, if this row names both."""
    keys = [plain_key(cell) for cell in cells]
    senders = [keys.index(name) for name in SENDERS.split() if name in keys]
    listeners = [keys.index(name) for name in LISTENERS.split() if name in keys]
    return (senders[0], listeners[0]) if senders and listeners else None


def graph_text(path: PathLike, encoding: str | None) -> str:
    """The file's text. If it is not Unicode, its encoding is the given one, its XML's own, or else cp1252."""
    text = read_text(path, MAX_GRAPH_BYTES, encoding)
    if UNREADABLE not in text or encoding:  # That character replaces bytes that could not be decoded.
        return text
    if declared := re.match(r"\s*<\?xml[^>]*encoding=.((?!utf)[\w-]+)", text, re.IGNORECASE):
        return read_text(path, MAX_GRAPH_BYTES, declared[1])
    warnings.warn(
        f"{path} is not UTF-8, and is read as cp1252: if names look wrong, give encoding", stacklevel=2
    )
    return read_text(path, MAX_GRAPH_BYTES, "cp1252")


def read_table(
    path: PathLike, encoding: str | None, sheet: str | None, separator: str | None, prefix: str = ""
) -> GraphTable:
    """A text file or one sheet of a workbook. Errors name the options `prefix` + "sheet", and so on."""
    table = GraphTable(path)
    if is_workbook(path):
        if separator is not None:
            table.refuse(None, f"{prefix}separator is for text, and this is a workbook")
        return _tidied(table, _sheet(table, sheet, f"{prefix}sheet"))
    if sheet is not None:
        table.refuse(None, f"{prefix}sheet is for a workbook, and this is none")
    return table_of(path, graph_text(path, encoding), separator)


def is_workbook(path: PathLike) -> bool:
    return Path(path).suffix.lower() in WORKBOOKS


def checked_separator(option: str, separator: Any) -> str | None:
    """The character that the user has given or named, if any."""
    if separator is None:
        return None
    if isinstance(separator, str):
        character = SEPARATOR_NAMES.get(separator.lower(), separator.replace(r"\t", "\t"))
        if len(character) == 1 and character not in '"\r\n\0':
            return character
    raise ValueError(
        f"{option} must be one character other than a quote, or one of {', '.join(SEPARATOR_NAMES)}; "
        f"got {separator!r}"
    )


def table_of(path: PathLike, text: str, separator: str | None) -> GraphTable:
    """The table in a text. Without a `separator`, that is found from the text."""
    table = GraphTable(path)
    return _tidied(table, _split(table, text, separator))


def _tidied(table: GraphTable, rows: list[Row]) -> GraphTable:
    """The table with these rows, less their padding, their empty columns and their empty last cells."""
    rows = [(line, [cell.strip() for cell in cells]) for line, cells in rows]
    used = {column for _, cells in rows for column, cell in enumerate(cells) if cell}
    for line, cells in rows:
        cells = [cell for column, cell in enumerate(cells) if column in used]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            table.rows.append((line, cells))
    return table


def _sheet(table: GraphTable, sheet: str | None, option: str) -> list[Row]:
    sheets = sheets_of(table.path, MOST_COLUMNS)
    if sheet is None and len(sheets) > 1:
        table.refuse(None, f"it has the sheets {', '.join(sheets)}: choose one with {option}")
    if not sheets:
        return []
    rows = sheets[next(iter(sheets)) if sheet is None else one_of(option, sheet, sheets)]
    return [(line, [normalize("NFC", cell) for cell in cells]) for line, cells in rows]


def _split(table: GraphTable, text: str, separator: str | None) -> list[Row]:
    """The text's rows. Its separator, comments, attributes and widths are noted in the table."""
    # The guess prefers a separator with which a header names the sender and the listener.
    sniffed, lines = sniff(text, lambda cells: named_ends(cells) is not None)
    # networkx ends every link's line with attributes, so the last line shows the separator before them.
    attributes = ATTRIBUTES.search(text.rstrip().rpartition("\n")[2])
    table.separator = separator or (attributes["mark"] if attributes else sniffed)
    rows: list[Row] = []
    for number, line in lines:
        if "{" in line and (found := ATTRIBUTES.search(line)):
            table.attributes[number] = _dictionary(found["data"])
            line = line[: found.start()]
        if "(" in line and '"' not in line:
            line = TUPLE.sub(r'"\g<0>"', line)  # In quotes, a node such as (0, 1) stays one cell.
        cells = cells_of(table.path, number, line, table.separator)
        table.widths[number] = len(cells)
        if line.startswith('"'):
            table.quoted.add(number)
        (table.comments if is_comment(line) else rows).append((number, cells))
    return _with_marked_names(table, rows)


def _with_marked_names(table: GraphTable, rows: list[Row]) -> list[Row]:
    """The rows, with those "comments" that begin with a node such as #b, which a later column also holds.

    A lone # or % is never taken for a node.
    """
    if not table.comments:
        return rows
    later = {cell.strip() for _, cells in (*rows, *table.comments) for cell in cells[1:]}
    named = [row for row in table.comments if row[1] and len(row[1][0]) > 1 and row[1][0].strip() in later]
    lines = {line for line, _ in named}
    table.comments = [row for row in table.comments if row[0] not in lines]
    return sorted([*rows, *named])


def _dictionary(text: str) -> dict[str, Any]:
    """The dictionary that Python printed, or an empty one. np.float64(0.5) is read as 0.5. No code is run."""
    try:
        found = ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", text))
    except (ValueError, TypeError, SyntaxError, RecursionError):
        return {}
    return found if isinstance(found, dict) else {}
