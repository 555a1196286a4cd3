"""Draw learning curves: each agent's gap, cost / optimal cost − 1, against its training steps.

Where the optimum is unknown, the gap is to the best known cost. Where that is unknown too, the cost is drawn.
"""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from experiments.benchmark.reports.summary import Summary, fair_steps
from experiments.figures.style import PAGE, Picture, legend_below, line_styles, styled
from experiments.files.escaping import plot_label

# Gap axes are logarithmic, but linear below these gaps, in percent, so that they can show a gap of 0.
LINEAR_BELOW = 0.01
SIMULATED_LINEAR_BELOW = 1.0  # A simulated gap is no finer than its error.
MARGIN = 1.6  # The factor by which a gap axis reaches beyond the data.


@styled
def plot_curves(summaries: list[Summary]) -> Figure:
    """A panel for each scenario: each learner's interquartile mean with its 95% band, and the baselines."""
    scenarios = list(dict.fromkeys(s.scenario for s in summaries))
    styles = line_styles(s.pictured_as for s in summaries)
    columns = 2 if len(scenarios) in (2, 4) else min(len(scenarios), 3)
    if any(s.lower_bound > 0 for s in summaries):  # Those panels have an axis on each side.
        columns = min(columns, 2)
    rows = math.ceil(len(scenarios) / columns)
    legend_columns = 3 if columns == 1 else 4
    height = (3.0 if columns == 1 else 2.0 * rows) + 0.16 * math.ceil(len(styles) / legend_columns) + 0.1
    figure = Picture(figsize=(5.6 if columns == 1 else PAGE, height), layout="constrained")
    handles: dict[str, Any] = {}
    for panel, scenario in enumerate(scenarios, start=1):
        axes = figure.add_subplot(rows, columns, panel)
        axes.set_title("all scenarios, pooled" if scenario is None else plot_label(scenario))
        handles |= _draw_panel(axes, [s for s in summaries if s.scenario == scenario], styles)
    legend_below(figure, [handles[name] for name in styles], legend_columns)
    return figure


def _draw_panel(axes: Axes, summaries: list[Summary], styles: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Draw one scenario, and return each agent's line for the legend. A baseline is a horizontal line."""
    first = summaries[0]
    handles = {}
    heights = []  # All that is drawn, to fit the axis to.
    has_gap = not math.isnan(first.iqm_gap)
    bracketed = not has_gap and first.best_known_cost > 0
    for agent in dict.fromkeys(s.pictured_as for s in summaries):
        own = [s for s in summaries if s.pictured_as == agent]
        style = styles[agent]
        steps = [max(fair_steps(s.steps, s.steps_used), s.steps) for s in own]
        # The lines are the mean and the two ends of its interval, shape (3, checkpoints).
        if has_gap:
            lines = np.maximum(100 * np.array([(s.iqm_gap, s.iqm_low, s.iqm_high) for s in own]).T, 0)
        else:
            lines = np.array([(s.cost, s.cost_low, s.cost_high) for s in own]).T
            lines = 100 * (lines / first.best_known_cost - 1) if bracketed else lines
        is_fixed = not any(s.steps_used for s in own)
        heights += lines[: 1 if is_fixed else 3].ravel().tolist()
        if is_fixed:
            handles[agent] = axes.axhline(
                lines[0, 0], **{**style, "marker": ""}, lw=0.9, zorder=2.6, clip_on=False
            )
        else:
            (handles[agent],) = axes.plot(steps, lines[0], **style, zorder=3, clip_on=False)
            axes.fill_between(steps, *lines[1:], color=style["color"], alpha=0.18, lw=0)
    if any(s.steps_used for s in summaries):
        axes.set(xscale="log", xlabel="steps")
        _label_short_span(axes)
    else:
        axes.set_xticks([])
    if has_gap or bracketed:
        _percent_axis(axes, heights, LINEAR_BELOW if has_gap else SIMULATED_LINEAR_BELOW)
        axes.set_ylabel("gap to the optimum" if has_gap else "above the best known cost")
    else:
        axes.set_ylabel("simulated average cost" if first.method == "simulated" else "average cost")
    if bracketed and first.lower_bound > 0:
        right = axes.twinx()  # The same heights, as gaps to the lower bound.
        ticks = axes.get_yticks()
        _percent_axis(right, heights, SIMULATED_LINEAR_BELOW)
        most = (1 + ticks / 100) * first.best_known_cost / first.lower_bound - 1
        right.set_yticks(ticks, [f"{gap:.1%}" for gap in most])
        right.set_ylabel("true gap at most")
    axes.grid()
    return handles


def _label_short_span(axes: Axes) -> None:
    """If the axis spans fewer than three powers of ten, put ticks between those too."""
    low, high = axes.get_xlim()
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    if len(powers) < 3:
        digits = (1, 2, 5) if high > 3 * low else (1, 1.5, 2, 3, 5, 7)
        ticks = [
            digit * 10**power for power in powers for digit in digits if low <= digit * 10**power <= high
        ]
        axes.set_xticks(ticks, [f"{tick:,.0f}" for tick in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())


def _percent_axis(axes: Axes, heights: list[float], linear_below: float) -> None:
    """Make the vertical axis logarithmic, and fit it to `heights`. It reaches 0 only if they come near."""
    low = float(np.nanmin(heights))
    bottom = low / MARGIN if low > MARGIN * linear_below else min(MARGIN * low, 0)
    top = MARGIN * max(float(np.nanmax(heights)), linear_below)
    axes.set_yscale("symlog", linthresh=linear_below, linscale=0.5)
    digits = (1,) if top > 60 * max(bottom, linear_below) else (1, 2, 5)
    sizes = [digit * linear_below * 10**power for power in range(20) for digit in digits]
    axes.set_yticks([tick for tick in (*(-size for size in sizes), 0, *sizes) if bottom <= tick <= top])
    axes.set_ylim(bottom, top)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}%"))
