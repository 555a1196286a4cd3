"""The greedy action for given Q-values, with ties broken so that the threshold structure is kept.

Q is a cost, so the least is best. Action 0 idles, action i transmits to receiver i, and action N + 1 samples,
unless sampling is instant.
"""

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel

TIE = 1e-9  # As a share of `cost_unit`: the tolerance to which Q is solved.


def break_ties(q: FloatArray, states: IntArray, unit: float = 1.0) -> IntArray:
    """The best action in each state, shape (n,).

    Idling wins a tie over transmitting, and either wins over sampling. Among receivers the oldest wins, and
    then the first.

    Args:
        q: Shape (n, actions).
        states: The ages (v_tx, v_1, …, v_N), shape (n, 1 + N).
        unit: The network's `cost_unit`. Values within TIE · unit are tied.
    """
    actions = np.zeros(len(q), np.int64)
    _choose(q, states, TIE * unit, actions)
    return actions


@kernel(allocates=False)
def _choose(q: FloatArray, states: IntArray, tie: float, actions: IntArray) -> None:
    sample = states.shape[1]
    for row in range(len(q)):
        transmit = np.inf
        for i in range(1, sample):
            transmit = min(transmit, q[row, i])
        if sample < q.shape[1] and q[row, sample] < min(q[row, 0], transmit) - tie:
            actions[row] = sample
        elif transmit < q[row, 0] - tie:
            oldest = -1
            for i in range(1, sample):
                if q[row, i] <= transmit + tie and states[row, i] > oldest:
                    actions[row] = i
                    oldest = states[row, i]
