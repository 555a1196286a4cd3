"""Copy a stack of wrappers so that playing in the copy touches nothing of the original.

`copy.deepcopy` would share what lambdas hold, fail on a log file, and lose what `VecNormalize` wraps.
"""

import io
import pickle
import sys
from functools import partial
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
from gymnasium.vector import SyncVectorEnv

from gossip_env.stacks.layers import (
    RECORDERS,
    call_lanes,
    held_by,
    is_among,
    is_layer,
    is_remote,
    is_sb3,
    layers,
)


class Inert:
    """Stands for what cannot be copied, such as a log file. It takes any call, and refuses to be a value."""

    def __init__(self, place: str = "a file") -> None:
        self._place = place

    def _refuse(self, *_: Any) -> Any:
        raise TypeError(f"{self._place} cannot be copied, and the wrapper needs it")

    __getitem__ = __setitem__ = __iter__ = __next__ = __len__ = __array__ = _refuse

    def __getattr__(self, name: str) -> "Inert":
        if name.startswith("__"):
            raise AttributeError(name)
        return self

    def __call__(self, *_: Any, **__: Any) -> "Inert":
        return self

    def __enter__(self) -> "Inert":
        return self

    def __exit__(self, *_: Any) -> None:
        pass

    def __bool__(self) -> bool:
        return True


class Blueprint:
    """A stack as it is now, from which any number of copies can be built."""

    def __init__(self, env: Any) -> None:
        self._shared: list[Any] = []
        self._packed = pack(env, self._shared)

    def build(self) -> Any:
        reader = pickle.Unpickler(io.BytesIO(self._packed))
        reader.persistent_load = self._shared.__getitem__  # type: ignore[method-assign]
        return reader.load()


def pack(env: Any, shared: list[Any] | None = None) -> bytes:
    """The stack as a pickle. Within one process, classes and read-only arrays go to `shared` instead."""
    file = io.BytesIO()
    _Packer(file, shared, shallow=False).dump(env)
    return file.getvalue()


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    """With `shallow`, it leaves out all layers, to try whether one attribute can be copied."""

    def __init__(self, file: io.BytesIO, shared: list[Any] | None, shallow: bool) -> None:
        super().__init__(file)
        self._shared, self._shallow = shared, shallow

    def persistent_id(self, value: Any) -> int | None:
        fixed = isinstance(value, type | ModuleType) or (
            type(value) is np.ndarray and not value.flags.writeable
        )
        if self._shallow and is_layer(value):
            return 0
        if self._shared is None or not fixed:
            return None
        self._shared.append(value)
        return len(self._shared) - 1

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, io.IOBase) and not isinstance(value, io.StringIO | io.BytesIO):
            return Inert, ()
        if not is_layer(value):
            return super().reducer_override(value)
        if is_among(value, RECORDERS):
            return _itself, (held_by(value)[0],)
        if is_remote(value):
            return _bring_home(value)
        state = {
            name: self._copyable(part, f"{type(value).__name__}.{name}") for name, part in vars(value).items()
        }
        return object.__new__, (type(value),), state, None, None, _fill

    def _copyable(self, part: Any, place: str) -> Any:
        if self._can_copy(part):
            return part
        if type(part) is dict:
            return {key: self._copyable(one, f"{place}[{key!r}]") for key, one in part.items()}
        return [self._copyable(one, place) for one in part] if type(part) is list else Inert(place)

    def _can_copy(self, part: Any) -> bool:
        try:
            _Packer(io.BytesIO(), None if self._shared is None else [], shallow=True).dump(part)
        except Exception:  # Pickling may raise anything.
            return False
        return True


def _itself(layer: Any) -> Any:
    return layer


def _fill(layer: Any, state: dict[str, Any]) -> None:
    vars(layer).update(state)


def _bring_home(layer: Any) -> Any:
    """Lanes that are in other processes, as a recipe for the same lanes in this one."""
    if not all(call_lanes(layer, "has_wrapper_attr", "_packed_stack")):
        raise ValueError("its lanes run another simulator in other processes: pass one lane as env=")
    packs = call_lanes(layer, "_packed_stack")
    for failure in (one for one in packs if isinstance(one, str)):
        raise ValueError(failure)
    lanes = [partial(pickle.loads, one) for one in packs]
    if is_sb3(layer):
        return sys.modules["stable_baselines3.common.vec_env"].DummyVecEnv, (lanes,)
    return partial(SyncVectorEnv, autoreset_mode=layer.autoreset_mode), (lanes,)


def pack_around(base: Any, candidates: list[Any]) -> bytes | str:
    """In a lane's own process, pack the outermost candidate around `base`. Raising would end the lane."""
    try:
        stacks = [layers(one) for one in candidates if is_layer(one)]
        return pack(max((one for one in stacks if any(layer is base for layer in one)), key=len)[0])
    except Exception as error:
        return f"{type(error).__name__}: {error}"
