"""Questions about states (n, 1 + N) that NumPy answers slowly, because the rows are short."""

import numpy as np

from gossip_env.support.arrays import IntArray
from gossip_env.support.compiled import kernel


@kernel()
def oldest_receiver(states: IntArray) -> tuple[IntArray, IntArray]:
    """The first of the oldest receivers, counted from 1, and its age. Shapes (n,)."""
    receivers, ages = np.empty(len(states), np.int64), np.empty(len(states), np.int64)
    for row in range(len(states)):
        oldest = 1
        for i in range(2, states.shape[1]):
            oldest = i if states[row, i] > states[row, oldest] else oldest
        receivers[row], ages[row] = oldest, states[row, oldest]
    return receivers, ages
