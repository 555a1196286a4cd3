"""One Bellman update for any number of receivers, shared among threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

from gossip_env.arrays import FloatArray
from gossip_env.compiled import kernel
from oracle.law.limits import usable_cores
from oracle.law.states import decode, next_state, position_of
from oracle.law.transitions import Law, age_cost, scratch, split_by_gossip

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

        if law.samples:
            over(fresh, average_over_change, values, True, changed)
            over(fresh, average_over_gossip, changed, after_sample)
        over(len(values), average_over_change, values, not law.samples, changed)
        over(len(values), average_over_gossip, changed, best)
        over(len(values), minimise_over_actions, changed, after_sample, best)

    best -= values
    low, high = float(best.min()), float(best.max())
    best -= best[0]
    best *= step
    values += best
    return low, high


@kernel(nogil=True)
def average_over_change(
    law: Law, values: FloatArray, sampled: bool, out: FloatArray, first: int, last: int
) -> None:
    """W(s) = (1 − α) U(s) + α U(min(s + 1, v_max)) at positions first…last − 1.

    With `sampled`, v_tx stays 0 through the change: the slot's sample has caught it.
    """
    ages = np.empty(1 + len(law.delivery), np.int64)
    older = np.empty_like(ages)
    decode(law.starts, first, ages)
    for position in range(first, last):
        for i in range(len(ages)):
            older[i] = min(ages[i] + 1, law.v_max)
        if sampled:
            older[0] = 0
        out[position] = (1 - law.alpha) * values[position] + law.alpha * values[
            position_of(law.starts, older)
        ]
        next_state(ages, law.v_max)


@kernel(nogil=True)
def average_over_gossip(law: Law, values: FloatArray, out: FloatArray, first: int, last: int) -> None:
    """G(s) = E[W(s after gossip)] at positions first…last − 1, for W given as `values`."""
    targets, chances, ages, order = scratch(law)
    decode(law.starts, first, ages)
    for position in range(first, last):
        targets[0], chances[0], expected = position, 1.0, 0.0
        for k in range(split_by_gossip(law.links, law.v_max + 1 - ages[0], ages, order, targets, chances, 0)):
            expected += chances[k] * values[targets[k]]
        out[position] = expected
        next_state(ages, law.v_max)


@kernel(nogil=True)
def minimise_over_actions(
    law: Law, changed: FloatArray, after_sample: FloatArray, best: FloatArray, first: int, last: int
) -> None:
    """Turn `best` from G into TU at positions first…last − 1, for W given as `changed`.

    TU(s) = cost(s) + min(G(s),  c_tx + p_i W(s with v_i = v_tx) + (1 − p_i) W(s),  c_s + G₀(v_1, …, v_N))
    """
    ages = np.empty(1 + len(law.delivery), np.int64)
    decode(law.starts, first, ages)
    for position in range(first, last):
        least, stride, fresh, fresh_stride = best[position], 1, 0, 1
        for i in range(len(ages) - 1, 0, -1):
            delivered, p = changed[position - (ages[i] - ages[0]) * stride], law.delivery[i - 1]
            least = min(least, law.action_costs[i] + p * delivered + (1 - p) * changed[position])
            fresh += ages[i] * fresh_stride
            stride *= law.v_max + 1 - ages[0]
            fresh_stride *= law.v_max + 1
        if law.samples:
            least = min(least, law.action_costs[-1] + after_sample[fresh])
        best[position] = age_cost(law, ages) + least
        next_state(ages, law.v_max)
