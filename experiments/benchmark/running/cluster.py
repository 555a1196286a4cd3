"""Run jobs on a Dask cluster. Jobs, outcomes and users' modules travel over its connections."""

import hashlib
import sys
import tempfile
import threading
from collections.abc import Generator
from pathlib import Path
from typing import Any

from agents.shared.storage import package_versions
from experiments.benchmark.outcome import Outcome
from experiments.benchmark.running.worker import Terms, Worker
from experiments.benchmark.suite import Job
from experiments.files.snapshot import Snapshot, Sources

CONNECT_SECONDS = 15

# On a Dask worker: processes that wait for a run, each with a hash of the modules that it was given.
_idle: list[tuple[str, tempfile.TemporaryDirectory[str], Worker]] = []
_TAKING = threading.Lock()


def connect(address: str) -> Any:
    """A client of the scheduler."""
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError("--scheduler needs Dask: install gossip-env with its [dask] extra") from error
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def run_on_cluster(
    client: Any, jobs: list[Job], sources: Sources, terms: Terms
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each outcome as it comes. Dask gives the runs of a lost worker to another."""
    from distributed import as_completed

    version = package_versions()["gossip-env"]
    futures = {client.submit(_run_remotely, job, sources, version, terms, pure=False): job for job in jobs}
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:  # Such as a worker without gossip-env.
            outcome = Outcome(error=f"{type(error).__name__}: {error}")
        yield futures.pop(future), outcome


def _run_remotely(job: Job, sources: Sources, version: str, terms: Terms) -> Outcome:
    if package_versions()["gossip-env"] != version:
        return Outcome(
            error=f"a worker has gossip-env {package_versions()['gossip-env']}, and the client {version}"
        )
    key = hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()
    with _TAKING:
        kept = _idle.pop() if _idle else None
    if kept is None or kept[0] != key:
        if kept is not None:
            kept[2].stop()
        kept = key, *_worker_with(sources)
    outcome = kept[2].run(job, terms)
    _idle.append(kept)
    return outcome


def _worker_with(sources: Sources) -> tuple[tempfile.TemporaryDirectory[str], Worker]:
    """A process with users' modules first on its path."""
    folder = tempfile.TemporaryDirectory()
    here = {
        name: source._replace(path=str(Path(folder.name, name).resolve())) for name, source in sources.items()
    }
    for path, code in here.values():
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        Path(path).write_bytes(code)
    return folder, Worker(Snapshot([folder.name, *sys.path], here))
