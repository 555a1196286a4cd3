"""The planner's form of U: stale sets level by level, and a few products that tie the levels together.

    U(s) = g(v_tx) + Σ_S scale_S · φ_S(v_tx, min_{i ∈ S} v_i)
                   + Σ_r c_r(v_tx) · Π_i exp(−rate_{r,i}(v_tx, v_i))
    φ_S(v_tx, m) = Σ_{v_tx < k ≤ m} weight_S(v_tx, k − v_tx) · slope(k)

A term of φ pays for one set being stale at one level k, and `slope` is how fast the penalty rises from k on.
The products say what such a sum cannot: that a transmission serves one level at the expense of another, or
that a level's value is a curve in the number that are stale. Weights and rates are interpolated between
knots. Sets, and receivers, that look alike from within the network share theirs.
"""

from typing import Any, NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.features.knots import hats
from gossip_env.features.levels import Grid
from gossip_env.features.neighbourhoods import (
    EVERYONE,
    RECEIVER,
    Chains,
    Indices,
    Neighbourhoods,
    colours_of,
    neighbourhoods,
    numbered,
)
from gossip_env.network.parameters import costs_of, effective_cap
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.law.units import cost_unit
from oracle.planner.slopes import slopes_of

HIGHEST_AGE = 1_023
V_TX_KNOTS = (0, 1, 2, 3, 5, 9, 16)
LAG_KNOTS = (1, 2, 3, 4, 5, 7, 10, 15, 24, 40, 70, 130, 260, 520)
PRODUCTS = 32
MOST_TABLES, MOST_ENTRIES = 1_500, 2_000_000  # Of φ, and of the numbers in all tables of one kind.


class Sets(NamedTuple):
    """The sets as the kernels take them.

    Set s can hear `senders[edges[s]:edges[s + 1]]`, which are outside it.
    `misses` is the chance that none of such a sender's links into the set succeeds. `tables` says which φ
    each set has.
    """

    chains: Chains
    edges: Indices
    senders: Indices
    misses: FloatArray
    tables: Indices


class Weights(NamedTuple):
    """All that is fitted. The first axis of each is the knot.

    Attributes:
        levels: Of each φ, shape (knots, tables).
        v_tx: Of g, shape (knots,).
        rates: Shape (knots, colours · products).
        products: c, shape (knots, products). It is empty if U has no products.
    """

    levels: FloatArray
    v_tx: FloatArray
    rates: FloatArray = np.zeros((0, 0))
    products: FloatArray = np.zeros((0, 0))


class Basis:
    """All of U's form that follows from the network.

    Attributes:
        top: Ages are clipped here, and for the products at `product_top`.
        classes: For each table, the kind and radius of its sets, as a number.
        colours: Equal for receivers that look alike.
        shares: Of the total weight, for one receiver of each colour.
        steps: What each weight adds to φ, `[v_tx, m, knot]`.
        g_steps: The same for g, `[v_tx, knot]`.
        rate_hats: Each knot's part in a rate, `[v_tx, age, knot]`.
    """

    cost_unit = 1.0  # For those in older pickles.

    def __init__(self, network: Network) -> None:
        costs, links = costs_of(network), network.links
        self.network = network
        self.cost_unit = cost_unit(network)
        self.top = min(effective_cap(network), HIGHEST_AGE)
        self.grid = Grid(self.top, V_TX_KNOTS[-1] * network.samples, V_TX_KNOTS, LAG_KNOTS)
        slopes = slopes_of(network, self.top)
        self.steps = self.grid.level_steps(slopes)
        self.g_steps = np.cumsum(hats(np.arange(self.top + 1), LAG_KNOTS) * slopes[:, None], axis=0)

        labels = numbered(zip(network.delivery, costs.weights, costs.curve_of, strict=True))
        around = neighbourhoods(links, labels)
        tables = _tables(around, min(MOST_TABLES, MOST_ENTRIES // self.steps[..., 0].size))
        self.membership = around.membership()
        self.sets = Sets(around.chains, *_boundaries(self.membership, links), tables.astype(np.int32))
        self.classes = around.classes[np.unique(tables, return_index=True)[1]]
        self.scales = costs.weights[around.centres].mean(axis=1)
        self.scales[around.kinds == EVERYONE] = costs.weights.sum()

        self.colours = colours_of(links, labels)
        weights = costs.weights[np.unique(self.colours, return_index=True)[1]]
        self.shares = (weights + 1e-300) / (costs.weights + 1e-300).sum()
        self.product_top = int(
            np.clip(MOST_ENTRIES // (self.grid.rows * len(weights) * PRODUCTS), 1, self.top)
        )
        self.rate_hats = self.grid.lag_hats()[:, : self.product_top + 1]

    @property
    def work(self) -> int:
        """About the operations that one state's Q takes."""
        return len(self.sets.chains.members) + len(self.sets.senders) + PRODUCTS * self.network.receivers


def _tables(around: Neighbourhoods, most: int) -> IntArray:
    """Which φ each set has: one for each look of its centre, or for fewer if those would be too many."""
    of_receiver = around.kinds == RECEIVER
    for told_apart in (True, of_receiver, of_receiver & (around.radii == 0)):
        tables = numbered(zip(around.classes, np.where(told_apart, around.colours, -1), strict=True))
        if tables.max() < most:
            return tables
    return around.classes


def _boundaries(membership: Any, links: FloatArray) -> tuple[Indices, Indices, FloatArray]:
    """`Sets.edges`, `senders` and `misses`."""
    from scipy.sparse import csr_array

    logs = membership @ csr_array(np.log(np.maximum(1 - links, 1e-300)).T)
    logs = csr_array(logs - logs * membership)
    logs.eliminate_zeros()
    return logs.indptr.astype(np.int32), logs.indices.astype(np.int32), np.exp(logs.data)
