"""The planner's form of U, which is linear in non-negative weights.

    U(s) = g(v_tx) + Σ_S scale_S · φ_class(S)(v_tx, min_{i ∈ S} v_i)
    φ(v_tx, m) = Σ_{v_tx < k ≤ m} weight(v_tx, k − v_tx) · slope(k)

So each term pays for one set being stale at one level k. `slope` is how fast the penalty rises from k on. The
weights are interpolated between a few knots, and g is built from its steps in the same way.
"""

from typing import Any, NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.features.knots import hats
from gossip_env.features.neighbourhoods import EVERYONE, RECEIVER, Chains, Indices, neighbourhoods, numbered
from gossip_env.model.costs import cost_table
from gossip_env.network import costs_of, effective_cap
from gossip_env.support.arrays import FloatArray, IntArray

HIGHEST_AGE, HIGHEST_V_TX = 1_023, 48
# Knots in v_tx and in k − v_tx: the fine ones where there are few classes.
FINE, COARSE = ((0, 1, 2, 3, 5, 8, 12), (1, 2, 3, 4, 6, 9, 14)), ((0, 1, 2, 5), (1, 2, 3, 5, 9, 16))
G_KNOTS = (1, 2, 3, 4, 6, 9, 14)
FEW_CLASSES, MOST_CLASSES, MOST_CURVES, MOST_GROUPS = 10, 32, 3, 600
LOOKAHEAD = 0.4 * 0.6 ** np.arange(40)  # A level lives on through later ones, at whose slopes it pays.


class Sets(NamedTuple):
    """The sets as the kernels take them.

    Set s can hear `senders[edges[s]:edges[s + 1]]`, which are outside it.
    `misses` is the chance that none of such a sender's links into the set succeeds.
    """

    chains: Chains
    edges: Indices
    senders: Indices
    misses: FloatArray
    classes: Indices


class Weights(NamedTuple):
    """Shapes (classes, knots), (g's knots,) and (groups,). A group's factor multiplies its sets' scales."""

    levels: FloatArray
    v_tx: FloatArray
    factors: FloatArray


class Basis:
    """All of U's form that follows from the network.

    Attributes:
        top: Ages are clipped here.
        groups: Sets of a class that do not look alike are in different groups, unless those would be too
            many.
        steps: What each weight adds to φ, `[curve, v_tx, m, knot]`.
        g_steps: The same for g, `[v_tx, knot]`.
    """

    def __init__(self, network: Network) -> None:
        costs, links = costs_of(network), network.links
        self.network, self.top = network, min(effective_cap(network), HIGHEST_AGE)
        around = neighbourhoods(
            links, numbered(zip(network.delivery, costs.weights, costs.curve_of, strict=True))
        )
        self.membership = around.membership()
        slopes = _slopes(network, self.top)
        apart = (around.kinds == RECEIVER) & (1 < len(costs.curves) <= MOST_CURVES)
        curves = np.where(apart, 1 + costs.curve_of[around.centres[:, 0]], 0)

        alike = numbered(zip(around.colours, around.bands, strict=True))
        classes = numbered(zip(around.kinds, around.bands, curves, strict=True))
        self.has_groups = bool(alike.max() >= MOST_CLASSES)
        classes = classes if self.has_groups else alike
        self.groups = _groups(around.colours, around.kinds, around.bands) if self.has_groups else 0 * classes
        self.class_curves = curves[np.unique(classes, return_index=True)[1]]

        worth = costs.weights * (slopes[1:].mean(axis=1)[costs.curve_of] / max(slopes[0].mean(), 1e-300))
        self.scales = np.where(apart, costs.weights[around.centres[:, 0]], worth[around.centres].mean(axis=1))
        self.scales[around.kinds == EVERYONE] = worth.sum()
        self.sets = Sets(around.chains, *_boundaries(self.membership, links), classes.astype(np.int32))

        ages = np.arange(self.top + 1)
        rows = ages[: 1 + HIGHEST_V_TX * network.samples]
        v_knots, lag_knots = FINE if len(self.class_curves) <= FEW_CLASSES else COARSE
        by_v_tx, by_lag = hats(rows, v_knots), hats(ages - rows[:, None], lag_knots)
        self.knots = by_v_tx.shape[-1], by_lag.shape[-1]
        step = (by_v_tx[:, None, :, None] * by_lag[:, :, None, :]).reshape(len(rows), len(ages), -1)
        self.steps = np.cumsum(step * slopes[: 1 + curves.max(), None, :, None], axis=2)
        self.g_steps = np.cumsum(hats(ages, G_KNOTS) * slopes[0][:, None], axis=0) * worth.sum()

    @property
    def work(self) -> int:
        """About the operations that one state's Q takes."""
        return len(self.sets.chains.members) + len(self.sets.senders)

    def first_weights(self) -> Weights:
        """Equal ones, of about the size at which a level lives for √N slots."""
        network, classes = self.network, len(self.class_curves)
        life = (network.receivers / max(network.alpha, 0.01)) ** 0.5
        level = life * self.scales[-1] / max(self.scales.sum(), 1e-300)
        shape = classes, self.steps.shape[-1]
        return Weights(
            np.full(shape, level), np.full(self.g_steps.shape[1], 1.5 * life), np.ones(self.groups.max() + 1)
        )


def _slopes(network: Network, top: int) -> FloatArray:
    """Each curve's coming rise at levels 0 to `top`, uncapped, after a first row with their weighted mean."""
    costs = cost_table(network.weights, network.penalty, network.receivers, top + len(LOOKAHEAD))
    curves = costs.curves[:, np.minimum(np.arange(top + len(LOOKAHEAD)), costs.curves.shape[1] - 1)]
    ahead = np.lib.stride_tricks.sliding_window_view(np.diff(curves), len(LOOKAHEAD), axis=1) @ LOOKAHEAD
    slopes = np.pad(ahead, ((0, 0), (1, 0)))
    shares = np.bincount(costs.curve_of, costs.weights + 1e-300, len(slopes))
    return np.vstack([shares @ slopes / shares.sum(), slopes])


def _groups(colours: IntArray, kinds: IntArray, bands: IntArray) -> IntArray:
    """As fine as `MOST_GROUPS` allows."""
    coarse, receivers = np.minimum((bands + 1) // 2, 3), np.where(kinds == RECEIVER, colours, -1)
    choices = (colours, bands), (colours, coarse), (receivers, coarse), (receivers, bands > 0), (kinds, bands)
    return next(found for keys in choices if (found := numbered(zip(*keys, strict=True))).max() < MOST_GROUPS)


def _boundaries(membership: Any, links: FloatArray) -> tuple[Indices, Indices, FloatArray]:
    """`Sets.edges`, `senders` and `misses`."""
    from scipy.sparse import csr_array

    logs = membership @ csr_array(np.log(np.maximum(1 - links, 1e-300)).T)
    logs = csr_array(logs - logs * membership)
    logs.eliminate_zeros()
    return logs.indptr.astype(np.int32), logs.indices.astype(np.int32), np.exp(logs.data)
