"""Move U's weights towards estimates of the value in twin states, by Kingma and Ba's Adam.

Weights and rates are positive, so their logarithms are moved, and the steps do not depend on the costs'
units. A logarithm is a sum of terms that many share and terms of its own, so that what is learned about one
set or knot carries over to those that are seldom seen.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gossip_env.features.levels import StaleSets, by_least_age
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.planner.basis import PRODUCTS, Basis, Weights

PAIRS_PER_STEP = 256
LEVEL_SHARE = 0.02  # How much the twins' mean counts, beside their difference.
MOMENTUM, MEMORY, FLOOR = 0.9, 0.99, 0.02  # Adam's. The floor is a share of the typical gradient.
SHARED_SPREAD, OWN_SPREAD = 1.0, 0.5  # Of the logarithms of the first rates.
OUTLIER = 1.5  # Errors past this many times the mean one count only linearly, as in Huber's loss.

Singles = NDArray[np.float32]
_Mover = Callable[[Singles, float], None]  # Takes the loss's gradient by each state's U, and a step size.
_Part = Callable[[IntArray], tuple[Singles, _Mover]]  # One sum in U: its value in some states.
u = np.uint32  # Unsigned indices spare numba's check for negative ones.


class _Adam:
    """Parameters `x`, of shape (rows, columns), of which a step may move only some rows."""

    def __init__(self, rows: int, columns: int) -> None:
        self.x, self._mean, self._square = np.zeros((3, rows, columns), np.float32)
        self._steps = 0

    def step(self, rows: IntArray, gradient: Singles, size: float) -> None:
        self._steps += 1
        size *= (1 - MEMORY**self._steps) ** 0.5 / (1 - MOMENTUM**self._steps)
        _adam_step(self.x, self._mean, self._square, rows, np.ascontiguousarray(gradient), size)


class _Positive:
    """Weights `[knot, column]`. Columns of one class share a part of their logarithm.

    Both parts have a term for each knot, for each v_tx, for each lag, and for all knots.
    """

    def __init__(self, first: FloatArray, v_tx_knots: int, classes: IntArray) -> None:
        knots, columns = first.shape
        v_tx, lag = np.divmod(np.arange(knots), knots // v_tx_knots)
        terms = [np.eye(knots), np.eye(v_tx_knots)[v_tx], np.eye(lag.max() + 1)[lag], np.ones((knots, 1))]
        self._all_terms = np.hstack(terms).astype(np.float32)
        self._all_first, self._classes = np.log(first).astype(np.float32), classes
        self._members = np.eye(classes.max() + 1, dtype=np.float32)[classes]
        self._shared = _Adam(self._all_terms.shape[1], classes.max() + 1)
        self._own = _Adam(self._all_terms.shape[1], columns)

    def focus(self, knots: Any) -> None:
        """Work on these knots alone, which is far quicker, as the data reach few."""
        self._rows = np.flatnonzero(self._all_terms[knots].any(axis=0))
        self._terms, self._first = self._all_terms[knots][:, self._rows], self._all_first[knots]
        self._add_up()

    def step(self, gradient: Singles, size: float) -> None:
        """Against the gradient by `weights`."""
        by_term = self._terms.T @ (gradient * self.weights)
        self._shared.step(self._rows, by_term @ self._members, size)
        self._own.step(self._rows, by_term, size)
        self._add_up()

    def at_all_knots(self) -> FloatArray:
        self.focus(slice(None))
        return self.weights.astype(np.float64)

    def _add_up(self) -> None:
        terms = self._shared.x[self._rows].take(self._classes, axis=1) + self._own.x[self._rows]
        self.weights: Singles = np.exp(self._first + self._terms @ terms)


class Descent:
    """The weights of one basis as they are fitted.

    Attributes:
        unit: The size of the differences in U. It must be set before the first step.
    """

    def __init__(self, basis: Basis, with_products: bool, rng: np.random.Generator) -> None:
        """At first a level lives for √(N / α) slots, and the products are random but count for nothing."""
        self._basis, self._with_products, self._rng = basis, with_products, rng
        network = basis.network
        v_tx_knots, products = basis.grid.by_v_tx.shape[1], PRODUCTS
        life = (network.receivers / max(network.alpha, 0.01)) ** 0.5
        total = basis.scales[-1] or 1.0  # All weights may be 0.

        level = life * total / (basis.scales.sum() or 1.0)
        shape = basis.steps.shape[2], len(basis.classes)
        self._levels = _Positive(np.full(shape, level), v_tx_knots, basis.classes)
        self._total = total
        self._g = _Positive(np.full((basis.g_steps.shape[1], 1), 1.5 * life), 1, np.zeros(1, np.int64))

        lags, colours = basis.rate_hats.shape[2] // v_tx_knots, len(basis.shares)
        logs = rng.normal(0, SHARED_SPREAD, (lags, 1, products))
        logs = logs + rng.normal(0, OWN_SPREAD, (lags, colours, products))
        rates = np.tile((basis.shares[:, None] * np.exp(logs)).reshape(lags, -1), (v_tx_knots, 1))
        self._rates = _Positive(rates, v_tx_knots, np.tile(np.arange(products), colours))
        self._products = _Adam(v_tx_knots + 1, products)  # The last row is for all knots.
        self.unit = 0.0

    def weights(self) -> Weights:
        products = self.unit * (self._products.x[:-1] + self._products.x[-1]).astype(np.float64)
        g = self._total * self._g.at_all_knots()[:, 0]
        if not products.any():
            return Weights(self._levels.at_all_knots(), g)
        return Weights(self._levels.at_all_knots(), g, self._rates.at_all_knots(), products)

    def set_unit(self, unit: float) -> None:
        """The products' coefficients move in steps of this size. They keep their values."""
        self._products.x *= self.unit / unit
        self.unit = unit

    def descend(self, twins: IntArray, targets: FloatArray, steps: int, size: float) -> None:
        """Bring U nearer to these targets (n, 2), up to a constant, in these states (n, 2, 1 + N)."""
        basis, twins = self._basis, np.minimum(twins, self._basis.top)
        parts = [self._sets_part(twins), self._g_part()]
        if self._with_products:
            parts.append(self._products_part(twins))
        wanted = ((targets - targets.mean()) / self.unit).astype(np.float32)
        for pairs in self._rng.integers(len(twins), size=(steps, PAIRS_PER_STEP)):
            states = twins[pairs].reshape(2 * len(pairs), 1 + basis.network.receivers)
            values, movers = zip(*(part(states) for part in parts), strict=True)
            pull = _loss_gradient(np.sum(values, axis=0) - wanted[pairs].ravel())
            for move in movers:
                move(pull[:, None], size)

    def _sets_part(self, twins: IntArray) -> _Part:
        basis, levels = self._basis, self._levels
        row_of, level_steps = _reached(basis.steps / self.unit, twins, levels)
        sets = StaleSets(basis.sets.chains, basis.sets.tables, basis.scales)

        def part(states: IntArray) -> tuple[Singles, _Mover]:
            reads = by_least_age(sets, states, row_of)

            def move(pull: Singles, size: float) -> None:
                levels.step(level_steps.T @ (reads.T @ pull).reshape(len(level_steps), -1), size)

            return reads @ (level_steps @ levels.weights).ravel(), move

        return part

    def _g_part(self) -> _Part:
        self._g.focus(slice(None))
        g_steps = (self._total / self.unit * self._basis.g_steps).astype(np.float32)

        def part(states: IntArray) -> tuple[Singles, _Mover]:
            reads = g_steps[states[:, 0]]
            return reads @ self._g.weights[:, 0], lambda pull, size: self._g.step(reads.T @ pull, size)

        return part

    def _products_part(self, twins: IntArray) -> _Part:
        from scipy.sparse import csr_array

        basis, rates, colours = self._basis, self._rates, len(self._basis.shares)
        row_of, rate_hats = _reached(basis.rate_hats, twins, rates)
        by_v_tx = np.pad(basis.grid.by_v_tx, ((0, 0), (0, 1)), constant_values=1).astype(np.float32)

        def part(states: IntArray) -> tuple[Singles, _Mover]:
            context = np.minimum(states[:, 0], basis.grid.rows - 1)
            rows = row_of[context[:, None], np.minimum(states[:, 1:], basis.product_top)]
            columns, ends = (
                (rows * colours + basis.colours).ravel(),
                np.arange(0, rows.size + 1, rows.shape[1]),
            )
            reads = csr_array(
                (np.ones(rows.size, np.float32), columns, ends), (len(rows), len(rate_hats) * colours)
            )
            products = np.exp(-(reads @ (rate_hats @ rates.weights).reshape(reads.shape[1], -1)))
            terms = products * (by_v_tx[context] @ self._products.x)

            def move(pull: Singles, size: float) -> None:
                rates.step(rate_hats.T @ (reads.T @ (-pull * terms)).reshape(len(rate_hats), -1), size)
                self._products.step(np.arange(by_v_tx.shape[1]), by_v_tx[context].T @ (pull * products), size)

            return terms.sum(axis=1), move

        return part


def _reached(table: FloatArray, twins: IntArray, weights: _Positive) -> tuple[IntArray, Singles]:
    """Cut a table `[v_tx, age, knot]` down to what these states reach, and focus its weights on that.

    Returns the row for `[v_tx, age]`, and the table as `[row, knot]`.
    """
    rows, ages = table.shape[:2]
    reached = np.zeros((rows, ages), dtype=bool)
    reached[np.minimum(twins[..., :1], rows - 1), np.minimum(twins[..., 1:], ages - 1)] = True
    knots = np.flatnonzero(table[reached].any(axis=0))
    weights.focus(knots)
    return np.cumsum(reached).reshape(rows, ages) - 1, table[reached][:, knots].astype(np.float32)


def _loss_gradient(errors: Singles) -> Singles:
    """By each error, of a loss on the twins' difference, and a smaller one on their sum less its mean."""
    first, second = errors[::2], errors[1::2]
    difference = _tamed(first - second)
    level = _tamed(first + second - 2 * errors.mean())
    level = LEVEL_SHARE * (level - level.mean())
    return np.column_stack([level + difference, level - difference]).ravel()


def _tamed(errors: Singles) -> Singles:
    limit = OUTLIER * np.abs(errors).mean()
    return np.asarray(np.clip(errors, -limit, limit))


@kernel(fastmath=True, nogil=True, allocates=False)
def _adam_step(
    x: Singles, mean: Singles, square: Singles, rows: IntArray, gradient: Singles, size: float
) -> None:
    total = np.float32(0)
    for k in range(u(len(rows))):
        row = u(rows[k])
        for j in range(u(x.shape[1])):
            mean[row, j] += np.float32(1 - MOMENTUM) * (gradient[k, j] - mean[row, j])
            square[row, j] += np.float32(1 - MEMORY) * (gradient[k, j] ** 2 - square[row, j])
            total += square[row, j]
    floor = np.float32(FLOOR**2 * total / max(gradient.size, 1) + 1e-30)
    for k in range(u(len(rows))):
        row = u(rows[k])
        for j in range(u(x.shape[1])):
            x[row, j] -= np.float32(size) * mean[row, j] / np.sqrt(square[row, j] + floor)
