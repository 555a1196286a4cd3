"""Split a text file or a workbook into rows of cells, as spreadsheets, pandas and MATLAB save them.

The readers of graphs, policies and results all start here. `sniff` finds a text's separator, as `csv.Sniffer`
does, but also where there are titles, comments and decimal commas.
"""

import csv
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice, takewhile
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from experiments.files.unreadable_cells import PLACEHOLDER, mark_unreadable_cells
from gossip_env.support.archives import small_archive
from gossip_env.support.atomic import PathLike

MAX_WORKBOOK_BYTES = 2**28  # Unpacked. It bounds the memory that a small archive can ask for.
MAX_SHEET_ROWS = 2**20  # Excel's own limit.
MAX_SHEET_COLUMNS = 256  # Far more than a policy has. Stray formatting can make a row thousands wide.
MOST_TITLE_LINES = 50  # A header is looked for no further down than this.
SAMPLED_LINES = 2 * MOST_TITLE_LINES  # So that at least half of them belong to the table.
SAMPLED_LENGTH = 10_000  # Characters of a line. They show its separator, and the `csv` module takes them.
SEPARATORS = "\t;|, "  # The earlier ones come first, as cells are less likely to hold them.
WORKBOOK_XML = "xl/workbook.xml"

SHEET_ERROR = re.compile(rf"#([A-Z/0]+[!?]|N/A)|{PLACEHOLDER.pattern}")  # Such as #REF! and #DIV/0!.
NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
TUPLE = re.compile(r"(?:^|(?<=[ \t,;|]))\([^()\"]*,[^()\"]*\)(?=$|[ \t,;|])")  # A node such as (0, 1).
QUOTED_CELL = r'(?<![^\t,;|\n])"(?:[^"]|"")*+"(?![^\t,;|\n])'
# A comment, or else all up to the next line break that is not within a quoted cell.
RECORD = re.compile(rf'(?:[#%][^\n]*+|(?:[^"\n]++|{QUOTED_CELL}|")*+)\n?')

HeaderScore = Callable[[list[str]], int]  # How many of a table's known columns some cells name.
Row = tuple[int, list[str]]  # A line's number, and its cells.


def number_in(cell: str) -> float | None:
    """The cell's number, or None. 3, 3.0, 3,0 and 3.0e+00 are all 3. A comma is decimal, so "1,000" is 1."""
    text = cell.strip().replace(",", ".").replace("\u2212", "-")
    return float(text) if NUMBER.fullmatch(text) else None


def text_rows(path: PathLike, text: str, header_score: HeaderScore) -> Iterator[Row]:
    """A long table's rows, one at a time, from its header on if it has one. Comments are left out.

    Args:
        path: Names the file in messages.
        header_score: How many of the table's known columns a row's cells name. The header scores highest.
    """
    separator, lines = sniff(text, header_score)
    opening = list(islice(lines, MOST_TITLE_LINES))
    rows = [_header_cells(line, separator) for _, line in opening]
    if (top := header_index(rows, header_score)) is not None:
        yield opening[top][0], rows[top]
        del opening[: top + 1]
    for number, line in chain(opening, lines):
        cells = cells_of(path, number, line, separator)
        if not is_comment(line) or any(number_in(cell) is not None for cell in cells):
            yield number, cells


def header_index(rows: list[list[str]], header_score: HeaderScore) -> int | None:
    """Which row names the most columns, if any does. A title that mentions them gives way to the next row."""
    scores = [*map(header_score, rows), 0]
    best = max(range(len(rows)), key=lambda index: (scores[index], -scores[index + 1]), default=0)
    return best if scores[best] else None


def sniff(text: str, header_score: HeaderScore) -> tuple[str, Iterator[tuple[int, str]]]:
    """What is between a table's cells, and its numbered lines that are not blank.

    A first line such as `sep=;` declares the separator. Otherwise it is the one that gives the best header,
    with as many cells as the lines below, or else the first that all lines have, or most, or else a space.
    """
    lines = _lines(text)
    opening = list(islice(lines, SAMPLED_LINES))
    if opening and (declared := re.fullmatch(r'"?sep=(.)"?', opening[0][1])):
        return declared[1], chain(opening[1:], lines)
    sample = [line for _, line in opening]
    bare = [_bare(line) for line in sample if not is_comment(line)]

    def evidence(separator: str) -> tuple[int, bool, bool]:
        best_header = max(map(header_score, _possible_headers(sample, separator, header_score)), default=0)
        if separator == " ":  # Any text has spaces, so they rank only above a separator that few lines have.
            return best_header, False, True
        share = sum(separator in line for line in bare) / max(len(bare), 1)
        return best_header, share == 1, share > 0.5

    return max(SEPARATORS, key=evidence), chain(opening, lines)


def _possible_headers(lines: list[str], separator: str, header_score: HeaderScore) -> Iterator[list[str]]:
    """The rows with several cells, and as many as every row below. A comment counts if it names columns."""
    rows = [(_header_cells(line, separator), is_comment(line)) for line in lines]
    upwards = [cells for cells, is_marked in reversed(rows) if not is_marked or header_score(cells)]
    if separator == " " and upwards and any(cell.endswith((",", ";", "|")) for cell in upwards[0]):
        return iter([])  # The spaces only pad another separator.
    return takewhile(lambda cells: len(cells) == len(upwards[0]) > 1, upwards[1:])


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, with their numbers. A line break within a quoted cell becomes a space."""
    number = 1
    for found in RECORD.finditer(text):
        if found[0].strip(SEPARATORS + '"\xa0\n'):
            yield number, found[0].rstrip("\n").replace("\n", " ")
        number += found[0].count("\n")


def _bare(line: str) -> str:
    """The line without what only looks like a separator: in quotes, brackets, numbers and padding."""
    line = TUPLE.sub("", re.sub(r'"[^"]*"|\{.*\}', "text", line[:SAMPLED_LENGTH])).strip()
    parts = re.split(r"([\s;|]+)", line)
    numbers = [part for part in parts if number_in(part) is not None and not part.endswith(",")]
    if len(numbers) > 1:  # Something else separates them, so the commas within them are decimal.
        line = "".join(part for part in parts if not DECIMAL_COMMA.fullmatch(part))
    return re.sub(r",\s+", ",", line)


def is_comment(line: str) -> bool:
    """Whether it begins with # or %, other than in a spreadsheet's error."""
    return line.lstrip().startswith(("#", "%")) and not SHEET_ERROR.match(line.lstrip())


def cells_of(path: PathLike, number: int, line: str, separator: str) -> list[str]:
    """The cells of one line. A quote may stand within a cell, but one that opens a cell must be closed."""
    try:
        return _split(line, separator, strict=line.count('"') % 2 == 1 and not is_comment(line))
    except csv.Error as error:
        raise ValueError(f"{path}, line {number}: a quote is never closed, or a cell is too long") from error


def _header_cells(line: str, separator: str) -> list[str]:
    """The cells of a line that may be the header, which NumPy writes as a comment."""
    return _split(line[:SAMPLED_LENGTH].lstrip("#%"), separator, strict=False)


def _split(line: str, separator: str, strict: bool) -> list[str]:
    if separator != "\t":
        line = " ".join(line.split()) if separator == " " else line.strip()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=strict), [])


@contextmanager
def read_as(path: PathLike, kind: str) -> Iterator[None]:
    """Turn any error of a library's parser into a `ValueError` that names the file and its `kind`."""
    Path(path).stat()  # A missing file raises its own error.
    try:
        yield
    except Exception as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} cannot be read as {kind}: {cause or type(error).__name__}") from error


def sheets_of(path: PathLike, most_columns: int = MAX_SHEET_COLUMNS) -> dict[str, list[Row]]:
    """By name, the sheets of an `.xlsx` workbook that are not empty, as their rows that are not blank.

    A formula gives its saved value. A cell whose value cannot be read holds a placeholder that names it.
    """
    import openpyxl

    with read_as(path, "a workbook"), open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions, which play no part.
        with (
            small_archive(path, MAX_WORKBOOK_BYTES) as archive,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            sheets = {sheet.title: _sheet_rows(sheet, archive, most_columns) for sheet in book.worksheets}
    return {title: rows for title, rows in sheets.items() if rows}


def _sheet_rows(sheet: Any, archive: ZipFile, most_columns: int) -> list[Row]:
    sheet.reset_dimensions()  # Some programs state a wrong size.
    rows = {}
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = ["" if value is None else str(value) for value in values[:most_columns]]
        if number > MAX_SHEET_ROWS:
            raise ValueError(f"a sheet has more than the limit of {MAX_SHEET_ROWS:,} rows")
        if "".join(cells).strip():
            rows[number] = cells
    workbook_xml = archive.read(WORKBOOK_XML) if WORKBOOK_XML in archive.namelist() else b""
    # openpyxl tells of formulas and merged cells only if it loads the whole workbook a second time.
    mark_unreadable_cells(rows, archive.read(sheet._worksheet_path), workbook_xml, most_columns)
    return sorted(rows.items())
