"""Compile a function with numba, and cache it on disk where that is possible.

Kernels never use numba's own thread pool, whose OpenMP layer does not survive a fork.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from gossip_env.support.kernel_cache import KernelCache, record_source

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(allocates: bool = True, **options: Any) -> Callable[[Function], Function]:
    """`numba.njit` with these options, keeping the function's type.

    Args:
        allocates: False for one that makes no array. It then counts no references, and compiles far sooner.
    """

    def compile_lazily(function: Function) -> Function:
        ours: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": allocates}
        compiled = numba.njit(**ours, **options)(function)
        record_source(function)
        with suppress(RuntimeError):  # A read-only install and a read-only home: nowhere to cache.
            compiled._cache = KernelCache(function)  # numba has no public way to choose a cache.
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
    record_source(function)
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)
