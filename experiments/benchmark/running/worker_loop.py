"""The main loop of a benchmark's worker process, which `worker.Worker` starts.

A *job* describes one run. Jobs come from the parent over a pipe, each with whether to keep the trained agent.
Messages go back pickled, on standard output: the run's steps so far from time to time, and at its end its
`Outcome`, which holds the scores or the agent's error.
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
    """Run jobs until the parent ends. `snapshot` holds copies of the users' source files to import."""
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What an agent prints must not mix with the messages, or with a command's output.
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

    listen(parent, jobs.put)  # In a thread, which also ends this process when the parent's pipe closes.
    with suppress(BrokenPipeError):
        while True:
            job, keep = jobs.get()
            send(0)  # The parent's timeout counts from this first message.
            send(run_job(job, report, keep))
