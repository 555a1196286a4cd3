"""Write a benchmark's tables and figures into its folder."""

from dataclasses import asdict, fields
from pathlib import Path

from experiments.benchmark.run import BRACKET
from experiments.benchmark.suite import Job
from experiments.benchmark.summary import Run, Summary, summarise
from experiments.benchmark.tables import as_latex, as_markdown, build_tables
from experiments.figures.curves import plot_curves
from experiments.figures.style import save_figure
from experiments.files.escaping import write_csv
from gossip_env.atomic import write_text

RESULT_COLUMNS = [
    *[
        "scenario",
        "agent",
        "seed",
        "steps",
        "average_cost",
        "optimal_cost",
        "gap",
        "method",
        "cost_low",
        "cost_high",
    ],
    *["trapped", "cost_before_trap", "slots_to_trap", "steps_used", "wall_time"],
    *BRACKET,
    "used_graph",
]
MOST_PANELS = 36


def write_report(folder: Path, runs: list[Run], failed: list[Job]) -> list[Summary]:
    """Write everything anew from the finished runs."""
    rows = [
        {
            "scenario": job.scenario,
            "agent": job.entrant.label,
            "seed": job.seed,
            **row,
            "wall_time": round(row["wall_time"], 2),
        }
        for job, history in runs
        for row in history
    ]
    write_csv(folder / "results.csv", RESULT_COLUMNS, rows)
    summaries = summarise(runs, failed)
    write_csv(folder / "summary.csv", [field.name for field in fields(Summary)], map(asdict, summaries))
    tables = build_tables(summaries, failed)
    write_text(folder / "summary.md", as_markdown(tables))
    write_text(folder / "summary.tex", as_latex(tables))

    scenarios = list(dict.fromkeys(s.scenario for s in summaries if s.scenario is not None))[:MOST_PANELS]
    for name, shown in (("curves", scenarios), ("curves-pooled", [None])):
        if selected := [s for s in summaries if s.scenario in shown]:
            save_figure(plot_curves(selected), folder / f"{name}.png", folder / f"{name}.pdf")
    return summaries
