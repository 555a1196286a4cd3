"""The stationary distribution of an irreducible chain, accurate in every entry, however small.

A trap may be 10⁻³⁰ away, so nothing here subtracts: small chains go through the elimination of Grassmann,
Taksar and Heyman, and large ones through Gauss–Seidel sweeps that stop on each entry's *relative* change.
Sweeps alone would stall between groups of states that the chain rarely leaves, and would look converged. So
the states are grouped into basins, and the chain among the basins is solved too, by the same function.
"""

from typing import TYPE_CHECKING

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.errors import NotConverged
from oracle.law.transitions import Columns

if TYPE_CHECKING:
    from scipy.sparse import csr_array

DENSE_STATES = 160
SWEEPS_PER_CYCLE = 8
MAX_CYCLES = 5_000
TOLERANCE = 1e-11
RELAXATION = 0.95  # Below 1, the sweeps converge on periodic chains too.
FLOOR = 1e-280  # Keeps entries positive; those near it are not trusted.
RESOLVED = 1e-250
UNSEEN, ON_PATH = -1, -2


def stationary(chain: "csr_array", guess: FloatArray | None = None) -> FloatArray:
    """The x with  x_j Σ_{k≠j} chain[j, k] = Σ_{i≠j} x_i chain[i, j]  and Σ x = 1.

    The diagonal plays no part, so the entries may be probabilities or rates.
    """
    from scipy.sparse import csr_array

    size = chain.shape[0]
    if size <= DENSE_STATES:
        return _eliminate(chain.toarray())
    arrays = chain.data, chain.indices.astype(np.int32, copy=False), chain.indptr.astype(np.int64)
    (exits, inflow), likeliest, basin = np.zeros((2, size)), np.zeros(size, np.int64), np.full(size, UNSEEN)
    _find_exits(*arrays, exits, likeliest)
    _number_basins(likeliest, basin)
    basins = int(basin.max()) + 1
    x = np.r_[1.0, np.full(size - 1, FLOOR)] if guess is None else guess.copy()
    for _ in range(MAX_CYCLES):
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


@kernel()
def _eliminate(rates: FloatArray) -> FloatArray:
    """Remove the states from the last on, sending each one's inflow where its outflow went."""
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
    """Each state's total rate to other states, and the likeliest of those."""
    for i in range(len(exits)):
        most = -1.0
        for k in range(rows[i], rows[i + 1]):
            if columns[k] != i:
                exits[i] += data[k]
                if data[k] > most:
                    most, likeliest[i] = data[k], columns[k]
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
            label, count = count, count + 1
        i = start
        while basin[i] == ON_PATH:
            basin[i] = label
            i = likeliest[i]


@kernel(allocates=False)
def _sweep(
    data: FloatArray, columns: Columns, rows: IntArray, exits: FloatArray, inflow: FloatArray, x: FloatArray
) -> None:
    """x_i ← inflow_i / exit_i for each state in turn, where the inflow comes from the newest x."""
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
                origins[count], targets[count] = basin[i], basin[columns[k]]
                count += 1
    return flows[:count], origins[:count], targets[:count]
