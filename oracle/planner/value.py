"""Evaluate the planner's approximate relative value U, and its exact one-step lookahead Q.

    U(s) = g(v_tx) + Σ_S scale_S · φ_S(v_tx, m_S) + product terms,    m_S = min_{i ∈ S} v_i
    Q(s, a) = cost(s, a) + E[U(next state)]

The sets S are balls in the gossip graph, and the set of all receivers, and `basis` defines their φ. Sets that
share one φ have the same *table*. Nested sets are stored as a *chain*, each as the members that it adds.

No next state is listed or sampled, since m_S moves simply. A transmission that reaches a member makes it
v_tx. Gossip lowers it to the age of the freshest outside sender that gets through. The source's change
commutes with both, so the expectation over it is taken first, in the arrays of φ.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossip_env.features.levels import one_older
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.planner.basis import Basis, Sets, Weights
from oracle.planner.products import Products, add_products, products_of

u = np.uint32  # Unsigned indices spare numba's check for negative ones.


class _Tables(NamedTuple):
    """φ and its expectations over the source's change, as arrays for the kernel.

    Attributes:
        now: φ, `[v_tx, m, table]`.
        stay: Its expectation in a slot without a sample, `[v_tx, m, table]`.
        sampled: Its expectation in a slot with a sample, `[m, table]`.
        scales: scale_S for each set.
        member_scales: The total scale of the sets that contain a receiver, `[receiver, table]`. A last row
            has that of all sets.
    """

    now: FloatArray
    stay: FloatArray
    sampled: FloatArray
    scales: FloatArray
    member_scales: FloatArray


class _Totals(NamedTuple):
    """The arrays of `_Tables`, summed over the sets with their scales, as if each had the least age m.

    `now` is `[v_tx, m]` and `sampled` is `[m]`. `stay` is `[v_tx, m, row of member_scales]`.
    """

    now: FloatArray
    stay: FloatArray
    sampled: FloatArray


class Value:
    """U and Q for given weights. U is shifted to be 0 in the all-zero state."""

    _products: Products | None = None

    def __init__(self, basis: Basis, weights: Weights) -> None:
        from scipy.sparse import csr_array

        self.basis = basis
        self.weights = weights
        network = basis.network
        alpha = network.alpha
        older = one_older(basis.top + 1)
        now = basis.steps @ weights.levels
        later = one_older(len(now))
        stay = (1 - alpha) * now + alpha * now[np.ix_(later, older)]
        sampled = (1 - alpha) * now[0] + alpha * now[0, older]
        by_table = csr_array((basis.scales, (np.arange(len(basis.scales)), basis.sets.tables)))
        member_scales = np.vstack([(basis.membership.T @ by_table).toarray(), by_table.sum(axis=0)])
        self._tables = _Tables(now, stay, sampled, basis.scales, member_scales)
        if weights.products.size:
            self._products = products_of(basis, weights)
        self._delivery = network.delivery
        self._action_costs = network.action_costs

        # g takes up the shift, which is found by evaluating U without g.
        self._g = self._g_stay = np.zeros(basis.top + 1)
        at_zero = self.u_and_q(np.zeros((1, 1 + network.receivers), dtype=np.int64))[0]
        self._g = basis.g_steps @ weights.v_tx - at_zero
        self._g_stay = (1 - alpha) * self._g + alpha * self._g[older * network.samples]

    def u_and_q(self, states: IntArray) -> tuple[FloatArray, FloatArray]:
        """U (n,) and Q (n, actions), for states of shape (n, 1 + N)."""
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
        now, stay, sampled, _, member_scales = self._tables
        return _Totals(now @ member_scales[-1], stay @ member_scales.T, sampled @ member_scales[-1])


@kernel(fastmath=True, nogil=True)
def _expect(
    sets: Sets, tables: _Tables, totals: _Totals, delivery: FloatArray, states: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The sum over the sets in U, shape (n,), and its expectation after each action, shape (n, N + 2).

    Action 0 idles, i transmits to receiver i, and N + 1 samples. The sums start from `totals`, as if every
    set held a freshest receiver. Each set that does not then adds its excess. A chain's sets are nested, so
    it is followed only up to the first one that does.
    """
    members, ends, starts = sets.chains
    receivers = len(delivery)
    values = np.zeros(len(states))
    ahead = np.zeros((len(states), receivers + 2))
    all_miss = np.ones(tables.now.shape[1])  # For one set, the chance that it hears no sender of each age.
    excess = np.zeros(len(sets.tables))
    served = np.zeros(receivers)  # How far a delivery to each receiver lowers the expectation.
    for row in range(len(states)):
        v_tx = states[row, 0]
        ages = states[row, 1:]
        least = ages.min()
        v_row = min(v_tx, len(tables.now) - 1)
        now = tables.now[v_row]
        stay = tables.stay[v_row]
        sampled = tables.sampled
        value = totals.now[v_row, least]
        staying = totals.stay[v_row, least, receivers]  # The expectation if no receiver gets news.
        sampling = totals.sampled[least]  # The same with a sample.
        gossip = gossip_sampling = 0.0  # How far gossip lowers those two.
        for i in range(receivers):
            served[i] = totals.stay[v_row, least, i] - totals.stay[v_row, v_tx, i]
        for chain in range(len(starts) - 1):
            m = len(all_miss)
            last = np.int64(starts[chain])
            for s in range(u(starts[chain]), u(starts[chain + 1])):
                for k in range(u(ends[s]), u(ends[s + 1])):
                    m = min(m, ages[u(members[k])])
                if m == least:
                    break
                table = u(sets.tables[s])
                scale = tables.scales[s]
                last = np.int64(s) + 1
                lowest = m
                excess[s] = scale * (stay[u(m), table] - stay[u(least), table])
                value += scale * (now[u(m), table] - now[u(least), table])
                sampling += scale * (sampled[u(m), table] - sampled[u(least), table])
                for edge in range(u(sets.edges[s]), u(sets.edges[s + 1])):
                    age = ages[u(sets.senders[edge])]
                    if age < m:
                        all_miss[u(age)] *= sets.misses[edge]
                        lowest = min(lowest, age)
                # From here on, `scale` includes the chance that no sender fresher than `age` got through.
                for age in range(lowest, m):
                    hit = scale * (1 - all_miss[u(age)])
                    gossip += hit * (stay[u(m), table] - stay[u(age), table])
                    gossip_sampling += hit * (sampled[u(m), table] - sampled[u(age), table])
                    scale -= hit
                    all_miss[u(age)] = 1.0
            outward = 0.0  # A member is in its own set and in all later ones.
            for s in range(last - 1, starts[chain] - 1, -1):
                outward += excess[u(s)]
                for k in range(u(ends[u(s)]), u(ends[u(s + 1)])):
                    served[u(members[k])] += outward
            staying += outward
        values[row] = value
        ahead[row, 0] = staying - gossip
        ahead[row, -1] = sampling - gossip_sampling
        for i in range(receivers):
            ahead[row, 1 + i] = staying - delivery[i] * served[i]
    return values, ahead
