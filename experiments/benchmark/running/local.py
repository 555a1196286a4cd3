"""Run jobs in worker processes on this machine."""

import threading
import traceback
from collections.abc import Callable, Generator
from queue import SimpleQueue

from experiments.benchmark.outcome import Outcome
from experiments.benchmark.running.worker import RunOptions, Worker
from experiments.benchmark.suite import Job
from experiments.files.snapshot import SourceSnapshot


def run_locally(
    jobs: list[Job],
    snapshot: SourceSnapshot,
    workers: int,
    options: RunOptions,
    progress: Callable[[Job, int], None],
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each job with its outcome, as the runs end. Closing the generator kills all workers.

    A run that crashes or times out has an outcome too, which holds the error.

    Args:
        snapshot: A frozen copy of users' source files, such as their agents', which every worker imports.
        workers: The most processes that run at once. A thread waits on each.
        options: A run's timeout, and whether its trained agent is kept.
        progress: Called in the caller's thread, with a job and the steps that it has done.
    """
    waiting = jobs[::-1]
    everyone = [Worker(snapshot) for _ in range(min(workers, len(jobs)))]
    idle = list(everyone)
    events: SimpleQueue[tuple[Worker, Job, int | Outcome]] = SimpleQueue()

    def wait_on(worker: Worker, job: Job) -> None:
        try:
            outcome = worker.run(job, options, lambda steps: events.put((worker, job, steps)))
        except OSError as error:
            outcome = Outcome(error=f"cannot start a worker process: {error}")
        except Exception:  # Or the caller would wait for this run for ever.
            outcome = Outcome(error=traceback.format_exc())
        events.put((worker, job, outcome))

    try:
        while waiting or len(idle) < len(everyone):
            while waiting and idle:
                progress(waiting[-1], 0)
                threading.Thread(target=wait_on, args=(idle.pop(), waiting.pop()), daemon=True).start()
            worker, job, message = events.get()
            if isinstance(message, Outcome):
                idle.append(worker)
                yield job, message
            else:
                progress(job, message)
    finally:
        for worker in everyone:
            worker.stop()
