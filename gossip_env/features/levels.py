"""The levels at which sets of receivers are stale, spread over knots.

A set is stale at the levels v_tx < k ≤ m, where m is the least age of its members. What one such level is
worth depends on v_tx and on the lag k − v_tx, and is interpolated between knots in both.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env.features.knots import hats
from gossip_env.features.neighbourhoods import Chains, Indices
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel

u = np.uint64  # Unsigned indices spare numba's check for negative ones.


class Grid:
    """Tables `[v_tx, age, knot]`, for ages up to `top`. A v_tx past the last row counts as that row's.

    Attributes:
        rows: The number of values of v_tx.
        by_v_tx: Each knot's part in each row, shape (rows, knots in v_tx).
    """

    def __init__(
        self, top: int, highest_v_tx: int, v_tx_knots: tuple[int, ...], lag_knots: tuple[int, ...]
    ) -> None:
        ages = np.arange(top + 1)
        self.rows = min(top, highest_v_tx) + 1
        self.by_v_tx = hats(ages[: self.rows], v_tx_knots)
        self._lags = ages - ages[: self.rows, None]
        self._lag_knots = lag_knots

    def level_steps(self, slopes: FloatArray | float = 1.0) -> FloatArray:
        """What a set of least age m adds to each knot: its stale levels k, each times `slopes[k]`."""
        each_level = self._with_v_tx(hats(self._lags, self._lag_knots))
        return np.cumsum(each_level * np.reshape(slopes, (-1, 1)), axis=1)

    def lag_hats(self) -> FloatArray:
        """Each knot's part in a function of v_tx and one age. It has a further knot at the lag 0."""
        return self._with_v_tx(hats(np.maximum(self._lags, 0), (0, *self._lag_knots)))

    def _with_v_tx(self, by_lag: FloatArray) -> FloatArray:
        both = self.by_v_tx[:, None, :, None] * by_lag[:, :, None, :]
        return np.asarray(both.reshape(*self._lags.shape, -1))


class StaleSets(NamedTuple):
    """Sets of receivers, of which those with one number in `tables` are worth the same but for `scales`."""

    chains: Chains
    tables: Indices
    scales: FloatArray


def by_least_age(sets: StaleSets, states: IntArray, row_of: IntArray) -> Any:
    """The total scale of each table's sets at each least age: a sparse array of shape (n, rows · tables).

    Args:
        states: Shape (n, 1 + N).
        row_of: The row for `[v_tx, m]`.
    """
    from scipy.sparse import csr_array

    totals = np.bincount(sets.tables, sets.scales).astype(np.float64)
    shape = len(states), (int(row_of.max()) + 1) * len(totals)
    return csr_array(_entries(sets, totals, states, row_of), shape)


def read_off(reads: Any, steps: FloatArray, v_tx: IntArray, ages: IntArray) -> FloatArray:
    """Each table's features, shape (n, tables, knots), from `by_least_age` with a row for each age.

    Args:
        steps: What a set adds, `[v_tx, least age, knot]`.
        ages: The least age that each row stands for.
    """
    features = np.zeros((len(v_tx), reads.shape[1] // len(ages), steps.shape[2]))
    columns, ends = (np.asarray(one, np.int32) for one in (reads.indices, reads.indptr))
    _add_steps(reads.data, columns, ends, steps, np.minimum(v_tx, len(steps) - 1), ages, features)
    return features


@kernel(fastmath=True, nogil=True, allocates=False)
def _add_steps(
    scales: NDArray[np.float32],
    columns: Indices,
    ends: Indices,
    steps: FloatArray,
    v_tx: IntArray,
    ages: IntArray,
    features: FloatArray,
) -> None:
    tables = np.uint32(features.shape[1])
    for n in range(len(v_tx)):
        totals, by_age = features[n], steps[v_tx[n]]  # Indexing these in the inner loop doubles its time.
        for entry in range(u(ends[n]), u(ends[n + 1])):
            row = np.uint32(columns[entry]) // tables
            table, m = u(columns[entry]) - u(row * tables), u(ages[row])
            scale = scales[entry]
            for knot in range(u(steps.shape[2])):
                totals[table, knot] += scale * by_age[m, knot]


@kernel(nogil=True)
def _entries(
    sets: StaleSets, totals: FloatArray, states: IntArray, row_of: IntArray
) -> tuple[NDArray[np.float32], Indices, Indices]:
    """A chain is followed only until it holds a freshest receiver. Its later sets are counted together."""
    (members, ends, starts), room = sets.chains, len(states) * (len(sets.tables) + len(totals))
    scales, columns = np.empty(room, np.float32), np.empty(room, np.int32)
    row_ends, left, count = np.zeros(len(states) + 1, np.int32), totals.copy(), u(0)
    for n in range(len(states)):
        rows, ages = row_of[min(states[n, 0], len(row_of) - 1)], states[n, 1:]
        least = ages.min()
        for chain in range(len(starts) - 1):
            m = len(rows)
            for s in range(u(starts[chain]), u(starts[chain + 1])):
                for k in range(u(ends[s]), u(ends[s + 1])):
                    m = min(m, ages[u(members[k])])
                if m == least:
                    break
                scales[count], columns[count] = sets.scales[s], rows[u(m)] * len(totals) + sets.tables[s]
                left[u(sets.tables[s])] -= sets.scales[s]
                count += u(1)
        for table in range(len(totals)):
            scales[count], columns[count] = left[table], rows[least] * len(totals) + table
            count += u(left[table] > 1e-9 * totals[table])
            left[table] = totals[table]
        row_ends[n + 1] = count
    return scales[:count], columns[:count], row_ends
