"""Measure the wall time of an agent's own work, without that of scoring and compiling."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class Stopwatch(event.Listener):
    """Counts seconds, except while it is paused and while numba compiles or loads a kernel.

    numba calls `on_start` when it takes its compiler lock, and `on_end` when it releases it. So `on_start`
    begins a pause. Pauses may be nested.
    """

    def __init__(self) -> None:
        self._pauses = 0
        self._since = time.perf_counter()  # When the last pause ended.
        self._before = 0.0  # The seconds counted until the last pause began.

    @property
    def seconds(self) -> float:
        return self._before + (0 if self._pauses else time.perf_counter() - self._since)

    def on_start(self, _: Any = None) -> None:
        self._before = self.seconds
        self._pauses += 1

    def on_end(self, _: Any = None) -> None:
        self._since = time.perf_counter()
        self._pauses -= 1

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.on_start()
        try:
            yield
        finally:
            self.on_end()


@contextmanager
def stopwatch() -> Iterator[Stopwatch]:
    """A running `Stopwatch`."""
    watch = Stopwatch()
    with event.install_listener("numba:compiler_lock", watch):
        yield watch
