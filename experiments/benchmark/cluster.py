"""Run jobs on a Dask cluster. Jobs, outcomes and users' modules travel over its connections."""

import hashlib
import sys
import tempfile
import threading
from collections.abc import Generator
from pathlib import Path
from typing import Any

from agents.shared.storage import package_versions
from experiments.benchmark.run import Outcome, run_job
from experiments.benchmark.suite import Job

CONNECT_SECONDS = 15

_UNPACKING = threading.Lock()
_unpacked: dict[str, tempfile.TemporaryDirectory[str]] = {}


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
    client: Any, jobs: list[Job], sources: dict[str, bytes]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each outcome as it comes. Dask gives the runs of a lost worker to another."""
    from distributed import as_completed

    version = package_versions()["gossip-env"]
    futures = {client.submit(_run_remotely, job, sources, version, pure=False): job for job in jobs}
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:  # Such as a run that has killed one worker after another.
            outcome = Outcome(error=f"{type(error).__name__}: {error}")
        yield futures.pop(future), outcome


def _run_remotely(job: Job, sources: dict[str, bytes], version: str) -> Outcome:
    if package_versions()["gossip-env"] != version:
        return Outcome(
            error=f"a worker has gossip-env {package_versions()['gossip-env']}, and the client {version}"
        )
    with _UNPACKING:
        _install(sources)
    return run_job(job)


def _install(sources: dict[str, bytes]) -> None:
    """Put users' modules first on this worker's path, in place of any that an earlier suite sent."""
    key = hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()
    if key in _unpacked:
        return
    for folder in _unpacked.values():
        sys.path.remove(folder.name)
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__dict__", {}).get("__file__")).startswith(folder.name):
                del sys.modules[name]
    _unpacked.clear()
    folder = _unpacked[key] = tempfile.TemporaryDirectory()
    for name, source in sources.items():
        Path(folder.name, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder.name, name).write_bytes(source)
    sys.path.insert(0, folder.name)
