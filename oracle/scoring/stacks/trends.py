"""Find the numbers in users' objects that keep moving one way, and move them to where that leads.

A battery of a million units would take too long to run down by playing. But its level is seen to fall, so it
can be set to 0, and play then shows whether that matters. A mere count of steps is moved too, to no effect.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import is_dataclass
from functools import cached_property
from itertools import cycle, islice
from typing import Any, NamedTuple

import numpy as np

from gossip_env.introspection.isolation import store_of
from gossip_env.introspection.parts import Variable, is_users_object, parts_of
from gossip_env.support.arrays import BoolArray

MOST_ENTRIES = 10_000  # A larger list or array is a log or a table, and too slow to watch.
LONG_BUFFER = 20_000  # A growing list is made this long: past a usual rollout buffer, and still quick.
FEWEST_VALUES = 5  # A number that has taken fewer is a mode, such as a slow channel's, and no stock or count.
# A trend is followed for this many steps. Most round numbers divide it, and the steps before it are played.
# So what a wrapper does once in 4,096 or in 100,000 steps happens then.
FAR = 192_000_000
CLOCK_JUMP = 240  # A clock jumps by multiples of this, so that short cycles keep their phase.
ROUND = 512_000  # A count of events is put just before a multiple of this, at which it may wrap around.

# A record that is made anew in each step, as a hidden state may be, is known by where it is held.
RECORD_ENTRIES = 32  # A longer list or dict is a log or a table, and no such record.
RECORD_DEPTH = 3  # Enough for a dict of tuples of arrays.

Key = tuple[Any, ...]  # A store's identity, and the names or indices that lead from it to a number.


class Number(NamedTuple):
    """A watched value, which is `store[name]`. Its key stays the same from look to look."""

    key: Key
    store: Any
    name: Any
    value: Any


class Trends:
    """Watches the numbers that these objects hold, and the lengths of their collections.

    Args:
        turn: The context in which the objects hold their own values, if they share their variables.
    """

    def __init__(self, roots: list[Any], turn: AbstractContextManager[Any] | None = None) -> None:
        self._roots = roots
        self._turn = turn or nullcontext()
        self._history: dict[Key, list[Any]] = {}
        # For each number, the entries that count steps, and those that count other events.
        self._counters: dict[Key, tuple[BoolArray, BoolArray]] = {}
        self._looks = 0

    def look(self) -> None:
        """Note each number as it is now."""
        self._looks += 1
        with self._turn:
            for number in self._numbers():
                self._history.setdefault(number.key, []).append(_as_number(number.value))

    def has_moved(self) -> bool:
        """Whether any number has changed between the looks so far."""
        return any(
            not np.array_equal(values[0], values[-1], equal_nan=True) for values in self._history.values()
        )

    def has_staircase(self, most_stairs: int) -> bool:
        """Whether a number has moved one way only, and in just 1 to `most_stairs` of the looks."""
        for history in self._history.values():
            if len({one.shape for one in history}) > 1:
                continue
            changes = np.diff(history, axis=0)
            rises = (changes > 0).sum(axis=0)
            falls = (changes < 0).sum(axis=0)
            if np.any(((rises > 0) != (falls > 0)) & (rises + falls <= most_stairs)):
                return True
        return False

    def follow(self, steps_per_look: int, only_steady: bool = False) -> set[str]:
        """Move on each number that has a trend: to 0 if it heads there, or else far. Returns their names.

        Args:
            only_steady: Move only those that are `_is_steady`. In a few looks, another trend may be chance.
        """
        moved: set[str] = set()
        with self._turn:
            for key, store, name, value in self._numbers():
                history = self._history.get(key, [])
                if len(history) < self._looks or len({one.shape for one in history}) > 1:
                    continue
                if only_steady and not _is_steady(history):
                    continue
                ahead, is_clock = _extrapolated(np.array(history), steps_per_look)
                if np.array_equal(ahead, history[-1], equal_nan=True) or not _put(store, name, value, ahead):
                    continue
                moved.update([part for part in key if isinstance(part, str)][-1:])  # An index is no name.
                rises = np.diff(history, axis=0)
                counts = ((rises >= 0) & (rises % 1 == 0)).all(axis=0) & (ahead > history[-1])
                if counts.any() and not isinstance(value, list | deque | set):
                    self._counters[key] = is_clock, counts & ~is_clock
        return moved

    def jump_counters(self, rng: np.random.Generator) -> None:
        """Put forward the counters that `follow` found: clocks at random, others to a round number."""
        jump = CLOCK_JUMP * int(rng.integers(1, 10_000))
        with self._turn:
            for key, store, name, value in self._numbers() if self._counters else []:
                if key in self._counters:
                    is_clock, counts_events = self._counters[key]
                    now = _as_number(value) + jump * is_clock
                    _put(store, name, value, np.where(counts_events, (now // ROUND + 1) * ROUND - 1, now))

    @cached_property
    def _stores(self) -> list[Any]:
        return _stores_of(self._roots)

    def _numbers(self) -> list[Number]:
        """All that are held now, each once."""
        seen: set[int] = set()
        return [number for store in self._stores for number in _numbers_in(store, (id(store),), seen)]


def _is_steady(history: list[Any]) -> bool:
    """Whether it counts the looks, or is a fraction, such as a price, that each look finds moved one way."""
    changes = np.diff(history, axis=0)
    is_count = (np.abs(changes) == 1).all()
    is_fraction = (changes % 1 != 0).any()
    is_monotone = (changes > 0).all() or (changes < 0).all()
    return bool(is_count or (is_fraction and is_monotone))


def _extrapolated(history: Any, steps_per_look: int) -> tuple[Any, BoolArray]:
    """Where a number with the values (looks, …) leads, and whether it is a clock, which counts steps.

    It has a trend if the last third of its values lies wholly beyond the first third.
    """
    third = len(history) // 3
    early = history[:third]
    late = history[-third:]
    now = history[-1]
    rises = late.min(axis=0) > early.max(axis=0)
    falls = late.max(axis=0) < early.min(axis=0)
    values = 1 + np.count_nonzero(np.diff(np.sort(history, axis=0), axis=0), axis=0)
    has_trend = (rises | falls) & (values >= FEWEST_VALUES)
    heads_for_zero = np.where(rises, now <= 0, now >= 0)
    is_clock = (np.diff(history, axis=0) == steps_per_look).all(axis=0) & (now > 0)

    slope = (now - history[0]) / (steps_per_look * (len(history) - 1))
    far = np.where(is_clock, FAR - CLOCK_JUMP + now % CLOCK_JUMP, now + slope * FAR)
    return np.where(has_trend, np.where(heads_for_zero, 0, far), now), is_clock


def _stores_of(roots: list[Any]) -> list[Any]:
    """The variables, dicts and lists that users' objects reach, and those objects' own attributes."""
    values = [part.value for part in parts_of(*roots).values()]
    held = [one for one in values if isinstance(one, Variable | dict | list) or is_users_object(one)]
    stores = (store_of(one) for one in held)
    return list({id(store): store for store in stores if store is not None}.values())


def _numbers_in(store: Any, key: Key, seen: set[int]) -> Iterator[Number]:
    """Those in a store and in the records that it holds, unless its identity has been `seen`."""
    if id(store) in seen:
        return
    seen.add(id(store))
    for name, value in _entries(store):
        can_change = not isinstance(store, tuple) or isinstance(value, np.ndarray)
        if can_change and _as_number(value) is not None:
            yield Number((*key, name), store, name, value)
        record = getattr(value, "__dict__", None) if is_dataclass(type(value)) else value
        is_record = isinstance(record, dict | list | tuple) and len(record) <= RECORD_ENTRIES
        if is_record and len(key) <= RECORD_DEPTH:
            yield from _numbers_in(record, (*key, name), seen)


def _entries(store: Any) -> Iterator[tuple[Any, Any]]:
    if isinstance(store, Variable):
        yield store.name, store.get()
    elif isinstance(store, dict | list | tuple) and len(store) <= MOST_ENTRIES:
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
    """Set a number, or the length of a collection. Returns whether it could."""
    if isinstance(value, list | deque | set):
        if ahead == 0:
            value.clear()
        elif not isinstance(value, set):  # It grows by its own items, repeated.
            value.extend(list(islice(cycle(value), max(LONG_BUFFER - len(value), 0))))
        return bool(ahead == 0 or not isinstance(value, set))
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
