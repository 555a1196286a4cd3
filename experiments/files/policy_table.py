"""Turn the cells of a policy's table into numbers.

The table has a row for each state, with a column for each variable and one for the action. Other tools order
and spell the columns differently, leave out the header, or write actions as words.
"""

import warnings
from array import array
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from experiments.files.cells import MOST_TITLE_LINES, Row, header_index, number_in
from experiments.files.policy_words import Words
from gossip_env.support.arrays import BoolArray, IntArray

CACHED_CELLS = 4_096  # A table of millions of cells has only a few different ones.


class PolicyRows(NamedTuple):
    """A table's rows as numbers.

    Attributes:
        states: Shape (rows, variables).
        actions: As the file numbers them, shape (rows,).
        named: Whether the action was a word, shape (rows,). It then counts from 0, whatever the numbers do.
        lines: Each row's line in the file, shape (rows,).
    """

    states: IntArray
    actions: IntArray
    named: BoolArray
    lines: IntArray


def policy_rows(source: str, rows: Iterator[Row], words: Words) -> PolicyRows:
    """Read a table, with a header among its first rows or without one. `source` names it in messages."""
    opening = list(islice(rows, MOST_TITLE_LINES))
    if not opening:
        raise ValueError(f"{source} has no rows")
    top = header_index([cells for _, cells in opening], words.header_score)
    if top is not None:
        line, header = opening[top]
        body = opening[top + 1 :]
        columns = _named_columns(f"{source}, line {line}", header, words)
        if not body:
            raise ValueError(f"{source} has no rows below the header on line {line}")
        return _numbers(source, chain(body, rows), header, columns, words)
    start = next((index for index, (_, cells) in enumerate(opening) if _is_no_title(cells, words)), 0)
    body = [*opening[start:], *rows]
    width = max(len(cells) for _, cells in body[:MOST_TITLE_LINES])
    if _has_pandas_header(body, words):
        body = body[1:]
    return _numbers(source, body, [""] * width, _assumed_columns(source, body, width, words), words)


def _has_pandas_header(rows: list[Row], words: Words) -> bool:
    """Whether the first row is pandas' header 0,1,2,3, and not the state (0, 1, 2) with the action 3.

    It is the header if it is blank above pandas' index, or if that state has another row.
    """
    first = rows[0][1]
    numbers = [number for number in map(_whole_number, first) if number is not None]
    if len(numbers) not in words.widths or numbers != list(range(len(numbers))):
        return False
    if not first[0].strip() and len(rows) > 1 and rows[1][1][0].strip():
        return True
    state = numbers[:-1]
    return sum(list(map(_whole_number, cells[: len(state)])) == state for _, cells in rows) > 1


def _named_columns(place: str, header: list[str], words: Words) -> list[int]:
    """Where the header has each variable and then the action. `place` begins the messages."""
    names = words.standard_names(header)
    wanted = words.columns
    for name in wanted:
        if names.count(name) > 1:
            raise ValueError(f"{place}: the column {name} is there twice")
        if name not in names and name in wanted[-min(words.widths) :]:
            raise ValueError(f"{place}: there is no column {name}; the header has {', '.join(names[:20])}")
    if others := sorted(words.known(names) - set(wanted)):
        raise ValueError(f"{place}: there is a column {others[0]}, but {words.process.sizes_text()}")
    return [names.index(name) for name in wanted if name in names]


def _assumed_columns(source: str, body: list[Row], width: int, words: Words) -> list[int]:
    """For a table without a header: the columns that are not empty, less a first that numbers the rows."""
    wanted = words.columns
    used = [c for c in range(width) if any(c < len(cells) and cells[c].strip() for _, cells in body)]
    firsts = [_whole_number(cells[used[0]]) if len(cells) > used[0] else None for _, cells in body]
    counts_rows = len(body) > 1 and firsts in ([*range(len(body))], [*range(1, len(body) + 1)])
    if counts_rows and len(used) - 1 in words.widths:
        used = used[1:]
    if len(used) not in words.widths:
        raise ValueError(
            f"{source}, line {body[0][0]}: there is no header that names the columns, and there are "
            f"{len(used)} of them in place of {','.join(wanted)}"
        )
    warnings.warn(
        f"{source} does not name its columns: they are taken to be {','.join(wanted[-len(used) :])}",
        stacklevel=5,
    )
    return used


def _numbers(
    source: str, body: Iterable[Row], header: list[str], columns: list[int], words: Words
) -> PolicyRows:
    """The rows below the header. `columns` says where the variables and then the action are."""
    names = words.columns[-len(columns) :]
    left_out = [0] * (len(words.columns) - len(columns))
    named_action = lru_cache(maxsize=CACHED_CELLS)(words.named_action)
    unknown: dict[str, int] = {}  # Cells that are no action. They stand as −1, −2, … in its place.
    numbers = array("q")  # Compact, as there may be millions of rows.
    for line, cells in body:
        if cells == header:
            continue  # The header again, where two exports were joined.
        try:
            _require_width(cells, len(header), max(columns[:-1]))
            *values, word = (cells[column] if column < len(cells) else "" for column in columns)
            state = [*left_out, *map(_value, names, values)]
        except ValueError as error:
            raise ValueError(f"{source}, line {line}: {error}") from None
        number = _whole_number(word)
        action = named_action(word) if number is None else number
        if action is None:
            action = unknown.setdefault(word, -1 - len(unknown))
        numbers.extend([*state, action, number is None, line])
    if not numbers:
        raise ValueError(f"{source} has no rows below its header")
    table = np.frombuffer(numbers, dtype=np.int64).reshape(-1, len(words.columns) + 2)
    rows = PolicyRows(table[:, :-3], table[:, -3], table[:, -2] == 1, table[:, -1])
    _require_actions(source, rows, list(unknown), words)
    return rows


def _require_actions(source: str, rows: PolicyRows, unknown: list[str], words: Words) -> None:
    """Only a state that cannot occur may have one of the `unknown` cells in place of an action."""
    wrong = np.flatnonzero(rows.named & (rows.actions < 0))
    wrong = wrong[words.process.are_states(rows.states[wrong])]
    if len(wrong):
        cell = unknown[-1 - rows.actions[wrong[0]]]
        raise ValueError(
            f"{source}, line {rows.lines[wrong[0]]}: action must be a whole number, got {cell[:40]!r}. It "
            f"may also be a name: {words.action_names}"
        )


def _require_width(cells: list[str], width: int, last_variable: int) -> None:
    if len(cells) <= last_variable or any(cell.strip() for cell in cells[width:]):
        hint = ". With decimal commas, separate the cells by semicolons" if len(cells) > width else ""
        raise ValueError(f"the table has {width} cells a row, and this row {len(cells)}{hint}")


def _value(name: str, cell: str) -> int:
    if (value := _whole_number(cell)) is None:
        hint = "" if cell.strip() else ". Each row needs its own, so cells must not be merged"
        raise ValueError(f"{name} must be a whole number, got {cell[:40]!r}{hint}")
    return value


def _is_no_title(cells: list[str], words: Words) -> bool:
    """Whether it has two numbers, or is a row of one variable and a named action."""
    numbers = sum(number_in(cell) is not None for cell in cells)
    is_short_row = len(cells) == 2 and numbers == 1 and words.named_action(cells[1]) is not None
    return numbers > 1 or is_short_row


@lru_cache(maxsize=CACHED_CELLS)
def _whole_number(cell: str) -> int | None:
    value = number_in(cell)
    return int(value) if value is not None and abs(value) < 2**53 and value.is_integer() else None
