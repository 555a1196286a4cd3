"""A lower bound on the optimal average cost over beliefs, by Lovejoy's grid approximation.

A belief is summed up by a point x of four means. After each slot, the approximation moves x to a corner of
its grid box, at random and with the same mean. That makes a finite Markov decision process on the corners.
The optimal value is concave and increasing in x, so this can only lower the cost. With T for that process's
Bellman operator, min(TU − U) is a lower bound for any values U.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.exact.beliefs.grid import Cells
from oracle.exact.beliefs.means import SIZE, Means

STEP = 0.85  # Below 1, so that a policy which goes in cycles settles too.
SELDOM = 1e-9  # A corner with a smaller share of time plays no part in refining the grid.
REFINED_SHARE = 0.9  # Each refinement halves the worst boxes, which together make this share of the error.
ROUNDING = 1e-9  # The bound is lowered in proportion to this, to cover floating-point error.


class Corners:
    """The finite process on the grid's corners that can be reached from x = 0, which is corner 0.

    A *move* is an action with one of its outcomes. An *edge* is a corner with a move, numbered corner · moves
    + move. It leads to a point, which is interpolated by five `_targets` with `_weights`.

    Attributes:
        points: Each corner's x, shape (corners, 4).
        shares: An estimate of the greedy policy's share of time at each corner.
    """

    def __init__(self, means: Means, doublings: int, unit: float) -> None:
        self._unit = unit  # The network's `cost_unit`.
        self._means = means
        self._cells = Cells(doublings)
        self._actions, self._outcomes = np.nonzero(means.chances)
        self._chances = means.chances[self._actions, self._outcomes]
        moves = len(self._actions)
        self._numbers = np.zeros(0, np.int64)
        self._values = np.zeros(0)
        self.shares = np.zeros(0)
        self.points = np.zeros((0, SIZE))
        self._ticks = np.zeros((0, SIZE))
        self._cell_of = np.zeros(0, np.int64)
        self._targets = np.zeros((0, SIZE + 1), np.int32)
        self._weights = np.zeros((0, SIZE + 1))
        self._add(np.zeros(1, np.int64), np.zeros(1))
        self._connect(np.arange(moves))
        self.shares[0] = 1
        self._best = np.zeros(0, np.int64)

    def sweep(self, count: int) -> tuple[float, float]:
        """Make `count` updates of U and of the shares of time.

        Returns the lower bound, and an estimate of the best bound that this grid could give.
        """
        costs = (self.points @ self._means.rises)[:, None] + self._means.action_costs
        chain = self._actions, self._chances, self._targets, self._weights
        self._best, residuals = _iterate(*chain, costs, self._values, count)
        self.shares = _spread(*chain, self._best, self.shares, count)
        rounding = ROUNDING * (self._unit + 1e-3 * np.abs(self._values).max())
        return float(residuals.min() - rounding), float(self.shares @ residuals)

    def refine(self, value: Callable[[FloatArray], FloatArray]) -> None:
        """Halve the boxes in which interpolation lowers the greedy policy's cost the most.

        `value` is a concave estimate of the optimal value, from points (n, 4) to shape (n,).
        """
        moves = len(self._actions)
        nodes, own = np.nonzero((self.shares[:, None] > SELDOM) & (self._best[:, None] == self._actions))
        edges = nodes * moves + own
        flows = self.shares[nodes] * self._chances[own]
        used, places = np.unique(self._targets[edges], return_inverse=True)
        weights = self._weights[edges]
        corners = self.points[self._targets[edges]]
        between = (weights * value(self.points[used])[places.reshape(weights.shape)]).sum(axis=1)
        errors = flows * np.maximum(value((weights[..., None] * corners).sum(axis=1)) - between, 0)

        cells, places = np.unique(self._cell_of[edges], return_inverse=True)
        spreads = self._cells.spreads(self._cell_of[edges], self._ticks[edges])
        by_axis = np.zeros((len(cells), SIZE))
        np.add.at(by_axis, places, errors[:, None] * spreads / (spreads.sum(axis=1, keepdims=True) + 1e-30))
        order = np.argsort(-by_axis.sum(axis=1))
        totals = by_axis.sum(axis=1)[order]
        chosen = order[totals.cumsum() - totals < REFINED_SHARE * totals.sum()]
        self._cells.halve(cells[chosen], by_axis[chosen].argmax(axis=1))
        self._connect(np.flatnonzero(self._cells.is_divided(self._cell_of)))

    def _connect(self, edges: IntArray) -> None:
        """Lead these edges to the corners of their boxes, and then the edges of any new corners too."""
        moves = len(self._actions)
        while len(edges):
            before = (self._weights[edges] * self._values[self._targets[edges]]).sum(axis=1)
            self._cell_of[edges] = self._cells.holding(self._ticks[edges])
            numbers, weights = self._cells.corners_of(self._cell_of[edges], self._ticks[edges])
            numbers[weights == 0] = 0
            distinct, firsts, places = np.unique(numbers, return_index=True, return_inverse=True)
            is_new = ~np.isin(distinct, self._numbers)
            count = len(self._numbers)
            self._add(distinct[is_new], before[firsts[is_new] // (SIZE + 1)])
            order = np.argsort(self._numbers)
            nodes = order[np.searchsorted(self._numbers, distinct, sorter=order)]
            self._targets[edges] = nodes[places.reshape(numbers.shape)]
            self._weights[edges] = weights
            edges = np.arange(count * moves, len(self._numbers) * moves)

    def _add(self, numbers: IntArray, values: FloatArray) -> None:
        """Append the corners with these grid numbers and first values. Their edges are not yet connected."""
        points = self._cells.points_of(numbers)
        following = self._means.following(points)[:, self._actions, self._outcomes].reshape(-1, SIZE)
        self._numbers = np.r_[self._numbers, numbers]
        self._values = np.r_[self._values, values]
        self.points = np.vstack([self.points, points])
        self.shares = np.r_[self.shares, 0 * values]
        self._ticks = np.vstack([self._ticks, self._cells.ticks_of(following)])
        self._cell_of = np.pad(self._cell_of, (0, len(following)))
        room = (0, len(following)), (0, 0)
        self._targets = np.pad(self._targets, room)
        self._weights = np.pad(self._weights, room)


@kernel(nogil=True)
def _iterate(
    actions: IntArray,
    chances: FloatArray,
    targets: NDArray[np.int32],
    weights: FloatArray,
    costs: FloatArray,
    values: FloatArray,
    count: int,
) -> tuple[IntArray, FloatArray]:
    """Relative Value Iteration on `values`. Returns the last greedy actions, and TU − U."""
    best = np.zeros(len(values), np.int64)
    residuals = np.zeros(len(values))
    q = np.zeros(costs.shape[1])
    for _ in range(count):
        for node in range(len(values)):
            for action in range(len(q)):
                q[action] = costs[node, action]
            for move in range(len(actions)):
                edge = node * len(actions) + move
                ahead = 0.0
                for corner in range(SIZE + 1):
                    ahead += weights[edge, corner] * values[np.uint32(targets[edge, corner])]
                q[actions[move]] += chances[move] * ahead
            best[node] = q.argmin()
            residuals[node] = q[best[node]] - values[node]
        for node in range(len(values)):
            values[node] += STEP * (residuals[node] - residuals[0])
    return best, residuals


@kernel(nogil=True)
def _spread(
    actions: IntArray,
    chances: FloatArray,
    targets: NDArray[np.int32],
    weights: FloatArray,
    best: IntArray,
    shares: FloatArray,
    count: int,
) -> FloatArray:
    """The distribution over the corners `count` slots after `shares`, under the actions `best`."""
    for _ in range(count):
        later = (1 - STEP) * shares
        for node in range(len(shares)):
            if shares[node] <= SELDOM**2:
                continue
            for move in range(len(actions)):
                if actions[move] == best[node]:
                    edge = node * len(actions) + move
                    flow = STEP * shares[node] * chances[move]
                    for corner in range(SIZE + 1):
                        later[targets[edge, corner]] += flow * weights[edge, corner]
        shares = later
    return shares
