"""Receivers' names, and the matching of labelled values to them.

Names serve input and display only, and change no result. An argument `what` is what an error message calls
the thing that is checked.
"""

import difflib
import re
import reprlib
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

Names = tuple[str, ...]


@lru_cache(maxsize=16)
def default_names(receivers: int) -> Names:
    """RX1, RX2, …, one for each receiver."""
    return tuple(f"RX{number}" for number in range(1, receivers + 1))


def name_of(node: Any) -> str:
    """A graph's node as a name: its text, with spaces in place of control characters."""
    if isinstance(node, tuple):
        node = tuple(part.item() if isinstance(part, np.generic) else part for part in node)
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(node))


def distinct_names(what: str, nodes: Iterable[Any]) -> Names:
    """The name of each node. Raises `ValueError` if two are the same."""
    names = tuple(map(name_of, nodes))
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{what} has the name {reprlib.repr(name)} {count} times")
    return names


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence for an error message that suggests the nearest known name, or "" if none is near."""
    by_case = {one.casefold(): one for one in known}
    nearest = difflib.get_close_matches(name.casefold()[:100], by_case, n=1, cutoff=0.5)
    return f" Did you mean {by_case[nearest[0]]!r}?" if nearest else ""


def first_few(texts: Sequence[str], most: int) -> str:
    """The texts joined by commas. Any after the first `most` are replaced by an ellipsis."""
    return ", ".join([*texts[:most], "…"] if len(texts) > most else texts)


def positions(what: str, labels: Iterable[Any], names: Sequence[str], among: str = "receiver") -> list[int]:
    """The index in `labels` of each of `names`. Raises `ValueError` unless the two hold the same names.

    `among` is what the message calls the owner of a name.
    """
    place = {label: index for index, label in enumerate(distinct_names(what, labels))}
    missing = [name for name in names if name not in place]
    known = set(names)
    for label in place:
        if label not in known:
            hint = suggestion(label, missing or names) or f" They are {reprlib.repr(list(names))}."
            raise ValueError(f"{what} has {reprlib.repr(label)}, and no {among} has that name.{hint}")
    if missing:
        raise ValueError(f"{what} has nothing for {first_few(list(map(repr, missing)), 5)}")
    return [place[name] for name in names]


def is_frame(value: Any) -> bool:
    """Whether it is a table with labels, as pandas' `DataFrame` is."""
    return hasattr(value, "columns") and hasattr(value, "index")


def by_labels(what: str, frame: Any) -> tuple[Any, list[Any] | None]:
    """A data frame as a matrix whose columns are in the order of its rows, and its labels.

    If only one axis has labels other than 0, 1, …, they stand for both. The labels are None if neither has,
    or if the frame is not square.
    """
    matrix = np.asarray(frame)
    rows = list(frame.index)
    columns = list(frame.columns)
    unlabelled = list(range(len(rows)))
    if len(rows) != len(columns) or rows == columns == unlabelled:
        return matrix, None
    if unlabelled in (rows, columns) and set(map(name_of, rows)) != set(map(name_of, columns)):
        return matrix, columns if rows == unlabelled else rows
    names = distinct_names(f"{what}'s index", rows)
    return matrix[:, positions(f"{what}'s header", columns, names, "row")], rows
