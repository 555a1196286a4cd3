"""Features of a state on a graph: how many sets of each kind are stale, at which levels.

The sets are the balls of `gossip_env.features.neighbourhoods`, from who hears whom alone. A set S is
stale at the levels v_tx < k ≤ min_{i ∈ S} v_i. The features f(s) have four parts:

    levels   for each class of sets, its stale levels, spread over knots in v_tx and k − v_tx
    groups   for the sets around one receiver, their stale levels: what sets that receiver apart
    v_tx     the levels at which the transmitter is stale too
    one

What serving receiver j *clears* is the first two parts again, over the sets that hold j.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from agents.shared.task import Task
from gossip_env.features.knots import across, along, hats
from gossip_env.features.neighbourhoods import RECEIVER, Chains, Indices, neighbourhoods, numbered
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel

HIGHEST_AGE, HIGHEST_V_TX = 255, 24
CONTEXT_KNOTS, LAG_KNOTS = (0, 1, 3), (1, 2, 4, 8, 16)  # In v_tx and in k − v_tx.
V_TX_KNOTS = (1, 2, 3, 4, 6, 9, 14)
FEW_SETS, MOST_TOLD_APART, NEAR = 16, 128, 1

u = np.uint32  # Unsigned indices spare numba's check for negative ones.


class Sets(NamedTuple):
    """The chains, each set's class and group, and what a stale level adds: `steps[v_tx, m, knot]`."""

    chains: Chains
    classes: Indices
    groups: Indices
    steps: FloatArray


class Levels:
    """The features for one graph.

    Attributes:
        size, cleared: The number of features in f, and in its first two parts.
    """

    def __init__(self, task: Task, graph: BoolArray) -> None:
        self.top, (chains, classes, groups) = min(task.v_max, HIGHEST_AGE), _balls(graph)
        self.class_count, self.group_count = int(classes.max()) + 1, int(groups.max()) + 1
        ages = np.arange(self.top + 1)
        rows = ages[: 1 + HIGHEST_V_TX * task.samples]
        by_v_tx, by_lag = hats(rows, CONTEXT_KNOTS), hats(ages - rows[:, None], LAG_KNOTS)
        steps = (by_v_tx[:, None, :, None] * by_lag[:, :, None, :]).reshape(len(rows), len(ages), -1)
        self.sets = Sets(chains, classes.astype(np.int32), groups.astype(np.int32), steps.cumsum(axis=1))
        self.v_tx_steps = hats(ages, V_TX_KNOTS).cumsum(axis=0)
        self.level_count = self.class_count * steps.shape[2]
        self.cleared = self.level_count + self.group_count
        self.size = self.cleared + self.v_tx_steps.shape[1] + 1
        self._roughness = across(by_v_tx.shape[-1], by_lag.shape[-1])

    def describe(self, states: IntArray, served: IntArray, views: IntArray) -> tuple[FloatArray, FloatArray]:
        """f in several views of each state, (n, views, size), and what serving clears, (n, cleared).

        Args:
            served: A receiver for each state, counted from 0, or −1 for none.
            views: Shape (n, views, 2): the v_tx to take, and what to add to the receivers' ages.
        """
        views = np.minimum(views, self.top)
        features, cleared = np.zeros((*views.shape[:2], self.size)), np.zeros((len(states), self.cleared))
        _describe(self.sets, self.class_count, np.minimum(states, self.top), served, views, features, cleared)
        features[..., self.cleared : -1], features[..., -1] = self.v_tx_steps[views[..., 0]], 1
        return features, cleared

    def of(self, states: IntArray) -> FloatArray:
        """f, shape (n, size)."""
        views = np.column_stack([states[:, 0], 0 * states[:, 0]])[:, None]
        return self.describe(states, np.full(len(states), -1), views)[0][:, 0]

    def prior(self, variances: FloatArray, smoothing: float, shrinkage: float) -> FloatArray:
        """A penalty on the weights of features with these variances: those of f, or of its first two parts.

        Neighbouring knots are drawn together, and what sets a receiver apart is drawn to 0.
        """
        levels, groups, v_tx = np.split(variances[: self.size - 1], [self.level_count, self.cleared])
        by_class = levels.reshape(self.class_count, -1).mean(axis=1)
        parts = [smoothing * np.kron(np.diag(by_class), self._roughness), shrinkage * np.diag(groups)]
        if len(variances) > self.cleared:
            parts += [smoothing * v_tx.mean() * along(len(v_tx)), np.zeros((1, 1))]
        return np.asarray(block_diag(*parts))


def _balls(graph: BoolArray) -> tuple[Chains, IntArray, IntArray]:
    around = neighbourhoods(graph.astype(np.float64), np.zeros(len(graph), dtype=np.int64))
    if len(around.kinds) <= FEW_SETS:
        return around.chains, np.arange(len(around.kinds)), 0 * around.kinds
    own = (around.kinds == RECEIVER) & (len(graph) <= MOST_TOLD_APART)
    groups = numbered(zip(np.where(own, around.centres[:, 0], -1), own * (around.radii > NEAR), strict=True))
    return around.chains, numbered(zip(around.kinds, around.bands, strict=True)), groups


@kernel(fastmath=True, nogil=True)
def _describe(
    sets: Sets,
    classes: int,
    states: IntArray,
    served: IntArray,
    views: IntArray,
    features: FloatArray,
    cleared: FloatArray,
) -> None:
    (members, ends, starts), (rows, ages_count, knots) = sets.chains, sets.steps.shape
    first_group, groups = classes * knots, cleared.shape[1] - classes * knots
    at_age, sizes, total = np.zeros((2, ages_count, classes)), np.zeros(groups), np.zeros(groups)
    for group in sets.groups:
        sizes[group] += 1
    for row in range(len(states)):
        v_tx, ages, total[:] = states[row, 0], states[row, 1:], 0
        for chain in range(len(starts) - 1):
            m, holds = ages_count, False
            for s in range(u(starts[chain]), u(starts[chain + 1])):
                for k in range(u(ends[s]), u(ends[s + 1])):
                    m, holds = min(m, ages[u(members[k])]), holds | (members[k] == served[row])
                at_age[0, u(m), u(sets.classes[s])] += 1
                total[u(sets.groups[s])] += m
                if holds:
                    at_age[1, u(m), u(sets.classes[s])] += 1
                    cleared[row, first_group + sets.groups[s]] += m - v_tx
        for view in range(views.shape[1]):
            for group in range(groups):
                features[row, view, first_group + group] = total[group] + sizes[group] * (
                    views[row, view, 1] - views[row, view, 0]
                )
        for m in range(ages.min(), ages.max() + 1):
            for c in range(classes):
                if at_age[0, m, c] == 0:
                    continue
                for view in range(views.shape[1]):
                    context = min(views[row, view, 0], rows - 1)
                    aged = min(m + views[row, view, 1], ages_count - 1)
                    for knot in range(u(knots)):
                        features[row, view, u(c * knots) + knot] += (
                            at_age[0, m, c] * sets.steps[context, aged, knot]
                        )
                for knot in range(u(knots if at_age[1, m, c] else 0)):
                    cleared[row, u(c * knots) + knot] += (
                        at_age[1, m, c] * sets.steps[min(v_tx, rows - 1), m, knot]
                    )
                at_age[0, m, c] = at_age[1, m, c] = 0
