"""Checks of users' arguments.

Each takes the argument's `name`, for its message, and the value, and most return the value in a standard
type. The error is a `TypeError` or a `ValueError` that names the argument, the value and what is allowed.
"""

import difflib
import math
import numbers
import reprlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from gossip_env.support.arrays import IntArray


def real(name: str, value: object, low: float = 0, high: float = math.inf) -> float:
    """The value as a float, if it is a finite number in [low, high]."""
    return _number(name, value, low, high, "finite", math.isfinite)


def positive(name: str, value: object, high: float = math.inf) -> float:
    """The value as a float, if it is a finite number in (0, high]."""
    number = real(name, value, 0, high)
    if number == 0:
        raise ValueError(f"{name} must be above 0, got {value!r}")
    return number


def whole(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """The value as an int, if it is a whole number in [low, high]. 3.0 counts as 3."""
    _number(name, value, low, high, "whole", float.is_integer)
    return int(value)


def _number(
    name: str, value: object, low: float, high: float, kind: str, is_of_kind: Callable[[float], bool]
) -> float:
    """The value as a float, if it is in [low, high] and passes the test that `kind` puts in words."""
    allowed = f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
    message = f"{name} must be a {kind} number {allowed}, got {reprlib.repr(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    with suppress(OverflowError):  # An integer may be too large for a float.
        number = float(value)
        if is_of_kind(number) and low <= number <= high:
            return number
    raise ValueError(message)


def require_count(name: str, count: int, most: int, things: str = "entries") -> None:
    """Raise `ValueError` unless the argument has from 1 to `most` things."""
    if not 1 <= count <= most:
        raise ValueError(f"{name} must have from 1 to {most:,} {things}, got {count:,}")


def is_list(value: Any) -> bool:
    """Whether the value is a list, a tuple, a range or an array with at least one axis."""
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def one_of(name: str, value: object, known: Iterable[str]) -> str:
    """The value, if it is one of the known names. Otherwise the error suggests the nearest."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"unknown {name} {reprlib.repr(value)}.{hint} Known: {', '.join(names) or 'none'}")


def some_of(name: str, given: str | Iterable[str], known: Iterable[str]) -> list[str]:
    """The given names as a list, if each is known. A single string counts as a list of one."""
    names = list(known)
    return [one_of(name, value, names) for value in ([given] if isinstance(given, str) else given)]


def whole_array(name: str, values: Any) -> IntArray:
    """The values as a contiguous integer array. Floats are taken if they are whole."""
    array = np.asarray(values)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be whole numbers, got {reprlib.repr(values)}")
    if array.dtype.kind == "f":
        broken = ~(np.abs(array) < 2**53) | (array != np.floor(array))
        if broken.any():
            raise ValueError(f"{name} must be whole numbers, got {array[broken][0]}")
    return np.asarray(array, dtype=np.int64, order="C")
