"""The kernels for a belief's features, its value V, and the expectation of V one slot ahead.

    V(b) = g(v_tx) + Σ_S Σ_{k > v_tx} weight_S(v_tx, k) · P(all of S is stale at level k) + zᵀ A z

`basis` defines this, and the caller adds g. The sets S are balls in the gossip graph, and the set of all
receivers. They come in nested *chains*, and those with the same weights share a *table*. z encodes v_tx and
the expected lags, and `quadratic` computes its term.

A belief is a set of particles, with a bit for each in words of 64. `stale[k, i]` marks those in which
receiver i's lag exceeds k. An array `lags` (2, N + 1) has a column for each receiver, and a last one for the
least lag. Its row 0 holds the expected lag, and row 1 the chance that the age is at the cap `top`.

The expectations over a transmission and the source's change are exact. That over gossip uses one draw for
each particle, independent of those with which the belief will be updated.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.beliefs.bit_masks import ALL, Words, count_bits, mixed
from gossip_env.beliefs.particles import Beliefs, ParticleModel, gossip
from gossip_env.features.levels import StaleSets
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel
from oracle.planner.beliefs.quadratic import Ramps as Ramps  # Pickles of earlier releases look for it here.
from oracle.planner.beliefs.quadratic import add_quadratic, dot, fill_z

u = np.uint64  # Unsigned indices spare numba's check for negative ones.


class Tables(NamedTuple):
    """V's weights and the costs, as arrays for the kernel.

    Attributes:
        now: weight_S, `[v_tx, level, table]`.
        stay: Its expectation over the source's change, in a slot without a sample.
        sampled: The same with a sample, `[level, table]`.
        by_member: `stay`, summed over the sets that contain each receiver, `[v_tx, level, receiver]`.
        totals: `now`, `stay` and `sampled`, summed over all sets, `[which, v_tx, level]`.
        rises: What each level adds to each receiver's cost, `[level, receiver]`.
        products: A, which is symmetric.
    """

    now: FloatArray
    stay: FloatArray
    sampled: FloatArray
    by_member: FloatArray
    totals: FloatArray
    rises: FloatArray
    products: FloatArray


@helper
def _stale_chances(
    sets: StaleSets, stale: Words, some_fresh: Words, left: Words, excess: FloatArray, ends: IntArray
) -> float:
    """Return the chance that all receivers are stale, at the level whose words are `stale` (N, words).

    `excess[s]` is filled with how far set s's chance is above that, times its scale. Along a chain that soon
    falls to 0. `ends[chain]` is filled with the first set at which it does, and from there on `excess` is not
    written. `some_fresh` and `left` are scratch space.
    """
    members, member_ends, starts = sets.chains
    receivers, words = stale.shape
    everyone = 0
    for word in range(words):
        all_stale = ALL
        for i in range(receivers):
            all_stale &= stale[i, word]
        some_fresh[word] = ~all_stale
        everyone = everyone + count_bits(all_stale)
    for chain in range(len(ends)):
        ends[chain] = starts[chain]
        for word in range(u(words)):
            left[word] = some_fresh[word]
        for s in range(u(starts[chain]), u(starts[chain + 1])):
            particles = 0
            for word in range(u(words)):
                for k in range(u(member_ends[s]), u(member_ends[s + 1])):
                    left[word] &= stale[u(members[k]), word]
                particles += count_bits(left[word])
            if particles == 0:
                break
            excess[s] = sets.scales[s] * particles / (64 * words)
            ends[chain] = s + u(1)
    return float(everyone / (64 * words))


@helper
def _add_level(stale: Words, everyone: float, is_top: bool, lags: FloatArray) -> None:
    """Add one level to `lags`, by E[lag] = Σ_k P(lag > k). `everyone` is the chance that all are stale."""
    receivers, words = stale.shape
    for i in range(receivers + 1):
        chance = everyone
        if i < receivers:
            chance = 0.0
            for word in range(words):
                chance += count_bits(stale[i, word]) / (64 * words)
        lags[0, i] += chance
        lags[1, i] = chance * is_top


@kernel(fastmath=True, nogil=True)
def level_sums(sets: StaleSets, ramps: Ramps, top: int, beliefs: Beliefs) -> tuple[FloatArray, FloatArray]:
    """Σ_S scale_S · P(all lags in S exceed k) for each table's sets, `[lane, k, table]`, and z."""
    lanes, depth, receivers, words = beliefs.stale.shape
    totals = np.bincount(sets.tables, sets.scales)
    sums = np.zeros((lanes, depth, len(totals)))
    z = np.zeros((lanes, ramps.knots[:, 1:].size + 1))
    excess = np.zeros(len(sets.tables))
    ends = np.zeros(len(sets.chains.starts) - 1, np.int64)
    some_fresh = np.zeros(words, np.uint64)
    left = np.zeros(words, np.uint64)
    for lane in range(lanes):
        v_tx = min(beliefs.seen[lane, 0], top)
        lags = np.zeros((2, receivers + 1))
        for k in range(beliefs.depths[lane]):
            everyone = _stale_chances(sets, beliefs.stale[lane, k], some_fresh, left, excess, ends)
            _add_level(beliefs.stale[lane, k], everyone, False, lags)
            for table in range(len(totals)):
                sums[lane, k, table] = everyone * totals[table]
            for chain in range(len(ends)):
                for s in range(u(sets.chains.starts[chain]), u(ends[chain])):
                    sums[lane, k, u(sets.tables[s])] += excess[s]
        fill_z(ramps, lags, v_tx, v_tx, 0, top, z[lane])
    return sums, z


@kernel(fastmath=True, nogil=True)
def look_ahead(
    model: ParticleModel, sets: StaleSets, ramps: Ramps, tables: Tables, beliefs: Beliefs
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return V (n,), its expectation after each action (n, N + 2), and the lags' expected cost (n,).

    Action 0 idles, i transmits to receiver i, and N + 1 samples. The terms that depend on v_tx alone are left
    out. Each level's sum starts as if only the set of everyone were stale, and each set then adds its excess.
    """
    lanes, _, receivers, words = beliefs.stale.shape
    members, member_ends, starts = sets.chains
    top = model.top
    values = np.zeros(lanes)
    ahead = np.zeros((lanes, receivers + 2))
    costs = np.zeros(lanes)
    excess = np.zeros(len(sets.tables))
    ends = np.zeros(len(starts) - 1, np.int64)
    some_fresh = np.zeros(words, np.uint64)
    left = np.zeros(words, np.uint64)
    gossiped = np.empty(beliefs.stale.shape[1:], np.uint64)  # One lane's particles after gossip.
    cleared = np.zeros(receivers)  # How far a delivery to each receiver lowers the expectation.
    lags = np.zeros((2, receivers + 1))
    gossiped_lags = np.zeros((2, receivers + 1))
    work = np.zeros((4, len(tables.products)))
    for lane in range(lanes):
        stale = beliefs.stale[lane]
        depth = beliefs.depths[lane]
        v_tx = min(beliefs.seen[lane, 0], top)
        row = min(v_tx, len(tables.now) - 1)
        # The sum over the sets now, and its expectations: without news, after gossip, and with a sample too.
        value = staying = idling = sampling = 0.0
        gossiped[:depth] = stale[:depth]
        cleared[:] = 0.0
        lags[:] = 0.0
        gossiped_lags[:] = 0.0
        gossip(model, stale, gossiped, depth, mixed(beliefs.keys[lane], -1 - 2**32))
        for k in range(depth):
            level = v_tx + 1 + k
            now = tables.now[row, level]
            stay = tables.stay[row, level]
            sampled = tables.sampled[level]
            everyone = _stale_chances(sets, stale[k], some_fresh, left, excess, ends)
            # This level's stale chances are what it adds to the expected lags.
            costs[lane] -= dot(tables.rises[level], lags[0])
            _add_level(stale[k], everyone, level == top, lags)
            costs[lane] += dot(tables.rises[level], lags[0])
            value += everyone * tables.totals[0, row, level]
            staying += everyone * tables.totals[1, row, level]
            for i in range(receivers):
                cleared[i] += everyone * tables.by_member[row, level, i]
            for chain in range(len(ends)):
                outward = 0.0  # A member is in its own set and in all later ones.
                for s in range(ends[chain] - 1, starts[chain] - 1, -1):
                    value += excess[u(s)] * now[u(sets.tables[u(s)])]
                    outward += excess[u(s)] * stay[u(sets.tables[u(s)])]
                    for member in range(u(member_ends[u(s)]), u(member_ends[u(s + 1)])):
                        cleared[u(members[member])] += outward
                staying += outward

            everyone = _stale_chances(sets, gossiped[k], some_fresh, left, excess, ends)
            _add_level(gossiped[k], everyone, level == top, gossiped_lags)
            idling += everyone * tables.totals[1, row, level]
            sampling += everyone * tables.totals[2, 0, level]
            for chain in range(len(ends)):
                for s in range(u(starts[chain]), u(ends[chain])):
                    idling += excess[s] * stay[u(sets.tables[s])]
                    sampling += excess[s] * sampled[u(sets.tables[s])]

        ahead[lane, 0] = idling
        ahead[lane, receivers + 1] = sampling
        for i in range(receivers):
            ahead[lane, 1 + i] = staying - model.delivery[i] * cleared[i]
        value += add_quadratic(model, ramps, tables.products, v_tx, lags, gossiped_lags, work, ahead[lane])
        values[lane] = value
    return values, ahead, costs
