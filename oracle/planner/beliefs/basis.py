"""The form of a belief's value, which is linear in its weights.

    V(b) = g(v_tx) + Σ_S Σ_k weight_S(v_tx, k) · P(S is wholly stale at level k) + zᵀ A z

The sets S are the balls of `features.neighbourhoods`. That sum is the mean of a value of the true state, and
cannot say what it costs not to know the state. The last term can: z holds ramps of v_tx, of the freshest
receiver's expected lag, and of each team's. A few receivers are each a team, and otherwise all are one.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from gossip_env.beliefs.particles import HIGHEST_LAG
from gossip_env.features.knots import across, along, hats
from gossip_env.features.levels import Grid
from gossip_env.features.neighbourhoods import EVERYONE, RECEIVER, colours_of, neighbourhoods, numbered
from gossip_env.network.parameters import Network, costs_of, effective_cap
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.slopes import slopes_of

V_TX_KNOTS, HIGHEST_V_TX = (0, 1, 2, 4, 9), 16
LAG_KNOTS = (1, 2, 3, 5, 9, 16, 32)
RAMP_KNOTS, V_TX_RAMP_KNOTS = (0, 0.2, 0.5, 1, 2, 4, 8, 16, 40), (0, 1, 2, 3, 4, 6, 9, 16, 40)
FEW_RECEIVERS, MOST_GROUPS = 3, 1_500
COPIES_WORK, MOST_WORDS = 600, 16


class Parts(NamedTuple):
    """Where each kind of weight lies. All but the products are held at 0 or above, as Lemma 2 asks."""

    levels: slice
    groups: slice
    v_tx: slice
    products: slice


class Outline:
    """All of the form that stays when a learner's estimates of the chances and the costs change.

    Args:
        links: How well each receiver hears each other, `[from, to]`.
        labels: Equal for receivers that are alike but for their links.
        top: The age past which no cost grows.

    Attributes:
        words: The copies that a belief has, in 64s. A small network can afford more.
        classes, groups: For each set. A class has a table of weights, and a group of like sets one more.
        tables: Equal for sets with the same class and group.
        teams: Each receiver's place in z, after those of v_tx and the freshest.
        knots: Of each team's ramps, shape (teams, ramps + 1).
        products: The two entries of z in each product, shape (2, products). Its last entry is 1.
    """

    def __init__(self, links: FloatArray, labels: IntArray, top: int, samples: bool) -> None:
        self.top, self.around, receivers = top, neighbourhoods(links, labels), len(links)
        around = self.around
        self.words = int(np.clip(COPIES_WORK // len(around.kinds), 1, MOST_WORDS))
        self.grid = Grid(top, HIGHEST_V_TX * samples, V_TX_KNOTS, LAG_KNOTS)
        self.classes, self.groups = around.classes, self._groups(colours_of(links, labels))
        self.tables = numbered(zip(self.classes, self.groups, strict=True))

        self.teams = 2 + np.arange(receivers) * (receivers <= FEW_RECEIVERS)
        self.knots = np.array([V_TX_RAMP_KNOTS, *[RAMP_KNOTS] * self.teams.max()], dtype=np.float64)
        is_used = (
            self.knots[:, :-1] < top * np.r_[samples, receivers > 1, [1] * (self.teams.max() - 1)][:, None]
        )
        used = np.flatnonzero(np.r_[is_used.ravel(), True])
        first, second = used[np.array(np.triu_indices(len(used)))[:, :-1]]
        team, other = first // is_used.shape[1], second // is_used.shape[1]
        self.products = np.array([first, second])[
            :, (team != other) | (team == 2) & (receivers > FEW_RECEIVERS)
        ]

        self._contexts, self._lags = self.grid.by_v_tx.shape[1], hats(np.arange(top + 1), LAG_KNOTS).shape[1]
        sizes = (
            (self.classes.max() + 1) * self._contexts * self._lags,
            self.groups.max() + 1,
            self._lags,
            self.products.shape[1],
        )
        self.parts = Parts(
            *(slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True))
        )
        self.size = int(sum(sizes))

    def _groups(self, colours: IntArray) -> IntArray:
        """One for each look of a set, or for fewer if those would be too many."""
        around, of_receiver = self.around, self.around.kinds == RECEIVER
        for told_apart in (
            True,
            of_receiver,
            of_receiver & (around.radii <= 1),
            of_receiver & (around.radii == 0),
        ):
            groups = numbered(zip(around.classes, np.where(told_apart, around.colours, -1), strict=True))
            if groups.max() < MOST_GROUPS:
                return groups
        return around.classes

    def first_weights(self) -> FloatArray:
        """Those of a policy that keeps away from the cap: a stale level is taken to last a few slots."""
        weights = np.zeros(self.size)
        by_class = weights[self.parts.levels].reshape(self.classes.max() + 1, -1)
        by_class[self.classes[(self.around.radii == 0) | (self.around.kinds == EVERYONE)]] = 2
        weights[self.parts.v_tx] = 8
        return weights

    def roughness(self, variances: FloatArray) -> FloatArray:
        """A penalty that draws neighbouring knots together, for features with these variances."""
        penalty, (levels, _, v_tx, _) = np.zeros((self.size, self.size)), self.parts
        by_class = variances[levels].reshape(self.classes.max() + 1, -1).mean(axis=1)
        penalty[levels, levels] = np.kron(np.diag(by_class), across(self._contexts, self._lags))
        penalty[v_tx, v_tx] = variances[v_tx].mean() * along(self._lags)
        return penalty


def outline_of(network: Network) -> Outline:
    """For one who knows all of the network."""
    costs = costs_of(network)
    labels = numbered(zip(network.delivery, costs.weights, costs.curve_of, strict=True))
    return Outline(network.links, labels, min(effective_cap(network), HIGHEST_LAG), network.samples)


class Scales:
    """The rest of the form, which follows from a network's costs.

    Attributes:
        slopes: What a level costs, for the levels 0 to top.
        steps: What a stale level adds to each of its class's weights, `[v_tx, level, knot]`.
        v_tx_steps: What each weight adds to g, `[v_tx, knot]`.
        of_sets: The weight of each set's centre.
        shares: Each receiver's in its team.
    """

    def __init__(self, outline: Outline, network: Network) -> None:
        around, weights = outline.around, costs_of(network).weights
        self.slopes = slopes_of(network, outline.top)
        self.steps = np.diff(outline.grid.level_steps(self.slopes), axis=1, prepend=0)
        each_level = hats(np.arange(outline.top + 1), LAG_KNOTS) * self.slopes[:, None]
        self.v_tx_steps = weights.sum() * each_level.cumsum(axis=0)
        self.of_sets = np.where(around.kinds == EVERYONE, weights.sum(), weights[around.centres].mean(axis=1))
        self.shares = (weights + 1e-300) / np.bincount(outline.teams, weights + 1e-300)[outline.teams]
