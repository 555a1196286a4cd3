"""Draw Whittle's index of a model with two actions, against one of its variables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import oracle
from experiments.figures.style import COLUMN, SPARE_COLOURS, Picture, legend_below, name_label, styled
from gossip_env import Model
from gossip_env.models.shared import checked_user
from gossip_env.support.arguments import one_of, whole_array
from gossip_env.support.arrays import IntArray

MOST_MARKERS = 30  # On a longer line they would merge.


@styled
def plot_whittle_index(
    model: Model, variable: str | None = None, at: Mapping[str, Any] | None = None
) -> Figure:
    """The index against `variable`, by default the first, with a line for each value of the others.

    Where the index is infinite, as where sending is not allowed, there is no point.

    Args:
        at: Keeps only these values of some variables, as in `{"age": range(1, 16), "good": 1}`.
    """
    names = list(checked_user("model", model).variables)
    along = names.index(one_of("variable", names[0] if variable is None else variable, names))
    states = _states_at(model, names, at or {})
    index = oracle.whittle_index(model)
    indices = index(states)
    is_finite = np.isfinite(indices)
    if not is_finite.any():
        raise ValueError(f"{type(model).__name__} has no state with a finite index at {dict(at or {})}")
    states, indices = states[is_finite], indices[is_finite]

    other_names = [name for name in names if name != names[along]]
    lines, line_of = np.unique(np.delete(states, along, axis=1), axis=0, return_inverse=True)
    if len(lines) > len(SPARE_COLOURS):
        raise ValueError(
            f"{' and '.join(other_names)} have {len(lines):,} values, and at most {len(SPARE_COLOURS)} lines "
            "can be told apart: choose some with at="
        )
    figure = Picture(figsize=(COLUMN, 2.6), layout="constrained")
    axes = figure.subplots()
    for line, values in enumerate(lines.tolist()):
        own = np.flatnonzero(line_of == line)
        own = own[np.argsort(states[own, along])]
        label = ", ".join(
            f"{name_label(name)} = {value}" for name, value in zip(other_names, values, strict=True)
        )
        marker = "o" if len(own) <= MOST_MARKERS else None
        axes.plot(states[own, along], indices[own], color=SPARE_COLOURS[line], marker=marker, label=label)
    axes.set(xlabel=name_label(names[along]), ylabel="Whittle's index")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid()
    if not index.indexable:
        axes.set_title("Not indexable: the highest price at which sending is best")
    if other_names:
        legend_below(figure, axes.lines, 3 if len(other_names) == 1 else 1)
    return figure


def _states_at(model: Model, names: list[str], at: Mapping[str, Any]) -> IntArray:
    states = oracle.all_states(model)
    for name, values in at.items():
        column = names.index(one_of("a variable in at", name, names))
        kept = whole_array(f"at[{name!r}]", list(values) if isinstance(values, range) else values)
        states = states[np.isin(states[:, column], kept)]
    return states
