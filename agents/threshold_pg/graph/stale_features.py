"""Features of a state on a graph: how many sets of each kind are stale, at which levels.

The sets are the balls of `gossip_env.features.neighbourhoods`, from who hears whom alone. The features f(s)
have these parts:

    levels   for each class of sets, its stale levels, spread over knots in v_tx and k − v_tx. The last
             classes may be of the sets "all but the q freshest", which make a level's value a curve in the
             number that are stale.
    groups   for the sets around one receiver, their stale levels: what sets that receiver apart
    pairs    products of two teams' lags, as serving one receiver makes another wait
    ages     each team's ages themselves, on which a penalty depends
    v_tx     the levels at which the transmitter is stale too
    one

A few unlike receivers are each a team, and otherwise all are one. What serving receiver j *clears* is how far
the first four parts fall if v_j becomes v_tx.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array

from agents.shared.task import Task
from gossip_env.features.knots import across, along, hats
from gossip_env.features.levels import Grid, StaleSets, by_least_age, read_off
from gossip_env.features.neighbourhoods import BANDS, RECEIVER, Neighbourhoods, neighbourhoods, numbered
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

HIGHEST_AGE, HIGHEST_V_TX = 255, 24
V_TX_KNOTS = (1, 2, 3, 4, 6, 9, 14)
FEW_RECEIVERS, MOST_TOLD_APART, NEAR = 6, 128, 1
AGES_SMOOTHING = 0.3  # As a share of the levels'. A deadline is not smooth.


class Form(NamedTuple):
    """How fine the features are.

    Attributes:
        context_knots, lag_knots: In v_tx and in k − v_tx.
        few_sets: Up to this many sets, each is a class of its own.
        ranks: Whether there are the sets "all but the q freshest".
        pair_lags: A lag enters a product by how far it has come between each two of these.
        merges_equal_sets: Whether those few sets share a class if they have the same members.
    """

    context_knots: tuple[int, ...]
    lag_knots: tuple[int, ...]
    few_sets: int
    ranks: bool = False
    pair_lags: tuple[int, ...] = (0,)
    age_knots: tuple[int, ...] = ()
    merges_equal_sets: bool = True


FOR_FEW = Form((0, 1, 2, 4), (1, 2, 3, 5, 9, 16), 64, False, (0, 1, 2, 4, 8), (1, 2, 3, 4, 5, 6, 8, 12, 20))
FOR_MANY = Form((0, 1, 3), (1, 2, 4, 8, 16), 16, True, FOR_FEW.pair_lags, FOR_FEW.age_knots)


class Parts(NamedTuple):
    """Where each part lies in f."""

    levels: slice
    groups: slice
    pairs: slice
    ages: slice
    v_tx: slice


class Levels:
    """The features for one graph. By default their `form` goes by its size.

    Attributes:
        size, cleared: The number of features in f, and in its first four parts.
        kinds: Equal for receivers that are interchangeable.
        highest_fresh: An index counts a receiver that is served as no older than this.
        steps, lags: What a set adds to its class's features and to its group's, `[v_tx, least age, knot]`.
        rank_classes: The class of all but the q freshest, from q = 1 on.
        ramps: What a lag adds to each of its team's sums, `[lag, ramp]`.
        pairs: The two sums in each product, shape (2, products).
        pair_contexts: With 2, each product is there again, for states with v_tx > 0 alone.
    """

    def __init__(self, task: Task, graph: BoolArray, form: Form | None = None) -> None:
        alike = task.symmetric
        few = task.receivers <= FEW_RECEIVERS and not alike
        form = form or (FOR_FEW if few else FOR_MANY)
        self.top = min(task.v_max, HIGHEST_AGE)
        self.highest_fresh = self.top
        ages = np.arange(self.top + 1)
        self.kinds = np.arange(task.receivers) * (not alike)
        self.teams = np.arange(task.receivers) * few
        self._in_team = 1.0 * (self.teams == np.unique(self.teams)[:, None])

        around = neighbourhoods(graph.astype(np.float64), np.zeros(len(graph), dtype=np.int64))
        classes, groups = _classes_and_groups(around, len(graph), form, alike)
        self.sets = StaleSets(around.chains, classes.astype(np.int32), np.ones(len(classes)))
        self.groups = self.sets._replace(tables=groups.astype(np.int32))
        ranks = np.arange(1, task.receivers if form.ranks else 1)
        self.rank_classes = classes.max() + np.searchsorted(BANDS, ranks, side="right") - 1
        self.class_count = int(np.r_[classes, self.rank_classes].max()) + 1

        grid = Grid(self.top, HIGHEST_V_TX * task.samples, form.context_knots, form.lag_knots)
        self.steps, contexts = grid.level_steps(), grid.by_v_tx.shape[1]
        self.lags = (1.0 * ages - ages[:, None])[..., None]
        self._roughness = across(contexts, self.steps.shape[2] // contexts)
        self.age_steps = (
            hats(ages, form.age_knots).cumsum(axis=0) if form.age_knots else np.zeros((len(ages), 0))
        )
        self.v_tx_steps = hats(ages, V_TX_KNOTS).cumsum(axis=0)

        self.ramps = np.clip((ages[:, None] - form.pair_lags[:-1]) / np.diff(form.pair_lags), 0, 1)
        team_of = np.repeat(np.unique(self.teams), self.ramps.shape[1])
        self.pairs = np.array(
            np.nonzero(team_of[:, None] < team_of) if few else np.triu_indices(len(team_of))
        )
        self.pair_contexts = 1 + task.samples

        sizes = (
            self.class_count * self.steps.shape[2],
            int(groups.max()) + 1,
            self.pair_contexts * self.pairs.shape[1],
            len(self._in_team) * self.age_steps.shape[1],
            self.v_tx_steps.shape[1],
        )
        self.parts = Parts(
            *(slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True))
        )
        self.cleared, self.size = self.parts.ages.stop, self.parts.v_tx.stop + 1

    def of(self, states: IntArray) -> FloatArray:
        """f, shape (n, size)."""
        return self.after(states, [(0, 0)])[0]

    def after(self, states: IntArray, growths: list[tuple[int, int]]) -> list[FloatArray]:
        """f once v_tx and all the receivers' ages have grown, for each such pair of growths."""
        states = np.minimum(states, self.top)
        ages = np.arange(self.top + 1)
        by_class, by_group = (by_least_age(sets, states, ages[None]) for sets in (self.sets, self.groups))
        by_rank, views = self._by_rank(states), []
        for growth in growths:
            v_tx, older = (
                np.minimum(states[:, 0] + growth[0], self.top),
                np.minimum(ages + growth[1], self.top),
            )
            receivers = older[states[:, 1:]]
            parts = (
                np.hstack([read_off(reads, self.steps, v_tx, older) for reads in (by_class, by_rank)]),
                read_off(by_group, self.lags, v_tx, older),
                self._products(receivers, v_tx),
                self._in_team @ self.age_steps[receivers],
                self.v_tx_steps[v_tx],
            )
            f = np.empty((len(states), self.size))
            for place, part in zip(self.parts, parts, strict=True):
                f[:, place] = part.reshape(f[:, place].shape)
            f[:, -1] = 1
            views.append(f)
        return views

    def _by_rank(self, states: IntArray) -> Any:
        """`by_least_age` for the sets "all but the q freshest"."""
        classes = self.rank_classes - self.sets.tables.max() - 1
        count = classes.max(initial=-1) + 1
        columns = np.sort(states[:, 1:])[:, 1 : 1 + len(classes)] * count + classes
        entries = (
            np.ones(columns.size, np.float32),
            columns.ravel(),
            np.arange(len(states) + 1) * len(classes),
        )
        return csr_array(entries, (len(states), (self.top + 1) * count))

    def _products(self, ages: IntArray, v_tx: IntArray) -> FloatArray:
        by_team = self._in_team @ self.ramps[ages - v_tx[:, None]]
        sums = by_team.reshape(len(ages), by_team.shape[1] * by_team.shape[2])
        products = sums[:, self.pairs[0]] * sums[:, self.pairs[1]]
        return np.hstack([products, products * (v_tx[:, None] > 0)][: self.pair_contexts])

    def prior(self, variances: FloatArray, smoothing: float, shrinkage: float) -> FloatArray:
        """A penalty on the weights of features with these variances: those of f, or of what is cleared.

        Neighbouring knots are drawn together, and what sets a receiver or a pair apart is drawn to 0.
        """
        levels, groups, pairs, ages, v_tx = (variances[place] for place in self.parts)
        blocks = [smoothing * _each(levels, self._roughness), shrinkage * np.diag(groups)]
        if len(pairs):
            blocks.append(shrinkage * np.diag(pairs + pairs.mean()))
        if len(ages):
            blocks.append(AGES_SMOOTHING * smoothing * _each(ages, along(self.age_steps.shape[1])))
        if len(v_tx):
            blocks += [smoothing * _each(v_tx, along(len(v_tx))), np.zeros((1, 1))]
        return np.asarray(block_diag(*blocks))


def served(states: IntArray, actions: IntArray) -> IntArray:
    """The states once these transmissions have arrived."""
    return np.where(np.arange(states.shape[1]) == actions[:, None], states[:, :1], states)


def _each(variances: FloatArray, roughness: FloatArray) -> FloatArray:
    """This roughness for each table of knots, at the scale of its own variances."""
    return np.asarray(np.kron(np.diag(variances.reshape(-1, len(roughness)).mean(axis=1)), roughness))


def _classes_and_groups(
    around: Neighbourhoods, receivers: int, form: Form, alike: bool
) -> tuple[IntArray, IntArray]:
    if len(around.kinds) <= form.few_sets and not alike:
        members = around.membership().toarray()  # Several chains may lead to one set.
        return numbered(
            map(tuple, members) if form.merges_equal_sets else range(len(members))
        ), 0 * around.kinds
    own = (around.kinds == RECEIVER) & (receivers <= MOST_TOLD_APART and not alike)
    groups = numbered(zip(np.where(own, around.centres[:, 0], -1), own * (around.radii > NEAR), strict=True))
    return around.classes, groups
