"""Time an agent's own work."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class Stopwatch(event.Listener):
    """It stands still while it is paused, and while numba compiles or loads a kernel."""

    def __init__(self) -> None:
        self._pauses, self._since, self._before = 0, time.perf_counter(), 0.0

    @property
    def seconds(self) -> float:
        return self._before + (0 if self._pauses else time.perf_counter() - self._since)

    def on_start(self, _: Any = None) -> None:
        self._before, self._pauses = self.seconds, self._pauses + 1

    def on_end(self, _: Any = None) -> None:
        self._since, self._pauses = time.perf_counter(), self._pauses - 1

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
