"""A process that carries out runs one at a time, so that a crash costs only the run that caused it.

It is started as a program, not by `multiprocessing`. So it may start processes of its own, even under Dask,
and it does not import the caller's script again.
"""

import math
import os
import pickle
import subprocess
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

from experiments.benchmark.outcome import Outcome
from experiments.benchmark.suite import Job
from experiments.files.snapshot import SourceSnapshot
from gossip_env.support.processes import send, start_python, stop

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
SAME_ORDER_OF_SETS = {"PYTHONHASHSEED": "0"}  # Or an agent that walks a set of strings would not repeat.
SECONDS_PER_POLL = 0.2  # How often progress is sent, and a timeout or a dead process is looked for.


class RunOptions(NamedTuple):
    """How runs are carried out, which does not change their numbers. `timeout` is in seconds."""

    timeout: float | None = None
    keep_agents: bool = False


class Worker:
    """The parent's handle on a worker process, which starts with the first run and again after a crash.

    A run of a user's agent gets a fresh process, as its modules may keep state from run to run. `snapshot`
    holds the users' source files, which the process imports.
    """

    def __init__(self, snapshot: SourceSnapshot) -> None:
        self._snapshot = snapshot
        self._ran_users_code = False
        self._process: Any = None

    def run(self, job: Job, options: RunOptions, progress: Callable[[int], None] = lambda _: None) -> Outcome:
        """Send a job to the process, and wait for its outcome. `progress` is told the steps done so far."""
        is_alive = self._process is not None and self._process.poll() is None
        is_users = job.entrant.kind == "user"
        if not is_alive or is_users or self._ran_users_code:
            self._start()
        self._ran_users_code = is_users
        process = self._process
        deadline = math.inf  # It is set by the run's first message, so that starting up does not count.
        send(process, (job, options.keep_agents))
        while True:
            if time.monotonic() > deadline and self._messages.empty():
                self.stop()
                return Outcome(error=f"timed out: it was stopped after the timeout of {options.timeout:g} s")
            ended = process.poll() is not None  # The pipe may stay open, in a process that the agent started.
            try:
                message = self._messages.get(timeout=SECONDS_PER_POLL)
            except Empty:
                if ended:
                    return Outcome(error=f"the worker process died with exit code {process.returncode}")
                continue
            if isinstance(message, Outcome):
                return message
            deadline = min(deadline, time.monotonic() + (options.timeout or math.inf))
            progress(message)

    def stop(self) -> None:
        """End the process, and any that it has started."""
        if self._process is not None:
            stop(self._process)

    def _start(self) -> None:
        self.stop()
        self._process = start_python(
            "from experiments.benchmark.running.worker_loop import run_jobs; run_jobs(parent, question)",
            self._snapshot,
            stdout=subprocess.PIPE,
            env={**SAME_ORDER_OF_SETS, **os.environ, **dict.fromkeys(THREAD_VARIABLES, "1")},
            start_new_session=True,  # Ctrl-C is the parent's to handle.
        )
        self._messages: SimpleQueue[int | Outcome] = SimpleQueue()
        threading.Thread(target=_listen, args=(self._process.stdout, self._messages), daemon=True).start()


def _listen(pipe: Any, messages: SimpleQueue[int | Outcome]) -> None:
    with pipe, suppress(EOFError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))
