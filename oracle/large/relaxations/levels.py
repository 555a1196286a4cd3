"""One level's life as a small decision process: what every relaxation hands to `prices`.

A node is stale at level k if its age is at least k, and a slot's cost is a sum over the levels:

    cost(s) = Σ_i f_i(0) + Σ_{k ≥ 1} Σ_{i stale at level k} rise_i(k),     rise_i(k) = f_i(k) − f_i(k − 1)

A level starts with everyone stale, loses stale nodes by samples, deliveries and gossip, and becomes the
next level when the source changes. A relaxation puts its stale receivers in a few states, optimistically.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from gossip_env import Network
from gossip_env.network import costs_of
from gossip_env.support.arrays import FloatArray, IntArray

IDLE, TRANSMIT, SAMPLE = range(3)

# From the expected use of each [level, state, idle or transmit] to the gradient of the relaxation's knobs.
Pullback = Callable[[FloatArray], FloatArray]


class Relaxation(Protocol):
    """State 0 has no fresh receiver, and no move leads to a lower state.

    Attributes:
        moves: Sparse `[from, to]` matrices: for gossip, then for each transmission that it tells apart.
        knobs: The first values of any further numbers from 0 to 1 that are free to be chosen.
    """

    moves: list[Any]
    knobs: FloatArray

    def charges(self, levels: int, knobs: FloatArray, softness: float) -> tuple[FloatArray, Pullback]:
        """What a slot of gossip, and one with a transmission, cost: `[level, state, 2]`."""


class Chain(NamedTuple):
    """A relaxation's moves, with a new state 0 in which the transmitter is stale too.

    Row `state · actions + action` leads to `targets[starts[row]:starts[row + 1]]`, or with chance
    `stays[row]` nowhere. A level that is born in a slot starts in state `born[action]`.
    """

    starts: IntArray
    targets: IntArray
    chances: FloatArray
    stays: FloatArray
    kinds: IntArray
    born: IntArray


def rises(network: Network, levels: int) -> FloatArray:
    """rise_i(k) for k from 1 to `levels`, shape (levels, N)."""
    return np.diff(costs_of(network).up_to(levels)).T


def stale_level_cost(network: Network, levels: int) -> float:
    """The most that one level can cost in a slot. It is the unit of temperatures."""
    return float(rises(network, levels).sum(axis=1).max())


def action_kinds(network: Network, transmissions: int) -> IntArray:
    """The kind of each action, if this many transmissions are told apart."""
    return np.array([IDLE, *[TRANSMIT] * transmissions, *[SAMPLE] * network.samples])


def birth_states(network: Network, kinds: IntArray) -> IntArray:
    """The state of a level that is born in a slot, for each action: 1 if the transmitter is fresh, else 0."""
    return np.asarray((kinds == SAMPLE) | (not network.samples), dtype=np.int64)


def chain_charges(
    network: Network, relaxation: Relaxation, levels: int, parameters: FloatArray, temperature: float
) -> tuple[FloatArray, Pullback]:
    """A relaxation's `charges`, after those of a new state 0, in which every node is stale."""
    charges, pull_back = relaxation.charges(levels, parameters, temperature)
    all_stale = np.tile(rises(network, levels).sum(axis=1)[:, None, None], 2)
    return np.concatenate([all_stale, charges], axis=1), pull_back


def fixed_charges(costs: FloatArray) -> tuple[FloatArray, Pullback]:
    """For a cost `[level, state]` that depends on no action and no knob."""
    return np.stack([costs, costs], axis=2), lambda _: np.zeros(0)


def action_matrices(network: Network, relaxation: Relaxation) -> list[Any]:
    """`[from, to]` for each action. Nothing but a sample leaves the state with a stale transmitter."""
    from scipy import sparse

    matrices = [sparse.block_diag([np.ones((1, 1)), move], format="csr") for move in relaxation.moves]
    sampling = sparse.csr_array(([-1.0, 1.0], ([0, 0], [0, 1])), matrices[0].shape)
    return matrices + [matrices[0] + sampling] * network.samples


def chain_of(network: Network, relaxation: Relaxation) -> Chain:
    from scipy import sparse

    matrices = action_matrices(network, relaxation)
    entries, count, actions = sparse.vstack(matrices).tocoo(), matrices[0].shape[0], len(matrices)
    action, state = np.divmod(entries.row, count)
    rows, stays = state * actions + action, entries.col == state
    onward = sparse.csr_array(
        (entries.data[~stays], (rows[~stays], entries.col[~stays])), (count * actions, count)
    )
    kinds = action_kinds(network, len(relaxation.moves) - 1)
    return Chain(
        onward.indptr.astype(np.int64),
        onward.indices.astype(np.int64),
        onward.data,
        np.bincount(rows[stays], entries.data[stays], count * actions).astype(np.float64),
        kinds,
        birth_states(network, kinds),
    )


def shared_memory(kinds: IntArray, highest_v_tx: int, slots: int) -> IntArray:
    """What all levels know alike: v_tx up to a limit, and which of the last few slots had a transmission.

    Returns the next memory, `[memory, action, whether the source changes]`.
    """
    v_tx, past = np.divmod(np.arange((highest_v_tx + 1) * 2**slots)[:, None, None], 2**slots)
    kind = kinds[:, None]
    following = np.minimum(v_tx + np.arange(2), highest_v_tx) * (kind != SAMPLE)
    return np.asarray(following * 2**slots + (2 * past + (kind == TRANSMIT)) % 2**slots, dtype=np.int64)
