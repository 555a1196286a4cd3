"""The product terms of the planner's relative value U, and their exact expectation after one slot.

    Σ_r c_r(v_tx) · Π_i factor_{r,i}(v_tx, v_i),    factor = exp(−rate)

`basis` has U's other terms. The coefficients c and the *rates* are fitted piecewise-linear functions, and no
rate is negative. Past the ends of their tables, ages count as the last one there.

Each receiver hears gossip over links of its own. So given the state, the action and whether the source
changes, the next ages are independent, and a product's expectation is the product of its factors'. Receivers
of one symmetry class, or *colour*, share their factors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env.features.levels import one_older
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.planner.basis import Basis, Weights

HIGHEST_RATE = 30.0  # So that no factor is 0, as the kernel divides by them.

u = np.uint64  # Unsigned indices let the loops over the products compile to SIMD.


class Products(NamedTuple):
    """The product terms as arrays for the kernel.

    The axis `product` holds each product twice. Its first half is for a slot in which the source stays as it
    is, and its second half for one in which it changes. Ages are those before that change, which
    comes after gossip or a delivery. A sample leaves v_tx at 0 in either half.

    Attributes:
        factors: `[v_tx, age, colour, product]`.
        sampled: The factors in a slot with a sample, `[age, colour, product]`.
        now: c, `[v_tx, product]`, for the first half alone.
        ahead: The next slot's c times the half's chance, `[v_tx, product]`. A last row is for a sample.
        colours: Each receiver's colour.
        edges, senders, chances: Receiver i hears `senders[edges[i]:edges[i + 1]]`, with those chances.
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
    """Tabulate the product terms for these weights."""
    alpha = basis.network.alpha
    links = basis.network.links
    rates = np.minimum(basis.rate_hats @ weights.rates, HIGHEST_RATE).astype(np.float32)
    rows, ages = rates.shape[:2]  # How many values of v_tx, and of a receiver's age, the tables have.
    factors = np.exp(-rates).reshape(rows, ages, len(basis.shares), -1)  # `shares` has one for each colour.
    later = one_older(rows)  # Each v_tx after a change of the source.
    older = one_older(ages)  # Each receiver's age after it.

    now = basis.grid.by_v_tx @ weights.products
    unchanged = np.vstack([now, now[0]])
    changed = np.vstack([now[later], now[0]])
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
    """Add the product terms of U to `values` (n,), and those of E[U(next state)] to `ahead` (n, N + 2).

    `states` has the shape (n, 1 + N), and `delivery` (N,) is the chance that a transmission arrives. Action 0
    idles, i transmits to receiver i, and N + 1 samples. Receivers gossip unless there is a transmission.
    """
    factors = products.factors
    sampled = products.sampled
    colours = products.colours
    rows, ages_count = factors.shape[:2]
    width = u(factors.shape[3])
    as_is = np.zeros(width)  # Each product if no receiver gets news. Later it is multiplied by its c.
    idling = np.zeros(width)  # Each term's expectation after gossip.
    sampling = np.zeros(width)  # The same after gossip and a sample.
    heard = np.zeros(width)  # For one receiver, Σ P(gossip gives it an age) · factor(that age).
    heard_sampling = np.zeros(width)
    ages = np.zeros(len(delivery), np.int64)
    all_miss = np.ones(ages_count)  # For one receiver, the chance that it hears no sender of each age.
    for row in range(len(states)):
        v_tx = min(states[row, 0], ages_count - 1)
        v_row = u(min(states[row, 0], rows - 1))
        for i in range(len(ages)):
            ages[i] = min(states[row, 1 + i], ages_count - 1)
        for r in range(width):
            as_is[r] = 1.0
            idling[r] = products.ahead[v_row, r]
            sampling[r] = products.ahead[rows, r]

        for i in range(len(ages)):
            own = u(ages[i])
            lowest = ages[i]
            colour = u(colours[i])
            for edge in range(u(products.edges[i]), u(products.edges[i + 1])):
                age = ages[u(products.senders[edge])]
                if age < ages[i]:
                    all_miss[u(age)] *= 1 - products.chances[edge]
                    lowest = min(lowest, age)
            for r in range(width):
                as_is[r] *= factors[v_row, own, colour, r]
                heard[r] = 0.0
                heard_sampling[r] = 0.0
            unheard = 1.0  # The chance that no sender fresher than `age` gets through.
            for age in range(u(lowest), own):
                hit = unheard * (1 - all_miss[age])
                all_miss[age] = 1.0
                unheard -= hit
                # The loop is empty for an age that gossip cannot give.
                for r in range(width if hit > 0 else u(0)):
                    heard[r] += hit * factors[v_row, age, colour, r]
                    heard_sampling[r] += hit * sampled[age, colour, r]
            for r in range(width):
                idling[r] *= heard[r] + unheard * factors[v_row, own, colour, r]
                sampling[r] *= heard_sampling[r] + unheard * sampled[own, colour, r]

        for r in range(u(products.now.shape[1])):
            values[row] += products.now[v_row, r] * as_is[r]
        if_lost = if_idle = if_sample = 0.0
        for r in range(width):
            as_is[r] *= products.ahead[v_row, r]
            if_lost += as_is[r]
            if_idle += idling[r]
            if_sample += sampling[r]
        ahead[row, 0] += if_idle
        ahead[row, len(ages) + 1] += if_sample
        # A transmission that arrives replaces one factor, by that of the age v_tx. No receiver is fresher.
        for i in range(len(ages)):
            own = u(ages[i])
            colour = u(colours[i])
            if_arrived = 0.0
            for r in range(width):
                if_arrived += as_is[r] / factors[v_row, own, colour, r] * factors[v_row, u(v_tx), colour, r]
            ahead[row, 1 + i] += if_lost + delivery[i] * (if_arrived - if_lost)
