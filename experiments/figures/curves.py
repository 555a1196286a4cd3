"""Learning curves: gap against steps."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from experiments.benchmark.summary import Summary, fair_steps
from experiments.figures.style import PAGE, legend_below, line_styles, styled
from experiments.files.escaping import plot_label

LINEAR_BELOW = 0.01  # Percent. A logarithmic axis could not show a gap of 0.


@styled
def plot_curves(summaries: list[Summary]) -> Figure:
    """A panel for each scenario: each learner's interquartile mean with its 95% band, and the baselines."""
    scenarios = list(dict.fromkeys(s.scenario for s in summaries))
    styles = line_styles(s.agent for s in summaries)
    columns = 2 if len(scenarios) in (2, 4) else min(len(scenarios), 3)
    rows, legend_columns = -(-len(scenarios) // columns), 3 if columns == 1 else 4
    height = (3.0 if columns == 1 else 2.0 * rows) + 0.16 * -(-len(styles) // legend_columns) + 0.1
    figure = Figure(figsize=(5.6 if columns == 1 else PAGE, height), layout="constrained")
    handles: dict[str, Any] = {}
    for panel, scenario in enumerate(scenarios, start=1):
        axes = figure.add_subplot(rows, columns, panel)
        axes.set_title("all scenarios, pooled" if scenario is None else plot_label(scenario))
        handles |= _draw_panel(axes, [s for s in summaries if s.scenario == scenario], styles)
    legend_below(figure, [handles[name] for name in styles], legend_columns)
    return figure


def _draw_panel(axes: Axes, summaries: list[Summary], styles: dict[str, dict[str, Any]]) -> dict[str, Any]:
    has_gap = not math.isnan(summaries[0].iqm_gap)
    handles = {}
    for agent in dict.fromkeys(s.agent for s in summaries):
        own, style = [s for s in summaries if s.agent == agent], styles[agent]
        steps = [max(fair_steps(s.steps, s.steps_used), s.steps) for s in own]
        if has_gap:
            middle, low, high = np.maximum(
                100 * np.array([(s.iqm_gap, s.iqm_low, s.iqm_high) for s in own]).T, 0
            )
        else:
            middle, low, high = np.array([(s.cost, s.cost_low, s.cost_high) for s in own]).T
        if steps == [0]:
            handles[agent] = axes.axhline(middle[0], **{**style, "marker": ""}, lw=0.9)
        else:
            (handles[agent],) = axes.plot(steps, middle, **style, zorder=3, clip_on=False)
            axes.fill_between(steps, low, high, color=style["color"], alpha=0.18, lw=0)
    if any(s.steps for s in summaries):
        axes.set(xscale="log", xlabel="steps")
    else:
        axes.set_xticks([])
    if has_gap:
        axes.set_yscale("symlog", linthresh=LINEAR_BELOW, linscale=0.5)
        top = max(100 * float(np.nanmax([(s.iqm_gap, s.iqm_high) for s in summaries])), LINEAR_BELOW)
        axes.set(ylim=(0, 1.6 * top), ylabel="gap to the optimum")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}%"))
    else:
        axes.set_ylabel("simulated average cost" if summaries[0].method == "simulated" else "average cost")
    axes.grid()
    return handles
