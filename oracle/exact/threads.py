"""Run numbered tasks in Python threads, which unlike numba's own survive a fork.

The tasks run in parallel only while they are in kernels that release the GIL.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from oracle.law.limits import thread_count


def in_threads(do: Callable[[int], Any], count: int) -> list[Any]:
    """Return [do(0), …, do(count − 1)]. The calling thread takes tasks too, so that Ctrl-C reaches it."""
    results: list[Any] = [None] * count
    tasks = iter(range(count))

    def take_tasks() -> None:
        try:
            for task in tasks:
                results[task] = do(task)
        finally:  # After Ctrl-C, the other threads find nothing left.
            list(tasks)

    extra_threads = min(thread_count(), count) - 1
    if not extra_threads:
        take_tasks()
        return results
    with ThreadPoolExecutor(extra_threads) as pool:
        started = [pool.submit(take_tasks) for _ in range(extra_threads)]
        take_tasks()
        for future in started:
            future.result()
    return results
