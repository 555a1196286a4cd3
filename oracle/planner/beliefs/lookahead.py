"""The kernels behind a belief's value, its features and its Q. `form` says what they are.

A transmission's effect on a belief is exact, and so is the source's. Gossip is played once in the copies,
with draws that the belief itself will not use.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.beliefs.bit_masks import ALL, Words, count_bits, mixed
from gossip_env.beliefs.particles import Beliefs, Model, gossip
from gossip_env.features.levels import StaleSets
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

u = np.uint64  # Unsigned indices spare numba's check for negative ones.


class Ramps(NamedTuple):
    """What makes z. The fields are `Outline`'s and `Scales`'."""

    knots: FloatArray
    teams: IntArray
    shares: FloatArray


class Tables(NamedTuple):
    """The weight of a stale level now, and its mean after the change without and with a sample.

    Attributes:
        now, stay: `[v_tx, level, table]`.
        sampled: `[level, table]`.
        holding: `stay`, summed over the sets that hold each receiver, `[v_tx, level, receiver]`.
        totals: All three, summed over all sets, `[which, v_tx, level]`.
        rises: Of each receiver's cost, `[level, receiver]`.
        products: A, which is symmetric.
    """

    now: FloatArray
    stay: FloatArray
    sampled: FloatArray
    holding: FloatArray
    totals: FloatArray
    rises: FloatArray
    products: FloatArray


@helper
def _count(
    sets: StaleSets, stale: Words, some_fresh: Words, left: Words, excess: FloatArray, ends: IntArray
) -> float:
    """The chance that everyone is stale at one level. Fills `excess` with how far each set's is above that.

    A chain's excess soon falls to 0, and `ends` is filled with the first set at which it does.
    """
    (members, member_ends, starts), (receivers, words) = sets.chains, stale.shape
    everyone = 0
    for word in range(words):
        all_stale = ALL
        for i in range(receivers):
            all_stale &= stale[i, word]
        some_fresh[word], everyone = ~all_stale, everyone + count_bits(all_stale)
    for chain in range(len(ends)):
        ends[chain] = starts[chain]
        for word in range(u(words)):
            left[word] = some_fresh[word]
        for s in range(u(starts[chain]), u(starts[chain + 1])):
            copies = 0
            for word in range(u(words)):
                for k in range(u(member_ends[s]), u(member_ends[s + 1])):
                    left[word] &= stale[u(members[k]), word]
                copies += count_bits(left[word])
            if copies == 0:
                break
            excess[s], ends[chain] = sets.scales[s] * copies / (64 * words), s + u(1)
    return float(everyone / (64 * words))


@helper
def _add_level(stale: Words, everyone: float, is_top: bool, lags: FloatArray) -> None:
    """`lags[0]` is each receiver's expected lag, then the freshest's. `lags[1]` is the chance of `top`."""
    receivers, words = stale.shape
    for i in range(receivers + 1):
        chance = everyone
        if i < receivers:
            chance = 0.0
            for word in range(words):
                chance += count_bits(stale[i, word]) / (64 * words)
        lags[0, i], lags[1, i] = lags[0, i] + chance, chance * is_top


@helper
def _add_ramps(ramps: Ramps, team: int, point: float, times: float, z: FloatArray) -> None:
    count = ramps.knots.shape[1] - 1
    for r in range(count):
        low, high = ramps.knots[team, r], ramps.knots[team, r + 1]
        if point <= low:
            break
        z[team * count + r] += times * min((point - low) / (high - low), 1.0)


@helper
def _grown(lag: float, at_top: float, v_tx: int, next_v_tx: int, change: int, top: int) -> float:
    """An expected lag after the source's change."""
    return lag + v_tx - next_v_tx + (change * (1 - at_top) if v_tx < top else 0.0)


@helper
def _fill(
    ramps: Ramps, lags: FloatArray, v_tx: int, next_v_tx: int, change: int, top: int, z: FloatArray
) -> None:
    receivers = len(ramps.teams)
    for a in range(len(z)):
        z[a] = a == len(z) - 1
    _add_ramps(ramps, 0, next_v_tx, 1.0, z)
    for i in range(receivers + 1):
        lag = _grown(lags[0, i], lags[1, i], v_tx, next_v_tx, change, top)
        _add_ramps(
            ramps, ramps.teams[i] if i < receivers else 1, lag, ramps.shares[i] if i < receivers else 1.0, z
        )


@helper
def _times(matrix: FloatArray, z: FloatArray, product: FloatArray) -> float:
    """zᵀ A z, with A z left in `product`. Most of z is 0."""
    for b in range(u(len(z))):
        product[b] = 0.0
    for a in range(u(len(z))):
        for b in range(u(len(z)) if z[a] else u(0)):
            product[b] += z[a] * matrix[a, b]
    return _dot(z, product)


@helper
def _dot(left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for a in range(u(len(left))):
        total += left[a] * right[a]
    return total


@kernel(fastmath=True, nogil=True)
def level_sums(sets: StaleSets, ramps: Ramps, top: int, beliefs: Beliefs) -> tuple[FloatArray, FloatArray]:
    """Each table's scaled chances of being stale, `[lane, k, table]`, and z."""
    lanes, depth, receivers, words = beliefs.stale.shape
    totals = np.bincount(sets.tables, sets.scales)
    sums, z = np.zeros((lanes, depth, len(totals))), np.zeros((lanes, ramps.knots[:, 1:].size + 1))
    excess, ends = np.zeros(len(sets.tables)), np.zeros(len(sets.chains.starts) - 1, np.int64)
    some_fresh, left = np.zeros(words, np.uint64), np.zeros(words, np.uint64)
    for lane in range(lanes):
        v_tx, lags = min(beliefs.seen[lane, 0], top), np.zeros((2, receivers + 1))
        for k in range(beliefs.depths[lane]):
            everyone = _count(sets, beliefs.stale[lane, k], some_fresh, left, excess, ends)
            _add_level(beliefs.stale[lane, k], everyone, False, lags)
            for table in range(len(totals)):
                sums[lane, k, table] = everyone * totals[table]
            for chain in range(len(ends)):
                for s in range(u(sets.chains.starts[chain]), u(ends[chain])):
                    sums[lane, k, u(sets.tables[s])] += excess[s]
        _fill(ramps, lags, v_tx, v_tx, 0, top, z[lane])
    return sums, z


@kernel(fastmath=True, nogil=True)
def look_ahead(
    model: Model, sets: StaleSets, ramps: Ramps, tables: Tables, beliefs: Beliefs
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """V, its mean after each of N + 2 actions, and the expected cost of the lags. All leave out g."""
    lanes, _, receivers, words = beliefs.stale.shape
    (members, member_ends, starts), top = sets.chains, model.top
    values, ahead, costs = np.zeros(lanes), np.zeros((lanes, receivers + 2)), np.zeros(lanes)
    excess, ends = np.zeros(len(sets.tables)), np.zeros(len(starts) - 1, np.int64)
    some_fresh, left = np.zeros(words, np.uint64), np.zeros(words, np.uint64)
    gossiped, cleared = np.empty(beliefs.stale.shape[1:], np.uint64), np.zeros(receivers)
    lags, later_lags = np.zeros((2, receivers + 1)), np.zeros((2, receivers + 1))
    work = np.zeros((4, len(tables.products)))
    for lane in range(lanes):
        stale, depth, v_tx = beliefs.stale[lane], beliefs.depths[lane], min(beliefs.seen[lane, 0], top)
        row, value, staying, idling, sampling = min(v_tx, len(tables.now) - 1), 0.0, 0.0, 0.0, 0.0
        gossiped[:depth], cleared[:], lags[:], later_lags[:] = stale[:depth], 0.0, 0.0, 0.0
        gossip(model, stale, gossiped, depth, mixed(beliefs.keys[lane], -1 - 2**32))
        for k in range(depth):
            level = v_tx + 1 + k
            now, stay, sampled = tables.now[row, level], tables.stay[row, level], tables.sampled[level]
            everyone = _count(sets, stale[k], some_fresh, left, excess, ends)
            costs[lane] -= _dot(tables.rises[level], lags[0])
            _add_level(stale[k], everyone, level == top, lags)
            costs[lane] += _dot(tables.rises[level], lags[0])
            value += everyone * tables.totals[0, row, level]
            staying += everyone * tables.totals[1, row, level]
            for i in range(receivers):
                cleared[i] += everyone * tables.holding[row, level, i]
            for chain in range(len(ends)):
                outward = 0.0  # A member is in its own set and in all later ones.
                for s in range(ends[chain] - 1, starts[chain] - 1, -1):
                    value += excess[u(s)] * now[u(sets.tables[u(s)])]
                    outward += excess[u(s)] * stay[u(sets.tables[u(s)])]
                    for member in range(u(member_ends[u(s)]), u(member_ends[u(s + 1)])):
                        cleared[u(members[member])] += outward
                staying += outward

            everyone = _count(sets, gossiped[k], some_fresh, left, excess, ends)
            _add_level(gossiped[k], everyone, level == top, later_lags)
            idling += everyone * tables.totals[1, row, level]
            sampling += everyone * tables.totals[2, 0, level]
            for chain in range(len(ends)):
                for s in range(u(starts[chain]), u(ends[chain])):
                    idling += excess[s] * stay[u(sets.tables[s])]
                    sampling += excess[s] * sampled[u(sets.tables[s])]

        ahead[lane, 0], ahead[lane, receivers + 1] = idling, sampling
        for i in range(receivers):
            ahead[lane, 1 + i] = staying - model.delivery[i] * cleared[i]
        values[lane] = value + _add_products(
            model, ramps, tables.products, v_tx, lags, later_lags, work, ahead[lane]
        )
    return values, ahead, costs


@kernel(fastmath=True, nogil=True, allocates=False)
def _add_products(
    model: Model,
    ramps: Ramps,
    matrix: FloatArray,
    v_tx: int,
    lags: FloatArray,
    later_lags: FloatArray,
    work: FloatArray,
    ahead: FloatArray,
) -> float:
    """Add the mean of zᵀ A z after each action to `ahead`, and return it as it is now."""
    z, slope, step, spare = work[0], work[1], work[2], work[3]
    receivers, top = len(model.delivery), model.top
    for change in range(2):
        chance, next_v_tx = (
            model.alpha if change else 1 - model.alpha,
            min(v_tx + change, top) * model.samples,
        )
        _fill(ramps, later_lags, v_tx, next_v_tx, change, top, z)
        ahead[0] += chance * _times(matrix, z, slope)
        _fill(ramps, later_lags, v_tx, 0, change, top, z)
        ahead[receivers + 1] += chance * _times(matrix, z, slope)

        _fill(ramps, lags, v_tx, next_v_tx, change, top, z)
        as_is = _times(matrix, z, slope)
        for i in range(receivers):
            # An arrival is either seen, or else it only shortens the expected lags.
            seen, kept = (model.delivery[i], 0.0) if model.hears_deliveries else (1.0, 1 - model.delivery[i])
            for a in range(len(step)):
                step[a] = 0.0
            for node, team, share in ((i, ramps.teams[i], ramps.shares[i]), (receivers, 1, 1.0)):
                lag, at_top = lags[0, node], lags[1, node]
                _add_ramps(
                    ramps, team, _grown(kept * lag, kept * at_top, v_tx, next_v_tx, change, top), share, step
                )
                _add_ramps(ramps, team, _grown(lag, at_top, v_tx, next_v_tx, change, top), -share, step)
            ahead[1 + i] += chance * (as_is + seen * (2 * _dot(step, slope) + _times(matrix, step, spare)))
    _fill(ramps, lags, v_tx, v_tx, 0, top, z)
    return _times(matrix, z, slope)
