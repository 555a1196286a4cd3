"""A numba kernel that computes the features f of states on a graph, as `stale_features` defines them.

It gives their mean over whether the source changes, which is all that the critic asks for. Each `_add_…`
function adds one part of f for one of those two cases, times its chance.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.features.neighbourhoods import Chains, Indices
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

u = np.uint32  # Unsigned indices spare numba's check for negative ones.


class FeatureLayout(NamedTuple):
    """Which sets of receivers and which sums the features are made of.

    Attributes:
        chains: Nested sets, such as the growing balls around a receiver. Each is stored as what it adds to
            the set before it.
        classes, groups, scales: Each set's class, its group, and the factor on what it adds to them.
        rank_classes: The class of the set "all but the q freshest receivers", from q = 1 on.
        teams, weights: Each receiver's team, and the factor on its age and its lag in the team's sums.
        ramps: What a lag adds to each of its team's sums, `[lag, ramp]`.
        samples: Whether sampling is an action.
    """

    chains: Chains
    classes: Indices
    groups: Indices
    scales: FloatArray
    rank_classes: IntArray
    teams: IntArray
    weights: FloatArray
    ramps: FloatArray
    samples: bool


class FeatureTables(NamedTuple):
    """What each term adds to f, and where.

    Attributes:
        levels, lags: What a set adds to its class, `[v_tx, least age, knot]`, and to its group,
            `[v_tx, least age]`.
        pairs: The two sums in each product, shape (2, products).
        ages, v_tx: `[age, knot]` and `[v_tx, knot]`.
        starts: Where the groups, the pairs, the ages, v_tx and the constant begin in f.
    """

    levels: FloatArray
    lags: FloatArray
    pairs: IntArray
    ages: FloatArray
    v_tx: FloatArray
    starts: tuple[int, int, int, int, int]


@kernel(fastmath=True, nogil=True)
def mean_features(
    layout: FeatureLayout, tables: FeatureTables, states: IntArray, changes: FloatArray, v_tx_grows: bool
) -> FloatArray:
    """The mean of f, shape (n, features), if the source changes with the chances `changes`, shape (n,).

    A change makes every receiver one older, and the transmitter too if `v_tx_grows`.
    """
    first_group, first_pair, first_age, first_v_tx, one = tables.starts
    top = len(tables.ages) - 1
    f = np.zeros((len(states), one + 1))
    ages = np.zeros(states.shape[1] - 1, np.int64)
    least = np.zeros(len(layout.classes), np.int64)
    histogram = np.zeros((top + 1, first_group // tables.levels.shape[2]))
    at_age = np.zeros(top + 1, np.int64)
    by_age = np.zeros(top + 1)
    sums = np.zeros((layout.teams.max() + 1) * layout.ramps.shape[1])
    for row in range(len(states)):
        oldest = 0
        for j in range(len(ages)):
            ages[j] = min(states[row, 1 + j], top)
            oldest = max(oldest, ages[j])
        least_ages(layout.chains, ages, least)
        _count_sets(layout, ages, least, oldest, at_age, histogram)
        by_age[: oldest + 1] = 0
        for growth in range(2):
            chance = changes[row] if growth else 1 - changes[row]
            if chance == 0:
                continue
            v_tx = min(states[row, 0] + growth * v_tx_grows, top)
            _add_levels(tables, histogram, oldest, v_tx, growth, chance, f[row])
            for age in range(oldest + 1):
                by_age[age] += chance * tables.lags[v_tx, min(age + growth, top)]
            _add_pairs(layout, tables, ages, v_tx, growth, chance, sums, f[row, first_pair:first_age])
            _add_ages(layout, tables, ages, growth, chance, f[row, first_age:first_v_tx])
            for knot in range(one - first_v_tx):
                f[row, first_v_tx + knot] += chance * tables.v_tx[v_tx, knot]
        groups = f[row, first_group:first_pair]
        for s in range(u(len(least))):
            groups[u(layout.groups[s])] += layout.scales[s] * by_age[u(least[s])]
        f[row, one] = 1
    return f


@helper
def least_ages(chains: Chains, ages: IntArray, least: IntArray) -> None:
    """Fill `least` with the least age in each set."""
    members, ends, starts = chains
    for chain in range(len(starts) - 1):
        m = ages[u(members[u(ends[u(starts[chain])])])]
        for s in range(u(starts[chain]), u(starts[chain + 1])):
            for k in range(u(ends[s]), u(ends[s + 1])):
                m = min(m, ages[u(members[k])])
            least[s] = m


@helper
def _count_sets(
    layout: FeatureLayout,
    ages: IntArray,
    least: IntArray,
    oldest: int,
    at_age: IntArray,
    histogram: FloatArray,
) -> None:
    """Fill `histogram[least age, class]` with the sets' total scale, up to the age `oldest`.

    Args:
        at_age: Room for the number of receivers of each age.
    """
    for age in range(oldest + 1):
        at_age[age] = 0
        for c in range(histogram.shape[1]):
            histogram[age, c] = 0
    for s in range(u(len(least))):
        histogram[u(least[s]), u(layout.classes[s])] += layout.scales[s]
    for j in range(len(ages)):
        at_age[u(ages[j])] += 1
    age = 0
    up_to_age = at_age[0]
    for q in range(1, len(layout.rank_classes) + 1):
        while up_to_age <= q:  # Those are all among the q freshest.
            age += 1
            up_to_age += at_age[age]
        histogram[age, layout.rank_classes[q - 1]] += 1


@helper
def _add_levels(
    tables: FeatureTables,
    histogram: FloatArray,
    oldest: int,
    v_tx: int,
    growth: int,
    chance: float,
    f: FloatArray,
) -> None:
    """Add each class's stale levels, from `_count_sets`' histogram."""
    levels = tables.levels[min(v_tx, len(tables.levels) - 1)]
    knots = u(levels.shape[1])
    for age in range(oldest + 1):
        m = u(min(age + growth, len(levels) - 1))
        for c in range(u(histogram.shape[1])):
            scale = chance * histogram[age, c]
            if scale:
                for knot in range(knots):
                    f[c * knots + knot] += scale * levels[m, knot]


@helper
def team_sums(layout: FeatureLayout, ages: IntArray, v_tx: int, growth: int, sums: FloatArray) -> None:
    """Fill `sums` with each team's weighted sums of its lags' ramps, once the ages have grown by `growth`."""
    top = len(layout.ramps) - 1
    ramps = u(layout.ramps.shape[1])
    for a in range(len(sums)):
        sums[a] = 0
    for j in range(len(ages)):
        first = u(layout.teams[j]) * ramps
        lag = u(min(ages[j] + growth, top) - v_tx)
        for r in range(ramps):
            sums[first + r] += layout.weights[j] * layout.ramps[lag, r]


@helper
def _add_pairs(
    layout: FeatureLayout,
    tables: FeatureTables,
    ages: IntArray,
    v_tx: int,
    growth: int,
    chance: float,
    sums: FloatArray,
    part: FloatArray,
) -> None:
    """Add the products of the teams' sums. Each is there again for states with v_tx > 0."""
    team_sums(layout, ages, v_tx, growth, sums)
    count = tables.pairs.shape[1]
    for pair in range(count):
        product = chance * sums[u(tables.pairs[0, pair])] * sums[u(tables.pairs[1, pair])]
        part[pair] += product
        if v_tx > 0:
            part[count + pair] += product


@helper
def _add_ages(
    layout: FeatureLayout, tables: FeatureTables, ages: IntArray, growth: int, chance: float, part: FloatArray
) -> None:
    """Add each receiver's own age to its team's knots."""
    knots = u(tables.ages.shape[1])
    for j in range(len(ages)):
        age = u(min(ages[j] + growth, len(tables.ages) - 1))
        first = u(layout.teams[j]) * knots
        for knot in range(knots):
            part[first + knot] += chance * layout.weights[j] * tables.ages[age, knot]
