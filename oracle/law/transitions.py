"""The exact transition law for any number of receivers, and the kernels that sum over it.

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
from gossip_env.arrays import FloatArray, IntArray
from gossip_env.compiled import kernel
from oracle.law.states import block_starts

Columns = NDArray[np.int32]


class Law(NamedTuple):
    """A network as the kernels take it. `most` bounds the outcomes of one slot's links."""

    alpha: float
    delivery: FloatArray
    links: FloatArray
    action_costs: FloatArray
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
        network.v_max,
        block_starts(network),
        most,
    )


class _Scratch(NamedTuple):
    """Work space, so that nothing is allocated per state. `targets` and `chances` hold the outcomes."""

    targets: IntArray
    chances: FloatArray
    ages: IntArray
    order: IntArray


@kernel()
def _scratch(law: Law) -> _Scratch:
    nodes = 1 + len(law.delivery)
    return _Scratch(
        np.empty(2 * law.most, np.int64),
        np.empty(2 * law.most),
        np.empty(nodes, np.int64),
        np.arange(1, nodes),
    )


@kernel(inline="always")
def _position(starts: IntArray, ages: IntArray) -> int:
    side, within = len(starts) - 1 - ages[0], 0
    for i in range(1, len(ages)):
        within = within * side + ages[i] - ages[0]
    return int(starts[ages[0]] + within)


@kernel(inline="always")
def _decode(starts: IntArray, position: int, ages: IntArray) -> None:
    ages[0] = np.searchsorted(starts, position, side="right") - 1
    side, within = np.uint32(len(starts) - 1 - ages[0]), np.uint32(position - starts[ages[0]])
    for i in range(len(ages) - 1, 0, -1):
        ages[i] = ages[0] + within % side
        within //= side


@kernel(inline="always")
def _next_state(ages: IntArray, v_max: int) -> None:
    """Move `ages` on to the state that follows it in order."""
    i = len(ages) - 1
    while i > 0 and ages[i] == v_max:
        i -= 1
    ages[i] += 1
    for later in range(i + 1, len(ages)):
        ages[later] = ages[0]


@kernel(inline="always")
def _gossip(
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


@kernel(inline="always")
def _outcomes(law: Law, state: IntArray, action: int, work: _Scratch) -> int:
    """List every next position and its chance in `work`, and return how many there are."""
    targets, chances, ages, order = work
    end = 0
    for change in range(2):
        chance = law.alpha if change else 1 - law.alpha
        if chance == 0:
            continue
        for i in range(len(ages)):
            ages[i] = min(state[i] + change, law.v_max)
        if action == len(ages):
            ages[0] = 0
        targets[end], chances[end] = _position(law.starts, ages), chance
        if action == 0 or action == len(ages):
            end = _gossip(law.links, law.v_max + 1 - ages[0], ages, order, targets, chances, end)
            continue
        p = law.delivery[action - 1]
        if p < 1:
            chances[end] = chance * (1 - p)
            end += 1
        if p > 0:
            ages[action] = ages[0]
            targets[end], chances[end] = _position(law.starts, ages), chance * p
            end += 1
    return end


@kernel()
def q_values(law: Law, values: FloatArray, states: IntArray) -> FloatArray:
    """Q(s, a) = Σ v_i + C(a) + Σ P(s' | s, a) U(s'), shape (n, N + 2)."""
    work = _scratch(law)
    q = np.empty((len(states), len(law.action_costs)))
    for row in range(len(states)):
        for action in range(q.shape[1]):
            expected = 0.0
            for k in range(_outcomes(law, states[row], action, work)):
                expected += work.chances[k] * values[work.targets[k]]
            q[row, action] = states[row, 1:].sum() + law.action_costs[action] + expected
    return q


@kernel()
def count_outcomes(law: Law, states: IntArray, action: int) -> int:
    """How many outcomes these states have in all under one action."""
    work, total = _scratch(law), 0
    for row in range(len(states)):
        total += _outcomes(law, states[row], action, work)
    return total


@kernel()
def list_outcomes(law: Law, states: IntArray, action: int) -> tuple[FloatArray, Columns, IntArray]:
    """One action's transition matrix from these states, as CSR data, columns and row starts."""
    work, total = _scratch(law), count_outcomes(law, states, action)
    data, columns, rows = np.empty(total), np.empty(total, np.int32), np.zeros(len(states) + 1, np.int64)
    for row in range(len(states)):
        rows[row + 1] = rows[row] + _outcomes(law, states[row], action, work)
        for k in range(rows[row + 1] - rows[row]):
            data[rows[row] + k], columns[rows[row] + k] = work.chances[k], work.targets[k]
    return data, columns, rows


@kernel()
def explore(
    law: Law, choices: Columns, weights: FloatArray, memories: Columns, room: int
) -> tuple[Columns, FloatArray, Columns, IntArray]:
    """Search a policy's chain, breadth first, from the all-zero state with memory 0.

    A node is memory · states + position. In node x the policy takes action `choices[x, c]` with chance
    `weights[x, c]`, and its memory becomes `memories[x, c]`. Returns the nodes reached and the chain
    among them as CSR data, columns and row starts; or no nodes, if that needs over `room` entries.
    """
    work, states, state = _scratch(law), law.starts[-1], np.empty(len(law.delivery) + 1, np.int64)
    number, nodes = np.full(len(choices), -1, np.int32), np.empty(len(choices), np.int32)
    data, columns, rows = np.empty(room), np.empty(room, np.int32), np.empty(len(choices) + 1, np.int64)
    entry = np.full(len(choices), -1, np.int32)  # Where each column was last written.
    number[0] = nodes[0] = rows[0] = 0
    done, found, end = 0, 1, 0
    while done < found:
        node = nodes[done]
        _decode(law.starts, node % states, state)
        for c in range(choices.shape[1]):
            if weights[node, c] == 0:
                continue
            count = _outcomes(law, state, choices[node, c], work)
            if end + count > room:
                return nodes[:0], data[:0], columns[:0], rows[:1]
            for k in range(count):
                target = memories[node, c] * states + work.targets[k]
                if number[target] < 0:
                    number[target], nodes[found] = found, target
                    found += 1
                column = number[target]
                if entry[column] < rows[done]:  # SciPy's component search fails on repeated entries.
                    entry[column], data[end], columns[end] = end, 0.0, column
                    end += 1
                data[entry[column]] += weights[node, c] * work.chances[k]
        done += 1
        rows[done] = end
    return nodes[:found], data[:end], columns[:end], rows[: found + 1]


@kernel(nogil=True)
def average_over_change(
    law: Law, values: FloatArray, sampled: bool, out: FloatArray, first: int, last: int
) -> None:
    """W(s) = (1 − α) U(s) + α U(min(s + 1, v_max)) at positions first…last − 1.

    With `sampled`, v_tx stays 0 through the change: the slot's sample has caught it.
    """
    ages = np.empty(1 + len(law.delivery), np.int64)
    older = np.empty_like(ages)
    _decode(law.starts, first, ages)
    for position in range(first, last):
        for i in range(len(ages)):
            older[i] = min(ages[i] + 1, law.v_max)
        if sampled:
            older[0] = 0
        out[position] = (1 - law.alpha) * values[position] + law.alpha * values[_position(law.starts, older)]
        _next_state(ages, law.v_max)


@kernel(nogil=True)
def average_over_gossip(law: Law, values: FloatArray, out: FloatArray, first: int, last: int) -> None:
    """G(s) = E[W(s after gossip)] at positions first…last − 1, for W given as `values`."""
    targets, chances, ages, order = _scratch(law)
    _decode(law.starts, first, ages)
    for position in range(first, last):
        targets[0], chances[0], expected = position, 1.0, 0.0
        for k in range(_gossip(law.links, law.v_max + 1 - ages[0], ages, order, targets, chances, 0)):
            expected += chances[k] * values[targets[k]]
        out[position] = expected
        _next_state(ages, law.v_max)


@kernel(nogil=True)
def minimise_over_actions(
    law: Law, changed: FloatArray, after_sample: FloatArray, best: FloatArray, first: int, last: int
) -> None:
    """Turn `best` from G into TU at positions first…last − 1, for W given as `changed`.

    TU(s) = Σ v_i + min(G(s),  c_tx + p_i W(s with v_i = v_tx) + (1 − p_i) W(s),  c_s + G₀(v_1, …, v_N))
    """
    ages = np.empty(1 + len(law.delivery), np.int64)
    _decode(law.starts, first, ages)
    for position in range(first, last):
        least, age_cost, stride, fresh, fresh_stride = best[position], 0, 1, 0, 1
        for i in range(len(ages) - 1, 0, -1):
            delivered, p = changed[position - (ages[i] - ages[0]) * stride], law.delivery[i - 1]
            least = min(least, law.action_costs[i] + p * delivered + (1 - p) * changed[position])
            age_cost += ages[i]
            fresh += ages[i] * fresh_stride
            stride *= law.v_max + 1 - ages[0]
            fresh_stride *= law.v_max + 1
        best[position] = age_cost + min(least, law.action_costs[-1] + after_sample[fresh])
        _next_state(ages, law.v_max)
