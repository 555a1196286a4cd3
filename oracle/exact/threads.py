"""Share a sweep's tasks among Python threads, which unlike numba's own survive a fork."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from oracle.law.limits import thread_count


def in_threads(do: Callable[[int], Any], count: int) -> list[Any]:
    """do(0), …, do(count − 1), whichever thread takes each. This one works too, so Ctrl-C reaches it."""
    results: list[Any] = [None] * count
    tasks: Iterator[int] = iter(range(count))

    def take_tasks() -> None:
        try:
            for task in tasks:
                results[task] = do(task)
        finally:  # After Ctrl-C, the other threads find nothing left.
            list(tasks)

    helpers = min(thread_count(), count) - 1
    if not helpers:
        take_tasks()
        return results
    with ThreadPoolExecutor(helpers) as pool:
        started = [pool.submit(take_tasks) for _ in range(helpers)]
        take_tasks()
        for helper in started:
            helper.result()
    return results
