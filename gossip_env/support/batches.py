"""Batches of observations of any form: arrays whose first axis is the row, or dicts and tuples of them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np


def each(function: Callable[..., Any], *batches: Any) -> Any:
    """Apply the function to the arrays that stand at the same place in these batches."""
    first = batches[0]
    if isinstance(first, Mapping):
        return {key: each(function, *(batch[key] for batch in batches)) for key in first}
    if isinstance(first, tuple):
        return tuple(each(function, *parts) for parts in zip(*batches, strict=True))
    return None if first is None else function(*batches)


def joined(batches: Sequence[Any]) -> Any:
    """One batch with all their rows."""
    return each(lambda *arrays: np.concatenate(arrays), *batches)


def rows(batch: Any, index: Any) -> Any:
    """A copy of some rows."""
    return each(lambda array: np.array(np.asarray(array)[index]), batch)


def as_matrix(batch: Any) -> Any:
    """All of each row's numbers side by side. A dict's come in the order of their keys."""
    if isinstance(batch, Mapping):
        batch = tuple(batch[key] for key in sorted(batch))
    if isinstance(batch, tuple):
        return np.hstack([as_matrix(part) for part in batch])
    return np.reshape(batch, (len(batch), -1))


def differing(first: Any, second: Any, tolerance: float = 0) -> Any:
    """For each row, whether the two batches differ in it by more than this relative or absolute tolerance."""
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
