"""The basis in which the planner approximates the value V of a belief b over the receivers' hidden ages.

    V(b) = g(v_tx) + Σ_S Σ_{k > v_tx} weight_S(v_tx, k) · P(all of S is stale at level k) + zᵀ A z

The sets S are balls in the gossip graph, and the set of all receivers. That sum is the expectation of a
value of the true state, so it cannot express the cost of not knowing the state. The quadratic term can.

The vector z consists of *blocks*, and a last entry 1. A block encodes a number x by *ramps*, each of which
rises linearly from 0 to 1 as x goes from one knot to the next. Block 0 encodes v_tx, and block 1 the expected
least lag. With few receivers, each one's expected lag has a further block. With more, block 2 holds the mean
of their ramps, by their cost weights.

V is linear in its weights: those of g and weight_S, which are piecewise linear between knots, and A.
"""

from itertools import accumulate, pairwise, starmap
from typing import NamedTuple

import numpy as np

from gossip_env.beliefs.particles import HIGHEST_LAG
from gossip_env.features.knots import across, along, hats
from gossip_env.features.levels import Grid
from gossip_env.features.neighbourhoods import EVERYONE, RECEIVER, neighbourhoods, numbered
from gossip_env.network.parameters import Network, costs_of, effective_cap
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.basis import labels_of
from oracle.planner.slopes import TINY, slopes_of

V_TX_KNOTS = (0, 1, 2, 4, 9)  # All knots are dense at the small ages, where a good policy spends its time.
LAG_KNOTS = (1, 2, 3, 5, 9, 16, 32)
RAMP_KNOTS = (0, 0.2, 0.5, 1, 2, 4, 8, 16, 40)  # For expected lags, which need not be whole.
V_TX_RAMP_KNOTS = (0, 1, 2, 3, 4, 6, 9, 16, 40)
HIGHEST_V_TX = 16  # In weight_S a greater v_tx counts as this, which bounds the size of the arrays.
FEW_RECEIVERS = 3  # Up to this many have a block each. The size of A grows with the square of their number.
MOST_GROUPS = 1_500  # Past this, symmetry classes share groups, which bounds the size of the least squares.
PARTICLE_WORK = 600  # The budget for sets × words of 64 particles, to which the time of a Q is in proportion.
MOST_WORDS = 16  # The limit for small networks. More particles give less noise, and take longer.


class Parts(NamedTuple):
    """Where each kind of weight lies in the vector of all weights.

    The fit keeps all but `products` at 0 or above, since an older state is never better.

    Attributes:
        levels: Those of weight_S that a class of sets shares, at each knot of v_tx and the lag.
        groups: One more term of weight_S for each group of sets.
        v_tx: Those of g.
        products: The entries of A.
    """

    levels: slice
    groups: slice
    v_tx: slice
    products: slice


class Outline:
    """The structure of the basis. It stays the same when a learner's estimates of chances and costs change.

    Args:
        links: The strength of each gossip link, `[from, to]`, shape (N, N).
        labels: Numbers from 0 up, shape (N,), equal for receivers that are alike but for their links.
        top: Ages are clipped here.
        samples: Whether sampling is an action. If not, v_tx is always 0.

    Attributes:
        around: The sets S.
        words: A belief has 64 times this many particles.
        classes: Each set's class, which is its kind and its band of radii.
        groups: Each set's group, which is its symmetry class unless those are too many.
        tables: A number for each set, equal for those with the same class and group, and so the same weights.
        teams: The block of z for each receiver, shape (N,).
        knots: Those of each block's ramps, shape (blocks, ramps + 1).
        products: The two indices into z of each fitted entry of A, shape (2, products).
        parts: Where each kind of weight lies, among all `size` weights.
    """

    def __init__(self, links: FloatArray, labels: IntArray, top: int, samples: bool) -> None:
        self.top = top
        self.around = around = neighbourhoods(links, labels)
        self.words = int(np.clip(PARTICLE_WORK // len(around.kinds), 1, MOST_WORDS))
        self.grid = Grid(top, HIGHEST_V_TX * samples, V_TX_KNOTS, LAG_KNOTS)
        self.classes = around.classes
        of_receiver = around.kinds == RECEIVER
        masks = [True, of_receiver, of_receiver & (around.radii <= 1), of_receiver & (around.radii == 0)]
        self.groups = around.split_classes(masks, MOST_GROUPS)
        self.tables = numbered(zip(self.classes, self.groups, strict=True))

        receivers = len(links)
        self.teams = 2 + np.arange(receivers) if receivers <= FEW_RECEIVERS else np.full(receivers, 2)
        self.knots = np.array([V_TX_RAMP_KNOTS, *[RAMP_KNOTS] * self.teams.max()], dtype=np.float64)
        self.products = self._products(receivers, samples)

        self._contexts = self.grid.by_v_tx.shape[1]  # The number of knots in v_tx.
        self._lags = hats(np.arange(top + 1), LAG_KNOTS).shape[1]  # The number of knots in the lag.
        sizes = (
            (self.classes.max() + 1) * self._contexts * self._lags,
            self.groups.max() + 1,
            self._lags,
            self.products.shape[1],
        )
        self.parts = Parts(*starmap(slice, pairwise(accumulate(sizes, initial=0))))
        self.size = int(sum(sizes))

    def _products(self, receivers: int, samples: bool) -> IntArray:
        """The pairs of entries of z whose product is a feature.

        The ramps must be able to leave 0, and lie in different blocks or in the block that receivers share.
        """
        is_used = self.knots[:, :-1] < self.top
        is_used[0] &= samples
        is_used[1] &= receivers > 1  # A single receiver's lag is the least lag.
        used = np.flatnonzero(np.append(is_used, True))
        pairs = used[np.array(np.triu_indices(len(used)))[:, :-1]]  # The last pair would be the constant 1.
        block, other = pairs // is_used.shape[1]
        is_shared = (block == 2) & (receivers > FEW_RECEIVERS)
        return pairs[:, (block != other) | is_shared]

    def first_weights(self) -> FloatArray:
        """Initial weights (size,), as if a stale level lasted a few slots. Their policy keeps off the cap."""
        weights = np.zeros(self.size)
        by_class = weights[self.parts.levels].reshape(self.classes.max() + 1, -1)
        by_class[self.classes[(self.around.radii == 0) | (self.around.kinds == EVERYONE)]] = 2
        weights[self.parts.v_tx] = 8
        return weights

    def roughness(self, variances: FloatArray) -> FloatArray:
        """The matrix (size, size) of a penalty on the differences between neighbouring knots' weights.

        It is scaled by the features' `variances` (size,), so that it does not depend on their units.
        """
        penalty = np.zeros((self.size, self.size))
        levels, _, v_tx, _ = self.parts
        by_class = variances[levels].reshape(self.classes.max() + 1, -1).mean(axis=1)
        penalty[levels, levels] = np.kron(np.diag(by_class), across(self._contexts, self._lags))
        penalty[v_tx, v_tx] = variances[v_tx].mean() * along(self._lags)
        return penalty


def outline_of(network: Network) -> Outline:
    """The structure of the basis for a network whose parameters are all known."""
    top = min(effective_cap(network), HIGHEST_LAG)
    return Outline(network.links, labels_of(network), top, network.samples)


class Scales:
    """The part of the basis that depends on a network's costs.

    Attributes:
        slopes: How fast the penalty rises at each level from 0 to top. It scales that level's features.
        steps: The features of one stale level of a set, for its class's weights, `[v_tx, level, knot]`.
        v_tx_steps: The features of g, `[v_tx, knot]`.
        of_sets: The factor on each set's features, from the cost weights at its centre.
        shares: Each receiver's share of the cost weights in its block of z.
    """

    def __init__(self, outline: Outline, network: Network) -> None:
        weights = costs_of(network).weights
        self.slopes = slopes_of(network, outline.top)
        self.steps = np.diff(outline.grid.level_steps(self.slopes), axis=1, prepend=0)
        self.v_tx_steps = weights.sum() * outline.grid.v_tx_steps(self.slopes)
        self.of_sets = outline.around.scales(weights)
        self.shares = (weights + TINY) / np.bincount(outline.teams, weights + TINY)[outline.teams]
