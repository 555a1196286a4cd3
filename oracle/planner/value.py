"""U and its exact Q, for the form in `basis`.

A set's least age moves simply. A transmission to a member makes it v_tx, with that member's p. Gossip makes
it the age of the freshest outside sender that gets through. The source's change commutes with both, so it is
averaged first, into tables W. No next state is ever listed or sampled.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.planner.basis import Basis, Sets, Weights
from oracle.planner.products import Products, add_products, products_of

u = np.uint32  # Unsigned indices spare numba's check for negative ones.


class _Tables(NamedTuple):
    """φ now, and its mean after the change without and with a sample, each `[v_tx, m, table]`.

    `holding` is the total scale of each table's sets, `[receiver, table]`, among those that hold the
    receiver. Its last row is for all sets.
    """

    now: FloatArray
    stay: FloatArray
    sampled: FloatArray
    scales: FloatArray
    holding: FloatArray


class _Totals(NamedTuple):
    """The same three, summed as if every set had the least age m. `stay` is for each row of `holding`."""

    now: FloatArray
    stay: FloatArray
    sampled: FloatArray


class Value:
    """The U of some weights, which is 0 in the all-zero state."""

    _products: Products | None = None

    def __init__(self, basis: Basis, weights: Weights) -> None:
        from scipy.sparse import csr_array

        self.basis, self.weights, network = basis, weights, basis.network
        alpha, older = network.alpha, np.minimum(np.arange(basis.top + 1) + 1, basis.top)
        now = basis.steps @ weights.levels
        later = np.minimum(np.arange(len(now)) + 1, len(now) - 1)
        stay = (1 - alpha) * now + alpha * now[np.ix_(later, older)]
        sampled = (1 - alpha) * now[0] + alpha * now[0, older]
        by_table = csr_array((basis.scales, (np.arange(len(basis.scales)), basis.sets.tables)))
        holding = np.vstack([(basis.membership.T @ by_table).toarray(), by_table.sum(axis=0)])
        self._tables = _Tables(now, stay, sampled, basis.scales, holding)
        if weights.products.size:
            self._products = products_of(basis, weights)
        self._delivery, self._action_costs = network.delivery, network.action_costs

        self._g = self._g_stay = np.zeros(basis.top + 1)
        at_zero = self.u_and_q(np.zeros((1, 1 + network.receivers), dtype=np.int64))[0]
        self._g = basis.g_steps @ weights.v_tx - at_zero
        self._g_stay = (1 - alpha) * self._g + alpha * self._g[older * network.samples]

    def u_and_q(self, states: IntArray) -> tuple[FloatArray, FloatArray]:
        """U(s), and Q(s, a) = cost(s, a) + E[U(next state)]. Shapes (n,) and (n, actions)."""
        clipped = np.minimum(states, self.basis.top)
        values, ahead = _expect(self.basis.sets, self._tables, self._totals, self._delivery, clipped)
        if self._products is not None:
            add_products(self._products, self._delivery, clipped, values, ahead)
        ahead[:, :-1] += self._g_stay[clipped[:, :1]]
        ahead[:, -1] += self._g[0]
        costs = costs_of(self.basis.network).of(states)[:, None] + self._action_costs
        return values + self._g[clipped[:, 0]], costs + ahead[:, : len(self._action_costs)]

    @cached_property
    def _totals(self) -> _Totals:
        now, stay, sampled, _, holding = self._tables
        return _Totals(now @ holding[-1], stay @ holding.T, sampled @ holding[-1])


@kernel(fastmath=True, nogil=True)
def _expect(
    sets: Sets, tables: _Tables, totals: _Totals, delivery: FloatArray, states: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The sets' part of U, and of E[U(next state)] for each of N + 2 actions.

    Each set is counted by its excess over the least age of all, so a chain ends at a receiver of that age.
    """
    (members, ends, starts), receivers = sets.chains, len(delivery)
    values, ahead = np.zeros(len(states)), np.zeros((len(states), receivers + 2))
    all_miss, gains, served = np.ones(tables.now.shape[1]), np.zeros(len(sets.tables)), np.zeros(receivers)
    for row in range(len(states)):
        v_tx, ages = states[row, 0], states[row, 1:]
        least, context = ages.min(), min(v_tx, len(tables.now) - 1)
        now, stay, sampled = tables.now[context], tables.stay[context], tables.sampled
        value, staying = totals.now[context, least], totals.stay[context, least, receivers]
        sampling, gossip, gossip_sampling = totals.sampled[least], 0.0, 0.0
        for i in range(receivers):
            served[i] = totals.stay[context, least, i] - totals.stay[context, v_tx, i]
        for chain in range(len(starts) - 1):
            m, last = len(all_miss), np.int64(starts[chain])
            for s in range(u(starts[chain]), u(starts[chain + 1])):
                for k in range(u(ends[s]), u(ends[s + 1])):
                    m = min(m, ages[u(members[k])])
                if m == least:
                    break
                c, scale, last, lowest = u(sets.tables[s]), tables.scales[s], np.int64(s) + 1, m
                gains[s] = scale * (stay[u(m), c] - stay[u(least), c])
                value += scale * (now[u(m), c] - now[u(least), c])
                sampling += scale * (sampled[u(m), c] - sampled[u(least), c])
                for edge in range(u(sets.edges[s]), u(sets.edges[s + 1])):
                    age = ages[u(sets.senders[edge])]
                    if age < m:
                        all_miss[u(age)] *= sets.misses[edge]
                        lowest = min(lowest, age)
                # `scale` takes on the chance that no fresher sender got through.
                for age in range(lowest, m):
                    hit = scale * (1 - all_miss[u(age)])
                    gossip += hit * (stay[u(m), c] - stay[u(age), c])
                    gossip_sampling += hit * (sampled[u(m), c] - sampled[u(age), c])
                    scale, all_miss[u(age)] = scale - hit, 1.0
            outward = 0.0  # A member is in its own set and in all later ones.
            for s in range(last - 1, starts[chain] - 1, -1):
                outward += gains[u(s)]
                for k in range(u(ends[u(s)]), u(ends[u(s + 1)])):
                    served[u(members[k])] += outward
            staying += outward
        values[row], ahead[row, 0], ahead[row, -1] = value, staying - gossip, sampling - gossip_sampling
        for i in range(receivers):
            ahead[row, 1 + i] = staying - delivery[i] * served[i]
    return values, ahead
