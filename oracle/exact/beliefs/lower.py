"""A cost that no policy beats: the optimum of a chain on the corners of `cells`.

After each slot, that chain puts the belief on a corner of its box, at random and with the same mean. The
optimal value is concave and rising, so this only flatters it (Lovejoy). As for any finite chain,
min(TU − U) is a lower bound for any U.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.exact.beliefs.cells import Cells
from oracle.exact.beliefs.means import SIZE, Means

STEP = 0.85  # Below 1, so that a policy which goes in cycles settles too.
SELDOM, REFINED_SHARE, ROUNDING = 1e-9, 0.9, 1e-9


class Corners:
    """The corners that can be reached from x = 0, which is the first. A move is an action with an outcome."""

    def __init__(self, means: Means, doublings: int, unit: float) -> None:
        self._unit = unit  # The network's `cost_unit`.
        self._means, self._cells = means, Cells(doublings)
        self._actions, self._outcomes = np.nonzero(means.chances)
        self._chances, moves = means.chances[self._actions, self._outcomes], len(self._actions)
        self._numbers, self._values, self.shares = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        self.points, self._ticks = np.zeros((0, SIZE)), np.zeros((0, SIZE))
        self._cell_of = np.zeros(0, np.int64)
        self._targets, self._weights = np.zeros((0, SIZE + 1), np.int32), np.zeros((0, SIZE + 1))
        self._add(np.zeros(1, np.int64), np.zeros(1))
        self._connect(np.arange(moves))
        self.shares[0], self._best = 1, np.zeros(0, np.int64)

    def sweep(self, count: int) -> tuple[float, float]:
        """Improve U and the shares of time. Returns the bound, and the most that this chain could prove."""
        costs = (self.points @ self._means.rises)[:, None] + self._means.action_costs
        chain = self._actions, self._chances, self._targets, self._weights
        self._best, residuals = _iterate(*chain, costs, self._values, count)
        self.shares = _spread(*chain, self._best, self.shares, count)
        rounding = ROUNDING * (self._unit + 1e-3 * np.abs(self._values).max())
        return float(residuals.min() - rounding), float(self.shares @ residuals)

    def refine(self, value: Callable[[FloatArray], FloatArray]) -> None:
        """Halve the boxes that flatter the greedy policy most, by this concave estimate of the value."""
        moves = len(self._actions)
        nodes, own = np.nonzero((self.shares[:, None] > SELDOM) & (self._best[:, None] == self._actions))
        edges, flows = nodes * moves + own, self.shares[nodes] * self._chances[own]
        used, places = np.unique(self._targets[edges], return_inverse=True)
        weights, corners = self._weights[edges], self.points[self._targets[edges]]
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
        """Lead these moves to the corners of their boxes, and those of new corners too."""
        moves = len(self._actions)
        while len(edges):
            before = (self._weights[edges] * self._values[self._targets[edges]]).sum(axis=1)
            self._cell_of[edges] = self._cells.holding(self._ticks[edges])
            numbers, weights = self._cells.corners_of(self._cell_of[edges], self._ticks[edges])
            numbers[weights == 0] = 0
            distinct, firsts, places = np.unique(numbers, return_index=True, return_inverse=True)
            is_new, count = ~np.isin(distinct, self._numbers), len(self._numbers)
            self._add(distinct[is_new], before[firsts[is_new] // (SIZE + 1)])
            order = np.argsort(self._numbers)
            nodes = order[np.searchsorted(self._numbers, distinct, sorter=order)]
            self._targets[edges], self._weights[edges] = nodes[places.reshape(numbers.shape)], weights
            edges = np.arange(count * moves, len(self._numbers) * moves)

    def _add(self, numbers: IntArray, values: FloatArray) -> None:
        points = self._cells.points_of(numbers)
        following = self._means.following(points)[:, self._actions, self._outcomes].reshape(-1, SIZE)
        self._numbers, self._values = np.r_[self._numbers, numbers], np.r_[self._values, values]
        self.points, self.shares = np.vstack([self.points, points]), np.r_[self.shares, 0 * values]
        self._ticks = np.vstack([self._ticks, self._cells.ticks_of(following)])
        self._cell_of = np.pad(self._cell_of, (0, len(following)))
        room = (0, len(following)), (0, 0)
        self._targets, self._weights = np.pad(self._targets, room), np.pad(self._weights, room)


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
    best, residuals, q = np.zeros(len(values), np.int64), np.zeros(len(values)), np.zeros(costs.shape[1])
    for _ in range(count):
        for node in range(len(values)):
            for action in range(len(q)):
                q[action] = costs[node, action]
            for move in range(len(actions)):
                edge, ahead = node * len(actions) + move, 0.0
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
    """The shares of time at each corner, so many slots later."""
    for _ in range(count):
        later = (1 - STEP) * shares
        for node in range(len(shares)):
            for move in range(len(actions) if shares[node] > SELDOM**2 else 0):
                edge, flow = node * len(actions) + move, STEP * shares[node] * chances[move]
                for corner in range(SIZE + 1 if actions[move] == best[node] else 0):
                    later[targets[edge, corner]] += flow * weights[edge, corner]
        shares = later
    return shares
