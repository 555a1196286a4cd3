"""Lay out a benchmark's summaries as tables of plain text, with a row for each agent and checkpoint."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from agents.registry import PLANNER
from experiments.benchmark.reports.legend import legend_of
from experiments.benchmark.reports.summary import Summary, fair_steps
from experiments.benchmark.suite import Job
from oracle.law.units import cost_text

POOLED_STEPS = (20_000, 100_000, 1_000_000)  # The pooled table shows these, besides each agent's last.


class Table(NamedTuple):
    """A table whose cells are plain text, to be escaped by whatever writes it.

    Attributes:
        rows: The first is the header.
        topic: A word or two, from which its LaTeX label is made.
        legend: A sentence for each term that it uses.
    """

    title: str
    rows: list[list[str]]
    topic: str
    legend: tuple[str, ...] = ()


def percent(gap: float) -> str:
    """A fraction as a percentage, with 3 decimals below 1%, 2 below 10% and 1 below 100%. NaN gives ""."""
    size = round(100 * gap, 3) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    places = sum(abs(size) < limit for limit in (1, 10, 100))
    return "" if math.isnan(gap) else f"{size:.{places}f}%"


def _with_interval(show: Callable[[float], str], value: float, low: float, high: float) -> str:
    return show(value) if math.isnan(low) else f"{show(value)} [{show(low)}, {show(high)}]"


def _cost(cost: float) -> str:
    return "" if math.isnan(cost) else cost_text(cost, 4 if cost < 10 else 3)


def _name(s: Summary) -> str:
    """The agent's name, with what a reader must know to compare it fairly."""
    labels = [s.really_runs] if s.really_runs else []
    if s.kind == "model-based" or s.agent == PLANNER:
        labels.append("model-based")
    if s.used_graph:
        labels.append("told the graph")
    if s.method == "simulated":
        labels.append("simulated")
    return f"{s.agent} ({', '.join(labels)})" if labels else s.agent


def _steps(s: Summary) -> str:
    really = f" (used {s.steps_used:,})" if fair_steps(s.steps, s.steps_used) != s.steps else ""
    return f"{s.steps:,}{really}" if s.steps else ""


def _trapped(s: Summary) -> str:
    if not s.trapped:
        return "0" if s.method == "exact" else ""
    if s.scenario is None:
        return f"{s.trapped} (IQM before: {percent(s.iqm_before_trap)})"
    return f"{s.trapped} (cost {_cost(s.cost_before_trap)} before, {_cost(s.trapped_cost)} in the limit)"


def _steps_to_goal(s: Summary) -> str:
    if math.isinf(s.steps_to_goal):
        return "not reached"
    return "" if math.isnan(s.steps_to_goal) else f"{s.steps_to_goal:,.0f}"


def _median_and_worst(s: Summary) -> str:
    gaps = (s.median_gap_to_best_known, s.worst_gap_to_best_known)
    return " / ".join(filter(None, map(percent, gaps))) if s.runs > 1 else ""


# Each column's header, and how its cell is made. A column with only empty cells is left out.
COLUMNS: dict[str, Callable[[Summary], str]] = {
    "agent": _name,
    "steps": _steps,
    "runs": lambda s: str(s.runs),
    "cost": lambda s: _with_interval(_cost, s.cost, s.cost_low, s.cost_high),
    "median gap": lambda s: percent(s.median_gap),
    "IQM gap": lambda s: _with_interval(percent, s.iqm_gap, s.iqm_low, s.iqm_high),
    "worst gap": lambda s: percent(s.worst_gap),
    "above best known": lambda s: percent(s.gap_to_best_known),
    "its median / worst": _median_and_worst,
    "true gap at most": lambda s: percent(s.gap_at_most),
    "steps to 1%": _steps_to_goal,
    "trapped": _trapped,
    "time": lambda s: f"{s.wall_time:.1f} s",
}


def _title(s: Summary) -> str:
    if s.scenario is None:
        return "All scenarios with a gap"
    is_full = s.feedback == "full"
    place = s.scenario if is_full else f"{s.scenario} (feedback {s.feedback})"
    if not math.isnan(s.optimal_cost):
        cost = cost_text(s.optimal_cost, 6) if is_full else f"{cost_text(s.optimal_cost, 4)} over beliefs"
        return f"{place}: optimal cost {cost}"
    if s.on_a_model and math.isnan(s.best_known_cost) and math.isnan(s.lower_bound):
        return f"{place}: no yardstick, as no optimum is known, and so no gaps"
    cause = "too large to solve" if is_full else "no optimum is known"
    known = {"best known cost": s.best_known_cost, "proven lower bound": s.lower_bound}
    costs = "".join(f"; {name} {_cost(cost)}" for name, cost in known.items() if not math.isnan(cost))
    return f"{place}: {cause}, so costs are simulated{costs}"


def build_tables(summaries: list[Summary], failed: Sequence[Job] = ()) -> list[Table]:
    """A table for each scenario, at each checkpoint that is some agent's last, and one for all pooled."""
    tables = []
    for scenario in dict.fromkeys(s.scenario for s in summaries):
        group = [s for s in summaries if s.scenario == scenario]
        ends = set({s.agent: s.steps for s in group}.values())
        if scenario is None:
            ends.update(POOLED_STEPS)
        shown = sorted((s for s in group if s.steps in ends), key=lambda s: s.steps or math.inf)
        columns = [[name, *map(cell, shown)] for name, cell in COLUMNS.items() if any(map(cell, shown))]
        rows = [list(row) for row in zip(*columns, strict=True)]
        topic = "all scenarios" if scenario is None else scenario
        tables.append(Table(_title(group[0]), rows, topic, legend_of(rows[0], shown)))
    if failed:
        counts = Counter((job.entrant.label, job.scenario) for job in failed)
        rows = [
            ["agent", "scenario", "failed runs"],
            *([*where, str(count)] for where, count in counts.items()),
        ]
        tables.append(Table("Failed or unfinished runs, which the other tables leave out", rows, "failed"))
    return tables
