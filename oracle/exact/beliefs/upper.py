"""An upper bound on the optimal average cost over beliefs: the cost of a finite-state controller.

A belief about two receivers' ages, which have no cap here, is summed up by a point x of four means:

    x = (v_tx, E[m] − v_tx, E[v_1 − m], E[v_2 − m]),    m = min(v_1, v_2)

A slot's *outcome* is whether the source changed and whether an arrival was acknowledged. Its chance depends
on the action alone. Given both, x moves linearly. `Means` holds those dynamics, and the costs.

The controller comes from point-based value iteration. Each node has an action, a next node for each outcome,
and a value that is linear in x (an α-vector) and is chosen to be the least at one point. The search may be
rough, as the controller's cost is then found exactly.
"""

from typing import Any, NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from oracle.exact.beliefs.means import OUTCOMES, SIZE, Means

STEP = 0.8  # A backup is damped, so that a policy which goes in cycles converges too.
POINTS_PER_CALL = 256  # Points are compared with all nodes in batches, which keeps the matrix small.
ROUNDING = 1e-9  # The relative allowance for floating-point error in the cost.


class Controller(NamedTuple):
    """A finite-state controller.

    Attributes:
        actions: Each node's action.
        following: The next node, `[node, outcome]`.
        slopes, heights: Node n has about the value slopes[n] · x + heights[n].
    """

    actions: IntArray
    following: IntArray
    slopes: FloatArray
    heights: FloatArray

    def nodes_for(self, points: FloatArray) -> IntArray:
        """The node with the least value at each point."""
        parts = np.array_split(points, 1 + len(points) // POINTS_PER_CALL)
        return np.concatenate([(part @ self.slopes.T + self.heights).argmin(axis=1) for part in parts])

    def value(self, points: FloatArray) -> FloatArray:
        nodes = self.nodes_for(points)
        return np.asarray((points * self.slopes[nodes]).sum(axis=1) + self.heights[nodes])


def first_controller(means: Means) -> Controller:
    """A controller to start from: one node, which idles. Its slopes are only a first guess."""
    following = np.zeros((1, OUTCOMES), np.int64)
    return Controller(np.zeros(1, np.int64), following, 4 * means.rises[None], np.zeros(1))


def improved(means: Means, last: Controller, points: FloatArray, count: int) -> Controller:
    """A controller with a node for each of `points` (n, 4), after `count` point-based backups from `last`.

    The first point should be x = 0: as in RVI, each backup subtracts its value from all values.
    """
    rows = np.arange(len(points))
    nodes = last.nodes_for(points)
    controller = last._replace(slopes=last.slopes[nodes], heights=last.heights[nodes])
    reached = means.following(points)  # The next x, [point, action, outcome, 4].
    is_possible = means.chances > 0
    following = np.zeros(reached.shape[:3], np.int64)  # The next node, [point, action, outcome].
    for _ in range(count):
        next_nodes = controller.nodes_for(reached[:, is_possible].reshape(-1, SIZE))
        following[:, is_possible] = next_nodes.reshape(len(points), -1)
        ahead = means.chances[..., None] * controller.slopes[following]
        slopes = means.rises + np.einsum("naoi,aoij->naj", ahead, means.matrices)
        by_outcome = means.chances * controller.heights[following] + (ahead * means.offsets).sum(axis=3)
        heights = means.action_costs + by_outcome.sum(axis=2)
        actions = ((slopes * points[:, None]).sum(axis=2) + heights).argmin(axis=1)
        slopes = slopes[rows, actions]
        heights = heights[rows, actions] - heights[0, actions[0]]
        controller = Controller(
            actions,
            following[rows, actions],
            controller.slopes + STEP * (slopes - controller.slopes),
            controller.heights + STEP * (heights - controller.heights),
        )
    return controller


def cost_of(means: Means, controller: Controller) -> float:
    """A bound on the controller's average cost from x = 0: that of its worst reachable closed class."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    nodes, outcomes = np.nonzero(means.chances[controller.actions])
    ends = controller.following[nodes, outcomes]
    count = len(controller.actions)
    graph = csr_array((np.ones(len(nodes)), (nodes, ends)), (count, count))
    reached = breadth_first_order(graph, int(controller.nodes_for(np.zeros((1, SIZE)))[0]))[0]
    classes = connected_components(graph, connection="strong")[1]
    closed = set(classes[reached]) - set(classes[nodes[classes[nodes] != classes[ends]]])
    return max(_cost_within(means, controller, np.flatnonzero(classes == one)) for one in closed)


def _cost_within(means: Means, controller: Controller, members: IntArray) -> float:
    """The average cost in the closed class of nodes `members`.

    It follows from the share of time at each node and from E[x · 1(node)], which both solve linear equations.
    """
    from scipy.sparse import coo_array, eye_array

    actions = controller.actions[members]
    count = len(members)
    nodes, outcomes = np.nonzero(means.chances[actions])
    ends = np.searchsorted(members, controller.following[members[nodes], outcomes])
    chances, matrices, offsets = (part[actions[nodes], outcomes] for part in means[:3])
    staying: Any = (eye_array(count) - coo_array((chances, (ends, nodes)), (count, count))).tocsc()
    shares = np.r_[1, _solved(staying[1:, 1:], -staying[1:, [0]].toarray()[:, 0])]
    shares /= shares.sum()

    moves, rows, columns = np.nonzero(matrices)
    entries = chances[moves] * matrices[moves, rows, columns]
    carried = coo_array(
        (entries, (SIZE * ends[moves] + rows, SIZE * nodes[moves] + columns)), (SIZE * count,) * 2
    )
    added = np.zeros((count, SIZE))
    np.add.at(added, ends, (shares[nodes] * chances)[:, None] * offsets)
    totals = _solved((eye_array(SIZE * count) - carried).tocsc(), added.ravel()).reshape(count, SIZE)
    cost = float(totals.sum(axis=0) @ means.rises + shares @ means.action_costs[actions])
    # A receiver that is never updated grows old without end, and then the equations have no such solution.
    return cost * (1 + ROUNDING) if np.isfinite(cost) and totals.min() >= -ROUNDING else np.inf


def _solved(matrix: Any, right: FloatArray) -> FloatArray:
    """The solution of a sparse linear system, or infinities if it is singular."""
    from scipy.sparse.linalg import splu

    try:
        return np.asarray(splu(matrix).solve(right)) if right.any() else right
    except RuntimeError:
        return np.full(len(right), np.inf)
