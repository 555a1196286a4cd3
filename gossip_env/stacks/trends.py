"""Find the numbers in users' objects that keep moving one way, and move them to where that leads.

A battery of a million units would take too long to run down by playing. But its level is seen to fall, so it
can be set to 0, and play then shows whether that matters. A mere count of steps is moved too, to no effect.
"""

from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from gossip_env.stacks.isolation import store_of
from gossip_env.stacks.parts import Variable, is_users_object, parts_of

MOST_ENTRIES = 10_000  # A larger list or array is a log or a table, and too slow to watch.
FEWEST_VALUES = 5  # A number that has taken fewer is a mode, such as a slow channel's, and no stock or count.
FAR = 1e5  # A trend is followed for this many times as long as it was watched.

Key = tuple[int, Any]  # A store's identity, and a name or an index in it.


class Trends:
    """Watches the numbers that these objects hold, and the lengths of their collections."""

    def __init__(self, roots: list[Any]) -> None:
        self._roots = roots
        self._stores: list[Any] = []
        self._history: dict[Key, list[Any]] = {}
        self._looks = 0

    def look(self) -> None:
        """Note each number as it is now."""
        if self._looks == 0:
            self._stores = _stores_of(self._roots)
        self._looks += 1
        for store in self._stores:
            for name, value in _entries(store):
                if (number := _as_number(value)) is not None:
                    self._history.setdefault((id(store), name), []).append(number)

    def follow(self, rng: np.random.Generator) -> list[str]:
        """Move on each number that has a trend: to 0 if it heads there, or else far. Returns their names."""
        distance = FAR * rng.uniform(0.5, 1)  # Drawn, so that a slow cycle is met in any of its phases.
        moved = []
        for store in self._stores:
            for name, value in list(_entries(store)):
                history = self._history.get((id(store), name), [])
                if len(history) < self._looks or len({one.shape for one in history}) > 1:
                    continue
                ahead = _extrapolated(np.array(history), distance)
                if not np.array_equal(ahead, history[-1], equal_nan=True) and _put(store, name, value, ahead):
                    moved.append(name)
        return sorted({name for name in moved if isinstance(name, str)})


def _extrapolated(history: Any, distance: float) -> Any:
    """For a number's values (looks, …). It has a trend if their last third lies beyond their first."""
    third = len(history) // 3
    early, late, now = history[:third], history[-third:], history[-1]
    rises = late.min(axis=0) > early.max(axis=0)
    falls = late.max(axis=0) < early.min(axis=0)
    values = 1 + np.count_nonzero(np.diff(np.sort(history, axis=0), axis=0), axis=0)
    has_trend = (rises | falls) & (values >= FEWEST_VALUES)
    heads_for_zero = np.where(rises, now <= 0, now >= 0)
    far = now + distance * (now - history[0])
    return np.where(has_trend, np.where(heads_for_zero, 0, far), now)


def _stores_of(roots: list[Any]) -> list[Any]:
    """The variables, dicts and lists that users' objects reach, and those objects' own attributes."""
    values = [part.value for part in parts_of(*roots).values()]
    held = [one for one in values if isinstance(one, Variable | dict | list) or is_users_object(one)]
    stores = (store_of(one) for one in held)
    return list({id(store): store for store in stores if store is not None}.values())


def _entries(store: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(store, Variable):
        yield store.name, store.get()
    elif isinstance(store, dict | list) and len(store) <= MOST_ENTRIES:
        yield from store.items() if isinstance(store, dict) else enumerate(store)


def _as_number(value: Any) -> Any:
    """An array of floats, or None for what cannot have a trend."""
    if isinstance(value, list | deque | set):
        return np.array(float(len(value)))
    if isinstance(value, int | float | np.number | np.ndarray):
        array = np.asarray(value)
        if array.dtype.kind in "iuf" and array.size <= MOST_ENTRIES:
            return array.astype(np.float64)
    return None


def _put(store: Any, name: Any, value: Any, ahead: Any) -> bool:
    """Returns whether it could: a collection can be emptied, but not made to grow."""
    if isinstance(value, list | deque | set):
        if ahead == 0:
            value.clear()
        return bool(ahead == 0)
    kind = np.asarray(value).dtype
    limits = np.finfo(kind) if kind.kind == "f" else np.iinfo(kind)
    ahead = np.clip(ahead, limits.min / 2, limits.max / 2).astype(kind)
    if isinstance(value, np.ndarray):
        if value.flags.writeable:
            value[...] = ahead
        return value.flags.writeable
    number = ahead[()] if isinstance(value, np.number) else ahead.item()
    if isinstance(store, Variable):
        store.set(number)
    else:
        store[name] = number
    return True
