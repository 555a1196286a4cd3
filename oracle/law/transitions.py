"""The exact transition law for any number of receivers.

Given the state, the receivers' next ages are independent. Receiver j ends up with the age of the freshest
sender that gets through, so with its fresher senders in order of age, i₁, i₂, …,

    P(j takes the age of i_r) = links[i_r, j] · Π_{q < r} (1 − links[i_q, j]).

The next state's law is the product of these short lists, and subsets of links are never enumerated.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env import Network
from gossip_env.network import costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel
from oracle.law.states import block_starts, position_of

Columns = NDArray[np.int32]


class Law(NamedTuple):
    """A network as the kernels take it. `most` bounds the outcomes of one slot's links.

    `age_costs` is `[receiver, age]`.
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
    """The network must be small enough to index: see `oracle.law.limits`."""
    links, receivers = network.links, network.receivers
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
    """Work space, so that nothing is allocated per state. `targets` and `chances` hold the outcomes."""

    targets: IntArray
    chances: FloatArray
    ages: IntArray
    order: IntArray


def scratch(law: Law) -> Scratch:
    nodes, room = 1 + len(law.delivery), 2 * law.most
    return Scratch(np.empty(room, np.int64), np.empty(room), np.empty(nodes, np.int64), np.arange(1, nodes))


@helper
def split_by_gossip(
    links: FloatArray,
    side: int,
    ages: IntArray,
    order: IntArray,
    targets: IntArray,
    chances: FloatArray,
    first: int,
) -> int:
    """Split the outcome at `first`, which holds the state `ages`, by gossip. Returns the list's new end."""
    for placed in range(1, len(order)):  # Insertion sort: the order barely changes from state to state.
        while placed > 0 and ages[order[placed]] < ages[order[placed - 1]]:
            order[placed], order[placed - 1] = order[placed - 1], order[placed]
            placed -= 1
    end, stride = first + 1, 1
    for j in range(len(ages) - 1, 0, -1):
        count, missed, rank, drop = end - first, 1.0, 0, 0
        while ages[order[rank]] < ages[j]:
            age, all_fail = ages[order[rank]], 1.0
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
    """List every next position and its chance in `work`, and return how many there are."""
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
        targets[end], chances[end] = position_of(law.starts, ages), chance
        if action == 0 or action == len(ages):
            end = split_by_gossip(law.links, law.v_max + 1 - ages[0], ages, order, targets, chances, end)
            continue
        p = law.delivery[action - 1]
        if p < 1:
            chances[end] = chance * (1 - p)
            end += 1
        if p > 0:
            ages[action] = sent
            targets[end], chances[end] = position_of(law.starts, ages), chance * p
            end += 1
    return end


@helper
def age_cost(law: Law, ages: IntArray) -> float:
    """What one state's ages cost."""
    cost = 0.0
    for i in range(1, len(ages)):
        cost += law.age_costs[i - 1, ages[i]]
    return cost


def q_values(law: Law, values: FloatArray, states: IntArray) -> FloatArray:
    """Q(s, a) = cost(s) + C(a) + Σ P(s' | s, a) U(s'), shape (n, actions)."""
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
    """How many outcomes these states have in all under one action."""
    total = 0
    for row in range(len(states)):
        total += list_next(law, states[row], action, work)
    return total


@kernel()
def list_outcomes(
    law: Law, states: IntArray, action: int, work: Scratch
) -> tuple[FloatArray, Columns, IntArray]:
    """One action's transition matrix from these states, as CSR data, columns and row starts."""
    total = count_outcomes(law, states, action, work)
    data, columns, rows = np.empty(total), np.empty(total, np.int32), np.zeros(len(states) + 1, np.int64)
    for row in range(len(states)):
        rows[row + 1] = rows[row] + list_next(law, states[row], action, work)
        for k in range(rows[row + 1] - rows[row]):
            data[rows[row] + k], columns[rows[row] + k] = work.chances[k], work.targets[k]
    return data, columns, rows
