"""Run what is left of a suite, keeping each run as it ends."""

from contextlib import ExitStack, closing
from pathlib import Path
from typing import Protocol

from experiments.benchmark.cluster import connect, run_on_cluster
from experiments.benchmark.local import run_locally
from experiments.benchmark.report import write_report
from experiments.benchmark.run import Outcome
from experiments.benchmark.store import claim_folder, load_outcome, record_versions, save_outcome
from experiments.benchmark.suite import Job, Suite
from experiments.benchmark.summary import Summary
from experiments.files.user_code import local_sources


class Observer(Protocol):
    """What the runner tells whoever is watching."""

    def note(self, text: str) -> None: ...
    def begin(self, finished: int, total: int) -> None: ...
    def progress(self, job: Job, steps: int) -> None: ...
    def end(self, job: Job, outcome: Outcome) -> None: ...


def run_suite(
    suite: Suite, folder: Path, workers: int, scheduler: str | None, observer: Observer
) -> tuple[list[Summary], list[tuple[Job, str]]]:
    """Returns the summaries of the runs that finished, and each one that failed with its error."""
    sources = {e.label: local_sources(e.agent, suite.folder) for e in suite.entrants if e.kind == "user"}
    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        for note in stack.enter_context(claim_folder(folder, suite, sources)):
            observer.note(note)
        outcomes = {job.key: load_outcome(folder, job) for job in suite.jobs}
        # The slow ones go first, so that no core is left to finish one alone.
        waiting = sorted((job for job in suite.jobs if outcomes[job.key] is None), key=_is_quick)
        observer.begin(len(suite.jobs) - len(waiting), len(suite.jobs))
        if client is None:
            stream = run_locally(waiting, (suite.folder,), workers, observer.progress)
        else:
            if waiting and not client.nthreads():
                observer.note(f"waiting for workers to join {scheduler}")
            stream = run_on_cluster(
                client, waiting, {name: code for own in sources.values() for name, code in own.items()}
            )
        for job, outcome in stack.enter_context(closing(stream)):
            save_outcome(folder, job, outcome)
            outcomes[job.key] = outcome
            observer.end(job, outcome)

        done = [(job, found) for job in suite.jobs if (found := outcomes[job.key])]
        for note in dict.fromkeys(
            f"{job.scenario}: {note}" for job, outcome in done for note in outcome.notes
        ):
            observer.note(note)
        failures = [(job, outcome.error) for job, outcome in done if outcome.error is not None]
        runs = [(job, outcome.rows) for job, outcome in done if outcome.error is None]
        record_versions(folder, [outcome for _, outcome in done if outcome.error is None])
        return write_report(folder, runs, [job for job, _ in failures]), failures


def _is_quick(job: Job) -> bool:
    return job.entrant.agent not in ("ppo", "dqn")
