"""A threshold that ThresholdPG has learned on a model, as a table for people to read."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.shared.model_task import ModelTask
from agents.threshold_pg.model.actor import ModelActor
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

MOST_ENTRIES = 2**22  # A table must fit in memory.
ENTRIES_PER_CALL = 2**14  # Bounds the memory of their features.


class ThresholdTable(NamedTuple):
    """Where an action passes its threshold. The greedy policy takes it there, unless a later one does too.

    Attributes:
        action, variable: Their names, or their numbers behind wrappers that change what they mean.
        direction: 1 if it is taken from the threshold upward, and −1 downward.
        table: The least value that passes an upward threshold, or `inf` if none does. Of a downward one the
            greatest, or `-inf`. It has an axis for each other variable, which that one's values index, as has
            `oracle.find_structure(model).table`. NaN marks values out of range, and where the agent has seen
            that the action is forbidden.
    """

    action: str | int
    variable: str | int
    direction: int
    table: FloatArray


def threshold_table(
    task: ModelTask, actor: ModelActor, number: int, masks: Callable[[IntArray], BoolArray]
) -> FloatArray:
    """The `table` of the actor's threshold with this number. `masks` gives those of states (n, width)."""
    action, column, direction = actor.thresholds[number]
    values = task.ranges[column]
    axes = [values[:1] if other == column else task.ranges[other] for other in range(task.width)]
    shape = [1 if other == column else axis[-1] + 1 for other, axis in enumerate(axes)]
    if math.prod(shape) > MOST_ENTRIES:
        raise ValueError(
            f"a table that the other variables' values index would have {math.prod(shape):,} entries, and "
            f"{MOST_ENTRIES:,} are the most: ask predict about the states that matter"
        )
    table = np.full(shape, np.nan)
    lines = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, task.width)
    for states in np.array_split(lines, math.ceil(len(lines) / ENTRIES_PER_CALL)):
        places = _first_to_pass(actor.threshold_places(number, states), direction, len(values))
        states[:, column] = values[-1 if direction > 0 else 0]
        entries = np.where(masks(states)[:, action], values.start + values.step * places, np.nan)
        states[:, column] = 0
        table[tuple(states.T)] = entries
    return table.squeeze(column)


def _first_to_pass(thresholds: FloatArray, direction: int, count: int) -> FloatArray:
    """Of the places from 0 to count − 1, the nearest that is past each real threshold, or ±∞."""
    if direction > 0:
        places = np.maximum(np.floor(thresholds) + 1, 0)
        return np.where(places < count, places, np.inf)
    places = np.minimum(np.ceil(thresholds) - 1, count - 1)
    return np.where(places >= 0, places, -np.inf)
