"""The network's Markov decision process as sparse matrices, and an estimate of their size.

A *move* is one entry of a transition matrix. N is the number of receivers.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gossip_env import Model, Network
from gossip_env.network.parameters import is_limited, require_full_feedback
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.law.limits import MAX_STATES, require_room, rough_state_count
from oracle.law.listing import listing_of
from oracle.law.states import all_states, states_at
from oracle.law.transitions import count_outcomes, law_of, list_outcomes, scratch

if TYPE_CHECKING:
    from scipy.sparse import csr_array

PROBED_STATES = 256  # A larger sample estimates the moves per state more closely, and takes longer.
ANY_MACHINES_MEMORY = 8e9  # Bytes. A fixed budget, so that all machines choose the same method.
BYTES_PER_MOVE = 40  # A move is stored in the policy's chain, and in two matrices made while it is solved.


@dataclass(frozen=True, eq=False, repr=False)
class SparseModel:
    """A network or a model as a Markov decision process with S states.

    An action that is not allowed has the transitions and the cost of action 0.

    Attributes:
        states: Shape (S, 1 + N), in the order of `all_states`. The first is the start.
        transitions: For each action, an (S, S) matrix `[from, to]`.
        costs: Shape (S, actions).
    """

    states: IntArray
    transitions: "tuple[csr_array, ...]"
    costs: FloatArray

    def __repr__(self) -> str:
        states, actions = self.costs.shape
        moves = sum(matrix.nnz for matrix in self.transitions)
        return f"SparseModel({states:,} states, {actions} actions, {moves:,} transitions)"


def sparse_model(network: Network | Model) -> SparseModel:
    """The transition matrices and costs, as SciPy sparse arrays and a NumPy array."""
    from scipy.sparse import csr_array

    if not isinstance(network, Network):
        listing = listing_of(network)
        actions = listing.costs.shape[1]
        by_action = tuple(listing.transitions[action::actions].copy() for action in range(actions))
        return SparseModel(listing.states.copy(), by_action, listing.costs.copy())
    require_full_feedback(
        network, "sparse_model", "the true states move alike under any feedback, so pass that"
    )
    require_room(network, 24 * moves_per_state(network) + 32 * (network.receivers + 2))
    states = all_states(network)
    law = law_of(network)
    matrices = []
    for action in range(len(network.action_costs)):
        data, columns, rows = list_outcomes(law, states, action, scratch(law))
        compact = rows.astype(np.int32) if rows[-1] < 2**31 else rows
        matrices.append(csr_array((data, columns, compact), shape=(len(states), len(states))))
        matrices[-1].sum_duplicates()
    return SparseModel(states, tuple(matrices), network.age_cost(states)[:, None] + network.action_costs)


def probed_states(network: Network) -> IntArray:
    """A uniform sample of the states, with a fixed seed. Shape (PROBED_STATES, 1 + N)."""
    return states_at(network, np.random.default_rng(0).integers(require_room(network, 0), size=PROBED_STATES))


def moves_per_state(network: Network) -> float:
    """About how many entries a state has in the matrices of all actions together."""
    probed = probed_states(network)
    law = law_of(network)
    work = scratch(law)
    actions = range(len(network.action_costs))
    return sum(count_outcomes(law, probed, action, work) for action in actions) / len(probed)


def is_exactly_scorable(network: Network, memory: float = ANY_MACHINES_MEMORY) -> bool:
    """Whether the Markov chain of any memoryless policy fits in `memory` bytes.

    With limited feedback the answer is no. With the default `memory`, all machines agree on it.
    """
    if is_limited(network):
        return False
    states = rough_state_count(network)
    most = memory / BYTES_PER_MOVE
    return states < min(most / 8, MAX_STATES) and float(states) * moves_per_state(network) <= most
