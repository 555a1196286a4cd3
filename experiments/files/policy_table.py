"""Turn the cells of a policy's table into numbers.

The table has a row for each state: the transmitter's age `v_tx`, the N receivers' ages `v_1` to `v_N`, and
the action. Action 0 idles, action i transmits to receiver i, and action N + 1 samples. Other tools order and
spell the columns differently, leave out the header, or write actions as words.
"""

import re
import warnings
from array import array
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from experiments.files.cells import MOST_TITLE_LINES, Row, header_index, number_in
from experiments.files.text import plain_key
from gossip_env import Network
from gossip_env.support.arrays import BoolArray, IntArray

# The spellings of columns and of actions, as `plain_key` leaves them.
TRANSMITTER = re.compile(r"(v|age|vaoi)?tx")
RECEIVER = re.compile(r"(?:v|age|(?:v|age|vaoi)?rx)([1-9]\d{0,3})")
ACTION = ("action", "actions", "act", "a", "policy", "decision", "pi")
IDLE = ("idle", "idling", "wait", "gossip")
SAMPLE = ("sample", "sampling")
TRANSMIT = re.compile(r"(?:(?:transmit|tx|send|serve)(?:to)?(?:rx|receiver)?|rx)(\d{1,4})?")
CACHED_CELLS = 4_096  # A table of millions of cells has only a few different ones.


class PolicyRows(NamedTuple):
    """A table's rows as numbers.

    Attributes:
        states: The ages, shape (rows, 1 + N).
        actions: As the file numbers them, shape (rows,).
        named: Whether the action was a word, shape (rows,). It then counts from 0, whatever the numbers do.
        lines: Each row's line in the file, shape (rows,).
    """

    states: IntArray
    actions: IntArray
    named: BoolArray
    lines: IntArray


def column_names(network: Network) -> list[str]:
    """The header of a policy file."""
    return ["v_tx", *(f"v_{i + 1}" for i in range(network.receivers)), "action"]


def table_widths(network: Network) -> tuple[int, ...]:
    """How many columns a table may have. With instant sampling, v_tx may be left out."""
    return (network.receivers + 2,) if network.samples else (network.receivers + 2, network.receivers + 1)


def _standard_names(header: list[str]) -> list[str]:
    """Each column's name as we spell it. Another spelling counts only where ours is absent."""
    keys = [plain_key(cell) for cell in header]
    action = next((name for name in ACTION if name in keys), None)
    names = []
    for key in keys:
        receiver = RECEIVER.fullmatch(key)
        node = receiver[1] if receiver else "tx"
        is_age = receiver or TRANSMITTER.fullmatch(key)
        if key == action:
            names.append("action")
        elif is_age and (key == f"v{node}" or f"v{node}" not in keys):
            names.append(f"v_{node}")
        else:
            names.append(key)
    return names


def header_score(cells: list[str]) -> int:
    """How many of a policy's columns these cells name."""
    names = {name for name in _standard_names(cells) if name == "action" or name.startswith("v_")}
    if names == {"action"}:  # Its other spellings, such as "a" and "policy", may be words of a title.
        return int("action" in map(plain_key, cells))
    if len(names) == 1 and any(TRANSMIT.fullmatch(plain_key(cell)) for cell in cells):
        return 0  # It is a row whose action is "RX2" or "tx", which also name columns.
    return len(names)


def policy_rows(source: str, rows: Iterator[Row], network: Network) -> PolicyRows:
    """Read a table, with a header among its first rows or without one. `source` names it in messages."""
    opening = list(islice(rows, MOST_TITLE_LINES))
    if not opening:
        raise ValueError(f"{source} has no rows")
    top = header_index([cells for _, cells in opening], header_score)
    if top is not None:
        line, header = opening[top]
        body = opening[top + 1 :]
        columns = _named_columns(f"{source}, line {line}", header, network)
        if not body:
            raise ValueError(f"{source} has no rows below the header on line {line}")
        return _numbers(source, chain(body, rows), header, columns, network)
    start = next((index for index, (_, cells) in enumerate(opening) if _count_numbers(cells) > 1), 0)
    body = [*opening[start:], *rows]
    width = max(len(cells) for _, cells in body[:MOST_TITLE_LINES])
    if _has_pandas_header(body, network):
        body = body[1:]
    return _numbers(source, body, [""] * width, _assumed_columns(source, body, width, network), network)


def _has_pandas_header(rows: list[Row], network: Network) -> bool:
    """Whether the first row is pandas' header 0,1,2,3, and not the state (0, 1, 2) with the action 3.

    It is the header if it is blank above pandas' index, or if that state has another row.
    """
    first = rows[0][1]
    numbers = [number for number in map(_whole_number, first) if number is not None]
    if len(numbers) not in table_widths(network) or numbers != list(range(len(numbers))):
        return False
    if not first[0].strip() and len(rows) > 1 and rows[1][1][0].strip():
        return True
    state = numbers[:-1]
    return sum(list(map(_whole_number, cells[: len(state)])) == state for _, cells in rows) > 1


def _named_columns(place: str, header: list[str], network: Network) -> list[int]:
    """Where the header has `v_tx`, `v_1`, …, `action`, in that order. `place` begins the messages."""
    names = _standard_names(header)
    wanted = column_names(network)
    for name in wanted:
        if names.count(name) > 1:
            raise ValueError(f"{place}: the column {name} is there twice")
        if name not in names and (network.samples or name != "v_tx"):
            raise ValueError(f"{place}: there is no column {name}; the header has {', '.join(names[:20])}")
    for name in names:
        if name.startswith("v_") and name not in wanted:
            raise ValueError(
                f"{place}: there is a column {name}, but the network has receivers={network.receivers}"
            )
    return [names.index(name) for name in wanted if name in names]


def _assumed_columns(source: str, body: list[Row], width: int, network: Network) -> list[int]:
    """For a table without a header: the columns that are not empty, less a first that numbers the rows."""
    wanted = column_names(network)
    used = [c for c in range(width) if any(c < len(cells) and cells[c].strip() for _, cells in body)]
    firsts = [_whole_number(cells[used[0]]) if len(cells) > used[0] else None for _, cells in body]
    counts_rows = len(body) > 1 and firsts in ([*range(len(body))], [*range(1, len(body) + 1)])
    if counts_rows and len(used) - 1 in table_widths(network):
        used = used[1:]
    if len(used) not in table_widths(network):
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
    source: str, body: Iterable[Row], header: list[str], columns: list[int], network: Network
) -> PolicyRows:
    """The rows below the header. `columns` says where the ages and then the action are."""
    names = column_names(network)[-len(columns) :]
    numbers = array("q")  # Compact, as there may be millions of rows.
    for line, cells in body:
        if cells == header:
            continue  # The header again, where two exports were joined.
        try:
            _require_width(cells, len(header), max(columns[:-1]))
            *ages, word = (cells[column] if column < len(cells) else "" for column in columns)
            state = [0] * (network.receivers + 1 - len(ages))  # v_tx, if it is left out.
            state.extend(map(_age, names, ages))
            numbers.extend([*state, _action(word, state, network), _whole_number(word) is None, line])
        except ValueError as error:
            raise ValueError(f"{source}, line {line}: {error}") from None
    if not numbers:
        raise ValueError(f"{source} has no rows below its header")
    table = np.frombuffer(numbers, dtype=np.int64).reshape(-1, network.receivers + 4)
    return PolicyRows(table[:, :-3], table[:, -3], table[:, -2] == 1, table[:, -1])


def _require_width(cells: list[str], width: int, last_age_column: int) -> None:
    if len(cells) <= last_age_column or any(cell.strip() for cell in cells[width:]):
        hint = ". With decimal commas, separate the cells by semicolons" if len(cells) > width else ""
        raise ValueError(f"the table has {width} cells a row, and this row {len(cells)}{hint}")


def _age(name: str, cell: str) -> int:
    if (age := _whole_number(cell)) is None:
        hint = "" if cell.strip() else ". Each row needs its own, so cells must not be merged"
        raise ValueError(f"{name} must be a whole number, got {cell[:40]!r}{hint}")
    return age


def _action(cell: str, state: list[int], network: Network) -> int:
    """The cell's number, or that of its word. In a state that cannot occur, anything else is −1."""
    action = _whole_number(cell)
    if action is None:
        action = _named_action(cell, network.receivers, network.samples)
    if action is not None:
        return action
    highest_v_tx = min(state[1:]) if network.samples else 0
    if state[0] > highest_v_tx:
        return -1
    sample = ", or sample" if network.samples else ""
    raise ValueError(
        f"action must be a whole number, got {cell[:40]!r}. It may also be a name: idle, transmit to RX1 to "
        f"RX{network.receivers}{sample}"
    )


def _count_numbers(cells: list[str]) -> int:
    return sum(number_in(cell) is not None for cell in cells)


@lru_cache(maxsize=CACHED_CELLS)
def _whole_number(cell: str) -> int | None:
    value = number_in(cell)
    return int(value) if value is not None and abs(value) < 2**53 and value.is_integer() else None


@lru_cache(maxsize=CACHED_CELLS)
def _named_action(cell: str, receivers: int, samples: bool) -> int | None:
    word = plain_key(cell).strip("'")
    if served := TRANSMIT.fullmatch(word):
        if served[1] is None:  # "transmit" alone is clear only with one receiver.
            return 1 if receivers == 1 else None
        receiver = int(served[1])
        return receiver if 1 <= receiver <= receivers else None
    if word in SAMPLE and samples:
        return receivers + 1
    return 0 if word in IDLE else None
