"""Deep-copy a user's stack of wrappers by pickling, so that playing in the copy leaves the original as it is.

`copy.deepcopy` would share what lambdas hold, fail on a log file, and lose what `VecNormalize` wraps. So a
custom pickler copies layers and users' objects attribute by attribute, and closures with their variables.
What cannot be pickled, such as a file or a lock, is replaced by a `Stub`.
"""

import io
import pickle
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from gossip_env.introspection.isolation import isolated, no_logging
from gossip_env.introspection.layers import (
    RENDERERS,
    freeze,
    held_by,
    is_among,
    is_layer,
    is_remote,
    layers,
    layers_in,
)
from gossip_env.introspection.parts import is_installed
from gossip_env.introspection.remote import local_lanes
from gossip_env.introspection.sharing import Turn, common_parts, layer_counterparts, overlapping
from gossip_env.introspection.stubs import Stub, blaming_the_stack


class Blueprint:
    """A stack as it is now, from which any number of copies can be built.

    Args:
        shared: Objects that the copies are to use as they are.
        followed: Objects whose copies are to be reported, if the stack holds them.

    Attributes:
        copied: By identity, all that is copied.
    """

    def __init__(self, env: Any, shared: Iterable[Any] = (), followed: Iterable[Any] = ()) -> None:
        file = io.BytesIO()
        self._shared = {id(part): part for part in shared}
        packer = _Packer(file, self._shared)
        packer.dump(env)
        self.copied = dict(packer.copied)
        self._followed = [part for part in followed if id(part) in self.copied]
        packer.dump(self._followed)
        self._packed = file.getvalue()

    def build(self) -> tuple[Any, list[tuple[Any, Any]]]:
        """A copy, and each followed object with its own copy in there."""
        shared = self._shared

        class Reader(pickle.Unpickler):
            def persistent_load(self, identity: int) -> Any:
                return shared[identity]

        reader = Reader(io.BytesIO(self._packed))
        return reader.load(), list(zip(self._followed, reader.load(), strict=True))


def blueprint_of(env: Any, followed: Iterable[Any] = ()) -> tuple[Blueprint, list[Any]]:
    """The blueprint of a live stack, and the objects that its copies must share with it (see `sharing`)."""
    with isolated(), blaming_the_stack():
        draft = Blueprint(env)
        common = common_parts(draft.build()[0], draft.build()[0])
        shared = [*common, *overlapping([*draft.copied.values(), *common])]
        kept = [part for part in shared if not layers_in(part)]
        return Blueprint(env, kept, [*layers(env), *followed]), shared


@contextmanager
def copy_to_play_in(env: Any) -> Iterator[Any]:
    """A copy of a live stack with its statistics frozen. Playing in it leaves no trace outside."""
    blueprint, shared = blueprint_of(env)
    with isolated(), no_logging(), blaming_the_stack():
        copy, counterparts = blueprint.build()
        freeze(copy)
        turn = Turn([part for part in shared if not is_layer(part)])
        turn.counterparts = layer_counterparts(counterparts)
        with turn:
            yield copy


def pack(env: Any) -> bytes:
    """The stack as a pickle for another process, with which nothing can be shared."""
    packer = _RemotePacker(file := io.BytesIO(), None)
    packer.dump(env)
    aliased = overlapping(one for one in packer.copied.values() if not _is_view(one))
    if aliased:
        place = packer.places.get(id(aliased[0]), "an array")
        raise ValueError(f"{place} shares its memory, and cannot be copied")
    return file.getvalue()


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """Layers and users' objects are copied attribute by attribute, whatever their own pickling leaves out.

    A library's object is copied whole, or else replaced whole by a stub.
    """

    def __init__(self, file: io.BytesIO, shared: dict[int, Any] | None) -> None:
        super().__init__(file)
        self._shared = shared
        self.copied: dict[int, Any] = {}
        self.places: dict[int, str] = {}
        self._place = "the environment"

    def persistent_id(self, value: Any) -> int | None:
        self._place = self.places.get(id(value), self._place)
        if self._shared is not None and (id(value) in self._shared or _is_constant(value)):
            self._shared[id(value)] = value
            return id(value)
        self.copied[id(value)] = value
        return None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, FunctionType) and self._shared is not None:
            self._shared[id(value.__globals__)] = value.__globals__
            code = value.__code__, value.__globals__, value.__name__, value.__defaults__, value.__closure__
            return FunctionType, code, (vars(value), {"__kwdefaults__": value.__kwdefaults__})
        if isinstance(value, CellType) and not repr(value).endswith("empty>"):
            return CellType, (), (None, {"cell_contents": value.cell_contents})
        if is_layer(value) and is_among(value, RENDERERS):  # A copy would open a window, or write videos.
            return _itself, (held_by(value)[0],)
        if is_layer(value) or _is_users_object(value):
            return self._by_attributes(value)
        if _needs_stub(value):
            return Stub, (f"the {type(value).__name__} in {self._place}",)
        return super().reducer_override(value)

    def _by_attributes(self, value: Any) -> Any:
        state = object.__getstate__(value)
        attributes, slots = state if isinstance(state, tuple) else (state, None)
        attributes = attributes or {}
        slots = slots or {}
        for name, part in (attributes | slots).items():
            self.places.setdefault(id(part), f"{type(value).__name__}.{name}")
        if is_remote(value):
            return local_lanes(value, pack)
        return object.__new__, (type(value),), (attributes, slots), None, None, _fill


class _RemotePacker(_Packer):
    def reducer_override(self, value: Any) -> Any:
        if _is_view(value):
            offset = value.ctypes.data - value.base.ctypes.data
            return np.ndarray, (value.shape, value.dtype, value.base, offset, value.strides)
        is_code = isinstance(value, type | FunctionType)
        if is_code and value.__module__ in sys.modules and not is_installed(value):
            # Each lane has its own globals and class data, and so must its copy.
            cloudpickle.register_pickle_by_value(sys.modules[value.__module__])
        recipe = super().reducer_override(value)
        if not is_code or recipe is NotImplemented or len(recipe) == 2:
            return recipe
        make, arguments, *rest = recipe  # It is sent by value.
        if isinstance(value, type):  # Without cloudpickle's id for it, it is a new class for each copy.
            return make, (*arguments[:-2], None, arguments[-1]), *rest
        return make, (*arguments[:-1], value.__closure__), *rest  # Cells that functions share stay shared.


def _is_view(value: Any) -> bool:
    return type(value) is np.ndarray and type(value.base) is np.ndarray and not value.dtype.hasobject


class _TrialPacker(_Packer):
    """Packs a library's object without the layers, functions, files and users' objects that it holds."""

    def persistent_id(self, value: Any) -> int | None:
        is_apart = is_layer(value) or _is_users_object(value) or isinstance(value, FunctionType | io.IOBase)
        return 0 if is_apart or _is_constant(value) or isinstance(value, np.ndarray) else None

    def reducer_override(self, value: Any) -> Any:
        if hasattr(type(value), "__del__"):
            raise TypeError("its copy would clean up the original's files")
        return NotImplemented


def _needs_stub(value: Any) -> bool:
    if isinstance(value, type | io.StringIO | io.BytesIO | CellType | CodeType):
        return False
    if isinstance(value, io.IOBase):
        return True
    try:
        _TrialPacker(io.BytesIO(), None).dump(value)
    except Exception:  # Pickling may raise anything.
        return True
    return False


def _is_users_object(value: Any) -> bool:
    kind: Any = type(value)
    is_python = hasattr(kind, "__weakref__") or hasattr(kind, "__slots__")
    return is_python and kind.__new__ is object.__new__ and not is_installed(kind)


def _is_constant(value: Any) -> bool:
    if isinstance(value, FunctionType):
        return value.__closure__ is None and not (value.__defaults__ or value.__kwdefaults__ or vars(value))
    is_read_only = type(value) is np.ndarray and value.base is None and not value.flags.writeable
    return is_read_only or isinstance(value, type | ModuleType | CodeType)


def _itself(layer: Any) -> Any:
    return layer


def _fill(value: Any, state: tuple[dict[str, Any], dict[str, Any]]) -> None:
    attributes, slots = state
    if attributes:
        vars(value).update(attributes)
    for name, part in slots.items():
        object.__setattr__(value, name, part)
