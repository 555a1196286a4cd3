"""A clock for the benchmark's time limit, so that a hung run times out at once and a slow one does not."""

import os
import time
from pathlib import Path

import psutil

from experiments.benchmark.running import worker

TIMEOUT = 300  # Seconds. A run that does not hang ends long before, even on a busy machine.


class RacingClock:
    """It keeps real time, but jumps by `TIMEOUT` at each reading while the process named in a file lives."""

    def __init__(self, pid_file):
        self._pid_file = Path(pid_file)
        self._ahead = 0

    def monotonic(self):
        pid = self._pid_file.read_text() if self._pid_file.exists() else ""
        if pid and is_running(int(pid)):
            self._ahead += TIMEOUT
        return time.monotonic() + self._ahead


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def dask_setup(_):
    """Dask calls this in a worker that is given this file by `--preload`."""
    worker.time = RacingClock(os.environ["HUNG_PID_FILE"])
