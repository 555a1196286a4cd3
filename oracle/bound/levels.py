"""One level's life as a small Markov decision process: what all relaxations of the lower bound share.

A node is *stale* at level k if its age is at least k, and else *fresh*. With f_i(v) what receiver i costs at
the age v, a slot's cost is a sum over the levels:

    cost(s) = Σ_i f_i(0) + Σ_{k ≥ 1} Σ_{i stale at level k} rise_i(k),     rise_i(k) = f_i(k) − f_i(k − 1)

A level starts with everyone stale, loses stale nodes by samples, deliveries and gossip, and becomes the
next level when the source changes. A *relaxation* follows a level by a chain with few states. What it
*charges* in them is never more, in expectation, than the level truly costs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gossip_env import Network
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray, IntArray

IDLE, TRANSMIT, SAMPLE = range(3)  # The kinds of action.
GOSSIP, TRANSMISSION = range(
    2
)  # What a slot is to the receivers. They gossip unless there is a transmission.
NO_MEMORY = (0, 0)  # As limits of `shared_memory`.

# Takes how often each charge is paid, and gives the gradient of their sum in the relaxation's parameters.
Pullback = Callable[[FloatArray], FloatArray]


class Relaxation(Protocol):
    """A chain for a level with a fresh transmitter. State 0 has no fresh receiver, and no move leads down.

    Attributes:
        moves: Sparse `[from, to]` matrices: for gossip, then for each transmission that it tells apart.
        parameters: The search's start for any numbers that the charges depend on. Each is from 0 to 1, and
            all such values give a true bound.
    """

    moves: list[Any]
    parameters: FloatArray

    def charges(self, levels: int, parameters: FloatArray, temperature: float) -> tuple[FloatArray, Pullback]:
        """What a slot costs, `[level, state, GOSSIP or TRANSMISSION]`, and a function for its gradient.

        A positive `temperature` smooths the charges in the parameters, and can only lower them.
        """


class LevelChain(NamedTuple):
    """A relaxation's moves as arrays for compiled code, after a new state 0 with a stale transmitter.

    Row `state · actions + action` leads to `targets[starts[row]:starts[row + 1]]` with those `chances`, and
    stays in its state with the chance `stays[row]`. Each action has its entry in `kinds`, and in `born` the
    state of a level that is born in its slot.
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
    """A `Relaxation`'s charges, for costs `[level, state]` that depend on no action and no parameter."""
    return np.stack([costs, costs], axis=2), lambda _: np.zeros(0)


def action_matrices(network: Network, relaxation: Relaxation) -> list[Any]:
    """Sparse `[from, to]` for each action, with a new state 0 in which the transmitter is stale too."""
    matrices = [sparse.block_diag([np.ones((1, 1)), move], format="csr") for move in relaxation.moves]
    if network.samples:  # A sample is a slot of gossip, except that it leads from state 0 to state 1.
        from_0_to_1 = sparse.csr_array(([-1.0, 1.0], ([0, 0], [0, 1])), matrices[GOSSIP].shape)
        matrices.append(matrices[GOSSIP] + from_0_to_1)
    return matrices


def chain_of(network: Network, relaxation: Relaxation) -> LevelChain:
    """`action_matrices`, in the form that the search's kernels take."""
    matrices = action_matrices(network, relaxation)
    states = matrices[0].shape[0]
    actions = len(matrices)
    entries = sparse.vstack(matrices).tocoo()
    action, state = np.divmod(entries.row, states)
    rows = state * actions + action
    leaves = entries.col != state
    onward = sparse.csr_array(
        (entries.data[leaves], (rows[leaves], entries.col[leaves])), (states * actions, states)
    )
    kinds = action_kinds(network, len(relaxation.moves) - 1)
    return LevelChain(
        starts=onward.indptr.astype(np.int64),
        targets=onward.indices.astype(np.int64),
        chances=onward.data,
        stays=np.bincount(rows[~leaves], entries.data[~leaves], states * actions).astype(np.float64),
        kinds=kinds,
        born=birth_states(network, kinds),
    )


def shared_memory(kinds: IntArray, highest_v_tx: int, slots: int) -> IntArray:
    """The moves of the memory that all levels share: `[memory, action, whether the source changes]`.

    It holds the transmitter's age v_tx up to a limit, and a bit for each of the last few slots, which says
    whether that had a transmission. Its number is  v_tx · 2^slots + those bits,  with the newest lowest.
    """
    patterns = 2**slots
    v_tx, past = np.divmod(np.arange((highest_v_tx + 1) * patterns)[:, None, None], patterns)
    kind = kinds[:, None]
    change = np.arange(2)
    next_v_tx = np.where(kind == SAMPLE, 0, np.minimum(v_tx + change, highest_v_tx))
    next_past = (2 * past + (kind == TRANSMIT)) % patterns
    return np.asarray(next_v_tx * patterns + next_past, dtype=np.int64)


def coarser_memories(limits: tuple[int, int], lower_limits: tuple[int, int]) -> IntArray:
    """The number of each shared memory among those with lower limits. Limits are (highest v_tx, slots)."""
    highest_v_tx, slots = limits
    lower_v_tx, fewer_slots = lower_limits
    v_tx, past = np.divmod(np.arange((highest_v_tx + 1) * 2**slots), 2**slots)
    return np.asarray(np.minimum(v_tx, lower_v_tx) * 2**fewer_slots + past % 2**fewer_slots)
