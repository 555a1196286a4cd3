"""Run a benchmark: carry out those runs of a suite that its result folder lacks, and write the report.

Each run is saved as soon as it ends, so a benchmark that was stopped goes on when it is started again.
"""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from experiments.benchmark.outcome import Outcome
from experiments.benchmark.reports.report import write_report
from experiments.benchmark.reports.results import Results
from experiments.benchmark.running.cluster import connect, run_on_cluster
from experiments.benchmark.running.display import Display
from experiments.benchmark.running.local import run_locally
from experiments.benchmark.running.worker import RunOptions
from experiments.benchmark.storage.manifest import as_named_in, claim_folder, record_versions
from experiments.benchmark.storage.store import kept_files, load_outcome, save_outcome
from experiments.benchmark.suite import Job, Suite
from experiments.benchmark.suite_toml import find_suite, read_suite
from experiments.files.snapshot import SourceSnapshot, local_sources, search_path
from gossip_env.support.arguments import positive, some_of, whole
from gossip_env.support.atomic import PathLike
from oracle.law.limits import usable_cores

MAX_WORKERS = 1_024  # More local processes than this are taken for a typing error.


def run_benchmark(
    suite: PathLike | dict[str, Any],
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    rerun: str | Sequence[str] = (),
    keep_agents: bool = False,
    progress_bar: bool = True,
) -> Results:
    """What `gossip benchmark` does. Called again, it goes on where it stopped. Failed runs are in `failures`.

    Args:
        suite: A suite's file, the name of a built-in one, or a dictionary with such a file's keys.
        out: The result folder.
        workers: Local processes. By default one per core.
        scheduler: The address of a Dask cluster to run on instead.
        timeout: A run that takes more seconds than this is stopped, and counts as failed.
        rerun: Agents whose finished runs are set aside and done again. Their code and settings may have
            changed.
        keep_agents: Keep the trained agents, also if the suite does not say so.
    """
    plan = read_suite(suite if isinstance(suite, dict) else find_suite(suite))
    return run_suite(plan, Path(out), workers, scheduler, timeout, rerun, keep_agents, progress_bar)


def run_suite(
    plan: Suite,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    timeout: float | None,
    rerun: str | Sequence[str],
    keep_agents: bool,
    progress_bar: bool = True,
) -> Results:
    """`run_benchmark` for a suite that has been read already, `plan`. The other arguments are the same."""
    workers = usable_cores() if workers is None else whole("workers", workers, 1, MAX_WORKERS)
    timeout = None if timeout is None else positive("timeout", timeout)
    plan = as_named_in(folder, plan)
    again = some_of("rerun", rerun, [entrant.label for entrant in plan.entrants])
    options = RunOptions(timeout, bool(keep_agents) or plan.keep_agents)
    sources = {e.label: local_sources(e.agent, plan.folders) for e in plan.entrants if e.kind == "user"}
    needed = [*sources.values(), *(model.files for model in plan.models.values())]
    files = {name: source for own in needed for name, source in own.items()}

    with ExitStack() as stack:
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        display = Display(stack, progress_bar)
        for note in stack.enter_context(claim_folder(folder, plan, sources, again)):
            display.note(note)
        outcomes = {job.key: found for job in plan.jobs if (found := load_outcome(folder, job))}
        if options.keep_agents:
            _tell_of_unkept(folder, [job for job in plan.jobs if job.key in outcomes], display)
        waiting = sorted((job for job in plan.jobs if job.key not in outcomes), key=_priority)
        display.begin(len(outcomes), len(plan.jobs))
        if client is None:
            snapshot = SourceSnapshot(search_path(plan.folders), files)
            stream = run_locally(waiting, snapshot, workers, options, display.progress)
        else:
            if waiting and not client.nthreads():
                display.note(f"waiting for workers to join {scheduler}")
            stream = run_on_cluster(client, waiting, files, options)
        try:
            for job, outcome in stack.enter_context(closing(stream)):
                save_outcome(folder, job, outcome)
                outcomes[job.key] = replace(outcome, files={})
                display.end(job, outcome)
            return _report(folder, plan, outcomes, display)
        except KeyboardInterrupt:
            finished = sum(outcome.error is None for outcome in outcomes.values())
            remark = ", without rerun" if again else ""
            raise KeyboardInterrupt(
                f"{finished} of {len(plan.jobs)} runs are finished, and kept in {folder}. "
                f"To go on, run the same again{remark}"
            ) from None


def _tell_of_unkept(folder: Path, finished: list[Job], display: Display) -> None:
    """Name the learners whose runs finished earlier without keeping their trained agents."""
    unkept = (job.entrant.label for job in finished if job.entrant.steps and not kept_files(folder, job.key))
    if labels := ", ".join(dict.fromkeys(unkept)):
        display.note(f"finished runs of {labels} have no kept agent: --rerun trains one again")


def _report(folder: Path, suite: Suite, outcomes: dict[str, Outcome], display: Display) -> Results:
    """Show the runs' warnings, and write the tables and figures."""
    done = [(job, outcomes[job.key]) for job in suite.jobs]
    for note in dict.fromkeys(f"{job.scenario}: {note}" for job, outcome in done for note in outcome.notes):
        display.note(note)
    record_versions(folder, [outcome for _, outcome in done if outcome.error is None])
    runs = [(job, outcome.rows) for job, outcome in done if outcome.error is None]
    failed = [(job, outcome.error) for job, outcome in done if outcome.error is not None]
    results = Results(runs, failed, folder)
    write_report(folder, results)
    return results


def _priority(job: Job) -> tuple[bool, bool]:
    """A sort key. Built-in agents go first, as they can share a process, and of those the slow ones."""
    return job.entrant.kind == "user", job.entrant.agent not in ("ppo", "gnn-ppo", "shared-ppo", "dqn")
