"""Compile a function with numba, and cache it on disk where that is possible.

Kernels never use numba's own thread pool, whose OpenMP layer does not survive a fork.
numba renews a cached kernel only when that kernel's own file changes, so a kernel calls
only kernels of the same file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with these options, keeping the function's type."""

    def compile_lazily(function: Function) -> Function:
        try:
            compiled = numba.njit(cache=True, error_model="numpy", **options)(function)
        except RuntimeError:  # A read-only install and a read-only home: nowhere to cache.
            compiled = numba.njit(error_model="numpy", **options)(function)
        return cast(Function, compiled)

    return compile_lazily
