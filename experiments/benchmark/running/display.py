"""Show a running benchmark's progress, notes and failures on standard error."""

import sys
from contextlib import ExitStack

from experiments.benchmark.outcome import Outcome
from experiments.benchmark.suite import Job
from gossip_env.support.progress import progress_bars


class Display:
    """A bar for the suite, and one for each run in progress. Without a terminal, a line for each run.

    Args:
        stack: The bars are taken down when it closes.
        with_progress: False leaves only notes and failures.
    """

    def __init__(self, stack: ExitStack, with_progress: bool) -> None:
        self._stack = stack
        self._bars = progress_bars()
        self._with_progress = with_progress
        self._running: dict[str, int] = {}  # The bar of each run in progress, by its job's key.

    def note(self, text: str) -> None:
        _tell(f"note: {text}")

    def begin(self, finished: int, total: int) -> None:
        if finished:
            self.note(f"keeping {finished} finished runs of {total}")
        if self._with_progress and self._bars.console.is_terminal:
            self._stack.enter_context(self._bars)
        self._suite_bar = self._bars.add_task("runs", total=total, completed=finished, status="")

    def progress(self, job: Job, steps: int) -> None:
        if job.key not in self._running:
            self._running[job.key] = self._bars.add_task(
                job.title, total=job.entrant.steps or None, status=""
            )
        self._bars.update(self._running[job.key], completed=steps)

    def end(self, job: Job, outcome: Outcome) -> None:
        if job.key in self._running:
            self._bars.remove_task(self._running.pop(job.key))
        self._bars.advance(self._suite_bar)
        if outcome.error is not None:
            _tell(f"failed: {job.title}: {outcome.error.strip().splitlines()[-1]}")
        elif self._with_progress and not self._bars.console.is_terminal:
            _tell(f"done: {job.title}")


def _tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)
