"""What long work shows on standard error: only to a person, and a bar only once it has taken a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

PATIENCE, LINE_EVERY = 1.0, 3.0  # Seconds.

# A terminal gets a bar, and a notebook plain lines. So does a log, if the command line sets this.
logged: ContextVar[bool] = ContextVar("logged", default=False)


def _in_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _is_heeded() -> bool:
    return logged.get() or _in_a_terminal() or "ipykernel" in sys.modules


def announce(message: str) -> None:
    """Say at once what is about to take long."""
    if _is_heeded():
        print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(
    title: str, total: int | None, shown: bool = True, asked: bool = False
) -> Iterator[Callable[..., None]]:
    """Yields a function to call after each step, with a status or a function that gives one, and the steps.

    Args:
        asked: Show it from the start and to anyone, and leave it standing.
    """
    due, done, bars, shown = 0.0, 0, None, asked or (shown and _is_heeded())
    with ExitStack() as stack:

        def advance(status: str | Callable[[], str] = "", steps: int = 1) -> None:
            nonlocal due, done, bars
            # Patience counts from the first step, which may hold compiling.
            due, done = due or time.monotonic() + PATIENCE * (not asked), done + steps
            if not shown or (time.monotonic() < due and not (asked and total and done >= total)):
                return
            text = status if isinstance(status, str) else status()
            if not _in_a_terminal():
                count = f"{done:,} of {total:,} ({done / total:.0%})" if total else f"step {done:,}"
                print(f"{title}: {count}" + f", {text}" * bool(text), file=sys.stderr, flush=True)
                due = time.monotonic() + LINE_EVERY
                return
            if bars is None:
                bars = stack.enter_context(progress_bars(transient=not asked))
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
    return Progress(
        *columns,
        console=Console(stderr=True, force_jupyter=False),
        redirect_stdout=False,
        transient=transient,
    )
