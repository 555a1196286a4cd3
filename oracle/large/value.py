"""U and its exact Q, for the form in `basis`.

A set's least age moves simply. A transmission to a member makes it v_tx, with that member's p. Gossip makes
it the age of the freshest outside sender that gets through. The source's change commutes with both, so it is
averaged first, into tables W. No next state is ever listed or sampled.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.network import costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.large.basis import Basis, Sets, Weights

u = np.uint32  # Unsigned indices spare numba's check for negative ones.


class _Tables(NamedTuple):
    """φ now, and its mean after the change without and with a sample, each `[v_tx, m, class]`.

    `holding` is the total scale of each class's sets, `[receiver, class]`, among those that hold the
    receiver. Its last row is for all sets.
    """

    now: FloatArray
    stay: FloatArray
    sampled: FloatArray
    scales: FloatArray
    holding: FloatArray


class Value:
    """The U of some weights."""

    def __init__(self, basis: Basis, weights: Weights) -> None:
        from scipy.sparse import csr_array

        self.basis, self.weights, network = basis, weights, basis.network
        alpha, older = network.alpha, np.minimum(np.arange(basis.top + 1) + 1, basis.top)
        now = np.stack(
            [basis.steps[curve] @ own for curve, own in zip(basis.class_curves, weights.levels, strict=True)],
            -1,
        )
        later = now[np.minimum(np.arange(len(now)) + 1, len(now) - 1)]
        stay = (1 - alpha) * now + alpha * later[:, older]
        sampled = (1 - alpha) * now[0] + alpha * now[0, older]
        scales = basis.scales * weights.factors[basis.groups]
        by_class = csr_array((scales, (np.arange(len(scales)), basis.sets.classes)))
        holding = np.vstack([(basis.membership.T @ by_class).toarray(), by_class.sum(axis=0)])
        self._tables = _Tables(now, np.ascontiguousarray(stay), sampled, scales, holding)
        self._g = basis.g_steps @ weights.v_tx
        self._g_stay = ((1 - alpha) * self._g + alpha * self._g[older]) * network.samples
        self._delivery, self._action_costs = network.delivery, network.action_costs

    def u_and_q(self, states: IntArray) -> tuple[FloatArray, FloatArray]:
        """U(s), and Q(s, a) = cost(s, a) + E[U(next state)]. Shapes (n,) and (n, actions)."""
        clipped = np.minimum(states, self.basis.top)
        values, ahead = _expect(self.basis.sets, self._tables, self._delivery, clipped)
        ahead[:, :-1] += self._g_stay[clipped[:, :1]]
        costs = costs_of(self.basis.network).of(states)[:, None] + self._action_costs
        return values + self._g[clipped[:, 0]], costs + ahead[:, : len(self._action_costs)]

    def gradient(self, states: IntArray) -> FloatArray:
        """U's derivative by the weights of the levels and of g, then by any log-factors. Shape (n, ·)."""
        basis, clipped = self.basis, np.minimum(states, self.basis.top)
        levels, factors = _derive(
            basis.sets, self._tables, basis.groups, basis.steps, basis.class_curves, clipped
        )
        return np.hstack(
            [
                levels.reshape(len(states), -1),
                basis.g_steps[clipped[:, 0]],
                factors[:, : None if basis.has_groups else 0],
            ]
        )


@kernel(fastmath=True, nogil=True)
def _expect(
    sets: Sets, tables: _Tables, delivery: FloatArray, states: IntArray
) -> tuple[FloatArray, FloatArray]:
    """The sets' part of U, and of E[U(next state)] for each of N + 2 actions.

    Each set is counted by its excess over the least age of all, so a chain ends at a receiver of that age.
    """
    (members, ends, starts), receivers = sets.chains, len(delivery)
    values, ahead = np.zeros(len(states)), np.zeros((len(states), receivers + 2))
    all_miss, gains, served = np.ones(tables.now.shape[1]), np.zeros(len(sets.classes)), np.zeros(receivers)
    for row in range(len(states)):
        v_tx, ages = states[row, 0], states[row, 1:]
        least, context = ages.min(), min(v_tx, len(tables.now) - 1)
        now, stay, sampled = tables.now[context], tables.stay[context], tables.sampled
        value = staying = sampling = gossip = gossip_sampling = 0.0
        served[:] = 0
        for kind in range(now.shape[1]):
            value += tables.holding[-1, kind] * now[least, kind]
            staying += tables.holding[-1, kind] * stay[least, kind]
            sampling += tables.holding[-1, kind] * sampled[least, kind]
            for i in range(receivers if least > v_tx else 0):
                served[i] += tables.holding[i, kind] * (stay[least, kind] - stay[v_tx, kind])
        for chain in range(len(starts) - 1):
            m, last = len(all_miss), np.int64(starts[chain])
            for s in range(u(starts[chain]), u(starts[chain + 1])):
                for k in range(u(ends[s]), u(ends[s + 1])):
                    m = min(m, ages[u(members[k])])
                if m == least:
                    break
                c, scale, last, lowest = u(sets.classes[s]), tables.scales[s], np.int64(s) + 1, m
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


@kernel(fastmath=True, nogil=True)
def _derive(
    sets: Sets, tables: _Tables, groups: IntArray, steps: FloatArray, curves: IntArray, states: IntArray
) -> tuple[FloatArray, FloatArray]:
    """By the levels' weights, (n, classes, knots), and by the groups' log-factors, (n, groups)."""
    members, ends, starts = sets.chains
    levels = np.zeros((len(states), len(curves), steps.shape[3]))
    factors = np.zeros((len(states), groups.max() + 1))
    at_age = np.zeros(tables.now.shape[1:])
    for row in range(len(states)):
        ages, context = states[row, 1:], min(states[row, 0], len(tables.now) - 1)
        for chain in range(len(starts) - 1):
            m = len(at_age)
            for s in range(u(starts[chain]), u(starts[chain + 1])):
                for k in range(u(ends[s]), u(ends[s + 1])):
                    m = min(m, ages[u(members[k])])
                at_age[u(m), u(sets.classes[s])] += tables.scales[s]
                factors[row, u(groups[s])] += tables.scales[s] * tables.now[context, u(m), u(sets.classes[s])]
        for m in range(ages.min(), ages.max() + 1):
            for c in range(len(curves)):
                if at_age[m, c]:
                    for knot in range(steps.shape[3]):
                        levels[row, c, knot] += at_age[m, c] * steps[curves[c], context, m, knot]
                    at_age[m, c] = 0
    return levels, factors
