"""Breadth-first search for the nodes that a policy can reach, which builds its Markov chain among them.

A *node* is a state together with the policy's memory. Its number is  memory · states + position,  where the
position is the state's row in `all_states`, and `states` is how many there are. The *memory* is a whole
number that the policy keeps between slots, such as whose turn it is. A `Law` is the network's transition
model, and `Columns` is any int32 array.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.law.states import decode
from oracle.law.transitions import Columns, Law, Scratch, list_next, scratch


class _Chain(NamedTuple):
    """The nodes in the order found, and the transition matrix among them in CSR form."""

    nodes: Columns
    data: FloatArray
    columns: Columns
    rows: IntArray


def explore(
    law: Law, choices: Columns, weights: FloatArray, memories: Columns, max_entries: int
) -> tuple[Columns, FloatArray, Columns, IntArray]:
    """Search from the all-zero state with memory 0.

    In node x the policy takes action `choices[x, c]` with probability `weights[x, c]`, and its memory becomes
    `memories[x, c]`. All three have a row for every possible node, and a column for each alternative c.

    Returns the nodes reached, and the chain among them as CSR data, columns and row starts. Raises
    `MemoryError` if the matrix may need more than `max_entries` entries: an action's outcomes must fit before
    their repeats are merged.
    """
    count = len(choices)
    state = np.empty(len(law.delivery) + 1, np.int64)
    column_of, entry = np.full((2, count), -1, np.int32)
    chain = _Chain(
        np.empty(count, np.int32),
        np.empty(max_entries),
        np.empty(max_entries, np.int32),
        np.empty(count + 1, np.int64),
    )
    found = _search(law, choices, weights, memories, scratch(law), state, column_of, entry, chain)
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
    column_of: Columns,
    entry: Columns,
    chain: _Chain,
) -> int:
    """Fill `chain`, and return the number of nodes found.

    `column_of` is each node's column in the matrix, and `entry` is the index in `data` at which each column
    was last written. Both start at −1.
    """
    nodes, data, columns, rows = chain
    states = law.starts[-1]  # The number of states.
    column_of[0] = nodes[0] = rows[0] = 0
    done = end = 0
    found = 1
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
                if column_of[target] < 0:
                    column_of[target] = found
                    nodes[found] = target
                    found += 1
                column = column_of[target]
                # Add an entry only if this row has none for the column. SciPy's search for the chain's
                # closed classes fails on repeated entries.
                if entry[column] < rows[done]:
                    entry[column] = end
                    data[end] = 0.0
                    columns[end] = column
                    end += 1
                data[entry[column]] += weights[node, c] * work.chances[k]
        done += 1
        rows[done] = end
    return found
