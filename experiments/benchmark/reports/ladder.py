"""Draw the *ladder* of a scenario with limited feedback: a dot plot of what hiding the ages costs.

Each row, or *rung*, is one policy's cost, as a share above the cost that full feedback allows. From the top
they are the learners and the best baseline by falling cost, the planner, the optimum, and full feedback.
"""

import math
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from agents.registry import PLANNER
from experiments.benchmark.reports.summary import Summary
from experiments.benchmark.reports.tables import percent
from experiments.figures.style import PAGE, Picture, line_styles, styled
from experiments.files.escaping import plot_label
from gossip_env import Network
from gossip_env.network.parameters import with_full_feedback
from oracle.scoring.gaps import relative_gap
from oracle.scoring.yardstick import yardstick_of

LINEAR_BELOW = 0.02  # The axis is logarithmic, but linear below this gap, so that it can show 0.


class Rung(NamedTuple):
    """One row of the plot: a policy's average cost, and its 95% interval if it has one."""

    label: str
    colour: str
    cost: float
    low: float = math.nan
    high: float = math.nan


def rungs_of(summaries: list[Summary], network: Network) -> list[Rung]:
    """One scenario's rungs, from the top. There are none if the cost with full feedback is unknown."""
    styles = line_styles(s.pictured_as for s in summaries)
    rungs = []
    lasts = [s for s in {s.agent: s for s in summaries}.values() if s.agent != PLANNER]  # Last checkpoints.
    baselines = sorted((s for s in lasts if s.kind == "baseline"), key=lambda s: s.cost)
    for s in baselines[:1] + [s for s in lasts if s.kind != "baseline"]:
        label = styles[s.pictured_as]["label"]
        if s.kind == "baseline":
            label = f"baseline: {label}"
        rungs.append(Rung(label, styles[s.pictured_as]["color"], s.cost, s.cost_low, s.cost_high))
    rungs.sort(key=lambda rung: -rung.cost)
    planned = next((s.cost for s in summaries if s.agent == PLANNER), summaries[0].best_known_cost)
    for label, cost in (("planner", planned), ("optimum", summaries[0].optimal_cost)):
        if not math.isnan(cost):
            rungs.append(Rung(f"{label}, feedback {network.feedback}", "black", cost))
    full = yardstick_of(with_full_feedback(network), on_any_machine=True)
    if (best := full.solution or full.plan) is None:
        return []
    label = "optimum, full feedback" if full.solution else "planner, full feedback"
    return [*rungs, Rung(label, "0.5", best.average_cost)]


@styled
def plot_ladders(ladders: dict[str, list[Rung]]) -> Figure:
    """A panel for each scenario, with each cost as a share above that of full feedback."""
    columns = min(len(ladders), 2)
    rows = math.ceil(len(ladders) / columns)
    most = max(map(len, ladders.values()))
    figure = Picture(figsize=(PAGE if columns > 1 else 4.5, rows * (0.7 + 0.16 * most)), layout="constrained")
    for panel, (scenario, rungs) in enumerate(ladders.items(), start=1):
        axes = figure.add_subplot(rows, columns, panel, xlabel="above full feedback (log scale)")
        axes.set_title(plot_label(scenario))
        _draw_ladder(axes, rungs)
    return figure


def _draw_ladder(axes: Axes, rungs: list[Rung]) -> None:
    ends = [LINEAR_BELOW]
    for place, rung in enumerate(rungs):
        gap, low, high = (relative_gap(cost, rungs[-1].cost) for cost in rung[2:])
        axes.plot([low, high], [place, place], color=rung.colour)
        axes.plot(gap, place, "o", color=rung.colour, clip_on=False)
        ends.append(gap if math.isnan(high) else max(gap, high))
        axes.annotate(
            percent(gap), (ends[-1], place), (5, 0), textcoords="offset points", va="center", size=7
        )
    axes.set_xscale("symlog", linthresh=LINEAR_BELOW, linscale=0.4)
    top = 4 * max(end for end in ends if not math.isnan(end))
    axes.set_xticks([0, *(tick for tick in (0.03, 0.1, 0.3, 1, 3, 10, 30, 100) if tick < top)])
    axes.set_xlim(right=top)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0%}"))
    axes.set_yticks(range(len(rungs)), [rung.label for rung in rungs])
    axes.set_ylim(len(rungs) - 0.4, -0.6)
    axes.grid(axis="x")
