"""The exact transition probabilities P(s' | s, a), for any number N of receivers.

A state is the ages (v_tx, v_1, …, v_N), and its *position* is its row in `all_states`. In a slot the source
changes with probability α, which makes every node one version older, up to v_max. Action 0 idles, action i
transmits to receiver i, and action N + 1 samples. Receivers gossip unless the transmitter transmits.

In gossip the receivers' next ages are independent, given the state. Receiver j ends up with the age of the
freshest sender that gets through, so with its fresher senders in order of age, i₁, i₂, …,

    P(j takes the age of i_r) = links[i_r, j] · Π_{q < r} (1 − links[i_q, j]).

The next state's distribution is the product of these short lists, so subsets of links are never enumerated.
An *outcome* is one next position with its probability. Two outcomes may have the same position.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env import Network
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel
from oracle.law.states import block_starts, position_of

Columns = NDArray[np.int32]  # Indices in 32 bits, such as the columns of a sparse matrix.


class Law(NamedTuple):
    """A network's parameters, in a form that compiled kernels can take.

    Attributes:
        delivery: The probability that a transmission reaches each receiver, shape (N,).
        links: The probability that gossip gets through, `[from, to]`, shape (N, N).
        age_costs: The cost of a slot, `[receiver, age]`.
        samples: Whether sampling is an action, and not instant.
        starts: The position of the first state with each v_tx, and then the number of states.
        most: An upper bound on an action's outcomes, given whether the source changes.
    """

    alpha: float
    delivery: FloatArray
    links: FloatArray
    action_costs: FloatArray
    age_costs: FloatArray
    samples: bool
    v_max: int
    starts: IntArray
    most: int


def law_of(network: Network) -> Law:
    """The `Law` of a network, which must be small enough to index: see `oracle.law.limits`."""
    links = network.links
    receivers = network.receivers
    # The receiver that is r-th in order of age can end at no more than r ages.
    by_rank = math.prod(min(rank, network.v_max + 1) for rank in range(1, receivers + 1))
    by_links = math.prod(1 + int(senders) for senders in np.count_nonzero(links, axis=0))
    most = max(2, min(by_rank, by_links))
    return Law(
        network.alpha,
        network.delivery,
        links,
        network.action_costs,
        costs_of(network).up_to(network.v_max),
        network.samples,
        network.v_max,
        block_starts(network),
        most,
    )


class Scratch(NamedTuple):
    """Work space, so that nothing is allocated per state.

    Attributes:
        targets, chances: The outcomes' positions and probabilities.
        ages: The state after the source's change.
        order: The receivers, from the freshest to the oldest.
    """

    targets: IntArray
    chances: FloatArray
    ages: IntArray
    order: IntArray


def scratch(law: Law) -> Scratch:
    """New work space for `list_next`. Each thread needs its own."""
    nodes = 1 + len(law.delivery)
    room = 2 * law.most
    return Scratch(np.empty(room, np.int64), np.empty(room), np.empty(nodes, np.int64), np.arange(1, nodes))


@helper
def _split_by_gossip(
    links: FloatArray,
    side: int,
    ages: IntArray,
    order: IntArray,
    targets: IntArray,
    chances: FloatArray,
    first: int,
) -> int:
    """Replace the outcome at index `first`, the state `ages`, by all that gossip can make of it.

    `side` is the number of lags that a receiver can have, v_max + 1 − v_tx. Returns the list's new end.
    """
    for placed in range(1, len(order)):  # Insertion sort: the order barely changes from state to state.
        while placed > 0 and ages[order[placed]] < ages[order[placed - 1]]:
            order[placed], order[placed - 1] = order[placed - 1], order[placed]
            placed -= 1
    end = first + 1
    stride = 1  # How far the position moves with one version of receiver j's age.
    for j in range(len(ages) - 1, 0, -1):
        count = end - first
        missed = 1.0  # The probability that j has missed all senders so far.
        rank = drop = 0
        while ages[order[rank]] < ages[j]:
            age = ages[order[rank]]
            all_fail = 1.0
            while ages[order[rank]] == age:
                all_fail *= 1 - links[order[rank] - 1, j - 1]
                rank += 1
            if all_fail == 0:  # A sure link: j never keeps its own age.
                drop = (ages[j] - age) * stride
                break
            if all_fail < 1:
                for old in range(first, first + count):
                    targets[end] = targets[old] - (ages[j] - age) * stride
                    chances[end] = chances[old] * missed * (1 - all_fail)
                    end += 1
                missed *= all_fail
        for old in range(first, first + count):
            targets[old] -= drop
            chances[old] *= missed
        stride *= side
    return end


@helper
def list_next(law: Law, state: IntArray, action: int, work: Scratch) -> int:
    """Write the outcomes of `action` in `state` (1 + N,) into `work`, and return how many there are."""
    targets, chances, ages, order = work
    end = 0
    for change in range(2):
        chance = law.alpha if change else 1 - law.alpha
        if chance == 0:
            continue
        for i in range(len(ages)):
            ages[i] = min(state[i] + change, law.v_max)
        sent = ages[0]
        if action == len(ages) or not law.samples:
            ages[0] = 0
        targets[end] = position_of(law.starts, ages)
        chances[end] = chance
        if action == 0 or action == len(ages):
            end = _split_by_gossip(law.links, law.v_max + 1 - ages[0], ages, order, targets, chances, end)
            continue
        p = law.delivery[action - 1]
        if p < 1:
            chances[end] = chance * (1 - p)
            end += 1
        if p > 0:
            ages[action] = sent
            targets[end] = position_of(law.starts, ages)
            chances[end] = chance * p
            end += 1
    return end


@helper
def age_cost(law: Law, ages: IntArray) -> float:
    """The cost of one state's ages (1 + N,), without that of an action."""
    cost = 0.0
    for i in range(1, len(ages)):
        cost += law.age_costs[i - 1, ages[i]]
    return cost


def q_values(law: Law, values: FloatArray, states: IntArray) -> FloatArray:
    """Q(s, a) = cost(s) + C(a) + Σ P(s' | s, a) U(s'), shape (n, actions).

    `values` is the relative value U at every position, `states` has shape (n, 1 + N), and C(a) is the
    action's cost.
    """
    q = np.empty((len(states), len(law.action_costs)))
    _fill_q(law, values, np.ascontiguousarray(states), scratch(law), q)
    return q


@kernel(allocates=False)
def _fill_q(law: Law, values: FloatArray, states: IntArray, work: Scratch, q: FloatArray) -> None:
    for row in range(len(states)):
        ages_cost = age_cost(law, states[row])
        for action in range(q.shape[1]):
            expected = 0.0
            for k in range(list_next(law, states[row], action, work)):
                expected += work.chances[k] * values[work.targets[k]]
            q[row, action] = ages_cost + law.action_costs[action] + expected


@kernel()
def count_outcomes(law: Law, states: IntArray, action: int, work: Scratch) -> int:
    """The total number of outcomes that `states` (n, 1 + N) have under one action."""
    total = 0
    for row in range(len(states)):
        total += list_next(law, states[row], action, work)
    return total


@kernel()
def list_outcomes(
    law: Law, states: IntArray, action: int, work: Scratch
) -> tuple[FloatArray, Columns, IntArray]:
    """One action's transition matrix from `states` (n, 1 + N), as CSR data, columns and row starts."""
    total = count_outcomes(law, states, action, work)
    data = np.empty(total)
    columns = np.empty(total, np.int32)
    rows = np.zeros(len(states) + 1, np.int64)
    for row in range(len(states)):
        rows[row + 1] = rows[row] + list_next(law, states[row], action, work)
        for k in range(rows[row + 1] - rows[row]):
            data[rows[row] + k] = work.chances[k]
            columns[rows[row] + k] = work.targets[k]
    return data, columns, rows
