"""The graph actor's logits as one compiled pass over each state. `actor` says what they are."""

from typing import NamedTuple

import numpy as np

from gossip_env.features.neighbourhoods import Chains, Indices
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

u = np.uint32  # Unsigned indices spare numba's check for negative ones.
THRESHOLD, IDLING, SAMPLING, INDEX = range(4)  # The axis `what` of the tables.
SAMPLED = -1  # In place of v_tx, for a slot with a sample.


class Shape(NamedTuple):
    """The form of the features, as in `stale_features.Levels`."""

    chains: Chains
    classes: Indices
    groups: Indices
    rank_classes: IntArray
    teams: IntArray
    ramps: FloatArray
    samples: bool


class Tables(NamedTuple):
    """The actor's parameters, laid out for looking up.

    An axis v_tx has a last row for a sample. All but `pairs` are averaged over the source's change.

    Attributes:
        levels, lags: `[v_tx, least age, class, what]` and `[v_tx, least age]`.
        groups, v_tx: `[group, what]` and `[v_tx, what]`.
        pairs: Symmetric matrices M, `[v_tx > 0, what, sum, sum]`.
        ages: `[age, team, what]`.
        highest_fresh: In `levels`, a receiver that is served counts as no older than this.
    """

    levels: FloatArray
    lags: FloatArray
    groups: FloatArray
    pairs: FloatArray
    ages: FloatArray
    v_tx: FloatArray
    own: FloatArray
    shares: FloatArray
    change: float
    highest_fresh: int


@kernel(fastmath=True, nogil=True)
def logits(shape: Shape, tables: Tables, states: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each index above the serving threshold, shape (n, N), and sampling's lead, shape (n,)."""
    receivers, top = states.shape[1] - 1, len(tables.ages) - 1
    above, leads = np.zeros((len(states), receivers)), np.full(len(states), -1e300)
    ages, order = np.zeros(receivers, np.int64), np.arange(receivers)
    least, sums = np.zeros(len(shape.classes), np.int64), np.zeros((2, tables.pairs.shape[2]))
    totals, cleared = np.zeros(INDEX), np.zeros(receivers)
    for row in range(len(states)):
        for j in range(receivers):
            ages[j] = min(states[row, 1 + j], top)
        _least_ages(shape.chains, ages, least)
        if len(shape.rank_classes):
            order = np.argsort(ages)
        sampling = 0.0
        for k in range(SAMPLED if shape.samples else 0, min(states[row, 0], top) + 1):
            totals[:], cleared[:] = 0, 0
            _add_sets(shape, tables, k, least, totals, cleared)
            _add_ranks(shape, tables, k, ages, order, totals, cleared)
            _add_ages(shape, tables, k, ages, totals, cleared)
            for growth in range(2):
                _add_pairs(shape, tables, k, growth, ages, sums, totals, cleared)
            if k == SAMPLED:
                sampling = totals[SAMPLING]
                continue
            best = 0.0
            for j in range(receivers):
                own = tables.own[0, j] * (ages[j] - k) + tables.own[1, j]
                above[row, j] = own + tables.shares[j] * cleared[j] - totals[THRESHOLD]
                best = max(best, above[row, j])
            leads[row] = max(leads[row], totals[IDLING] - best - sampling)
    return above, leads


@helper
def _least_ages(chains: Chains, ages: IntArray, least: IntArray) -> None:
    members, ends, starts = chains
    for chain in range(len(starts) - 1):
        m = ages[u(members[u(ends[u(starts[chain])])])]
        for s in range(u(starts[chain]), u(starts[chain + 1])):
            for k in range(u(ends[s]), u(ends[s + 1])):
                m = min(m, ages[u(members[k])])
            least[s] = m


@helper
def _add_sets(
    shape: Shape, tables: Tables, v_tx: int, least: IntArray, totals: FloatArray, cleared: FloatArray
) -> None:
    (members, ends, starts), groups = shape.chains, tables.groups
    levels, lags = tables.levels[min(v_tx, len(tables.levels) - 2)], tables.lags[v_tx]
    threshold = idling = sampling = 0.0
    if v_tx == SAMPLED:
        for s in range(u(len(least))):
            sampling += levels[u(least[s]), u(shape.classes[s]), SAMPLING]
            sampling += groups[u(shape.groups[s]), SAMPLING] * lags[u(least[s])]
        totals[SAMPLING] += sampling
        return
    fresh = u(min(v_tx, tables.highest_fresh))
    for chain in range(len(starts) - 1):
        outward = 0.0  # A member is in its own set and in all later ones.
        for back in range(starts[chain + 1] - 1, starts[chain] - 1, -1):
            m, c, g = u(least[u(back)]), u(shape.classes[u(back)]), u(shape.groups[u(back)])
            threshold += levels[m, c, THRESHOLD] + groups[g, THRESHOLD] * lags[m]
            idling += levels[m, c, IDLING] + groups[g, IDLING] * lags[m]
            if m == fresh:
                continue
            outward += levels[m, c, INDEX] - levels[fresh, c, INDEX]
            outward += groups[g, INDEX] * (lags[m] - lags[u(v_tx)])
            for k in range(u(ends[u(back)]), u(ends[u(back + 1)])):
                cleared[u(members[k])] += outward
    totals[THRESHOLD] += threshold
    totals[IDLING] += idling


@helper
def _add_ranks(
    shape: Shape,
    tables: Tables,
    v_tx: int,
    ages: IntArray,
    order: IntArray,
    totals: FloatArray,
    cleared: FloatArray,
) -> None:
    """A receiver that is served moves each fresher one up a rank."""
    levels, fall = tables.levels[min(v_tx, len(tables.levels) - 2)], 0.0
    for q in range(1, len(shape.rank_classes) + 1):
        c, own, fresher = shape.rank_classes[q - 1], ages[order[q]], ages[order[q - 1]]
        for what in range(INDEX):
            totals[what] += levels[own, c, what]
        fall += levels[own, c, INDEX] - levels[fresher, c, INDEX]
        cleared[order[q]] += fall


@helper
def _add_ages(
    shape: Shape, tables: Tables, v_tx: int, ages: IntArray, totals: FloatArray, cleared: FloatArray
) -> None:
    for what in range(INDEX):
        totals[what] += tables.v_tx[v_tx, what]
    for j in range(len(ages)):
        age, team = u(ages[j]), u(shape.teams[j])
        for what in range(INDEX):
            totals[what] += tables.ages[age, team, what]
        cleared[j] += tables.ages[age, team, INDEX] - tables.ages[max(v_tx, 0), team, INDEX]


@helper
def _add_pairs(
    shape: Shape,
    tables: Tables,
    v_tx: int,
    growth: int,
    ages: IntArray,
    sums: FloatArray,
    totals: FloatArray,
    cleared: FloatArray,
) -> None:
    """For one outcome of the source. Each total is yᵀ M y, for the teams' sums y.

    Args:
        sums: Room for y and for M y.
    """
    chance, top = tables.change if growth else 1 - tables.change, len(tables.ages) - 1
    later = min(v_tx + growth, top) if shape.samples and v_tx != SAMPLED else 0
    pairs, ramps, count = tables.pairs[min(later, 1)], u(shape.ramps.shape[1]), u(sums.shape[1])
    for a in range(count):
        sums[0, a] = 0
    for j in range(len(ages)):
        first, lag = u(shape.teams[j]) * ramps, u(min(ages[j] + growth, top) - later)
        for r in range(ramps):
            sums[0, first + r] += shape.ramps[lag, r]
    for what in range(INDEX + 1):  # The index's M y is left in place.
        for a in range(count):
            times_y = 0.0
            for b in range(count):
                times_y += pairs[what, a, b] * sums[0, b]
            sums[1, a] = times_y
            if what < INDEX:
                totals[what] += chance * sums[0, a] * times_y
    left = u(max(growth - later, 0))  # The lag of a receiver that has been served.
    for j in range(
        0 if v_tx == SAMPLED else len(ages)
    ):  # If y falls by d, a total falls by dᵀ (2 M y − M d).
        first, lag = u(shape.teams[j]) * ramps, u(min(ages[j] + growth, top) - later)
        for r in range(ramps if lag != left else u(0)):
            slope = 2 * sums[1, first + r]
            for other in range(ramps):
                fall = shape.ramps[lag, other] - shape.ramps[left, other]
                slope -= pairs[INDEX, first + r, first + other] * fall
            cleared[j] += chance * (shape.ramps[lag, r] - shape.ramps[left, r]) * slope
