"""Write a benchmark's tables and figures into a folder: CSV, Markdown, LaTeX, PNG and PDF."""

from dataclasses import fields
from pathlib import Path

from experiments.benchmark.reports.ladder import plot_ladders
from experiments.benchmark.reports.results import RESULT_COLUMNS, Results
from experiments.benchmark.reports.summary import Summary
from experiments.benchmark.reports.typesetting import as_latex, as_markdown
from experiments.figures.style import save_figure
from experiments.files.escaping import write_csv
from gossip_env.support.atomic import write_text


def write_report(folder: Path, results: Results) -> None:
    """Write everything anew, and leave no picture of earlier results."""
    write_csv(folder / "results.csv", RESULT_COLUMNS, results.rows)
    write_csv(folder / "summary.csv", [field.name for field in fields(Summary)], results.summary)
    tables = results._tables()
    write_text(folder / "summary.md", as_markdown(tables))
    write_text(folder / "summary.tex", as_latex(tables))
    ladders = results._ladders()
    pictures = {
        "curves": results.plot() if results._shown(pooled=False) else None,
        "curves-pooled": results.plot(pooled=True) if results._shown(pooled=True) else None,
        "ladder": plot_ladders(ladders) if ladders else None,
    }
    for name, figure in pictures.items():
        paths = folder / f"{name}.png", folder / f"{name}.pdf"
        if figure is not None:
            save_figure(figure, *paths)
        else:
            for path in paths:
                path.unlink(missing_ok=True)
