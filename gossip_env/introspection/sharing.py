"""Handle the state that all copies of a user's stack of wrappers must share.

A wrapper's code may name a global, its class's data, or even a layer of the *live* stack, which is the user's
original. Two arrays may be views of one buffer. Copying any of these would separate what belongs together. So
they are not copied. Each copy swaps its own values into them while it steps, which is called its *turn*.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gossip_env.introspection.isolation import Snapshot, fill, store_of
from gossip_env.introspection.layers import is_foreign, is_layer, is_remote, layers, layers_in
from gossip_env.introspection.parts import Variable, parts_of
from gossip_env.introspection.stubs import Stub
from gossip_env.support.generators import is_generator, is_torch

Counterparts = list[tuple[Any, Any]]  # Objects of the live stack, each with its copy.


def common_parts(first: Any, second: Any) -> list[Any]:
    """The objects and variables that two copies of a stack both reach, and so share."""
    others = parts_of(*layers(second))
    common = [part.value for key, part in parts_of(*layers(first)).items() if key in others]
    cells = [part.holder for part in common if isinstance(part, Variable) and part.name == "cell_contents"]
    return [*common, *cells]


def overlapping(parts: Iterable[Any]) -> list[Any]:
    """The arrays and tensors that have memory in common with another of them."""
    spans = sorted({id(part): (*span, id(part), part) for part in parts if (span := _memory(part))}.values())
    found: dict[int, Any] = {}
    reach = 0
    reaching = None
    for start, end, _, part in spans:
        if start < reach:
            found |= {id(part): part, id(reaching): reaching}
        if end > reach:
            reach = end
            reaching = part
    return list(found.values())


def _memory(part: Any) -> tuple[int, int] | None:
    if is_torch(part, "Tensor") and str(part.layout) == "torch.strided":
        storage = part.untyped_storage()
        return storage.data_ptr(), storage.data_ptr() + storage.nbytes()
    if isinstance(part, np.ndarray | bytearray):
        return np.lib.array_utils.byte_bounds(np.asarray(part))
    return None


def is_counter(part: Any) -> bool:
    """Whether it is a variable with a number or a flag, which costs little to watch at every step."""
    return isinstance(part, Variable) and isinstance(part.get(), int | float | None) and part.name[:2] != "__"


class Turn:
    """A context in which one copy of a stack has the shared objects to itself.

    On entering, they get the values that this copy left in them. On leaving, they get the user's again.

    Args:
        watched: The shared objects that may change.

    Attributes:
        moved: Those of them whose values, for this copy, differ from the user's.
        counterparts: The live layers that the wrappers' code names, each with this copy's. During the turn,
            the live layer acts as the copy's does.
    """

    def __init__(self, watched: list[Any]) -> None:
        self._watched = watched
        self.moved: list[Any] = []
        self.counterparts: Counterparts = []
        self._own = Snapshot([])

    def __enter__(self) -> None:
        if not (self._watched or self.counterparts):
            return
        self._users = Snapshot(self._watched)
        self._own.restore()
        self._live = [(live, type(live), vars(live)) for live, _ in self.counterparts]
        for live, copy in self.counterparts:
            live.__class__, live.__dict__ = type(copy), vars(copy)

    def __exit__(self, *_: Any) -> None:
        if not (self._watched or self.counterparts):
            return
        for live, kind, attributes in self._live:
            live.__class__, live.__dict__ = kind, attributes
        self.moved = self._users.changed()
        self._own = Snapshot(self.moved)
        if self.moved:
            self._users.restore()

    @contextmanager
    def shown(self) -> Iterator[None]:
        """What is watched is as this instance left it, for others to read."""
        with Snapshot(self.moved):
            self._own.restore()
            yield


def layer_counterparts(counterparts: Counterparts) -> Counterparts:
    """Of these pairs of a live object and its copy, the layers for which the copy can stand in."""
    pairs = [(live, copy) for live, copy in counterparts if is_layer(live) and isinstance(copy, type(live))]
    return [(live, copy) for live, copy in pairs if not (is_remote(live) or is_foreign(live))]


@contextmanager
def mirrored(counterparts: Counterparts) -> Iterator[None]:
    """A context in which each live object holds its copy's data, but keeps its own links to other layers."""
    with Snapshot(live for live, _ in counterparts):
        for live, copy in ((store_of(live), store_of(copy)) for live, copy in counterparts):
            if isinstance(live, dict) and isinstance(copy, dict):
                data = {
                    key: one for key, one in copy.items() if not (isinstance(one, Stub) or layers_in(one))
                }
                live.update(data)
            elif live is not None and not (is_generator(live) or layers_in(live)):
                fill(live, copy)
        yield
