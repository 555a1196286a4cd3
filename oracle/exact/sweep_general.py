"""One Bellman update for any number of receivers, shared among threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from gossip_env.arrays import FloatArray
from oracle.law.limits import usable_cores
from oracle.law.transitions import Law, average_over_change, average_over_gossip, minimise_over_actions

STATES_PER_TASK = 8_192


def thread_count() -> int:
    """The usable cores, or fewer if NUMBA_NUM_THREADS or OMP_NUM_THREADS says so, as workers' do."""
    asked = os.environ.get("NUMBA_NUM_THREADS") or os.environ.get("OMP_NUM_THREADS", "")
    return min(usable_cores(), max(int(asked), 1)) if asked.isdigit() else usable_cores()


def sweep_general(law: Law, values: FloatArray, step: float) -> tuple[float, float]:
    """U ← U + step · (TU − U), in place, keeping U(0) = 0. Returns the least and greatest TU − U.

    The source's change commutes with the links, so it is averaged first, once for all actions. Each state's
    sum is one thread's work, so the result does not depend on the number of threads.
    """
    fresh = int(law.starts[1])  # What follows a sample depends on the receivers' ages alone.
    changed, after_sample, best = np.empty_like(values), np.empty(fresh), np.empty_like(values)
    threads = thread_count()
    with ThreadPoolExecutor(threads) as pool:

        def over(count: int, work: Callable[..., None], *arrays: object) -> None:
            spans = list(pairwise([*range(0, count, STATES_PER_TASK), count]))
            run = pool.map if threads > 1 and len(spans) > 1 else map
            list(run(lambda span: work(law, *arrays, *span), spans))

        over(fresh, average_over_change, values, True, changed)
        over(fresh, average_over_gossip, changed, after_sample)
        over(len(values), average_over_change, values, False, changed)
        over(len(values), average_over_gossip, changed, best)
        over(len(values), minimise_over_actions, changed, after_sample, best)

    best -= values
    low, high = float(best.min()), float(best.max())
    best -= best[0]
    best *= step
    values += best
    return low, high
