"""The products in U, and their exact mean after a slot.

Each receiver hears gossip over links of its own. So given the state, the next ages are independent, and a
product's mean is the product of its factors' means.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.planner.basis import Basis, Weights

HIGHEST_RATE = 30.0  # So that no factor is 0, as the kernel divides by them.

u = np.uint64  # Unsigned indices let the loops over the products compile to SIMD.


class Products(NamedTuple):
    """The last axis holds each product twice: if the source stays as it is, and if it changes.

    Attributes:
        factors: `[v_tx, age, colour, product]`.
        sampled: The same in a slot with a sample, `[age, colour, product]`.
        now: c, `[v_tx, product]`, for the first half alone.
        ahead: The next slot's c times its chance, `[v_tx, product]`, with a last row for a sample.
        edges, senders, chances: Receiver i hears `senders[edges[i]:edges[i + 1]]`.
    """

    factors: NDArray[np.float32]
    sampled: NDArray[np.float32]
    now: FloatArray
    ahead: FloatArray
    colours: IntArray
    edges: IntArray
    senders: IntArray
    chances: FloatArray


def products_of(basis: Basis, weights: Weights) -> Products:
    """The tables of some weights."""
    alpha, links = basis.network.alpha, basis.network.links
    rates = np.minimum(basis.rate_hats @ weights.rates, HIGHEST_RATE).astype(np.float32)
    rows, ages = rates.shape[:2]
    factors = np.exp(-rates).reshape(rows, ages, len(basis.shares), -1)
    later = np.minimum(np.arange(rows) + 1, rows - 1)
    older = np.minimum(np.arange(ages) + 1, ages - 1)

    now = basis.grid.by_v_tx @ weights.products
    unchanged, changed = np.vstack([now, now[0]]), np.vstack([now[later], now[0]])
    listeners, senders = np.nonzero(links.T)
    return Products(
        np.concatenate([factors, factors[np.ix_(later, older)]], axis=-1),
        np.concatenate([factors[0], factors[0, older]], axis=-1),
        now,
        np.hstack([(1 - alpha) * unchanged, alpha * changed]),
        basis.colours,
        np.searchsorted(listeners, np.arange(len(links) + 1)),
        np.ascontiguousarray(senders),
        links[senders, listeners],
    )


@kernel(fastmath=True, nogil=True)
def add_products(
    products: Products, delivery: FloatArray, states: IntArray, values: FloatArray, ahead: FloatArray
) -> None:
    """Add their part of U to `values` (n,), and of E[U(next state)] to `ahead` (n, N + 2)."""
    factors, sampled, colours = products.factors, products.sampled, products.colours
    (rows, ages_count), width = factors.shape[:2], u(factors.shape[3])
    as_is, idling, sampling = np.zeros(width), np.zeros(width), np.zeros(width)
    heard, heard_sampling = np.zeros(width), np.zeros(width)
    ages, all_miss = np.zeros(len(delivery), np.int64), np.ones(ages_count)
    for row in range(len(states)):
        v_tx, context = min(states[row, 0], ages_count - 1), u(min(states[row, 0], rows - 1))
        for i in range(len(ages)):
            ages[i] = min(states[row, 1 + i], ages_count - 1)
        for r in range(width):
            as_is[r], idling[r], sampling[r] = 1.0, products.ahead[context, r], products.ahead[rows, r]

        for i in range(len(ages)):
            own, lowest, colour = u(ages[i]), ages[i], u(colours[i])
            for edge in range(u(products.edges[i]), u(products.edges[i + 1])):
                age = ages[u(products.senders[edge])]
                if age < ages[i]:
                    all_miss[u(age)] *= 1 - products.chances[edge]
                    lowest = min(lowest, age)
            for r in range(width):
                as_is[r] *= factors[context, own, colour, r]
                heard[r], heard_sampling[r] = 0.0, 0.0
            unheard = 1.0
            for age in range(u(lowest), own):
                hit, all_miss[age] = unheard * (1 - all_miss[age]), 1.0
                unheard -= hit
                for r in range(width if hit > 0 else u(0)):
                    heard[r] += hit * factors[context, age, colour, r]
                    heard_sampling[r] += hit * sampled[age, colour, r]
            for r in range(width):
                idling[r] *= heard[r] + unheard * factors[context, own, colour, r]
                sampling[r] *= heard_sampling[r] + unheard * sampled[own, colour, r]

        for r in range(u(products.now.shape[1])):
            values[row] += products.now[context, r] * as_is[r]
        lost = idled = took = 0.0
        for r in range(width):
            as_is[r] *= products.ahead[context, r]
            lost, idled, took = lost + as_is[r], idled + idling[r], took + sampling[r]
        ahead[row, 0] += idled
        ahead[row, len(ages) + 1] += took
        for i in range(len(ages)):
            own, colour, arrived = u(ages[i]), u(colours[i]), 0.0
            for r in range(width):
                arrived += as_is[r] / factors[context, own, colour, r] * factors[context, u(v_tx), colour, r]
            ahead[row, 1 + i] += lost + delivery[i] * (arrived - lost)
