"""Rows of cells from a text file or a workbook, as spreadsheets, pandas and MATLAB save them."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from experiments.files.unreadable_cells import mark_unreadable_cells
from gossip_env.support.archives import small_archive
from gossip_env.support.atomic import PathLike

MAX_WORKBOOK_BYTES, MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 2**28, 2**20, 256
WORKBOOK_XML = "xl/workbook.xml"
MOST_TITLE_LINES = 50
SEPARATORS = (",", ";", "\t", "|", " ")
NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")

Row = tuple[int, list[str]]  # A line's number, and its cells.


def number_in(cell: str) -> float | None:
    """3, 3.0, 3,0 and 3.0e+00 are all 3. "1,000" reads as 1: there is no thousands separator."""
    text = cell.strip().replace(",", ".").replace("\u2212", "-")
    return float(text) if NUMBER.fullmatch(text) else None


def text_rows(path: PathLike, text: str, worth: Callable[[list[str]], int]) -> Iterator[Row]:
    """From the line that looks most like the header on, or else from the first. Blank lines are left out.

    Args:
        worth: How much some cells look like the header. A sentence that mentions its names gives way.
    """
    best = (0, 0, "")
    opening = [line[:10_000].strip("\n") for line in islice(io.StringIO(text), MOST_TITLE_LINES)]
    for number, line in enumerate(opening):
        for separator in SEPARATORS:
            found = worth(_split(line.lstrip("#%"), separator))
            follows_title = found == best[0] and best[2] == " " and number > best[1]
            if found > best[0] or (found and follows_title):
                best = found, number, separator
    found, skipped, separator = best if best[0] else (0, 0, _separator_of(opening))
    lines = islice(io.StringIO(text), skipped, None)
    if found:
        yield skipped + 1, _split(next(lines).strip("\n").lstrip("#%"), separator)
        skipped += 1
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            is_comment = (
                cells[:1] and cells[0].startswith(("#", "%")) and set(map(number_in, cells)) == {None}
            )
            if "".join(cells).strip() and not is_comment:
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"{path}, line {skipped + reader.line_num}: {error}") from error


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # Such as a cell too long: it is no header.
        return []


def _separator_of(lines: list[str]) -> str:
    """The one that gives the most numbers. Decimal commas give as many halves, so the comma comes last."""

    def has_numbers(line: str, separator: str) -> bool:
        cells = (cell for cell in _split(line, separator) if not cell.endswith(","))  # As in: 0, 2, 1
        return sum(number_in(cell) is not None for cell in cells) > 1

    return max((*SEPARATORS[1:], ","), key=lambda mark: sum(has_numbers(line, mark) for line in lines))


@contextmanager
def read_as(path: PathLike, kind: str) -> Iterator[None]:
    """Name the file in whatever a library's parser raises, which for damage is of many types."""
    Path(path).stat()  # A missing file is no damaged one.
    try:
        yield
    except Exception as error:
        raise ValueError(f"{path} cannot be read as {kind}: {error or type(error).__name__}") from error


def sheets_of(path: PathLike, most_columns: int = MAX_SHEET_COLUMNS) -> dict[str, list[Row]]:
    """The rows of each sheet of an `.xlsx` workbook that has any.

    A formula gives its saved value. A cell whose value cannot be read holds a placeholder that names it.
    """
    import openpyxl

    with read_as(path, "a workbook"), open(path, "rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and extensions, which play no part.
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
