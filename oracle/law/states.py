"""The numbering of the feasible states, from a state to its position and back.

A state is the ages (v_tx, v_1, …, v_N) of the transmitter and the N receivers. It is feasible if v_tx ≤ v_i ≤
v_max for every i.

States with v_tx = k form a *block*: a cube of side v_max + 1 − k over the lags v_i − k, in C order. The
blocks follow one another, so states are in lexicographic order and no infeasible one takes room. With instant
sampling v_tx is always 0, and all blocks but the first are empty. In the kernels, `starts` is the result of
`block_starts`.
"""

import numpy as np

from gossip_env import Model, Network
from gossip_env.support.arrays import IntArray
from gossip_env.support.compiled import helper, kernel
from oracle.law.limits import require_room
from oracle.law.listing import listing_of


def all_states(network: Network | Model) -> IntArray:
    """Every feasible state, in lexicographic order. Shape (states, 1 + N).

    For any other `Model`, every state that it can reach, in that order from its start on.
    """
    if not isinstance(network, Network):
        return listing_of(network).states.copy()
    return states_at(network, np.arange(require_room(network, 8 * (2 + network.receivers))))


def block_starts(network: Network) -> IntArray:
    """Where each block begins, then the number of states. Shape (v_max + 2,)."""
    sides = np.arange(network.v_max + 1, 0, -1, dtype=np.int64)
    sides[1:] *= network.samples
    return np.concatenate([[0], np.cumsum(sides**network.receivers)])


def index_of(network: Network, states: IntArray) -> IntArray:
    """The positions of feasible states (n, 1 + N), shape (n,)."""
    v_tx = states[:, 0]
    side = network.v_max + 1 - v_tx
    within = 0
    for ages in states.T[1:]:
        within = within * side + ages - v_tx
    index: IntArray = block_starts(network)[v_tx] + within
    return index


def states_at(network: Network, index: IntArray) -> IntArray:
    """The states at the positions `index` (n,), shape (n, 1 + N)."""
    states = np.empty((len(index), 1 + network.receivers), dtype=np.int64)
    _decode_all(block_starts(network), np.asarray(index, dtype=np.int64), states)
    return states


@helper
def _block_of(starts: IntArray, position: int) -> int:
    """The v_tx of the state at this position, by binary search."""
    low, high = 0, len(starts) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if starts[middle] <= position:
            low = middle
        else:
            high = middle
    return low


@kernel(allocates=False)
def _decode_all(starts: IntArray, index: IntArray, states: IntArray) -> None:
    """`decode` for many positions. It searches for the block only when that changes."""
    v_tx = 0
    for row in range(len(index)):
        if not starts[v_tx] <= index[row] < starts[v_tx + 1]:
            v_tx = _block_of(starts, index[row])
        side = np.uint32(len(starts) - 1 - v_tx)
        within = np.uint32(index[row] - starts[v_tx])
        states[row, 0] = v_tx
        for i in range(states.shape[1] - 1, 0, -1):
            states[row, i] = v_tx + within % side
            within //= side


@helper
def position_of(starts: IntArray, ages: IntArray) -> int:
    """`index_of` for one state, inside a kernel."""
    side = len(starts) - 1 - ages[0]
    within = 0
    for i in range(1, len(ages)):
        within = within * side + ages[i] - ages[0]
    return int(starts[ages[0]] + within)


@helper
def decode(starts: IntArray, position: int, ages: IntArray) -> None:
    """Write the state at this position into `ages`."""
    ages[0] = _block_of(starts, position)
    side = np.uint32(len(starts) - 1 - ages[0])
    within = np.uint32(position - starts[ages[0]])
    for i in range(len(ages) - 1, 0, -1):
        ages[i] = ages[0] + within % side
        within //= side
