"""The limiting distribution of a policy's Markov chain, started from the all-zero state.

A *node* of the chain is a state together with the policy's memory. The chain may have several closed
(recurrent) classes. Each class's stationary distribution is weighted by the probability of ending in it.

The classes come from the chain's graph, so one that is reached with any positive probability is found,
however long that takes. SciPy loads on first use, which keeps `import oracle` quick.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from gossip_env import Network
from gossip_env.network.oldest import oldest_receiver
from gossip_env.network.parameters import costs_of, feels_the_cap
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.chains.policy_table import PolicyTable
from oracle.chains.search import explore
from oracle.chains.stationary import RESOLVED, stationary
from oracle.errors import NotConverged
from oracle.law.limits import ALWAYS_FITS, free_memory, too_large
from oracle.law.listing import Listing
from oracle.law.matrices import BYTES_PER_MOVE
from oracle.law.states import states_at
from oracle.law.transitions import Columns, law_of

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class LongRun:
    """The n nodes (state and memory) that a policy can reach, and how it uses them.

    Attributes:
        states: Shape (n, 1 + N).
        actions, weights: Each node's actions and their probabilities, shape (n, choices).
        share: The long-run share of time in each node, shape (n,).
        classes: The nodes of each closed class.
        passing: Each node's share of the transient time, which is that until a closed class. Shape (n,).
        mean_time: The expected length of the transient time, in slots.
    """

    states: IntArray
    actions: Columns
    weights: FloatArray
    share: FloatArray
    classes: list[IntArray]
    passing: FloatArray
    mean_time: float

    def cap_mass(self, network: Network) -> float:
        """The share of time in which the cap holds back an age that would cost more without it."""
        return min(float(self.share[at_the_cap(network, self.states)].sum()), 1.0)

    def action_rates(self, actions: int) -> FloatArray:
        """The long-run share of slots for each action, shape (actions,)."""
        used = (self.share[:, None] * self.weights).ravel()
        return np.asarray(np.bincount(self.actions.ravel(), used, actions))

    def stuck_classes(self, network: Network) -> list[IntArray]:
        """The traps: closed classes in which a receiver that costs less when fresh stays at the cap."""
        costs = costs_of(network)
        ages = [self.states[:, 1 + i] for i in np.flatnonzero(costs.each(network.v_max) > costs.each(0))]
        return [
            members for members in self.classes if any(own[members].min() == network.v_max for own in ages)
        ]


def rates_by_kind(network: Network, rates: Any) -> tuple[float, float]:
    """The shares of transmitting and of sampling slots, from each action's share, `rates` (actions,)."""
    return float(np.sum(rates[1 : 1 + network.receivers])), float(np.sum(rates[1 + network.receivers :]))


def at_the_cap(network: Network, states: IntArray) -> BoolArray:
    """Whether each of `states` (n, 1 + N) has an age at v_max that would cost more uncapped. Shape (n,)."""
    felt = feels_the_cap(network)
    if felt.all():
        return np.asarray(oldest_receiver(states)[1] == network.v_max)
    return np.asarray((states[:, 1:][:, felt] == network.v_max).any(axis=1))


def long_run(network: Network, table: PolicyTable) -> LongRun:
    """Build the policy's chain on the nodes that it can reach, and find its limiting distribution.

    Raises `TooLarge` if the chain does not fit in memory, and `NotConverged` if it cannot be solved.
    """
    from scipy.sparse import csr_array

    law = law_of(network)
    max_entries = table.actions.size * 2 * law.most
    if max_entries * BYTES_PER_MOVE > ALWAYS_FITS:
        max_entries = min(max_entries, free_memory() // BYTES_PER_MOVE, 2**31 - 1)
    try:
        nodes, data, columns, rows = explore(law, *table, max_entries)
    except MemoryError:
        raise too_large(network, max_entries * BYTES_PER_MOVE, " or more for this policy") from None
    chain = csr_array((data, columns, rows.astype(np.int32)), shape=(len(nodes), len(nodes)))
    return _solved(
        chain, states_at(network, nodes % law.starts[-1]), table.actions[nodes], table.weights[nodes]
    )


def listed_long_run(listing: Listing, table: PolicyTable) -> LongRun:
    """`long_run` for a listed model. In the result, an action that is not allowed has become action 0."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    states, action_count = listing.costs.shape
    count = len(table.actions)
    positions = np.arange(count) % states
    actions = table.actions * listing.allowed[positions[:, None], table.actions]
    chain = csr_array((count, count))
    for choice in range(actions.shape[1]):
        rows = listing.transitions[positions * action_count + actions[:, choice]]
        lengths = np.diff(rows.indptr)
        chances = rows.data * np.repeat(table.weights[:, choice], lengths)
        targets = rows.indices + states * np.repeat(table.memories[:, choice], lengths)
        chain = chain + csr_array((chances, targets, rows.indptr), shape=chain.shape)
    chain.eliminate_zeros()
    nodes = breadth_first_order(chain, 0, return_predecessors=False)
    return _solved(
        chain[nodes][:, nodes],
        listing.states[positions[nodes]],
        actions[nodes],
        table.weights[nodes],
        may_factor=True,
    )


def _solved(
    chain: "csr_array", states: IntArray, actions: Columns, weights: FloatArray, may_factor: bool = False
) -> LongRun:
    """For a chain that starts in its first node, and can reach all others."""
    classes = closed_classes(chain)
    transient = np.ones(len(states), dtype=bool)
    transient[np.concatenate(classes)] = False
    chances, passing, mean_time = _absorption(chain, classes, transient, may_factor)
    share = np.zeros(len(states))
    for members, chance in zip(classes, chances, strict=True):
        within = chain if len(members) == len(states) else chain[members][:, members]
        share[members] = chance * stationary(within, may_factor=may_factor)
    return LongRun(states, actions, weights, share, classes, passing, mean_time)


def closed_classes(chain: "csr_array") -> list[IntArray]:
    """The nodes of each strongly connected component that no transition leaves. `chain` is (n, n)."""
    from scipy.sparse.csgraph import connected_components

    count, component = connected_components(chain, connection="strong")
    closed = np.ones(count, dtype=bool)
    _mark_open(chain.indices.astype(np.int32, copy=False), chain.indptr.astype(np.int64), component, closed)
    return [np.flatnonzero(component == label) for label in np.flatnonzero(closed)]


@kernel(allocates=False)
def _mark_open(columns: Columns, rows: IntArray, component: Columns, closed: BoolArray) -> None:
    """Clear `closed` for each strongly connected component that some transition leaves."""
    for i in range(len(component)):
        for k in range(rows[i], rows[i + 1]):
            if component[columns[k]] != component[i]:
                closed[component[i]] = False


def _absorption(
    chain: "csr_array", classes: list[IntArray], transient: BoolArray, may_factor: bool
) -> tuple[FloatArray, FloatArray, float]:
    """The probability of ending in each class, and `LongRun`'s `passing` and `mean_time`.

    Shrink each class to one node that leads back to the start. The new chain is irreducible, and its
    stationary distribution is proportional to the expected visits in one passage.
    """
    from scipy.sparse import csr_array, vstack

    passing = np.zeros(len(transient))
    transients = int(transient.sum())
    if transients == 0:
        return np.ones(1), passing, 0.0
    new_index = np.cumsum(transient, dtype=np.int32) - 1
    size = transients + len(classes)
    for label, members in enumerate(classes):
        new_index[members] = transients + label
    moves = chain[np.flatnonzero(transient)]
    onward = csr_array((moves.data, new_index[moves.indices], moves.indptr), shape=(transients, size))
    ends = np.arange(len(classes))
    back = csr_array((np.ones(len(classes)), (ends, 0 * ends)), shape=(len(classes), size))
    visits = stationary(vstack([onward, back], format="csr"), may_factor=may_factor)

    arrivals = float(visits[transients:].sum())
    slots = float(visits[:transients].sum())
    passing[transient] = visits[:transients] / slots
    if arrivals > RESOLVED:
        return visits[transients:] / arrivals, passing, slots / arrivals
    if len(classes) > 1:
        raise NotConverged("the policy's closed classes are over 1e250 slots away: too far to weigh them")
    return np.ones(1), passing, math.inf
