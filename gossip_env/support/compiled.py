"""Compile a function with numba, and cache it on disk where that is possible.

Kernels never use numba's own thread pool, whose OpenMP layer does not survive a fork.
"""

import gc
import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.extending import is_jitted, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
FunctionCache: Any = caching.FunctionCache  # It has no annotations.
_HELPERS: set[Any] = set()


def kernel(allocates: bool = True, **options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with these options, keeping the function's type.

    Args:
        allocates: False for one that makes no array. It then counts no references, and compiles far sooner.
    """

    def compile_lazily(function: Function) -> Function:
        ours: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": allocates}
        compiled = numba.njit(**ours, **options)(function)
        with suppress(RuntimeError):  # A read-only install and a read-only home: nowhere to cache.
            compiled._cache = _Cache(function)
        return cast(Function, compiled)

    return compile_lazily


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C is a `KeyboardInterrupt` again, where a kernel that returns arrays made it a `SystemError`."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise cause from None
        raise


@contextmanager
def on_compiling(notice: Callable[[], None]) -> Iterator[None]:
    """Call `notice` before the first kernel is compiled, if any is.

    Meanwhile the garbage collector rests during each compilation, of which it would take a tenth.
    """
    with event.install_listener("numba:compile", _Listener(notice)):
        yield


class _Listener(event.Listener):
    def __init__(self, notice: Callable[[], None]) -> None:
        self._unsaid = [notice]
        self._collecting: list[bool] = []

    def on_start(self, _: Any) -> None:
        if self._unsaid:
            self._unsaid.pop()()
        self._collecting.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: Any) -> None:
        if self._collecting.pop():
            gc.enable()


def helper(function: Function) -> Function:
    """For a function that only kernels call, and that makes no array. It is compiled once for them all."""
    _HELPERS.add(function)
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache, which by itself watches only the kernel's own file, and fails for good once damaged."""

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:  # Unpickling a damaged file may raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):  # A full disk, or damage that could not be cleared. The kernel still runs.
            super().save_overload(*arguments)

    def _index_key(self, *arguments: Any) -> Any:
        return *super()._index_key(*arguments), _digest(self._py_func.__module__)


@cache
def _digest(name: str) -> str:
    """A hash of a module's source, and of that of the modules whose kernels it imports."""
    module = sys.modules[name]
    functions = (value for value in vars(module).values() if callable(value))
    homes = {one.__module__ for one in functions if is_jitted(one) or one in _HELPERS} - {name}
    others = "".join(map(_digest, sorted(homes)))
    return hashlib.sha256(Path(str(module.__file__)).read_bytes() + others.encode()).hexdigest()
