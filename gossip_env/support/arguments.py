"""Checks of arguments. Each error names the argument, the value and what is allowed."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from gossip_env.support.arrays import IntArray


def _range_text(low: float, high: float) -> str:
    return f"of at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"


def real(name: str, value: object, low: float = 0, high: float = math.inf) -> float:
    """A finite number in [low, high]."""
    message = f"{name} must be a finite number {_range_text(low, high)}, got {reprlib.repr(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    if not low <= _as_float(value) <= high or math.isinf(_as_float(value)):
        raise ValueError(message)
    return float(value)


def positive(name: str, value: object, high: float = math.inf) -> float:
    """A finite number in (0, high]."""
    number = real(name, value, 0, high)
    if number == 0:
        raise ValueError(f"{name} must be above 0, got {value!r}")
    return number


def whole(name: str, value: object, low: int = 0, high: float = math.inf) -> int:
    """A whole number in [low, high]. 3.0 counts as 3."""
    message = f"{name} must be a whole number {_range_text(low, high)}, got {reprlib.repr(value)}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    if not (_as_float(value).is_integer() and low <= _as_float(value) <= high):
        raise ValueError(message)
    return int(value)  # type: ignore[call-overload, no-any-return]


def _as_float(value: numbers.Real) -> float:
    """`float(value)`, with infinity for an integer too large to be one."""
    try:
        return float(value)
    except OverflowError:
        return math.inf


def is_list(value: Any) -> bool:
    """Whether it is a list, a tuple, a range or an array."""
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def one_of(name: str, value: object, known: Iterable[str]) -> str:
    """One of the known names. The error suggests the nearest."""
    names = list(known)
    if isinstance(value, str) and value in names:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    raise ValueError(f"unknown {name} {reprlib.repr(value)}.{hint} Known: {', '.join(names) or 'none'}")


def some_of(name: str, given: str | Iterable[str], known: Iterable[str]) -> list[str]:
    """Any number of the known names. One may be given bare."""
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
