"""Compile a function with numba, and cache it on disk where that is possible.

Kernels never use numba's own thread pool, whose OpenMP layer does not survive a fork.
"""

import hashlib
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
FunctionCache: Any = caching.FunctionCache  # It has no annotations.


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with these options, keeping the function's type."""

    def compile_lazily(function: Function) -> Function:
        compiled = numba.njit(error_model="numpy", **options)(function)
        with suppress(RuntimeError):  # A read-only install and a read-only home: nowhere to cache.
            compiled._cache = _Cache(function)
        return cast(Function, compiled)

    return compile_lazily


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
    homes = {value.py_func.__module__ for value in vars(module).values() if is_jitted(value)} - {name}
    others = "".join(map(_digest, sorted(homes)))
    return hashlib.sha256(Path(str(module.__file__)).read_bytes() + others.encode()).hexdigest()
