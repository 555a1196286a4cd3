"""The cells of a workbook that people see filled, and that openpyxl hands back as empty or as 0.

They are formulas that no spreadsheet has computed yet, and cells under a merged range. Each gets a
placeholder such as `#B2 has no saved value`. Like a spreadsheet's own `#REF!`, it does no harm in a title or
an unused column, and names its cell in the refusal of any reader that needs the value.
"""

import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree

PLACEHOLDER = re.compile(r"#[A-Z]+\d+ (has no saved value|must not be merged)")
FORMULA_OR_MERGE = re.compile(rb"<(\w+:)?(f|mergeCell)[\s>/]")
# A program that computes no formula asks for this, and may save 0 for each. A spreadsheet takes it out again.
ASKS_FOR_COMPUTING = re.compile(rb'fullCalcOnLoad="(1|true)"')
MAX_MERGED_CELLS = 2**22  # As many as the matrix of the largest graph has.

Cells = dict[int, list[str]]  # By a row's number, from 1.


def mark_unreadable_cells(rows: Cells, sheet_xml: bytes, workbook_xml: bytes, most_columns: int) -> None:
    """Put the placeholders into `rows`, which holds the rows of the sheet that are not blank."""
    from openpyxl.utils import coordinate_to_tuple, get_column_letter

    def mark(row: int, column: int, cause: str) -> None:
        if column <= most_columns:
            cells = rows.setdefault(row, [])
            cells += [""] * (column - len(cells))
            cells[column - 1] = f"#{get_column_letter(column)}{row} {cause}"

    if not FORMULA_OR_MERGE.search(sheet_xml):
        return
    unsaved = (None, "", "0") if ASKS_FOR_COMPUTING.search(workbook_xml) else (None, "")
    merged_ranges = []
    for _, element in ElementTree.iterparse(io.BytesIO(sheet_xml)):
        tag = element.tag.rpartition("}")[2]
        if tag == "c" and element.find("{*}f") is not None:
            is_text = element.get("t") == "str"  # A formula's saved text may be empty.
            if element.findtext("{*}v") in unsaved and not is_text:
                row, column = coordinate_to_tuple(element.attrib["r"])
                mark(row, column, "has no saved value")
        elif tag == "mergeCell":
            merged_ranges.append(element.attrib["ref"])
        elif tag == "row":
            element.clear()  # To save memory.
    for row, column in list(_hidden_by_merging(rows, merged_ranges)):
        mark(row, column, "must not be merged")


def _hidden_by_merging(rows: Cells, merged_ranges: list[str]) -> Iterator[tuple[int, int]]:
    """The (row, column) of each cell that shows the value of its range's first cell, counted from 1.

    Only cells of the table count: those whose row and column both hold some other value, from the first row
    on that has several values and no range across columns. So a title may be merged across the table, a
    heading across a group of columns, and a column may be widened by merging it with an empty one.
    """
    from openpyxl.utils import range_boundaries

    filled = {(row, column) for row in rows for column, cell in enumerate(rows[row], start=1) if cell}
    row_sizes = Counter(row for row, _ in filled)
    column_sizes = Counter(column for _, column in filled)
    ranges = [range_boundaries(merged) for merged in merged_ranges]
    ranges = [(left, top, right, bottom) for left, top, right, bottom in ranges if (top, left) in filled]
    merged_across = {top for left, top, right, _ in ranges if right > left}
    table_top = min((row for row in row_sizes.keys() - merged_across if row_sizes[row] > 1), default=1)
    covered = 0
    for left, top, right, bottom in ranges:
        in_rows = [row for row in range(max(top, table_top), bottom + 1) if row_sizes[row] > (row == top)]
        in_columns = [column for column in range(left, right + 1) if column_sizes[column] > (column == left)]
        covered += (bottom - top + 1) + (right - left + 1) + len(in_rows) * len(in_columns)
        if covered > MAX_MERGED_CELLS:
            raise ValueError(f"it has more than the limit of {MAX_MERGED_CELLS:,} merged cells")
        yield from (cell for cell in product(in_rows, in_columns) if cell not in filled)
