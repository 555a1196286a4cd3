"""A progress bar on standard error, shown only to a person and only once the work has taken a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

PATIENCE = 1.0  # Seconds.


@contextmanager
def progress(title: str, total: int | None, shown: bool = True) -> Iterator[Callable[..., None]]:
    """Yields a function to call after each step, which may be given a status to show."""
    started, done, bars = time.monotonic(), 0, None
    watched = shown and ("ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty()))
    with ExitStack() as stack:

        def advance(status: str = "") -> None:
            nonlocal done, bars
            done += 1
            if watched and bars is None and time.monotonic() - started > PATIENCE:
                bars = stack.enter_context(progress_bars(transient=True))
                bars.add_task(title, total=total, status="")
            if bars is not None:
                bars.update(bars.task_ids[0], completed=done, status=status)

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
