"""Smooth functions of a model's variables, as features for the critic and the actor.

Such a function is one spline over all the variables if that has few enough entries. Otherwise it is a sum of
splines, over each two variables or over each one. A variable's coordinate is its place in its range.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from agents.shared.model_task import ModelTask
from agents.threshold_pg.table.features import FeatureMap
from agents.threshold_pg.table.splines import Rows, Spline
from gossip_env.support.arrays import IntArray

FINE = (6, 1.45)  # A knot at every place up to the first number, and then each this multiple of the last.
COARSE = (3, 2.2)  # The same, where fine knots would be too many.
LONG_RANGE = 60  # Along a shorter range, such as a battery's, a single step matters more: values may bend.
LEAST_STIFFNESS = 0.002  # That of the shortest ranges, beside 1 for long ones.
MOST_AXES = 4  # A spline's row has 2^axes entries.


def smooth_tables(
    task: ModelTask, columns: Sequence[int], most_entries: int, tension: float = 0.0
) -> FeatureMap:
    """The features of one smooth function of these columns of a state. They ignore `receivers`.

    Args:
        most_entries: The finest form with at most this many is chosen, or else the coarsest.
        tension: The weight of the squared slopes in the roughness.
    """
    splines = _form(task, columns, most_entries)
    if not splines:
        return FeatureMap(_constant, sparse.csr_array((1, 1)))
    offsets = np.cumsum([0] + [spline.size for spline in splines.values()])

    def rows(states: IntArray, receivers: IntArray) -> Rows:
        places = task.positions(states)
        table = np.zeros(len(states), dtype=np.int64)
        parts = [spline.rows(table, *places[:, axes].T) for axes, spline in splines.items()]
        shifted = [part.columns + offset for part, offset in zip(parts, offsets, strict=False)]
        return Rows(np.hstack(shifted), np.hstack([part.weights for part in parts]))

    blocks = [
        spline.roughness([_stiffness(task, axis) for axis in axes]) + tension * spline.tension()
        for axes, spline in splines.items()
    ]
    return FeatureMap(rows, sparse.block_diag(blocks, format="csr"))


def is_a_sum(task: ModelTask, columns: Sequence[int], most_entries: int) -> bool:
    """Whether that function is a sum of splines, which misses how all the variables act together."""
    return len(_form(task, columns, most_entries)) > 1


def _constant(states: IntArray, receivers: IntArray) -> Rows:
    return Rows(np.zeros((len(states), 1), dtype=np.int64), np.ones((len(states), 1)))


def _form(task: ModelTask, columns: Sequence[int], most_entries: int) -> dict[tuple[int, ...], Spline]:
    """The richest sum of splines that fits, each by its columns. A variable with one value is left out."""
    tops = {column: len(task.ranges[column]) - 1 for column in columns if len(task.ranges[column]) > 1}
    if not tops:
        return {}
    whole = [(len(tops), FINE)] if len(tops) <= MOST_AXES else []
    for count, spacing in [*whole, (2, FINE), (2, COARSE), (1, FINE), (1, COARSE)]:
        splines = {
            axes: Spline([tops[axis] for axis in axes], [_knots(tops[axis], *spacing) for axis in axes])
            for axes in combinations(tops, min(count, len(tops)))
        }
        if sum(spline.size for spline in splines.values()) <= most_entries:
            break
    return splines


def _knots(top: int, every_place_to: int, growth: float) -> list[int]:
    """The knots before the last, which is `top`. None of the sparse ones stands close to that."""
    knots = list(range(every_place_to + 1))
    while knots[-1] * growth**1.5 < top:
        knots.append(int(knots[-1] * growth))
    return knots


def _stiffness(task: ModelTask, column: int) -> float:
    """A variable's weight in the roughness. A capped one's range counts as endless."""
    if column in task.capped:
        return 1.0
    return float(np.clip((len(task.ranges[column]) / LONG_RANGE) ** 3, LEAST_STIFFNESS, 1))
