"""Write a sweep as CSV with a row for each point, or as tables with a row for each value of the field."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from experiments.benchmark.reports.tables import Table, percent
from experiments.benchmark.reports.typesetting import as_latex, as_markdown, as_text
from experiments.files.escaping import write_csv
from experiments.files.model_choice import are_users
from experiments.sweeps.points import SweepPoint, of_one_field, value_text
from gossip_env.support.arguments import one_of
from gossip_env.support.atomic import PathLike, write_text
from oracle.law.units import cost_text

TYPESETTERS: dict[str, Callable[[list[Table]], str]] = {"tex": as_latex, "md": as_markdown, "txt": as_text}
FIRST_COLUMNS = ("field", "value", "policy", "average_cost", "gap", "theta_s", "theta_t", "method")
YARDSTICK_COLUMNS = ("optimal_cost", "best_known_cost", "gap_to_best_known", "lower_bound", "gap_at_most")
# What a table's title says of each method that it has.
METHODS = {
    "exact": "A policy's cost with no interval is exact.",
    "simulated": "Brackets hold the 95% confidence interval of a simulated cost.",
    "bounded": "Parentheses hold proven bounds on the optimum over beliefs, without the cap.",
}
BEST_KNOWN = "The best known cost is the planner's, by simulation, and need not be optimal."
TRAPPED = "A trap is a set of states that a policy never leaves, with a variable at its cap."
NO_OPTIMUM = "Where no optimum is known, they are estimates, against the best known cost and the lower bound."


def write_sweep(path: PathLike, points: Sequence[SweepPoint]) -> None:
    """Write what `sweep` returned, in the format of the path's ending.

    `.csv` has a row for each point, with all that is known of it. `.tex`, `.md` and `.txt` have a table of
    costs and one of gaps, with a row for each value and a column for each policy.
    """
    kind = one_of("table format", Path(path).suffix.lower().lstrip("."), ["csv", *TYPESETTERS])
    if kind == "csv":
        rows = [_csv_row(point) for point in of_one_field(points)]
        write_csv(path, list(rows[0]), rows)
    else:
        write_text(path, TYPESETTERS[kind](sweep_tables(points)))


def _csv_row(point: SweepPoint) -> dict[str, Any]:
    row = {name: getattr(point, name) for name in FIRST_COLUMNS}
    if are_users(point.value):
        row["value"] = value_text(point.value)
    row["cost_low"], row["cost_high"] = point.interval or (None, None)
    row["gap_low"], row["gap_high"] = point.gap_interval or (None, None)
    row |= {name: getattr(point, name) for name in YARDSTICK_COLUMNS}
    return {**row, "cost_before_trap": point.cost_before_trap, "notes": "; ".join(point.notes)}


def sweep_tables(points: Sequence[SweepPoint]) -> list[Table]:
    """The costs, with any yardsticks other than the optimum; and the gaps, if there are any."""
    points = of_one_field(points)
    field = points[0].field
    by_value: dict[str, dict[str, SweepPoint]] = {}
    for point in points:
        if by_value.setdefault(repr(point.value), {}).setdefault(point.policy, point) != point:
            raise ValueError(f"two points are of {point.policy} at {field}={point.value}: give each a label")
    rows = list(by_value.values())
    firsts = [next(iter(row.values())) for row in rows]
    policies = list(dict.fromkeys(point.policy for point in points))
    values = [field, *(value_text(point.value) for point in firsts)]

    def columns(cell: Callable[[SweepPoint], str]) -> list[list[str]]:
        return [[str(name), *(cell(row[name]) if name in row else "" for row in rows)] for name in policies]

    yardsticks = [
        ["best known", *(_cost(point.best_known_cost) for point in firsts)],
        ["proven lower bound", *(_cost(point.lower_bound) for point in firsts)],
    ]
    methods = [text for name, text in METHODS.items() if any(point.method == name for point in points)]
    is_all_exact = all(point.method == "exact" for point in points)
    where = f"of {points[0].model} as {field} varies"
    title = [f"Exact average cost {where}."] if is_all_exact else [f"Average cost {where}.", *methods]
    if any(point.best_known_cost is not None for point in firsts):
        title.append(BEST_KNOWN)
    if any(point.cost_before_trap is not None for point in points):
        title.append(TRAPPED)
    tables = [_table(title, values, columns(_cost_cell) + yardsticks, f"{field} cost")]

    gaps = [column for column in columns(_gap_cell) if not _is_the_optimum(column[0], points)]
    if any(any(column[1:]) for column in gaps):
        title = [f"{'Exact gap' if is_all_exact else 'Gap'} {where}: cost / optimal cost - 1."]
        if any(point.gap_interval for point in points):
            title.append("Brackets hold the 95% confidence interval of a simulated one.")
        if any(point.gap_to_best_known is not None or point.gap_at_most is not None for point in points):
            title.append(NO_OPTIMUM)
        tables.append(_table(title, values, gaps, f"{field} gap"))
    return tables


def _table(sentences: list[str], values: list[str], columns: list[list[str]], topic: str) -> Table:
    """A column with only empty cells is left out."""
    filled = [column for column in columns if any(column[1:])]
    rows = [list(row) for row in zip(values, *filled, strict=True)]
    return Table(" ".join(sentences).removesuffix("."), rows, topic)


def _is_the_optimum(policy: str, points: list[SweepPoint]) -> bool:
    """Its gaps say nothing."""
    return policy == "optimal" and not any(point.gap > 0 for point in points if point.policy == policy)


def _cost(cost: float | None) -> str:
    return "" if cost is None else cost_text(cost, 4)


def _cost_cell(point: SweepPoint) -> str:
    if point.method == "unknown":
        return "unknown"
    if point.cost_before_trap is not None:
        return f"{_cost(point.average_cost)}, {_cost(point.cost_before_trap)} before its trap"
    if point.interval is None:
        return _cost(point.average_cost)
    ends = ", ".join(map(_cost, point.interval))
    return f"{_cost(point.average_cost)} " + (f"({ends})" if point.method == "bounded" else f"[{ends}]")


def _gap_cell(point: SweepPoint) -> str:
    if not math.isnan(point.gap):
        ends = f" [{', '.join(map(percent, point.gap_interval))}]" if point.gap_interval else ""
        return percent(point.gap) + ends
    known = {"{} to best known": point.gap_to_best_known, "at most {}": point.gap_at_most}
    return ", ".join(
        words.format(percent(gap)) for words, gap in known.items() if gap is not None and not math.isnan(gap)
    )
