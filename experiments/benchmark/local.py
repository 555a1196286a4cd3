"""Run jobs in worker processes on this machine."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from experiments.benchmark.run import Outcome, run_job
from experiments.benchmark.suite import Job

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
SECONDS_PER_REPORT = 0.2


def run_locally(
    jobs: list[Job], folders: tuple[str, ...], workers: int, progress: Callable[[Job, int], None]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each outcome as it comes.

    Each worker has a pipe of its own, because in a shared pool one crash would fail every run in progress.
    """
    waiting = jobs[::-1]
    busy: dict[Any, tuple[Job, Any]] = {}

    def give(pipe: Any, process: Any) -> None:
        busy[pipe] = waiting.pop(), process
        progress(busy[pipe][0], 0)
        with suppress(OSError):  # A worker that has died shows when its pipe is read.
            pipe.send(busy[pipe][0])

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                give(*_start_worker(folders))
            for pipe in wait(list(busy)):
                job, process = busy[pipe]
                message = _receive(pipe, process)
                if isinstance(message, int):
                    progress(job, message)
                    continue
                del busy[pipe]
                if waiting and process.is_alive():
                    give(pipe, process)
                else:
                    _stop(process)
                yield job, message
    finally:
        for _, process in busy.values():
            _stop(process)


def _start_worker(folders: tuple[str, ...]) -> tuple[Any, Any]:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(theirs, folders))
    before = {name: os.environ.get(name) for name in THREAD_VARIABLES}
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # Libraries read these as they load.
    try:
        process.start()
    finally:
        for name, value in before.items():
            os.environ.pop(name) if value is None else os.environ.update({name: value})
    theirs.close()
    return ours, process


def _receive(pipe: Any, process: Any) -> int | Outcome:
    try:
        message: int | Outcome = pipe.recv()
    except (EOFError, OSError):
        process.join()
        return Outcome(error=f"the worker process died with exit code {process.exitcode}")
    return message


def _stop(process: Any) -> None:
    process.kill()
    process.join()


def _work(pipe: Connection, folders: tuple[str, ...]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.dup2(2, 1)  # What an agent prints must not mix with the results on standard output.
    sys.stdout = sys.stderr
    last_report = 0.0

    def report(steps: int) -> None:
        nonlocal last_report
        if time.monotonic() - last_report > SECONDS_PER_REPORT:
            last_report = time.monotonic()
            pipe.send(steps)

    with suppress(EOFError, BrokenPipeError):
        while True:
            pipe.send(run_job(pipe.recv(), folders, report))


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)
