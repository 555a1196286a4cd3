"""Run jobs in worker processes on this machine."""

import threading
from collections.abc import Callable, Generator
from functools import partial
from queue import SimpleQueue

from experiments.benchmark.outcome import Outcome
from experiments.benchmark.running.worker import Terms, Worker
from experiments.benchmark.suite import Job
from experiments.files.snapshot import Snapshot


def run_locally(
    jobs: list[Job],
    snapshot: Snapshot,
    workers: int,
    terms: Terms,
    progress: Callable[[Job, int], None],
) -> Generator[tuple[Job, Outcome], None, None]:
    """Yield each outcome as it comes. A thread waits on each worker, and `progress` is called in this one."""
    waiting, idle = jobs[::-1], [Worker(snapshot) for _ in range(min(workers, len(jobs)))]
    events: SimpleQueue[tuple[Worker, Job, int | Outcome]] = SimpleQueue()
    everyone = list(idle)

    def tell(worker: Worker, job: Job, message: int | Outcome) -> None:
        events.put((worker, job, message))

    def wait_on(worker: Worker, job: Job) -> None:
        try:
            tell(worker, job, worker.run(job, terms, partial(tell, worker, job)))
        except OSError as error:
            tell(worker, job, Outcome(error=f"cannot start a worker process: {error}"))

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
