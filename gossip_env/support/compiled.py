"""Decorators that compile functions with numba, and cache them on disk where that is possible.

A *kernel* is a compiled function that Python may call. A *helper* is compiled into the kernels that call it.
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
    """A decorator: `numba.njit` with our disk cache. It compiles at the first call, and keeps the type hints.

    Division by zero gives inf or nan, as in NumPy.

    Args:
        allocates: False for a kernel that makes no array. numba then leaves out reference counting, and
            compiles far sooner.
        options: Passed to `numba.njit`.
    """

    def compile_lazily(function: Function) -> Function:
        jit: Any = numba.njit
        compiled = jit(function, error_model="numpy", no_cfunc_wrapper=True, _nrt=allocates, **options)
        record_source(function)
        with suppress(RuntimeError):  # A read-only install and a read-only home: nowhere to cache.
            compiled._cache = KernelCache(function)  # numba has no public way to choose a cache.
        return cast(Function, compiled)

    return compile_lazily


def helper(function: Function) -> Function:
    """A decorator for a function that kernels call, and that makes no array.

    It is compiled once for all of them, and inlined. Called from Python, it runs as plain Python.
    """
    record_source(function)
    return register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)


@contextmanager
def interruptible() -> Iterator[None]:
    """Re-raise Ctrl-C as `KeyboardInterrupt`. A kernel that returns arrays turns it into a `SystemError`."""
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
    """Within the block, call `notice` once, just before the first kernel is compiled, if any is.

    The garbage collector is also paused during each compilation, since it would take a tenth of the time.
    """
    with event.install_listener("numba:compile", _Listener(notice)):
        yield


class _Listener(event.Listener):
    """Receives numba's events at the start and the end of each compilation."""

    def __init__(self, notice: Callable[[], None]) -> None:
        self._notice: Callable[[], None] | None = notice
        self._gc_was_enabled: list[bool] = []  # A stack, since compilations nest.

    def on_start(self, _: Any) -> None:
        if self._notice:
            self._notice()
            self._notice = None
        self._gc_was_enabled.append(gc.isenabled())
        gc.disable()

    def on_end(self, _: Any) -> None:
        if self._gc_was_enabled.pop():
            gc.enable()
