"""Run jobs on a Dask cluster. Jobs, outcomes and users' modules travel over its connections."""

import sys
import tempfile
import threading
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from agents.shared.storage import package_versions
from experiments.benchmark.outcome import Outcome
from experiments.benchmark.running.worker import RunOptions, Worker
from experiments.benchmark.suite import Job
from experiments.files.snapshot import Sources, SourceSnapshot

CONNECT_SECONDS = 15  # How long to wait for the scheduler's answer.


@dataclass
class _Equipped:
    """A worker process, with the users' source files that it was given and the folder that holds them."""

    sources: Sources
    folder: tempfile.TemporaryDirectory[str]
    worker: Worker


_idle: list[_Equipped] = []  # On a Dask worker: the processes that wait for another run.
_IDLE_LOCK = threading.Lock()


def connect(address: str) -> Any:
    """A Dask client of the scheduler at this address."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs Dask: install gossip-env with its [dask] extra") from error
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def run_on_cluster(
    client: Any, jobs: list[Job], sources: Sources, options: RunOptions
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each outcome as it comes. Dask gives the runs of a lost worker to another."""
    from distributed import as_completed

    version = package_versions()["gossip-env"]
    futures = {client.submit(_run_remotely, job, sources, version, options, pure=False): job for job in jobs}
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:  # Such as a worker without gossip-env.
            outcome = Outcome(error=f"{type(error).__name__}: {error}")
        yield futures.pop(future), outcome


def _run_remotely(job: Job, sources: Sources, version: str, options: RunOptions) -> Outcome:
    """On a Dask worker: carry out a run in a process of its own, reusing an idle one with these sources."""
    installed = package_versions()["gossip-env"]
    if installed != version:
        return Outcome(error=f"a worker has gossip-env {installed}, and the client {version}")
    with _IDLE_LOCK:
        kept = _idle.pop() if _idle else _worker_with(sources)
    if kept.sources != sources:
        kept.worker.stop()
        kept = _worker_with(sources)
    outcome = kept.worker.run(job, options)
    _idle.append(kept)
    return outcome


def _worker_with(sources: Sources) -> _Equipped:
    """Write the users' modules to a temporary folder, and make a worker with that first on its path."""
    folder = tempfile.TemporaryDirectory()
    here = {
        name: source._replace(path=str(Path(folder.name, name).resolve())) for name, source in sources.items()
    }
    for path, code in here.values():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(code)
    return _Equipped(sources, folder, Worker(SourceSnapshot([folder.name, *sys.path], here)))
