"""Read named columns of whole numbers from a CSV file, as spreadsheets and MATLAB save it."""

import csv
import io
import re
from array import array
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import islice

import numpy as np

from experiments.files.text import plain_key, read_text
from gossip_env.arrays import IntArray
from gossip_env.atomic import PathLike

MAX_CSV_BYTES = 2**29
MOST_TITLE_LINES = 50
SEPARATORS = (",", ";", "\t", "|", " ")


def read_columns(
    path: PathLike,
    names: list[str],
    check_others: Callable[[list[str]], None],
    unused: Callable[[list[int]], bool],
) -> tuple[IntArray, IntArray]:
    """The named columns, shape (rows, len(names)), and each row's line number.

    Args:
        check_others: Given the header's other names, raises `ValueError` if one of them must not be ignored.
        unused: Given a row's other numbers, whether its last may be anything, such as NaN, and read as −1.
    """
    text = read_text(path, MAX_CSV_BYTES)
    skipped, separator, header = _find_header(path, text, names)
    keys = [plain_key(name) for name in header]
    try:
        for name in names:
            _require_once(name, keys)
        check_others([key for key in keys if key not in map(plain_key, names)])
    except ValueError as error:
        raise ValueError(f"{path}, line {skipped}: {error}") from error

    wanted, numbers = [keys.index(plain_key(name)) for name in names], array("q")
    for line, cells in _rows(path, text, skipped, separator):
        if cells == header:
            continue  # The header again, where two exports were joined.
        if len(cells) <= max(wanted) or any(cell.strip() for cell in cells[len(header) :]):
            commas = len(cells) > len(header) and separator == ","
            hint = ". With decimal commas, separate the cells by semicolons" if commas else ""
            raise ValueError(
                f"{path}, line {line}: the header has {len(header)} cells, and this row {len(cells)}{hint}"
            )
        row: list[int] = []
        for name, column in zip(names, wanted, strict=True):
            number = _whole_number(cells[column])
            if number is None and not (name == names[-1] and unused(row)):
                raise ValueError(
                    f"{path}, line {line}: {name} must be a whole number, got {cells[column][:40]!r}"
                )
            row.append(-1 if number is None else number)
        numbers.extend([*row, line])
    if not numbers:
        raise ValueError(f"{path} has no rows below the header on line {skipped}")
    table = np.frombuffer(numbers, dtype=np.int64).reshape(-1, len(names) + 1)
    return table[:, :-1], table[:, -1]


def _find_header(path: PathLike, text: str, names: list[str]) -> tuple[int, str, list[str]]:
    """The line and separator that show the most names. A sentence that mentions them gives way."""
    wanted, best = {plain_key(name) for name in names}, (0, 0, "", [""])
    for number, line in enumerate(islice(io.StringIO(text), MOST_TITLE_LINES), start=1):
        for separator in SEPARATORS:
            cells = next(
                csv.reader(
                    [line[:10_000].strip("\n").lstrip("#%")], delimiter=separator, skipinitialspace=True
                ),
                [],
            )
            found = len(wanted & {plain_key(cell) for cell in cells})
            follows_title = found == best[0] and best[2] == " " and number > best[1]
            if found > best[0] or (found and follows_title):
                best = found, number, separator, cells
    if best[0] == 0:
        raise ValueError(
            f"{path}, line 1: no header; the first {MOST_TITLE_LINES} lines must hold {','.join(names)}"
        )
    return best[1:]


def _require_once(name: str, keys: list[str]) -> None:
    if keys.count(plain_key(name)) > 1:
        raise ValueError(f"the column {name} is there twice")
    if plain_key(name) not in keys:
        raise ValueError(f"there is no column {name}; the header has {', '.join(keys[:20])}")


def _rows(path: PathLike, text: str, skipped: int, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is neither blank nor a comment, with its line number."""
    reader = csv.reader(islice(io.StringIO(text), skipped, None), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip() and not (
                cells[0].startswith(("#", "%")) and not any(map(_is_number, cells))
            ):
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"{path}, line {skipped + reader.line_num}: {error}") from error


def _is_number(cell: str) -> bool:
    return _whole_number(cell) is not None


@lru_cache(maxsize=4_096)
def _whole_number(cell: str) -> int | None:
    """3, 3.0, 3,0 and 3.0e+00 are all 3. "1,000" reads as 1: ages and actions take no thousands separator."""
    text = cell.strip().replace(",", ".").replace("\u2212", "-")
    if not re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text):
        return None
    value = float(text)
    return int(value) if abs(value) < 2**53 and value.is_integer() else None
