"""`gossip benchmark`."""

import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.options import Json
from experiments.cli.output import print_json, print_table, progress_bars, tell

if TYPE_CHECKING:
    from experiments.benchmark.run import Outcome
    from experiments.benchmark.suite import Job

RUN_FAILED = 1


def benchmark(
    suite: Annotated[
        str, typer.Argument(help="A suite's TOML file, or a built-in one: default, full, family, networks.")
    ] = "default",
    out: Annotated[Path | None, typer.Option(help="The result folder. By default results/SUITE.")] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1_024, help="Local processes. By default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="tcp://HOST:PORT", help="Run on this Dask cluster.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run agents x scenarios x seeds against the optimum. Started again, it goes on where it stopped."""
    from experiments.benchmark.runner import run_suite
    from experiments.benchmark.tables import LEGEND, build_tables
    from experiments.files.suite_toml import find_suite, read_suite
    from oracle.law.limits import usable_cores

    with redirect_stdout(sys.stderr):  # Users' modules may print as they load.
        plan = read_suite(find_suite(suite))
    out = out or Path("results", Path(suite).stem)
    with ExitStack() as stack:
        summaries, failures = run_suite(plan, out, workers or usable_cores(), scheduler, _Display(stack))
    if as_json:
        errors = {job.title: error for job, error in failures}
        print_json({"out": str(out), "summaries": summaries, "failures": errors})
    elif summaries:
        for title, rows in build_tables(summaries, [job for job, _ in failures]):
            print_table(title, rows)
        print(f"\n{LEGEND}")
    tell(f"wrote results.csv{', summary.md, summary.tex and curves.png' * bool(summaries)} to {out}")
    if failures:
        tell(f"error: {len(failures)} of {len(plan.jobs)} runs failed; see {out / 'runs'}/*.failed.txt")
        raise typer.Exit(RUN_FAILED)


class _Display:
    """A bar for the suite, and one for each run in progress. Without a terminal, a line for each run."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack, self._bars, self._suite_bar = stack, progress_bars(), None
        self._running: dict[str, int] = {}

    def note(self, text: str) -> None:
        tell(f"note: {text}")

    def begin(self, finished: int, total: int) -> None:
        if finished:
            self.note(f"keeping {finished} finished runs of {total}")
        self._stack.enter_context(self._bars)
        self._suite_bar = self._bars.add_task("runs", total=total, completed=finished, status="")

    def progress(self, job: "Job", steps: int) -> None:
        if job.key not in self._running:
            self._running[job.key] = self._bars.add_task(
                job.title, total=job.entrant.steps or None, status=""
            )
        self._bars.update(self._running[job.key], completed=steps)

    def end(self, job: "Job", outcome: "Outcome") -> None:
        if job.key in self._running:
            self._bars.remove_task(self._running.pop(job.key))
        self._bars.advance(self._suite_bar)
        if outcome.error is not None:
            tell(f"failed: {job.title}: {outcome.error.strip().splitlines()[-1]}")
        elif not self._bars.console.is_terminal:
            tell(f"done: {job.title}")
