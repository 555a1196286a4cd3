"""Progress of long work, on standard error.

A terminal gets a bar, and a notebook or the command line's log gets plain lines. Otherwise nothing is shown,
unless the user has asked for it.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

PATIENCE = 1.0  # Seconds before progress is first shown, so that quick work prints nothing.
LINE_EVERY = 3.0  # Seconds between plain lines, so that they do not flood a log.

# The command line sets this to get plain lines even if standard error is a file or a pipe.
logged: ContextVar[bool] = ContextVar("logged", default=False)


def _in_a_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _has_reader() -> bool:
    return logged.get() or _in_a_terminal() or "ipykernel" in sys.modules


def announce(message: str) -> None:
    """Print a message at once, if anyone is there to read it, to say what is about to take long."""
    if _has_reader():
        print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(
    title: str, total: int | None, shown: bool = True, asked: bool = False
) -> Iterator[Callable[..., None]]:
    """Yield `advance(status="", steps=1)`, which the work calls after each step.

    `status` is a short text, or a function that gives one and is called only when the text is shown.

    Args:
        title: What the work is, such as "solving".
        total: The number of steps, or None if that is not known.
        shown: False to show nothing, unless `asked`.
        asked: The user has asked for progress. Show it from the start, wherever standard error goes, and
            leave the finished bar on the screen.
    """
    shown = asked or (shown and _has_reader())
    due = 0.0  # When to show progress next, by the monotonic clock.
    done = 0
    bars = None
    with ExitStack() as stack:

        def advance(status: str | Callable[[], str] = "", steps: int = 1) -> None:
            nonlocal due, done, bars
            done += steps
            if not due:  # The wait starts after the first step, which may include compiling.
                due = time.monotonic() + (0 if asked else PATIENCE)
            must_show_end = asked and total and done >= total
            if not shown or (time.monotonic() < due and not must_show_end):
                return
            text = status if isinstance(status, str) else status()
            if not _in_a_terminal():
                count = f"{done:,} of {total:,} ({done / total:.0%})" if total else f"step {done:,}"
                print(
                    f"{title}: {count}, {text}" if text else f"{title}: {count}", file=sys.stderr, flush=True
                )
                due = time.monotonic() + LINE_EVERY
                return
            if bars is None:
                bars = stack.enter_context(progress_bars(transient=not asked))
                bars.add_task(title, total=total, status="")
            bars.update(bars.task_ids[0], completed=done, status=text)

        yield advance


def progress_bars(transient: bool = False) -> Any:
    """A rich `Progress` whose tasks need a `status` field. A `transient` one is erased at the end."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[status]}", markup=False),
        console=Console(stderr=True, force_jupyter=False),
        redirect_stdout=False,
        transient=transient,
    )
