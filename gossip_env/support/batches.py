"""Operations on batches of observations of any Gymnasium space.

A batch is an array whose first axis has a row for each observation, or nested dicts and tuples of such arrays
(a "pytree").
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np


def each(function: Callable[..., Any], *batches: Any) -> Any:
    """A tree map: call `function` on the arrays at the same place in each batch, and keep the nesting.

    A None in the first batch stays None.
    """
    first = batches[0]
    if isinstance(first, Mapping):
        return {key: each(function, *(batch[key] for batch in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(each(function, *parts) for parts in zip(*batches, strict=True))
    return None if first is None else function(*batches)


def joined(batches: Sequence[Any]) -> Any:
    """Concatenate batches of the same structure along their rows."""
    return each(lambda *arrays: np.concatenate(arrays), *batches)


def rows(batch: Any, index: Any) -> Any:
    """A copy of the rows that a NumPy index selects, with the batch's structure."""
    return each(lambda array: np.array(np.asarray(array)[index]), batch)


def as_matrix(batch: Any) -> Any:
    """Flatten a batch to shape (rows, numbers). A dict's entries come in the sorted order of their keys."""
    if isinstance(batch, Mapping):
        batch = tuple(batch[key] for key in sorted(batch))
    if isinstance(batch, tuple):
        return np.hstack([as_matrix(part) for part in batch])
    return np.reshape(batch, (len(batch), -1))


def differing(first: Any, second: Any, tolerance: float = 0) -> Any:
    """Whether two batches differ in each row, as booleans of shape (rows,).

    Floats count as equal within `tolerance`, relative and absolute. Arrays of unequal shapes differ in every
    row.
    """
    masks = []

    def compare(one: Any, other: Any) -> None:
        if np.shape(one) != np.shape(other):
            masks.append(np.ones(len(one), dtype=bool))
            return
        inexact = np.asarray(one).dtype.kind == "f"
        same = np.isclose(one, other, tolerance, tolerance, equal_nan=True) if inexact else one == other
        masks.append(~same.reshape(len(one), -1).all(axis=1))

    each(compare, first, second)
    return np.any(masks, axis=0)
