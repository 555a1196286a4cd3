"""A numba kernel that evaluates the graph actor from lookup tables. It equals `GraphActor.forward`.

The actor has four linear functions of a state's features. Three are totals for the state: the serving
THRESHOLD, and the Q of IDLING and of SAMPLING. The fourth gives each receiver's INDEX, from how far the
features fall if it is served, which is called what it *clears*. Then, with v_tx set to k,

    above_j(k) = own gain_j · (v_j − k) + own offset_j + share_j · cleared_j − threshold
    lead       = max over k ≤ v_tx of  idling − max(0, max_j above_j(k)) − sampling

The actor samples if the lead is positive, and otherwise serves the highest above_j(v_tx) if that is positive.
Each `_add_…` function adds one part of the features to `totals` and to `cleared`.
"""

from typing import NamedTuple

import numpy as np

from agents.threshold_pg.graph.features_kernel import FeatureLayout, least_ages, team_sums
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

u = np.uint32  # Unsigned indices spare numba's check for negative ones.
THRESHOLD, IDLING, SAMPLING, INDEX = range(4)  # The axis `what` of the tables.
SAMPLED = -1  # In place of v_tx, for a slot with a sample.


class LogitTables(NamedTuple):
    """The actor's parameters, laid out for looking up.

    An axis v_tx has a last row for a sample. All but `pairs` are averaged over the source's change.

    Attributes:
        levels, lags: `[v_tx, least age, class, what]` and `[v_tx, least age]`.
        groups, v_tx: `[group, what]` and `[v_tx, what]`.
        pairs: Symmetric matrices M, `[v_tx > 0, what, sum, sum]`.
        ages: `[age, team, what]`.
        own, shares: Each receiver's gain and offset, shape (2, N), and its share, shape (N,).
        change: The probability that the source changes.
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
def logits(layout: FeatureLayout, tables: LogitTables, states: IntArray) -> tuple[FloatArray, FloatArray]:
    """Each index above the serving threshold, shape (n, N), and sampling's lead, shape (n,)."""
    receivers = states.shape[1] - 1
    top = len(tables.ages) - 1
    above = np.zeros((len(states), receivers))
    leads = np.full(len(states), -1e300)
    ages = np.zeros(receivers, np.int64)
    order = np.arange(receivers)
    least = np.zeros(len(layout.classes), np.int64)
    sums = np.zeros((2, tables.pairs.shape[2]))
    totals = np.zeros(INDEX)
    cleared = np.zeros(receivers)
    for row in range(len(states)):
        for j in range(receivers):
            ages[j] = min(states[row, 1 + j], top)
        least_ages(layout.chains, ages, least)
        if len(layout.rank_classes):
            order = np.argsort(ages)
        sampling = 0.0
        for k in range(SAMPLED if layout.samples else 0, min(states[row, 0], top) + 1):
            totals[:] = 0
            cleared[:] = 0
            _add_sets(layout, tables, k, least, totals, cleared)
            _add_ranks(layout, tables, k, ages, order, totals, cleared)
            _add_ages(layout, tables, k, ages, totals, cleared)
            for growth in range(2):
                _add_pairs(layout, tables, k, growth, ages, sums, totals, cleared)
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
def _add_sets(
    layout: FeatureLayout,
    tables: LogitTables,
    v_tx: int,
    least: IntArray,
    totals: FloatArray,
    cleared: FloatArray,
) -> None:
    """Add the features of the sets in the chains, each a function of the set's least age."""
    (members, ends, starts) = layout.chains
    groups = tables.groups
    levels = tables.levels[min(v_tx, len(tables.levels) - 2)]
    lags = tables.lags[v_tx]
    threshold = idling = sampling = 0.0
    if v_tx == SAMPLED:
        for s in range(u(len(least))):
            m = u(least[s])
            in_group = groups[u(layout.groups[s]), SAMPLING] * lags[m]
            sampling += layout.scales[s] * (levels[m, u(layout.classes[s]), SAMPLING] + in_group)
        totals[SAMPLING] += sampling
        return
    fresh = u(min(v_tx, tables.highest_fresh))
    for chain in range(len(starts) - 1):
        outward = 0.0  # A member is in its own set and in all later ones.
        for back in range(starts[chain + 1] - 1, starts[chain] - 1, -1):
            m = u(least[u(back)])
            c = u(layout.classes[u(back)])
            g = u(layout.groups[u(back)])
            scale = layout.scales[u(back)]
            threshold += scale * (levels[m, c, THRESHOLD] + groups[g, THRESHOLD] * lags[m])
            idling += scale * (levels[m, c, IDLING] + groups[g, IDLING] * lags[m])
            if m == fresh:
                continue
            outward += scale * (levels[m, c, INDEX] - levels[fresh, c, INDEX])
            outward += scale * groups[g, INDEX] * (lags[m] - lags[u(v_tx)])
            for k in range(u(ends[u(back)]), u(ends[u(back + 1)])):
                cleared[u(members[k])] += outward
    totals[THRESHOLD] += threshold
    totals[IDLING] += idling


@helper
def _add_ranks(
    layout: FeatureLayout,
    tables: LogitTables,
    v_tx: int,
    ages: IntArray,
    order: IntArray,
    totals: FloatArray,
    cleared: FloatArray,
) -> None:
    """Add the features of the sets "all but the q freshest". `order` sorts the receivers by age.

    A receiver that is served becomes the freshest, so each one that was fresher moves up a rank.
    """
    levels = tables.levels[min(v_tx, len(tables.levels) - 2)]
    fall = 0.0
    for q in range(1, len(layout.rank_classes) + 1):
        c = layout.rank_classes[q - 1]
        own = ages[order[q]]
        fresher = ages[order[q - 1]]
        for what in range(INDEX):
            totals[what] += levels[own, c, what]
        fall += levels[own, c, INDEX] - levels[fresher, c, INDEX]
        cleared[order[q]] += fall


@helper
def _add_ages(
    layout: FeatureLayout,
    tables: LogitTables,
    v_tx: int,
    ages: IntArray,
    totals: FloatArray,
    cleared: FloatArray,
) -> None:
    """Add the features of v_tx and of each receiver's own age."""
    for what in range(INDEX):
        totals[what] += tables.v_tx[v_tx, what]
    for j in range(len(ages)):
        age = u(ages[j])
        team = u(layout.teams[j])
        weight = layout.weights[j]
        for what in range(INDEX):
            totals[what] += weight * tables.ages[age, team, what]
        cleared[j] += weight * (tables.ages[age, team, INDEX] - tables.ages[max(v_tx, 0), team, INDEX])


@helper
def _add_pairs(
    layout: FeatureLayout,
    tables: LogitTables,
    v_tx: int,
    growth: int,
    ages: IntArray,
    sums: FloatArray,
    totals: FloatArray,
    cleared: FloatArray,
) -> None:
    """Add the quadratic features yᵀ M y of the teams' sums y, for a source that grows ages by `growth`.

    Args:
        sums: Room for y and for M y.
    """
    chance = tables.change if growth else 1 - tables.change
    top = len(tables.ages) - 1
    later = min(v_tx + growth, top) if layout.samples and v_tx != SAMPLED else 0
    pairs = tables.pairs[min(later, 1)]
    ramps = u(layout.ramps.shape[1])
    count = u(sums.shape[1])
    team_sums(layout, ages, later, growth, sums[0])
    for what in range(INDEX + 1):  # The index's M y is left in place.
        for a in range(count):
            times_y = 0.0
            for b in range(count):
                times_y += pairs[what, a, b] * sums[0, b]
            sums[1, a] = times_y
            if what < INDEX:
                totals[what] += chance * sums[0, a] * times_y
    if v_tx == SAMPLED:
        return
    left = u(max(growth - later, 0))  # The lag of a receiver that has been served.
    for j in range(len(ages)):  # If y falls by d, a total falls by dᵀ (2 M y − M d).
        first = u(layout.teams[j]) * ramps
        lag = u(min(ages[j] + growth, top) - later)
        for r in range(ramps if lag != left else u(0)):
            slope = 2 * sums[1, first + r]
            for other in range(ramps):
                fall = layout.weights[j] * (layout.ramps[lag, other] - layout.ramps[left, other])
                slope -= pairs[INDEX, first + r, first + other] * fall
            fall = layout.weights[j] * (layout.ramps[lag, r] - layout.ramps[left, r])
            cleared[j] += chance * fall * slope
