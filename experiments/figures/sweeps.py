"""Draw a parameter sweep: each policy's average cost against one field of a network or a model."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from experiments.figures.style import COLUMN, Picture, legend_below, line_styles, name_label, styled
from experiments.sweeps.points import SweepPoint, of_one_field, value_text

AXIS_LABELS = {  # For a network. A model's field of the same name may mean something else.
    "alpha": r"chance of a source change, $\alpha$",
    "p": "direct-link reliability, $p$",
    "p_v": "gossip reliability, $p_v$",
    "c_tx": r"transmission cost, $C_\mathrm{tx}$",
    "c_s": "sampling cost, $C_s$",
    "v_max": r"age cap, $V_\mathrm{max}$",
}
YARDSTICKS: dict[str, dict[str, Any]] = {
    "best_known_cost": {"label": "Best known (simulated)", "color": "black", "ls": "-.", "marker": "."},
    "lower_bound": {"label": "Proven lower bound", "color": "0.45", "ls": "--", "marker": "_"},
}
SIMULATED: dict[str, Any] = {"label": "Hollow: simulated, 95% bars", "color": "0.3", "marker": "o", "ls": ""}


@styled
def plot_sweep(points: Sequence[SweepPoint]) -> Figure:
    """A line for each policy in what `sweep` returned, and for the yardsticks where no optimum is known.

    A simulated cost has a hollow marker, and a bar for its 95% confidence interval.
    """
    points = of_one_field(points)
    field = points[0].field
    is_numeric = all(isinstance(point.value, Real) and not isinstance(point.value, bool) for point in points)
    if is_numeric:
        points.sort(key=lambda point: point.value)
    at_each_value = {repr(point.value): point for point in points}
    place = {key: point.value if is_numeric else k for k, (key, point) in enumerate(at_each_value.items())}

    figure = Picture(layout="constrained")
    labels = AXIS_LABELS if points[0].model == "Network" else {}
    axes = figure.add_subplot(xlabel=labels.get(field, name_label(field)), ylabel="average cost")
    legend = []
    for name, style in line_styles(point.policy for point in points).items():
        own = [point for point in points if point.policy == name]
        if all(point.method == "unknown" for point in own):
            continue
        layer = 3 if name == "threshold-pg" else 2
        places = [place[repr(point.value)] for point in own]
        legend += axes.plot(places, [point.average_cost for point in own], **style, zorder=layer)
        for x, point in zip(places, own, strict=True):
            if point.interval:
                axes.vlines(x, *point.interval, color=style["color"], zorder=layer)
            if point.method == "simulated":
                marker = style["marker"] if style["marker"] in Line2D.filled_markers else "o"
                hollow = {"marker": marker, "color": style["color"], "mfc": "white", "mew": 0.8}
                axes.plot(x, point.average_cost, **hollow, zorder=layer)
    for name, style in YARDSTICKS.items():
        costs = [getattr(point, name) for point in at_each_value.values()]
        if any(cost is not None for cost in costs):
            legend += axes.plot([*place.values()], [math.nan if c is None else c for c in costs], **style)
    if any(point.method == "simulated" for point in points):
        legend.append(Line2D([], [], **SIMULATED, mfc="white"))
    if not legend:
        raise ValueError(f"points has no cost to draw: {'; '.join(points[0].notes)}")

    if not is_numeric:
        ticks = [name_label(value_text(point.value)) for point in at_each_value.values()]
        axes.set_xticks([*place.values()], ticks)
    elif all(isinstance(point.value, Integral) for point in points):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid()
    figure.set_size_inches(COLUMN, 2.5 + 0.14 * math.ceil(len(legend) / 2))
    legend_below(figure, legend, columns=2)
    return figure
