"""Find the oldest receiver in each of many states (v_tx, v_1, …, v_N).

This is compiled because NumPy's `argmax` is slow along short rows.
"""

import numpy as np

from gossip_env.support.arrays import IntArray
from gossip_env.support.compiled import kernel


@kernel()
def oldest_receiver(states: IntArray) -> tuple[IntArray, IntArray]:
    """For states (n, 1 + N): the oldest receiver, counted from 1, and its age, each of shape (n,).

    A tie goes to the lowest number.
    """
    receivers = np.empty(len(states), np.int64)
    ages = np.empty(len(states), np.int64)
    for row in range(len(states)):
        oldest = 1
        for i in range(2, states.shape[1]):
            oldest = i if states[row, i] > states[row, oldest] else oldest
        receivers[row] = oldest
        ages[row] = states[row, oldest]
    return receivers, ages
