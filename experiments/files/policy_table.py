"""A policy's rows of cells as numbers: which column is which, and what an action's name means."""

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

TRANSMITTER = re.compile(r"(v|age|vaoi)?tx")
RECEIVER = re.compile(r"(?:v|age|(?:v|age|vaoi)?rx)([1-9]\d{0,3})")
ACTION = ("action", "actions", "act", "a", "policy", "decision", "pi")
IDLE, SAMPLE = ("idle", "idling", "wait", "gossip"), ("sample", "sampling")
TRANSMIT = re.compile(r"(?:(?:transmit|tx|send|serve)(?:to)?(?:rx|receiver)?|rx)(\d{1,4})?")


class PolicyRows(NamedTuple):
    """`named` marks the actions that were words, and so count from 0 whatever the numbers do."""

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


def _meanings(header: list[str]) -> list[str]:
    """Each column's name as we spell it. Another spelling counts only where ours is absent."""
    keys, names = [plain_key(cell) for cell in header], []
    action = next((name for name in ACTION if name in keys), None)
    for key in keys:
        receiver = RECEIVER.fullmatch(key)
        own = f"v{receiver[1]}" if receiver else "vtx" if TRANSMITTER.fullmatch(key) else ""
        is_age = own and (key == own or own not in keys)
        names.append("action" if key == action else f"v_{own[1:]}" if is_age else key)
    return names


def header_worth(cells: list[str]) -> int:
    """How many of a policy's columns these cells name."""
    names = {name for name in _meanings(cells) if name == "action" or name.startswith("v_")}
    if names == {"action"}:
        return int("action" in map(plain_key, cells))
    # A row's action may be "RX2" or "tx", which also name columns.
    return 0 if len(names) == 1 and any(TRANSMIT.fullmatch(plain_key(cell)) for cell in cells) else len(names)


def policy_rows(source: str, rows: Iterator[Row], network: Network) -> PolicyRows:
    """Read a table, with a header among its first rows or without one. `source` names it in messages."""
    opening = list(islice(rows, MOST_TITLE_LINES))
    if not opening:
        raise ValueError(f"{source} has no rows")
    top = header_index([cells for _, cells in opening], header_worth)
    if top is not None:
        (line, header), body = opening[top], opening[top + 1 :]
        columns = _named_columns(f"{source}, line {line}", header, network)
        if not body:
            raise ValueError(f"{source} has no rows below the header on line {line}")
        return _numbers(source, chain(body, rows), header, columns, network)
    body = opening[next((i for i, (_, cells) in enumerate(opening) if _count_numbers(cells) > 1), 0) :]
    body += rows
    width = max(len(cells) for _, cells in body[:MOST_TITLE_LINES])
    # pandas writes the header 0,1,2,3, which is also a row. If it is one, its state comes only once.
    first = [number for number in map(_whole_number, body[0][1]) if number is not None]
    if (
        len(first) in table_widths(network)
        and first == list(range(len(first)))
        and (
            (not body[0][1][0].strip() and len(body) > 1 and body[1][1][0].strip())
            or sum(list(map(_whole_number, cells[: len(first) - 1])) == first[:-1] for _, cells in body) > 1
        )
    ):
        body = body[1:]
    return _numbers(source, body, [""] * width, _assumed_columns(source, body, width, network), network)


def _named_columns(place: str, header: list[str], network: Network) -> list[int]:
    names, wanted = _meanings(header), column_names(network)
    for name in wanted:
        if names.count(name) > 1:
            raise ValueError(f"{place}: the column {name} is there twice")
        if name not in names and (network.samples or name != "v_tx"):
            raise ValueError(f"{place}: there is no column {name}; the header has {', '.join(names[:20])}")
    for name in (name for name in names if name.startswith("v_") and name not in wanted):
        raise ValueError(
            f"{place}: there is a column {name}, but the network has receivers={network.receivers}"
        )
    return [names.index(name) for name in wanted if name in names]


def _assumed_columns(source: str, body: list[Row], width: int, network: Network) -> list[int]:
    """Those that are not empty, in our order, after any that only numbers the rows."""
    wanted = column_names(network)
    used = [c for c in range(width) if any(c < len(cells) and cells[c].strip() for _, cells in body)]
    counts = [_whole_number(cells[used[0]]) if len(cells) > used[0] else None for _, cells in body]
    if (
        len(used) - 1 in table_widths(network)
        and len(body) > 1
        and counts in ([*range(len(body))], [*range(1, len(body) + 1)])
    ):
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
    """The action of an impossible state may be anything, and is then −1."""
    names, numbers = column_names(network)[-len(columns) :], array("q")
    for line, cells in body:
        if cells == header:
            continue  # The header again, where two exports were joined.
        if len(cells) <= max(columns[:-1]) or any(cell.strip() for cell in cells[len(header) :]):
            hint = ". With decimal commas, separate the cells by semicolons" * (len(cells) > len(header))
            raise ValueError(
                f"{source}, line {line}: the table has {len(header)} cells a row, and this row "
                f"{len(cells)}{hint}"
            )
        *ages, word = (cells[column] if column < len(cells) else "" for column in columns)
        state = [0] * (network.receivers + 1 - len(ages))
        for name, cell in zip(names, ages, strict=False):
            if (age := _whole_number(cell)) is None:
                hint = "" if cell.strip() else ". Each row needs its own, so cells must not be merged"
                raise ValueError(
                    f"{source}, line {line}: {name} must be a whole number, got {cell[:40]!r}{hint}"
                )
            state.append(age)
        number, named = _whole_number(word), _named_action(word, network.receivers, network.samples)
        if number is None and named is None and state[0] <= min(state[1:]) * network.samples:
            raise ValueError(
                f"{source}, line {line}: action must be a whole number, got {word[:40]!r}. It may also be a "
                f"name: idle, transmit to RX1 to RX{network.receivers}" + ", or sample" * network.samples
            )
        action = number if number is not None else -1 if named is None else named
        numbers.extend([*state, action, number is None, line])
    if not numbers:
        raise ValueError(f"{source} has no rows below its header")
    table = np.frombuffer(numbers, dtype=np.int64).reshape(-1, network.receivers + 4)
    return PolicyRows(table[:, :-3], table[:, -3], table[:, -2] == 1, table[:, -1])


def _count_numbers(cells: list[str]) -> int:
    return sum(number_in(cell) is not None for cell in cells)


@lru_cache(maxsize=4_096)
def _whole_number(cell: str) -> int | None:
    value = number_in(cell)
    return int(value) if value is not None and abs(value) < 2**53 and value.is_integer() else None


@lru_cache(maxsize=4_096)
def _named_action(cell: str, receivers: int, samples: bool) -> int | None:
    word = plain_key(cell).strip("'")
    if served := TRANSMIT.fullmatch(word):
        receiver = int(served[1] or receivers == 1)
        return receiver if 1 <= receiver <= receivers else None
    return 0 if word in IDLE else receivers + 1 if word in SAMPLE and samples else None
