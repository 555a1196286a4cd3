"""The basis in which the planner approximates the relative value U of a state s = (v_tx, v_1, …, v_N).

    U(s) = g(v_tx) + Σ_S scale_S · φ_S(v_tx, min_{i ∈ S} v_i)
                   + Σ_r c_r(v_tx) · Π_i exp(−rate_{r,i}(v_tx, v_i))
    φ_S(v_tx, m) = Σ_{v_tx < k ≤ m} weight_S(v_tx, k − v_tx) · slope(k)

The sets S are balls in the gossip graph, and the set of all receivers. A term of φ is the cost of all of S
being stale at level k, and slope(k) is how fast the penalty rises from the age k on. The products, numbered
by r, express what such a sum cannot: that a transmission serves one level at the expense of another, or that
a level's value is not linear in the number of stale receivers.

All fitted functions are piecewise linear, with a parameter at each *knot*. Sets of one symmetry class share
their φ, which is called their *table*. Receivers of one symmetry class, or *colour*, share their rates,
except on a small network.
"""

from typing import Any, NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.features.levels import Grid
from gossip_env.features.neighbourhoods import (
    RECEIVER,
    Chains,
    Indices,
    colours_of,
    neighbourhoods,
    numbered,
)
from gossip_env.network.parameters import costs_of, effective_cap
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.law.units import cost_unit
from oracle.planner.slopes import TINY, slopes_of

HIGHEST_AGE = 1_023  # An older age counts as this, which bounds the size of the arrays.
V_TX_KNOTS = (0, 1, 2, 3, 5, 9, 16)  # Dense at the small ages, where a good policy spends its time.
LAG_KNOTS = (1, 2, 3, 4, 5, 7, 10, 15, 24, 40, 70, 130, 260, 520)  # Likewise.
PRODUCTS = 32  # More can fit U more closely, but each adds to the time of every Q.
# Up to this many receivers have rates of their own, so that a product can stand for one stretch of a ring.
# With more, or if all are interchangeable, that gains nothing.
MOST_OWN_RATES = 16
MOST_TABLES = 1_500  # Past this, symmetry classes share tables, which bounds the number of weights.
MOST_ENTRIES = 2_000_000  # In the array of all φ, and in that of all factors. It bounds their memory.


class Sets(NamedTuple):
    """The sets S, in the form that kernels take.

    Attributes:
        chains: Their members, as chains of nested sets.
        edges, senders: The receivers outside set s with a link into it are `senders[edges[s]:edges[s + 1]]`.
        misses: For each entry of `senders`, the chance that none of its links into the set succeeds.
        tables: The number of each set's φ.
    """

    chains: Chains
    edges: Indices
    senders: Indices
    misses: FloatArray
    tables: Indices


class Weights(NamedTuple):
    """The fitted parameters of U. The first axis of each array is the knot.

    Attributes:
        levels: Those of each φ, shape (knots, tables).
        v_tx: Those of g, shape (knots,).
        rates: Shape (knots, colours · products).
        products: The coefficients c, shape (knots, products). It is empty if U has no products.
    """

    levels: FloatArray
    v_tx: FloatArray
    rates: FloatArray = np.zeros((0, 0))
    products: FloatArray = np.zeros((0, 0))


class Basis:
    """Everything in U that follows from the network, and is not fitted.

    Attributes:
        top: Ages are clipped here, and in the products at `product_top`.
        steps: The features of φ, `[v_tx, m, knot]`, so that φ = steps @ weights.
        g_steps: The features of g, `[v_tx, knot]`.
        rate_hats: The features of a rate, `[v_tx, age, knot]`.
        membership: Which receivers each set holds, as a sparse array of shape (sets, N).
        scales: scale_S for each set.
        classes: For each table, a number for the kind and the band of radii of its sets.
        colours: A number for each receiver, equal for those that share their rates.
        shares: For each colour, one such receiver's share of all receivers' cost weights.
    """

    cost_unit = 1.0  # The default for instances from older pickles, which lack it.

    def __init__(self, network: Network) -> None:
        costs = costs_of(network)
        links = network.links
        self.network = network
        self.cost_unit = cost_unit(network)
        self.top = min(effective_cap(network), HIGHEST_AGE)
        self.grid = Grid(self.top, V_TX_KNOTS[-1] * network.samples, V_TX_KNOTS, LAG_KNOTS)
        slopes = slopes_of(network, self.top)
        self.steps = self.grid.level_steps(slopes)
        self.g_steps = self.grid.v_tx_steps(slopes)

        labels = labels_of(network)
        around = neighbourhoods(links, labels)
        most_tables = min(MOST_TABLES, MOST_ENTRIES // self.steps[..., 0].size)
        of_receiver = around.kinds == RECEIVER
        tables = around.split_classes([True, of_receiver, of_receiver & (around.radii == 0)], most_tables)
        self.membership = around.membership()
        self.sets = Sets(around.chains, *_boundaries(self.membership, links), tables.astype(np.int32))
        self.classes = around.classes[np.unique(tables, return_index=True)[1]]
        self.scales = around.scales(costs.weights)

        has_own_rates = network.receivers <= MOST_OWN_RATES and not network.symmetric
        self.colours = np.arange(network.receivers) if has_own_rates else colours_of(links, labels)
        weights = costs.weights[np.unique(self.colours, return_index=True)[1]]
        self.shares = (weights + TINY) / (costs.weights + TINY).sum()
        factors_per_age = self.grid.rows * len(weights) * PRODUCTS
        self.product_top = int(np.clip(MOST_ENTRIES // factors_per_age, 1, self.top))
        self.rate_hats = self.grid.lag_hats()[:, : self.product_top + 1]

    @property
    def work(self) -> int:
        """Roughly the number of operations that one state's Q takes."""
        return len(self.sets.chains.members) + len(self.sets.senders) + PRODUCTS * self.network.receivers


def labels_of(network: Network) -> IntArray:
    """A number for each receiver, equal for those with the same direct link and the same costs."""
    costs = costs_of(network)
    return numbered(zip(network.delivery, costs.weights, costs.curve_of, strict=True))


def _boundaries(membership: Any, links: FloatArray) -> tuple[Indices, Indices, FloatArray]:
    """The fields `edges`, `senders` and `misses` of `Sets`."""
    from scipy.sparse import csr_array

    logs = membership @ csr_array(np.log(np.maximum(1 - links, 1e-300)).T)
    logs = csr_array(logs - logs * membership)  # Senders inside the set cannot lower its least age.
    logs.eliminate_zeros()
    return logs.indptr.astype(np.int32), logs.indices.astype(np.int32), np.exp(logs.data)
