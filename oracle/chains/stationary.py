"""The stationary distribution of an irreducible Markov chain, accurate in every entry, however small.

A state of probability 10⁻³⁰ may matter, so nothing here subtracts probabilities. Small chains go through the
elimination of Grassmann, Taksar and Heyman (GTH), and large ones through Gauss–Seidel sweeps that stop on
each entry's *relative* change.

Sweeps alone would stall between groups of states that the chain rarely leaves, and would look converged. So
they alternate with multilevel aggregation: the states are grouped into *basins*, by the cycle that their
likeliest transitions lead to, and the chain among the basins is solved by the same function.

The kernels take the matrix in CSR form, as `data`, `columns` and `rows`.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.errors import NotConverged
from oracle.law.transitions import Columns

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DENSE_STATES = 160  # Up to this size elimination is used, whose time grows with the cube of the size.
SWEEPS_PER_CYCLE = 8  # The sweeps between two aggregations, which cost more than a sweep does.
MAX_CYCLES = 5_000  # Ends an iteration that does not converge.
SLOW_CYCLES = 50  # They take about as long as a factorisation.
MOST_FACTORED_STATES = 1_000_000  # With more, a factorisation may not fit in memory.
TOLERANCE = 1e-11  # The relative change of every entry in a cycle, at which the iteration stops.
RELAXATION = 0.95  # Below 1, the sweeps converge on periodic chains too.
FLOOR = 1e-280  # Keeps entries positive; those near it are not trusted.
RESOLVED = 1e-250  # The least probability that is far enough above FLOOR to be trusted.
UNSEEN = -1  # In place of a basin, for a state that has not been visited.
ON_PATH = -2  # The same, for a state on the path that is being followed.


def stationary(chain: "csr_array", guess: FloatArray | None = None, may_factor: bool = False) -> FloatArray:
    """The x of shape (n,) with  x_j Σ_{k≠j} chain[j, k] = Σ_{i≠j} x_i chain[i, j]  and Σ x = 1.

    `chain` is (n, n). Its diagonal plays no part, so the entries may be probabilities or rates. `guess` (n,)
    starts the iteration. Raises `NotConverged`.

    Args:
        may_factor: Whether a slow iteration may restart from a sparse LU solution. That suits long chains of
            small steps, such as a large battery's, and not a network's, whose factors would be dense.
    """
    from scipy.sparse import csr_array

    size = chain.shape[0]
    if size <= DENSE_STATES:
        return _eliminate(chain.toarray())
    arrays = chain.data, chain.indices.astype(np.int32, copy=False), chain.indptr.astype(np.int64)
    exits, inflow = np.zeros((2, size))
    likeliest = np.zeros(size, np.int64)
    basin = np.full(size, UNSEEN)
    _find_exits(*arrays, exits, likeliest)
    _number_basins(likeliest, basin)
    basins = int(basin.max()) + 1
    x = np.r_[1.0, np.full(size - 1, FLOOR)] if guess is None else guess.copy()
    for cycle in range(MAX_CYCLES):
        if may_factor and cycle == SLOW_CYCLES and size <= MOST_FACTORED_STATES:
            x = _factored(chain, exits, int(x.argmax()))
        before = x.copy()
        inflow[:] = 0
        _sweep(*arrays, exits, inflow, x)
        if basins > 1:
            flows, origins, targets = _flows_between(*arrays, x, basin)
            between = csr_array((flows, (origins, targets)), shape=(basins, basins))
            x *= stationary(between, np.full(basins, 1 / basins))[basin]
        x = np.maximum(x / x.sum(), FLOOR)
        if (np.abs(x - before) <= TOLERANCE * x + RESOLVED).all():
            return np.asarray(x)
    raise NotConverged(f"the policy's chain of {size:,} states did not settle in {MAX_CYCLES:,} cycles")


def _factored(chain: "csr_array", exits: FloatArray, likely: int) -> FloatArray:
    """Solve the balance equations directly, with the `likely` state's share fixed in place of its own one."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    others = np.flatnonzero(np.arange(len(exits)) != likely)
    moves = chain - diags_array(chain.diagonal())
    balance = (diags_array(exits) - moves).tocsr()[others][:, others]
    x = np.ones(len(exits))
    # Pivots on the diagonal keep each entry's relative accuracy. The transposed matrix would fill in far
    # more, as many states lead to one at which an age starts afresh.
    factors: Any = splu(balance.tocsc(), diag_pivot_thresh=0)
    x[others] = factors.solve(chain[[likely]].toarray()[0, others], trans="T")
    return np.asarray(np.maximum(x / x.sum(), FLOOR))


@kernel()
def _eliminate(rates: FloatArray) -> FloatArray:
    """GTH: remove the states from the last on, sending each one's inflow where its outflow went."""
    size = len(rates)
    exits = np.ones(size)
    for last in range(size - 1, 0, -1):
        exits[last] = max(rates[last, :last].sum(), FLOOR)
        for i in range(last):
            share = rates[i, last] / exits[last]
            if share > 0:
                for j in range(last):
                    rates[i, j] += share * rates[last, j]
    x = np.zeros(size)
    x[0] = 1.0
    for j in range(1, size):
        x[j] = (x[:j] * rates[:j, j]).sum() / exits[j]
        x[: j + 1] /= x[: j + 1].sum()
    return x


@kernel(allocates=False)
def _find_exits(
    data: FloatArray, columns: Columns, rows: IntArray, exits: FloatArray, likeliest: IntArray
) -> None:
    """Write each state's total rate to other states into `exits`, and the likeliest one into `likeliest`."""
    for i in range(len(exits)):
        most = -1.0
        for k in range(rows[i], rows[i + 1]):
            if columns[k] != i:
                exits[i] += data[k]
                if data[k] > most:
                    most = data[k]
                    likeliest[i] = columns[k]
        exits[i] = max(exits[i], FLOOR)


@kernel(allocates=False)
def _number_basins(likeliest: IntArray, basin: IntArray) -> None:
    """Number the states by the cycle that their likeliest moves lead to."""
    count = 0
    for start in range(len(likeliest)):
        i = start
        while basin[i] == UNSEEN:
            basin[i] = ON_PATH
            i = likeliest[i]
        label = basin[i]
        if label == ON_PATH:
            label = count
            count = count + 1
        i = start
        while basin[i] == ON_PATH:
            basin[i] = label
            i = likeliest[i]


@kernel(allocates=False)
def _sweep(
    data: FloatArray, columns: Columns, rows: IntArray, exits: FloatArray, inflow: FloatArray, x: FloatArray
) -> None:
    """Gauss–Seidel: x_i ← inflow_i / exit_i for each state in turn, with the inflow from the newest x."""
    for i in range(len(x)):
        for k in range(rows[i], rows[i + 1]):
            if columns[k] < i:
                inflow[columns[k]] += x[i] * data[k]
    for _ in range(SWEEPS_PER_CYCLE):
        for i in range(len(x)):
            x[i] = mass = max((1 - RELAXATION) * x[i] + RELAXATION * inflow[i] / exits[i], FLOOR)
            for k in range(np.uint64(rows[i]), np.uint64(rows[i + 1])):
                inflow[np.uint32(columns[k])] += mass * data[k]
            inflow[i] = 0.0


@kernel()
def _flows_between(
    data: FloatArray, columns: Columns, rows: IntArray, x: FloatArray, basin: IntArray
) -> tuple[FloatArray, Columns, Columns]:
    """The flow x_i · chain[i, j] of each move that changes basin, with the two basins."""
    flows = np.empty(len(data))
    origins = np.empty(len(data), np.int32)
    targets = np.empty(len(data), np.int32)
    count = 0
    for i in range(len(x)):
        for k in range(rows[i], rows[i + 1]):
            if basin[columns[k]] != basin[i]:
                flows[count] = max(x[i] * data[k], FLOOR * 1e-20)
                origins[count] = basin[i]
                targets[count] = basin[columns[k]]
                count += 1
    return flows[:count], origins[:count], targets[:count]
