"""The ladder of a scenario with limited feedback: from no memory, through the planner, to full feedback."""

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

LINEAR_BELOW = 0.02


class Rung(NamedTuple):
    """A cost and its 95% interval."""

    label: str
    colour: str
    cost: float
    low: float = math.nan
    high: float = math.nan


def rungs_of(summaries: list[Summary], network: Network) -> list[Rung]:
    """The best baseline, each learner at its end, and the yardsticks. The last is that of full feedback."""
    styles, rungs = line_styles(s.pictured_as for s in summaries), []
    lasts = [s for s in {s.agent: s for s in summaries}.values() if s.agent != PLANNER]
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
    seeing = yardstick_of(with_full_feedback(network), on_any_machine=True)
    if (best := seeing.solution or seeing.plan) is None:
        return []
    return [
        *rungs,
        Rung(f"{'optimum' if seeing.solution else 'planner'}, full feedback", "0.5", best.average_cost),
    ]


@styled
def plot_ladders(ladders: dict[str, list[Rung]]) -> Figure:
    """A panel for each scenario, with each cost as a share above that of full feedback."""
    columns = min(len(ladders), 2)
    rows, most = -(-len(ladders) // columns), max(map(len, ladders.values()))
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
