"""The best action for a Q, with ties broken so that the threshold structure is kept."""

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel

TIE = 1e-9  # As a share of `cost_unit`: the tolerance to which Q is solved.


def break_ties(q: FloatArray, states: IntArray, unit: float = 1.0) -> IntArray:
    """The best action in each of n states, given Q of shape (n, actions) and the network's `cost_unit`.

    Idling wins a tie over transmitting, either over sampling, and the oldest receiver, then the first.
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
                    actions[row], oldest = i, states[row, i]
