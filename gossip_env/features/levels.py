"""Linear features of a state (v_tx, v_1, …, v_N), from the levels at which sets of receivers are stale.

A set S is *stale* at level k if all its members' ages are at least k. With m the least of those ages, it adds

    scale_S · Σ_{v_tx < k ≤ m} weight(v_tx, k − v_tx)

to a value function. The weight is piecewise linear in v_tx and in the lag k − v_tx, so its parameters are its
values at a grid of knots. Sets that share those parameters are said to have the same *table*.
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
    """A grid of knots in v_tx and in the lag, and the arrays `[v_tx, age, knot]` that interpolate on it.

    Ages run up to `top`, and v_tx up to `highest_v_tx`. Callers clip a greater v_tx to that. The axis `knot`
    runs over the flattened grid, with the lag varying fastest.

    Attributes:
        rows: The number of values of v_tx.
        by_v_tx: The hat functions of v_tx, shape (rows, knots in v_tx).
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
        """A set's features `[v_tx, m, knot]`:  Σ_{v_tx < k ≤ m} slopes[k] · hat_knot(v_tx, k − v_tx)."""
        each_level = self._with_v_tx(hats(self._lags, self._lag_knots))
        return np.cumsum(each_level * np.reshape(slopes, (-1, 1)), axis=1)

    def v_tx_steps(self, slopes: FloatArray) -> FloatArray:
        """The features `[v_tx, lag knot]` of v_tx alone, up to `top`:  Σ_{k ≤ v_tx} slopes[k] · hat(k)."""
        return np.cumsum(hats(self._lags[0], self._lag_knots) * slopes[:, None], axis=0)

    def lag_hats(self) -> FloatArray:
        """The hat functions `[v_tx, age, knot]`, on a grid that has a further knot at the lag 0."""
        return self._with_v_tx(hats(np.maximum(self._lags, 0), (0, *self._lag_knots)))

    def _with_v_tx(self, by_lag: FloatArray) -> FloatArray:
        """Multiply each hat function of the lag, `[v_tx, age, lag knot]`, by each of v_tx."""
        both = self.by_v_tx[:, None, :, None] * by_lag[:, :, None, :]
        return np.asarray(both.reshape(*self._lags.shape, -1))


class StaleSets(NamedTuple):
    """Sets of receivers, in the form that kernels take.

    Attributes:
        chains: The sets' members, as chains of nested sets.
        tables: The number of each set's table of weights, shape (sets,).
        scales: The factor on each set's value, shape (sets,).
    """

    chains: Chains
    tables: Indices
    scales: FloatArray


def one_older(count: int) -> IntArray:
    """For each of the ages 0 to count − 1, the age after a change of the source. The last one stays."""
    return np.minimum(np.arange(count) + 1, count - 1)


def by_least_age(sets: StaleSets, states: IntArray, row_of: IntArray) -> Any:
    """A histogram of the sets' least ages in each state, by table, in which a set counts with its scale.

    Args:
        states: Shape (n, 1 + N).
        row_of: The histogram's row for `[v_tx, least age]`.

    Returns:
        A sparse array of shape (n, rows · tables), with the table varying fastest.
    """
    from scipy.sparse import csr_array

    totals = np.bincount(sets.tables, sets.scales).astype(np.float64)
    shape = len(states), (int(row_of.max()) + 1) * len(totals)
    return csr_array(_entries(sets, totals, states, row_of), shape)


@kernel(nogil=True)
def _entries(
    sets: StaleSets, totals: FloatArray, states: IntArray, row_of: IntArray
) -> tuple[NDArray[np.float32], Indices, Indices]:
    """The result of `by_least_age` in CSR format. `totals` is the total scale of each table's sets.

    A chain is followed only until a set holds a freshest receiver, since all later sets then have the least
    age of all. The scale that is `left` of each table gets one entry at that age.
    """
    members, ends, starts = sets.chains
    room = len(states) * (len(sets.tables) + len(totals))
    scales = np.empty(room, np.float32)
    columns = np.empty(room, np.int32)
    row_ends = np.zeros(len(states) + 1, np.int32)
    left = totals.copy()
    count = u(0)
    for n in range(len(states)):
        rows = row_of[min(states[n, 0], len(row_of) - 1)]
        ages = states[n, 1:]
        least = ages.min()
        for chain in range(len(starts) - 1):
            m = len(rows)
            for s in range(u(starts[chain]), u(starts[chain + 1])):
                for k in range(u(ends[s]), u(ends[s + 1])):
                    m = min(m, ages[u(members[k])])
                if m == least:
                    break
                scales[count] = sets.scales[s]
                columns[count] = rows[u(m)] * len(totals) + sets.tables[s]
                left[u(sets.tables[s])] -= sets.scales[s]
                count += u(1)
        for table in range(len(totals)):
            scales[count] = left[table]
            columns[count] = rows[least] * len(totals) + table
            count += u(left[table] > 1e-9 * totals[table])  # Keep the entry, unless it is rounding error.
            left[table] = totals[table]
        row_ends[n + 1] = count
    return scales[:count], columns[:count], row_ends
