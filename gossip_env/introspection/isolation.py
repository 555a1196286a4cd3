"""Save and restore the state of users' objects and of random generators, so that using them leaves no trace.

A *store* is the mutable container in which an object keeps its state: its `__dict__`, or the object itself if
it is a list, a dict, an array, a random generator or a `Variable` (a handle on a global, a closure's cell or
the like). Tensors that require gradients, and arrays above `MOST_BYTES`, are neither saved nor restored.
"""

import logging
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from operator import is_not
from typing import Any, Self

import gymnasium as gym
import numpy as np

from gossip_env.introspection.parts import Part, Variable, has_open_attributes
from gossip_env.support.generators import (
    GlobalGenerators,
    global_generators,
    is_generator,
    is_torch,
    reseed,
    set_state,
    state_of,
)
from gossip_env.support.meter import unmetered

MOST_BYTES = 2**26  # A larger array, such as a replay buffer, would take too long to copy.


class Snapshot:
    """A shallow copy of the state of some objects. As a context, it restores that on leaving."""

    def __init__(self, parts: Iterable[Any]) -> None:
        stores = (store_of(part) for part in parts)
        self._saved = [(store, _contents(store)) for store in stores if store is not None]

    def changed(self) -> list[Any]:
        return [store for store, contents in self._saved if _differs(store, contents)]

    def of_changed(self) -> "Snapshot":
        """The same, for only those objects that have changed since. That is quicker to restore."""
        smaller = Snapshot([])
        smaller._saved = [(store, contents) for store, contents in self._saved if _differs(store, contents)]
        return smaller

    def restore(self) -> None:
        for store, contents in self._saved:
            if _differs(store, contents):  # Writing would give memory to the unused pages of a large buffer.
                fill(store, contents)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        self.restore()


@contextmanager
def isolated(parts: Collection[Part] = (), seed: int = 0) -> Iterator[list[Any]]:
    """Restore an agent and all random generators after the block, whose steps count against no budget.

    Meanwhile the generators, which it yields, draw from `seed`, so that a random agent repeats too.

    `parts` are the objects that a policy can reach. Those that belong to an agent (an object that acts, such
    as a model) are restored, as are spaces. What only a plain function keeps, such as a log of calls, is not.
    """
    restored = [value for value, in_agent in parts if in_agent or isinstance(value, gym.Space)]
    with unmetered(), GlobalGenerators(seed), Snapshot(restored):
        generators = global_generators()
        own = generators_among(part.value for part in parts)
        with Snapshot(own):
            for generator in own:
                reseed(generator, [seed, len(generators)])
                generators.append(generator)
            yield generators


def generators_among(parts: Iterable[Any]) -> list[Any]:
    """The random generators among these objects, and those of any Gymnasium spaces among them."""
    parts = list(parts)
    for space in (part for part in parts if isinstance(part, gym.Space)):
        # On first use, a space of spaces gives new generators to those inside it. So all are used first.
        space.np_random  # noqa: B018
    found = (part.np_random if isinstance(part, gym.Space) else part for part in parts)
    return list({id(part): part for part in found if is_generator(part)}.values())


def store_of(part: Any) -> Any:
    """Where an object keeps what can change in it, or None."""
    if is_torch(part, "Tensor"):
        is_data = not (part.requires_grad or part.is_inference()) and str(part.layout) == "torch.strided"
        return part if is_data and part.nbytes <= MOST_BYTES else None
    if isinstance(part, np.ndarray | bytearray):
        array = np.asarray(part)
        return array if array.flags.writeable and array.nbytes <= MOST_BYTES else None
    if isinstance(part, dict | list | deque | set | Variable) or is_generator(part):
        return part
    return vars(part) if has_open_attributes(part) else None


def fill(store: Any, contents: Any) -> None:
    """Overwrite a store, in place, with these contents."""
    if isinstance(store, Variable):
        store.set(contents)
    elif is_generator(store):
        set_state(store, contents)
    elif isinstance(store, dict | list | deque | set):
        store.clear()
        (store.extend if isinstance(store, list | deque) else store.update)(contents)
    else:
        store[...] = contents


def _contents(store: Any) -> Any:
    if isinstance(store, Variable):
        return store.get()
    if is_generator(store):
        return state_of(store)
    if isinstance(store, list | deque | set):
        return list(store)
    if isinstance(store, dict):
        return dict(store)
    return store.clone() if is_torch(store, "Tensor") else store.copy()


def _differs(store: Any, contents: Any) -> bool:
    if isinstance(store, Variable):
        return store.get() is not contents
    if isinstance(store, dict):
        return _differs([*store, *store.values()], [*contents, *contents.values()])
    if isinstance(store, list | deque | set):
        return len(store) != len(contents) or any(map(is_not, store, contents))
    if is_generator(store):
        return True
    if isinstance(store, np.ndarray):
        return store.dtype.kind == "O" or not np.array_equal(store, contents)
    return not store.equal(contents)


@contextmanager
def no_logging() -> Iterator[None]:
    """Silence logging up to warnings, so that a copy of a user's wrapper does not write to their log."""
    disabled = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(disabled)
