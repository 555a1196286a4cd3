"""The survey: what ThresholdPG measures in its first slots, to fit its features to the network.

Sets of receivers can share a few tables of weights only if they are comparable. On an unequal network they
become so once a ball reaches further along strong links, a set counts with its receivers' importance, and a
level counts with what it costs. So it measures

    links     how often each link of the graph gets through, by counting
    weights   w_i and the curve h in  cost ≈ Σ_i w_i · h(v_i) + the action's cost,  by least squares
    slopes    how fast h rises from each age on

These only shape the features. The critic predicts neither gossip nor a cost from them, so rough values do.
"""

from typing import NamedTuple, Self

import numpy as np

from agents.shared.experience import Batch
from agents.shared.link_counts import link_counts
from agents.shared.source_changes import SourceChanges
from agents.shared.storage import Arrays
from agents.shared.task import TRANSMIT, Task
from gossip_env.features.knots import along, hats
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

HIGHEST_AGE = 255  # Older ages count as this one, which bounds the features' tables.
EM_ROUNDS = 5  # Enough, as a ball's radius is rounded anyway.
PRIOR_TRIALS = 5.0  # A link's chance is drawn to the mean of all, as if by this many trials.
CLEARLY = 2.5  # Links count as equal unless their chances vary this many times as much as by noise alone.
RISE_KNOTS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 24, 40, 80, HIGHEST_AGE)  # Dense where deadlines lie.
COST_ROUNDS = 4  # Of alternating least squares.
PRIOR_SLOTS = 0.01  # The weight of the priors on w and h. They only settle what no slot has shown.
FADING = 0.6  # A slope is a mean of the rises ahead, each of which counts this share of the one before.
FLOOR = 0.03  # The least link, weight or slope, as a share of a usual one. With 0, a feature would be lost.
UNEVEN = 0.2  # Weights that differ by less than this share of their mean count as even.
ROUNDING = 1e-6  # Rises under this share of the largest cost are taken for rounding errors.


class Survey(NamedTuple):
    """How strong, important and costly things are. Only ratios matter, and 1 is usual.

    Attributes:
        links: `[from, to]`, shape (N, N). It is 0 just where the graph has no link.
        weights: For each receiver, shape (N,).
        slopes: For each age up to the cap or to `HIGHEST_AGE`.
    """

    links: FloatArray
    weights: FloatArray
    slopes: FloatArray

    @property
    def is_uneven(self) -> bool:
        """Whether the links or the weights clearly differ."""
        return len(np.unique(self.links[self.links > 0])) > 1 or bool(np.ptp(self.weights) > UNEVEN)

    @classmethod
    def all_equal(cls, task: Task, graph: BoolArray) -> Self:
        """What is assumed before any slot."""
        return cls(graph.astype(float), np.ones(task.receivers), np.ones(min(task.v_max, HIGHEST_AGE) + 1))

    @classmethod
    def of(cls, task: Task, graph: BoolArray, batch: Batch) -> Self:
        """Measure it in these slots."""
        weights, slopes = _weights_and_slopes(task, batch)
        if task.symmetric:
            return cls.all_equal(task, graph)._replace(slopes=slopes)
        return cls(_links(task, graph, batch), weights, slopes)

    @classmethod
    def from_arrays(cls, task: Task, graph: BoolArray, arrays: Arrays) -> Self:
        """The survey in an agent's file."""
        equal = cls.all_equal(task, graph)
        survey = cls(*(arrays[name].reshape(usual.shape) for name, usual in equal._asdict().items()))
        if any((np.sign(found) != usual).any() for found, usual in zip(survey, equal, strict=True)):
            raise ValueError("the survey's links, weights and slopes must be positive, and fit the graph")
        return survey


def _links(task: Task, graph: BoolArray, batch: Batch) -> FloatArray:
    """Each link's chance, as a multiple of their mean. All are 1 if the counts do not clearly differ."""
    if not graph.any():
        return graph.astype(float)
    changed, _ = SourceChanges(task).count(batch)
    gossips = task.kind_of(batch.actions) != TRANSMIT
    aged = np.minimum(batch.states + changed[:, None], task.v_max)[gossips, 1:]
    reached = batch.reached[gossips, 1:]
    links = graph / 2
    for _ in range(EM_ROUNDS):
        successes, trials = link_counts(aged, reached, links)[:, graph]
        mean = (successes.sum() + 0.5) / (trials.sum() + 1)
        links[graph] = (successes + PRIOR_TRIALS * mean) / (trials + PRIOR_TRIALS)
    chi_squared = (successes - mean * trials) ** 2 / (mean * (1 - mean) * (trials + 1))
    if chi_squared.mean() < CLEARLY:
        return graph.astype(float)
    return np.asarray(graph * np.maximum(links / mean, FLOOR))


def _weights_and_slopes(task: Task, batch: Batch) -> tuple[FloatArray, FloatArray]:
    """The fields of `Survey`, by fitting h for the present w and then w for that h, in turn."""
    top = min(task.v_max, HIGHEST_AGE)
    ages = np.minimum(batch.states[:, 1:], top)
    costs = -batch.rewards
    kinds = task.kind_of(batch.actions)
    by_knot = hats(np.arange(top + 1), RISE_KNOTS)
    curves = by_knot.cumsum(axis=0)
    weights = np.ones(task.receivers)
    for _ in range(COST_ROUNDS):
        at_age = np.zeros((len(ages), top + 1))
        np.add.at(at_age, (np.arange(len(ages))[:, None], ages), weights)
        rises = by_knot @ _fit(at_age @ curves, costs, kinds)
        if rises.max() <= ROUNDING * np.abs(costs).max():  # No age has cost anything yet.
            return np.ones(task.receivers), np.ones(top + 1)
        weights = np.maximum(_fit(rises.cumsum()[ages], costs, kinds), FLOOR)
        weights /= weights.mean()

    slopes = np.maximum(rises, 0)
    for age in reversed(range(top)):
        slopes[age] += FADING * (slopes[age + 1] - slopes[age])
    usual = slopes[1 : max(round(ages.mean()), 1) + 1].mean()
    return weights, np.maximum(slopes / usual, FLOOR)


def _fit(x: FloatArray, costs: FloatArray, kinds: IntArray) -> FloatArray:
    """The θ in  cost ≈ x·θ + a constant for each kind of action.  Neighbours in θ are drawn together."""
    in_kind = kinds[:, None] == np.unique(kinds)
    x = x - in_kind @ (in_kind.T @ x / in_kind.sum(axis=0)[:, None])
    gram = x.T @ x
    prior = PRIOR_SLOTS * np.diag(gram).mean() / len(x) * along(len(gram))
    return np.asarray(np.linalg.lstsq(gram + prior, x.T @ costs)[0])
