"""What long work shows on standard error: only to a person, and a bar only once it has taken a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

PATIENCE, LINE_EVERY = 1.0, 3.0  # Seconds.

# The command line sets it: there a log or a pipe gets plain lines, where a terminal gets a bar.
logged: ContextVar[bool] = ContextVar("logged", default=False)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def announce(message: str) -> None:
    """Say at once what is about to take long."""
    if logged.get() or _is_watched():
        print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(title: str, total: int | None, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yields a function to call after each step. It may be given a status, or a function that gives one."""
    due, done, bars = 0.0, 0, None
    watched = shown and _is_watched()
    with ExitStack() as stack:

        def advance(status: str | Callable[[], str] = "") -> None:
            nonlocal due, done, bars
            due, done = due or time.monotonic() + PATIENCE, done + 1  # The first step may hold compiling.
            if time.monotonic() < due or not (watched or (shown and logged.get())):
                return
            text = status if isinstance(status, str) else status()
            if not watched:
                announce(
                    f"{title}: step {done:,}" + f" of {total or 0:,}" * bool(total) + f", {text}" * bool(text)
                )
                due = time.monotonic() + LINE_EVERY
                return
            if bars is None:
                bars = stack.enter_context(progress_bars(transient=True))
                bars.add_task(title, total=total, status="")
            bars.update(bars.task_ids[0], completed=done, status=text)

        yield advance


def progress_bars(transient: bool = False) -> Any:
    """Bars whose tasks have a `status` field."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    name, status = (
        TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[status]}")
    )
    columns = name, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), status
    return Progress(*columns, console=Console(stderr=True), redirect_stdout=False, transient=transient)
