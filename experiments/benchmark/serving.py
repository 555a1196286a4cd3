"""The inside of a `Worker`'s process: jobs come on standard input, and outcomes leave on standard output."""

import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

from experiments.benchmark.run import run_job
from experiments.benchmark.worker import SECONDS_PER_POLL, kill_with_children


def serve() -> None:
    """Run jobs until the parent goes."""
    incoming, outgoing = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What an agent prints must not mix with the messages, or with the results.
    kept, sys.stdin, sys.stdout = sys.stdin, open(os.devnull), sys.stderr  # noqa: SIM115
    jobs: SimpleQueue[Any] = SimpleQueue()
    last_report = 0.0
    pickle.load(incoming).install()  # The `Snapshot`.

    def receive() -> None:
        with kept, suppress(EOFError, pickle.UnpicklingError):
            while True:
                jobs.put(pickle.load(incoming))
        kill_with_children(os.getpid())

    def send(message: Any) -> None:
        pickle.dump(message, outgoing)
        outgoing.flush()

    def report(steps: int) -> None:
        nonlocal last_report
        if time.monotonic() - last_report > SECONDS_PER_POLL:
            last_report = time.monotonic()
            send(steps)

    threading.Thread(target=receive, daemon=True).start()
    with suppress(BrokenPipeError):
        while True:
            job, keep = jobs.get()
            send(0)  # The run's time counts from here.
            send(run_job(job, report, keep))
