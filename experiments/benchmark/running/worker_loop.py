"""The main loop of a benchmark's worker process, which `worker.Worker` starts.

Jobs come from the parent over a pipe. Messages go back pickled, on standard output: the number of steps done
from time to time, and at the end of each run its `Outcome`.
"""

import os
import pickle
import sys
import time
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any

from experiments.benchmark.running.run import run_job
from experiments.benchmark.running.worker import SECONDS_PER_POLL
from experiments.files.snapshot import SourceSnapshot
from gossip_env.support.processes import listen


def run_jobs(parent: IO[bytes], snapshot: SourceSnapshot) -> None:
    """Run jobs until the parent ends. `snapshot` holds the users' source files to import."""
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What an agent prints must not mix with the messages, or with the results.
    sys.stdout = sys.stderr
    jobs: SimpleQueue[Any] = SimpleQueue()
    last_report = 0.0
    snapshot.install()

    def send(message: Any) -> None:
        pickle.dump(message, outgoing)
        outgoing.flush()

    def report(steps: int) -> None:
        nonlocal last_report
        if time.monotonic() - last_report > SECONDS_PER_POLL:
            last_report = time.monotonic()
            send(steps)

    listen(parent, jobs.put)
    with suppress(BrokenPipeError):
        while True:
            job, keep = jobs.get()
            send(0)  # The run's time counts from here.
            send(run_job(job, report, keep))
