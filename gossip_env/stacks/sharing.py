"""What the instances of one stack have in common, and how each still gets it to itself.

A wrapper's code may name a global, its class's data, or even a layer of the live stack. Two arrays may be
views of one buffer. Copying any of these would part what belongs together, so they stay as they are, and
the instances take turns with them.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from gossip_env.stacks.isolation import Snapshot, fill, store_of
from gossip_env.stacks.layers import is_foreign, is_layer, is_remote, layers, layers_in
from gossip_env.stacks.parts import Variable, parts_of
from gossip_env.stacks.stubs import StandIn
from gossip_env.support.generators import is_generator, is_torch

Twins = list[tuple[Any, Any]]  # Objects of the live stack, each with its copy.


def common_parts(first: Any, second: Any) -> list[Any]:
    """The objects and variables that both stacks reach."""
    others = parts_of(*layers(second))
    common = [part.value for key, part in parts_of(*layers(first)).items() if key in others]
    cells = [part.holder for part in common if isinstance(part, Variable) and part.name == "cell_contents"]
    return [*common, *cells]


def overlapping(parts: Iterable[Any]) -> list[Any]:
    """The arrays and tensors that have memory in common with another of them."""
    spans = sorted({id(part): (*span, id(part), part) for part in parts if (span := _memory(part))}.values())
    found: dict[int, Any] = {}
    reach, reaching = 0, None
    for start, end, _, part in spans:
        if start < reach:
            found |= {id(part): part, id(reaching): reaching}
        if end > reach:
            reach, reaching = end, part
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
    """While it is entered, what is watched is as this instance left it, and the live layers are its own.

    Attributes:
        moved: The watched objects that this instance holds otherwise than the user does.
        twins: The live layers that the wrappers' code reaches, each with this instance's.
    """

    def __init__(self, watched: list[Any]) -> None:
        self._watched = watched
        self.moved: list[Any] = []
        self.twins: Twins = []
        self._own = Snapshot([])

    def __enter__(self) -> None:
        if not (self._watched or self.twins):
            return
        self._users = Snapshot(self._watched)
        self._own.restore()
        self._live = [(live, type(live), vars(live)) for live, _ in self.twins]
        for live, twin in self.twins:
            live.__class__, live.__dict__ = type(twin), vars(twin)

    def __exit__(self, *_: Any) -> None:
        if not (self._watched or self.twins):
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


def layer_twins(twins: Twins) -> Twins:
    """Those in which the copy can stand for the live layer."""
    pairs = [(live, twin) for live, twin in twins if is_layer(live) and isinstance(twin, type(live))]
    return [(live, twin) for live, twin in pairs if not (is_remote(live) or is_foreign(live))]


@contextmanager
def mirrored(twins: Twins) -> Iterator[None]:
    """The live objects hold their copies' data for a while, and stay linked as they were."""
    with Snapshot(live for live, _ in twins):
        for live, twin in ((store_of(live), store_of(twin)) for live, twin in twins):
            if isinstance(live, dict) and isinstance(twin, dict):
                data = {
                    key: one for key, one in twin.items() if not (isinstance(one, StandIn) or layers_in(one))
                }
                live.update(data)
            elif live is not None and not (is_generator(live) or layers_in(live)):
                fill(live, twin)
        yield
