"""Draw a parameter sweep: each policy's average cost against one of the network's fields."""

import math
from collections.abc import Sequence
from textwrap import shorten

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from experiments.figures.style import COLUMN, Picture, legend_below, line_styles, styled
from experiments.sweeps import SweepPoint, value_text

AXIS_LABELS = {
    "alpha": r"chance of a source change, $\alpha$",
    "p": "direct-link reliability, $p$",
    "p_v": "gossip reliability, $p_v$",
    "c_tx": r"transmission cost, $C_\mathrm{tx}$",
    "c_s": "sampling cost, $C_s$",
    "v_max": r"age cap, $V_\mathrm{max}$",
}


@styled
def plot_sweep(points: Sequence[SweepPoint]) -> Figure:
    """A line for each policy in what `sweep` returned."""
    if not points:
        raise ValueError("points must hold at least one point")
    styles = line_styles(point.policy for point in points)
    figure = Picture(figsize=(COLUMN, 2.5 + 0.14 * math.ceil(len(styles) / 2)), layout="constrained")
    axes = figure.add_subplot(xlabel=AXIS_LABELS.get(points[0].field, points[0].field), ylabel="average cost")
    numeric = all(isinstance(point.value, int | float) for point in points)
    for name, style in styles.items():
        own = [point for point in points if point.policy == name]
        own = sorted(own, key=lambda point: point.value) if numeric else own
        values = [point.value for point in own] if numeric else range(len(own))
        axes.plot(
            values, [point.average_cost for point in own], **style, zorder=3 if name == "threshold-pg" else 2
        )
    if not numeric:
        axes.set_xticks(values, [shorten(value_text(point.value), 30, placeholder="…") for point in own])
    if points[0].field in ("v_max", "receivers"):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid()
    legend_below(figure, axes.lines, columns=2)
    return figure
