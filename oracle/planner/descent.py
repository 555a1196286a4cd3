"""Fit the weights of the planner's relative value U to targets, by gradient descent with Adam.

    U(s) = Σ_S scale_S · φ_S + g(v_tx) + Σ_r c_r(v_tx) · Π_i exp(−rate_{r,i}(v_tx, v_i))

`basis` defines these three parts. Each function in them is piecewise linear, with a weight at each *knot*.
The data are pairs of states, and the loss is mainly a Huber loss on the difference of U within a pair.

All weights but the c are positive, so it is their logarithms that move, and the steps do not depend on the
costs' units. A logarithm is a sum of shared terms and terms of its own. So what is learned about one set or
knot carries over to those that are seldom seen.

The sets S are balls in the gossip graph, and the set of all receivers. Sets that share one φ have the same
*table*, and receivers that share their rates have the same *colour*.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gossip_env.features.levels import StaleSets, by_least_age
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.planner.basis import PRODUCTS, Basis, Weights

PAIRS_PER_STEP = 256  # The size of a minibatch, which trades a step's noise against its time.
SUM_SHARE = 0.02  # The weight in the loss of a pair's sum, which is noisier than its difference.
MOMENTUM = 0.9  # Adam's β1, at its usual value.
SQUARE_DECAY = 0.99  # Adam's β2. Its memory is short, as the targets change with each round.
FLOOR = 0.02  # Adam's ε, as a share of the typical gradient, so that weights with little data move little.
SHARED_SPREAD = 1.0  # The standard deviation of the initial log rates, which makes the products differ.
OWN_SPREAD = 0.5  # That of a further term for each symmetry class of receivers.
OUTLIER = 1.5  # Huber's threshold, in mean absolute errors. Greater errors count only linearly.
LEAST_ALPHA = 0.01  # For the initial weights alone, which must be finite even if the source never changes.
G_FACTOR = 1.5  # Initially, a level at which the transmitter is stale too lasts longer by this factor.

Singles = NDArray[np.float32]
# Takes the loss's gradient with respect to each state's U, shape (n, 1), and a step size.
_Update = Callable[[Singles, float], None]
# One part of U. For states (n, 1 + N), it gives its values (n,) and the function that updates its weights.
_Part = Callable[[IntArray], tuple[Singles, _Update]]
u = np.uint32  # Unsigned indices spare numba's check for negative ones.


class _Adam:
    """Adam's state for parameters `x` of shape (rows, columns). A step moves only the given rows."""

    def __init__(self, rows: int, columns: int) -> None:
        self.x, self._mean, self._square = np.zeros((3, rows, columns), np.float32)
        self._steps = 0

    def step(self, rows: IntArray, gradient: Singles, size: float) -> None:
        self._steps += 1
        size *= (1 - SQUARE_DECAY**self._steps) ** 0.5 / (1 - MOMENTUM**self._steps)
        _adam_step(self.x, self._mean, self._square, rows, np.ascontiguousarray(gradient), size)


class _LogWeights:
    """Positive weights `[knot, column]`, whose logarithms are fitted.

        log weight = log of its initial value + the terms of its column + those of its column's class

    Columns and classes alike have a term for each knot, for each knot's v_tx, for each knot's lag, and one
    for all knots.

    Attributes:
        weights: At the knots that `focus` has chosen.
    """

    def __init__(self, first: FloatArray, v_tx_knots: int, classes: IntArray) -> None:
        knots, columns = first.shape
        v_tx, lag = np.divmod(np.arange(knots), knots // v_tx_knots)
        terms = [np.eye(knots), np.eye(v_tx_knots)[v_tx], np.eye(lag.max() + 1)[lag], np.ones((knots, 1))]
        self._all_terms = np.hstack(terms).astype(np.float32)
        self._all_first = np.log(first).astype(np.float32)
        self._classes = classes
        self._members = np.eye(classes.max() + 1, dtype=np.float32)[classes]
        self._shared = _Adam(self._all_terms.shape[1], classes.max() + 1)
        self._own = _Adam(self._all_terms.shape[1], columns)

    def focus(self, knots: Any) -> None:
        """Work on these knots alone. That is far quicker, since the data reach few."""
        self._rows = np.flatnonzero(self._all_terms[knots].any(axis=0))
        self._terms = self._all_terms[knots][:, self._rows]
        self._first = self._all_first[knots]
        self._add_up()

    def step(self, gradient: Singles, size: float) -> None:
        """Take a step, given the loss's gradient with respect to `weights`."""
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
    """The weights of one basis, and their optimiser.

    Attributes:
        unit: The scale of the differences in U. Call `set_unit` before the first step.
    """

    def __init__(self, basis: Basis, with_products: bool, rng: np.random.Generator) -> None:
        """Start as if a stale level lasted √(N / α) slots, with random products whose coefficients are 0."""
        self._basis = basis
        self._with_products = with_products
        self._rng = rng
        network = basis.network
        v_tx_knots = basis.grid.by_v_tx.shape[1]
        lifetime = (network.receivers / max(network.alpha, LEAST_ALPHA)) ** 0.5
        self._total = basis.scales[-1] or 1.0  # The sum of the receivers' cost weights, which may be 0.

        level = lifetime * self._total / (basis.scales.sum() or 1.0)
        shape = basis.steps.shape[2], len(basis.classes)
        self._levels = _LogWeights(np.full(shape, level), v_tx_knots, basis.classes)
        g = np.full((basis.g_steps.shape[1], 1), G_FACTOR * lifetime)
        self._g = _LogWeights(g, 1, np.zeros(1, np.int64))

        lags = basis.rate_hats.shape[2] // v_tx_knots
        colours = len(basis.shares)
        logs = rng.normal(0, SHARED_SPREAD, (lags, 1, PRODUCTS))
        logs = logs + rng.normal(0, OWN_SPREAD, (lags, colours, PRODUCTS))
        rates = np.tile((basis.shares[:, None] * np.exp(logs)).reshape(lags, -1), (v_tx_knots, 1))
        self._rates = _LogWeights(rates, v_tx_knots, np.tile(np.arange(PRODUCTS), colours))
        self._products = _Adam(v_tx_knots + 1, PRODUCTS)  # The last row is for all knots.
        self.unit = 0.0

    def weights(self) -> Weights:
        """The present weights, without the products if all their coefficients are 0."""
        products = self.unit * (self._products.x[:-1] + self._products.x[-1]).astype(np.float64)
        g = self._total * self._g.at_all_knots()[:, 0]
        if not products.any():
            return Weights(self._levels.at_all_knots(), g)
        return Weights(self._levels.at_all_knots(), g, self._rates.at_all_knots(), products)

    def set_unit(self, unit: float) -> None:
        """Set the scale of U. The coefficients c are held in this unit, and keep their values."""
        self._products.x *= self.unit / unit
        self.unit = unit

    def descend(self, pairs: IntArray, targets: FloatArray, steps: int, size: float) -> None:
        """Bring U nearer to `targets` (n, 2), up to a constant, in `pairs` of states (n, 2, 1 + N).

        It takes `steps` steps of the given `size`, each on a random minibatch.
        """
        pairs = np.minimum(pairs, self._basis.top)
        parts = [self._sets_part(pairs), self._g_part()]
        if self._with_products:
            parts.append(self._products_part(pairs))
        wanted = ((targets - targets.mean()) / self.unit).astype(np.float32)
        for batch in self._rng.integers(len(pairs), size=(steps, PAIRS_PER_STEP)):
            states = pairs[batch].reshape(2 * len(batch), -1)
            values, updates = zip(*(part(states) for part in parts), strict=True)
            gradient = _loss_gradient(np.sum(values, axis=0) - wanted[batch].ravel())
            for update in updates:
                update(gradient[:, None], size)

    def _sets_part(self, pairs: IntArray) -> _Part:
        """The sum over the sets, for states among these pairs."""
        basis = self._basis
        levels = self._levels
        row_of, level_steps = _reached(basis.steps / self.unit, pairs, levels)
        sets = StaleSets(basis.sets.chains, basis.sets.tables, basis.scales)

        def part(states: IntArray) -> tuple[Singles, _Update]:
            features = by_least_age(sets, states, row_of)

            def update(gradient: Singles, size: float) -> None:
                levels.step(level_steps.T @ (features.T @ gradient).reshape(len(level_steps), -1), size)

            return features @ (level_steps @ levels.weights).ravel(), update

        return part

    def _g_part(self) -> _Part:
        """The term g(v_tx)."""
        self._g.focus(slice(None))
        g_steps = (self._total / self.unit * self._basis.g_steps).astype(np.float32)

        def part(states: IntArray) -> tuple[Singles, _Update]:
            features = g_steps[states[:, 0]]
            values = features @ self._g.weights[:, 0]
            return values, lambda gradient, size: self._g.step(features.T @ gradient, size)

        return part

    def _products_part(self, pairs: IntArray) -> _Part:
        """The sum of the products, for states among these pairs."""
        from scipy.sparse import csr_array

        basis = self._basis
        rates = self._rates
        colours = len(basis.shares)
        row_of, rate_hats = _reached(basis.rate_hats, pairs, rates)
        by_v_tx = np.pad(basis.grid.by_v_tx, ((0, 0), (0, 1)), constant_values=1).astype(np.float32)

        def part(states: IntArray) -> tuple[Singles, _Update]:
            v_row = np.minimum(states[:, 0], basis.grid.rows - 1)
            rows = row_of[v_row[:, None], np.minimum(states[:, 1:], basis.product_top)]
            # Each state's features count its receivers at each row of `rate_hats` and each colour.
            columns = (rows * colours + basis.colours).ravel()
            ends = np.arange(0, rows.size + 1, rows.shape[1])
            shape = len(rows), len(rate_hats) * colours
            features = csr_array((np.ones(rows.size, np.float32), columns, ends), shape)
            products = np.exp(-(features @ (rate_hats @ rates.weights).reshape(features.shape[1], -1)))
            terms = products * (by_v_tx[v_row] @ self._products.x)

            def update(gradient: Singles, size: float) -> None:
                rates.step(rate_hats.T @ (features.T @ (-gradient * terms)).reshape(len(rate_hats), -1), size)
                by_coefficient = by_v_tx[v_row].T @ (gradient * products)
                self._products.step(np.arange(len(by_coefficient)), by_coefficient, size)

            return terms.sum(axis=1), update

        return part


def _reached(table: FloatArray, pairs: IntArray, weights: _LogWeights) -> tuple[IntArray, Singles]:
    """Cut features `[v_tx, age, knot]` down to what these states reach, and focus `weights` on those knots.

    Returns the row for each `[v_tx, age]`, and the features as `[row, knot]`.
    """
    rows, ages = table.shape[:2]
    reached = np.zeros((rows, ages), dtype=bool)
    reached[np.minimum(pairs[..., :1], rows - 1), np.minimum(pairs[..., 1:], ages - 1)] = True
    knots = np.flatnonzero(table[reached].any(axis=0))
    weights.focus(knots)
    return np.cumsum(reached).reshape(rows, ages) - 1, table[reached][:, knots].astype(np.float32)


def _loss_gradient(errors: Singles) -> Singles:
    """The loss's gradient with respect to the errors (2n,), in which those of a pair are neighbours.

    The loss is Huber's on each pair's difference, plus SUM_SHARE times Huber's on its centred sum.
    """
    first = errors[::2]
    second = errors[1::2]
    by_difference = _clipped(first - second)
    by_sum = _clipped(first + second - 2 * errors.mean())
    by_sum = SUM_SHARE * (by_sum - by_sum.mean())
    return np.column_stack([by_sum + by_difference, by_sum - by_difference]).ravel()


def _clipped(errors: Singles) -> Singles:
    """The gradient of Huber's loss."""
    limit = OUTLIER * np.abs(errors).mean()
    return np.asarray(np.clip(errors, -limit, limit))


@kernel(fastmath=True, nogil=True, allocates=False)
def _adam_step(
    x: Singles, mean: Singles, square: Singles, rows: IntArray, gradient: Singles, size: float
) -> None:
    """Update these rows of `x` and of Adam's two moments in place. `size` includes the bias correction."""
    total = np.float32(0)
    for k in range(u(len(rows))):
        row = u(rows[k])
        for j in range(u(x.shape[1])):
            mean[row, j] += np.float32(1 - MOMENTUM) * (gradient[k, j] - mean[row, j])
            square[row, j] += np.float32(1 - SQUARE_DECAY) * (gradient[k, j] ** 2 - square[row, j])
            total += square[row, j]
    floor = np.float32(FLOOR**2 * total / max(gradient.size, 1) + 1e-30)
    for k in range(u(len(rows))):
        row = u(rows[k])
        for j in range(u(x.shape[1])):
            x[row, j] -= np.float32(size) * mean[row, j] / np.sqrt(square[row, j] + floor)
