"""Choose what a picture of a model's policy shows: two variables on the axes, and some slices.

A *slice* holds the states with one value of each other variable. Where not all fit, the picture keeps to
where the policy spends its time.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gossip_env.support.arguments import is_list, one_of, some_of, whole
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from oracle.chains.policy_table import PolicyTable
from oracle.chains.process import Process

MOST_SLICES = 16  # They fill a page's width, and half its height.
LEAST_VALUES = 8  # Of a capped variable that is cut short.
MARGIN = 1.25  # Its axis is this many times as long as it must be, so that what holds beyond is plain.
SHOWN_TIME = 0.999  # The share of time that such an axis covers, if the action keeps changing along it.


class Slices(NamedTuple):
    """The n states that are shown.

    Attributes:
        axes: The columns of `states` that are on the horizontal axis and on any vertical one.
        states, actions: Shapes (n, variables) and (n,).
        slice_of: Each state's slice, counted from 0, shape (n,).
        left_out: The number of further slices.
    """

    axes: list[int]
    states: IntArray
    actions: IntArray
    slice_of: IntArray
    left_out: int


def chosen_slices(
    process: Process, table: PolicyTable, over: Sequence[str] | None, at: Mapping[str, Any], up_to: int | None
) -> Slices:
    """What to show of a memoryless policy. The last three arguments are those of `plot_policy_slices`."""
    states = process.states_at(np.arange(process.state_count()))
    actions = table.likeliest()
    run = process.long_run(table)
    time = np.bincount(process.positions_of(run.states), run.share, len(states)).astype(np.float64)
    shown = selected_by(at, process.variables, states)
    axes = _axes(process, states, over, at)
    selected = states[shown], actions[shown], time[shown]
    for column in axes:
        values = states[:, column]
        if up_to is not None:
            shown &= values <= whole("up_to", up_to)
        elif process.variables[column] in process.model.capped and process.variables[column] not in at:
            shown &= values <= _highest_of_note(*selected, column)
    if not shown.any():
        raise ValueError(f"no state that the model can reach is left by at={dict(at)} and up_to={up_to}")

    states, actions, time = states[shown], actions[shown], time[shown]
    slice_of = np.unique(np.delete(states, axes, axis=1), axis=0, return_inverse=True)[1]
    busiest_first = np.argsort(-np.bincount(slice_of, time), kind="stable")
    kept = np.isin(slice_of, busiest_first[:MOST_SLICES])
    renumbered = np.unique(slice_of[kept], return_inverse=True)[1]
    return Slices(axes, states[kept], actions[kept], renumbered, len(busiest_first[MOST_SLICES:]))


def selected_by(at: Mapping[str, Any], variables: Sequence[str], states: IntArray) -> BoolArray:
    """Whether each state has one of the values that `at` gives for each of its variables."""
    selected = np.ones(len(states), dtype=bool)
    for name, given in at.items():
        values = states[:, variables.index(one_of("variable in at", name, variables))]
        wanted = [whole(f"at[{name!r}]", value) for value in (given if is_list(given) else [given])]
        if absent := set(wanted) - set(values.tolist()):
            raise ValueError(f"the model reaches no state with {name}={min(absent)}")
        selected &= np.isin(values, wanted)
    return selected


def _axes(process: Process, states: IntArray, over: Sequence[str] | None, at: Mapping[str, Any]) -> list[int]:
    """By default the two with the most values. Capped ones come first, and those in `at` last."""
    names = process.variables
    if over is not None:
        axes = [names.index(name) for name in some_of("variable in over", over, names)]
        if len(axes) not in (1, 2) or len(set(axes)) < len(axes):
            raise ValueError(f"over must name one variable or two different ones, got {over!r}")
        return axes
    counts = [len(np.unique(values)) for values in states.T]

    def rank(column: int) -> tuple[bool, bool, int]:
        return names[column] in at, names[column] not in process.model.capped, -counts[column]

    varying = [column for column, count in enumerate(counts) if count > 1]
    return sorted(varying, key=rank)[:2] or [0]


def _highest_of_note(states: IntArray, actions: IntArray, time: FloatArray, column: int) -> int:
    """Where to end a capped variable's axis: past the last change of action, or else nearly all the time."""
    if not len(states):
        return 0
    values, ranks = np.unique(states[:, column], return_inverse=True)
    others = np.delete(states, column, axis=1)
    order = np.lexsort([ranks, *others.T])  # States that differ only in this variable become neighbours.
    is_same_line = (np.diff(others[order], axis=0) == 0).all(axis=1)
    last = ranks[order][1:][is_same_line & (np.diff(actions[order]) != 0)].max(initial=0)
    if MARGIN * last >= len(values) - 1 and time.any():
        last = np.searchsorted(np.cumsum(np.bincount(ranks, time)), SHOWN_TIME * time.sum())
    return int(values[min(max(int(MARGIN * last) + 1, LEAST_VALUES - 1), len(values) - 1)])
