"""The graph search that finds what a policy can reach, and builds its chain there."""

from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.law.states import decode
from oracle.law.transitions import Columns, Law, Scratch, list_next, scratch


class _Chain(NamedTuple):
    nodes: Columns
    data: FloatArray
    columns: Columns
    rows: IntArray


def explore(
    law: Law, choices: Columns, weights: FloatArray, memories: Columns, room: int
) -> tuple[Columns, FloatArray, Columns, IntArray]:
    """Search a policy's chain, breadth first, from the all-zero state with memory 0.

    A node is memory · states + position. In node x the policy takes action `choices[x, c]` with chance
    `weights[x, c]`, and its memory becomes `memories[x, c]`. Returns the nodes reached and the chain
    among them as CSR data, columns and row starts. Raises `MemoryError` past `room` entries.
    """
    count, state = len(choices), np.empty(len(law.delivery) + 1, np.int64)
    number, entry = np.full((2, count), -1, np.int32)  # Each node's column, and where that was last written.
    chain = _Chain(
        np.empty(count, np.int32), np.empty(room), np.empty(room, np.int32), np.empty(count + 1, np.int64)
    )
    found = _search(law, choices, weights, memories, scratch(law), state, number, entry, chain)
    end = chain.rows[found]
    return chain.nodes[:found], chain.data[:end], chain.columns[:end], chain.rows[: found + 1]


@kernel(allocates=False)
def _search(
    law: Law,
    choices: Columns,
    weights: FloatArray,
    memories: Columns,
    work: Scratch,
    state: IntArray,
    number: Columns,
    entry: Columns,
    chain: _Chain,
) -> int:
    (nodes, data, columns, rows), states = chain, law.starts[-1]
    number[0] = nodes[0] = rows[0] = 0
    done, found, end = 0, 1, 0
    while done < found:
        node = nodes[done]
        decode(law.starts, node % states, state)
        for c in range(choices.shape[1]):
            if weights[node, c] == 0:
                continue
            count = list_next(law, state, np.int64(choices[node, c]), work)  # type: ignore[arg-type]
            if end + count > len(data):
                raise MemoryError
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
    return found
