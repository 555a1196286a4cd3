"""The linear features f(s) of a state on a graph, for ThresholdPG's critic and actor.

A set of receivers is *stale at level k* if all its ages are at least k. Gossip within the set cannot refresh
it then, so a state's value is nearly a sum over such sets and levels. The sets are the balls around receivers
and links. The `Survey` sets how far each reaches, and how much a set, a receiver and a level count. f has
these parts:

    levels   For each class of similar sets, the number of levels at which they are stale, spread over
             knots in v_tx and k − v_tx. The last classes may be of the sets "all but the q freshest",
             which make a level's value a function of how many receivers are stale.
    groups   The same count without knots, for a group of sets around one receiver. It sets that one apart.
    pairs    Products of the teams' summed lags, as serving one receiver makes another wait.
    ages     Each team's ages themselves, on which a penalty depends.
    v_tx     The levels at which the transmitter is stale too.
    one      A constant.

A *team* is receivers that share weights: either each is its own, or all are one. What serving receiver j
*clears* is how far the first four parts fall if v_j becomes v_tx.
"""

import math
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from agents.shared.task import Task
from agents.threshold_pg.graph.features_kernel import FeatureLayout, FeatureTables, mean_features
from agents.threshold_pg.graph.survey import Survey
from gossip_env.features.knots import across, along, hats
from gossip_env.features.levels import Grid, StaleSets
from gossip_env.features.neighbourhoods import (
    BANDS,
    EVERYONE,
    RECEIVER,
    Neighbourhoods,
    neighbourhoods,
    numbered,
)
from gossip_env.support.arrays import FloatArray, IntArray

HIGHEST_V_TX = 24  # The tables of levels stop at this v_tx, which a good policy seldom reaches.
V_TX_KNOTS = (1, 2, 3, 4, 6, 9, 14)  # Close together at the ages that are common.
FEW_RECEIVERS = 6  # Up to this many unlike receivers get the finest features.
MOST_PAIR_FEATURES = 500  # The work of a fit grows with the square of the features' number, and more.
MOST_TOLD_APART = 128  # Up to this many receivers have groups of their own, each of which is a feature.
NEAR = 1  # A receiver's balls up to this radius are one group, and its wider ones another.
AGES_SMOOTHING = 0.3  # As a share of the levels' smoothing. It is less, as a deadline is not smooth.

Chance = float | FloatArray  # A probability for all slots, or one for each with shape (n,).


class Resolution(NamedTuple):
    """How fine the features are.

    Attributes:
        context_knots, lag_knots: In v_tx and in k − v_tx.
        few_sets: Up to this many sets, each is a class of its own.
        ranks: Whether there are the sets "all but the q freshest".
        pair_lags: A lag enters a product by how far it has come between each two of these.
        age_knots: In a receiver's own age.
        merges_equal_sets: Whether those few sets share a class if they have the same members.
        own_teams: Whether each receiver is a team of its own.
    """

    context_knots: tuple[int, ...]
    lag_knots: tuple[int, ...]
    few_sets: int
    ranks: bool = False
    pair_lags: tuple[int, ...] = (0,)
    age_knots: tuple[int, ...] = ()
    merges_equal_sets: bool = True
    own_teams: bool = False


# Few receivers can afford finer knots, and a class for each set.
FOR_FEW = Resolution(
    context_knots=(0, 1, 2, 4),
    lag_knots=(1, 2, 3, 5, 9, 16),
    few_sets=64,
    pair_lags=(0, 1, 2, 4, 8),
    age_knots=(1, 2, 3, 4, 5, 6, 8, 12, 20),
    own_teams=True,
)
FOR_MANY = FOR_FEW._replace(
    context_knots=(0, 1, 3), lag_knots=(1, 2, 4, 8, 16), few_sets=16, ranks=True, own_teams=False
)
# How long one receiver waits for another depends on which two they are, unless they are much alike.
FOR_UNEQUAL = FOR_MANY._replace(pair_lags=(0, 4, 16), own_teams=True)


def resolution_for(task: Task, survey: Survey) -> Resolution:
    """The finest features that this network needs, and that its size allows."""
    if task.symmetric:
        return FOR_MANY
    if task.receivers <= FEW_RECEIVERS:
        return FOR_FEW
    ramps = len(FOR_UNEQUAL.pair_lags) - 1
    pair_features = math.comb(task.receivers, 2) * ramps**2 * (1 + task.samples)
    if survey.is_uneven and pair_features <= MOST_PAIR_FEATURES:
        return FOR_UNEQUAL
    return FOR_MANY


class FeatureSlices(NamedTuple):
    """Where each part lies in f."""

    levels: slice
    groups: slice
    pairs: slice
    ages: slice
    v_tx: slice


Parts = FeatureSlices  # Pickles of release 0.3.0 have this name.


class Levels:
    """Computes f for one surveyed graph. By default it has the `resolution_for` that.

    Attributes:
        size, cleared: The number of features in f, and in its first four parts.
        top: The highest age that the features tell apart.
        kinds, teams: A number for each receiver. Interchangeable receivers are of one kind.
        sets, groups: The sets, numbered by class and by group.
        highest_fresh: An index counts a receiver that is served as no older than this.
        steps, lags: What a set adds to its class's features and to its group's, `[v_tx, least age, knot]`.
        rank_classes: The class of all but the q freshest, from q = 1 on.
        ramps: What a lag adds to each of its team's sums, `[lag, ramp]`.
        pairs: The two sums in each product, shape (2, products).
        pair_contexts: With 2, each product is there again, for states with v_tx > 0 alone.
    """

    def __init__(self, task: Task, survey: Survey, resolution: Resolution | None = None) -> None:
        alike = task.symmetric
        resolution = resolution or resolution_for(task, survey)
        own_teams = resolution.own_teams
        self.top = len(survey.slopes) - 1
        self.highest_fresh = self.top
        ages = np.arange(self.top + 1)
        self.kinds = np.zeros(task.receivers, np.int64) if alike else np.arange(task.receivers)
        self.teams = np.arange(task.receivers) if own_teams else np.zeros(task.receivers, np.int64)
        self._in_team = survey.weights * (self.teams == np.unique(self.teams)[:, None])  # `[team, receiver]`

        around = neighbourhoods(survey.links, np.zeros(task.receivers, dtype=np.int64))
        classes, groups = _classes_and_groups(around, task.receivers, resolution, alike)
        scales = np.where(around.kinds == EVERYONE, 1, around.scales(survey.weights))
        self.sets = StaleSets(around.chains, classes.astype(np.int32), scales)
        self.groups = self.sets._replace(tables=groups.astype(np.int32))
        ranks = np.arange(1, task.receivers if resolution.ranks else 1)
        self.rank_classes = classes.max() + np.searchsorted(BANDS, ranks, side="right") - 1
        self.class_count = int(np.r_[classes, self.rank_classes].max()) + 1

        grid = Grid(self.top, HIGHEST_V_TX * task.samples, resolution.context_knots, resolution.lag_knots)
        self.steps = grid.level_steps(survey.slopes)
        contexts = grid.by_v_tx.shape[1]
        up_to_age = survey.slopes.cumsum()
        self.lags = (up_to_age - up_to_age[:, None])[..., None]
        self._roughness = across(contexts, self.steps.shape[2] // contexts)
        self.age_steps = (
            hats(ages, resolution.age_knots).cumsum(axis=0)
            if resolution.age_knots
            else np.zeros((len(ages), 0))
        )
        self.v_tx_steps = hats(ages, V_TX_KNOTS).cumsum(axis=0)

        self.ramps = np.clip(
            (ages[:, None] - resolution.pair_lags[:-1]) / np.diff(resolution.pair_lags), 0, 1
        )
        team_of = np.repeat(np.unique(self.teams), self.ramps.shape[1])
        self.pairs = np.array(
            np.nonzero(team_of[:, None] < team_of) if own_teams else np.triu_indices(len(team_of))
        )
        self.pair_contexts = 1 + task.samples

        sizes = (
            self.class_count * self.steps.shape[2],
            int(groups.max()) + 1,
            self.pair_contexts * self.pairs.shape[1],
            len(self._in_team) * self.age_steps.shape[1],
            self.v_tx_steps.shape[1],
        )
        self.parts = FeatureSlices(
            *(slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True))
        )
        self.cleared = self.parts.ages.stop
        self.size = self.parts.v_tx.stop + 1

    @cached_property
    def layout(self) -> FeatureLayout:
        """The sets and the teams, in the form that kernels take."""
        sets = self.sets.chains, self.sets.tables, self.groups.tables, self.sets.scales, self.rank_classes
        return FeatureLayout(*sets, self.teams, self._in_team.sum(axis=0), self.ramps, self.pair_contexts > 1)

    @cached_property
    def _tables(self) -> FeatureTables:
        arrays = self.steps, self.lags[..., 0], self.pairs, self.age_steps, self.v_tx_steps
        starts = tuple(int(place.stop) for place in self.parts)
        return FeatureTables._make([*map(np.ascontiguousarray, arrays), starts])

    def of(self, states: IntArray, change: Chance = 0.0, v_tx_grows: bool = False) -> FloatArray:
        """f, shape (n, size), averaged over a change of the source that has the chance `change`.

        A change makes every receiver one older, and the transmitter too if `v_tx_grows`.
        """
        changes = np.full(len(states), change, np.float64)
        return mean_features(self.layout, self._tables, np.ascontiguousarray(states), changes, v_tx_grows)

    def prior(self, variances: FloatArray, smoothing: float, shrinkage: float) -> FloatArray:
        """The matrix R of a penalty wᵀRw, for features with these variances: f, or what is cleared.

        Neighbouring knots are drawn together, and what sets a receiver or a pair apart is drawn to 0.
        """
        levels, groups, pairs, ages, v_tx = (variances[place] for place in self.parts)
        blocks = [smoothing * _scaled_roughness(levels, self._roughness), shrinkage * np.diag(groups)]
        if len(pairs):
            blocks.append(shrinkage * np.diag(pairs + pairs.mean()))
        if len(ages):
            blocks.append(
                AGES_SMOOTHING * smoothing * _scaled_roughness(ages, along(self.age_steps.shape[1]))
            )
        if len(v_tx):
            blocks += [smoothing * _scaled_roughness(v_tx, along(len(v_tx))), np.zeros((1, 1))]
        return np.asarray(block_diag(*blocks))


def served(states: IntArray, actions: IntArray) -> IntArray:
    """The states once these transmissions have arrived."""
    return np.where(np.arange(states.shape[1]) == actions[:, None], states[:, :1], states)


def _scaled_roughness(variances: FloatArray, roughness: FloatArray) -> FloatArray:
    """This roughness for each table of knots, at the scale of its own variances."""
    return np.asarray(np.kron(np.diag(variances.reshape(-1, len(roughness)).mean(axis=1)), roughness))


def _classes_and_groups(
    around: Neighbourhoods, receivers: int, resolution: Resolution, alike: bool
) -> tuple[IntArray, IntArray]:
    """The class and the group of each set."""
    if len(around.kinds) <= resolution.few_sets and not alike:
        members = around.membership().toarray()  # Several chains may lead to one set.
        keys = map(tuple, members) if resolution.merges_equal_sets else range(len(members))
        return numbered(keys), np.zeros_like(around.kinds)
    own = (around.kinds == RECEIVER) & (receivers <= MOST_TOLD_APART and not alike)
    groups = numbered(zip(np.where(own, around.centres[:, 0], -1), own * (around.radii > NEAR), strict=True))
    return around.classes, groups
