"""Write a benchmark's tables as text for a terminal, as Markdown and as LaTeX."""

import re
import textwrap
from collections.abc import Iterator
from itertools import count

from experiments.benchmark.reports.legend import INTERVALS, ORDER
from experiments.benchmark.reports.tables import Table
from experiments.files.escaping import beyond_pdflatex, latex, markdown

WIDTH = 110  # The characters in a line of a LaTeX comment.


def as_text(tables: list[Table]) -> str:
    """Aligned columns, followed by the legend."""
    lines = []
    for table in tables:
        first, *widths = (max(map(len, column)) for column in zip(*table.rows, strict=True))
        lines.append(table.title)
        for name, *cells in table.rows:
            lines.append("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip())
        lines.append("")
    return "\n".join([*lines, *_legend(tables)])


def as_markdown(tables: list[Table], heading: str = "##") -> str:
    """The legend, then each table under a heading that starts with `heading`."""
    lines = [markdown(" ".join(_legend(tables))), ""]
    for table in tables:
        header, *body = (f"| {' | '.join(map(markdown, row))} |" for row in table.rows)
        alignment = "|:--|" + "--:|" * (len(table.rows[0]) - 1)
        lines += [f"{heading} {markdown(table.title)}", "", header, alignment, *body, ""]
    return "\n".join(lines)


def as_latex(tables: list[Table]) -> str:
    """A `table*` for each, after comments with the packages that they need and the legend."""
    lines = [f"% {line}" for line in (*_requirements(tables), *_legend(tables))]
    for table, label in zip(tables, _labels(tables), strict=True):
        header, *body = (" & ".join(map(latex, row)) + r" \\" for row in table.rows)
        caption = " ".join([f"{table.title}.", *(one for one in table.legend if one in INTERVALS)])
        lines += [
            r"\begin{table*}",
            r"\centering",
            rf"\caption{{{latex(caption)}}}",
            rf"\label{{{label}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * (len(table.rows[0]) - 1)}}}",
            r"\toprule",
            header,
            r"\midrule",
            *body,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table*}",
            "",
        ]
    return "\n".join(lines)


def _legend(tables: list[Table]) -> list[str]:
    return [sentence for sentence in ORDER if any(sentence in table.legend for table in tables)]


def _requirements(tables: list[Table]) -> list[str]:
    text = "".join(table.title + "".join(map("".join, table.rows)) for table in tables)
    lines = [r"Needs \usepackage{booktabs,graphicx}."]
    if letters := beyond_pdflatex(text):
        lines.append(r"Needs lualatex or xelatex, not pdflatex, with \usepackage{fontspec} and")
        lines += textwrap.wrap(rf"a \setmainfont{{...}} that has these letters: {letters}", WIDTH)
    return lines


def _labels(tables: list[Table]) -> Iterator[str]:
    """A distinct LaTeX label for each table, such as `tab:ring-20`. One that is taken gets a number."""
    taken = set()
    for table in tables:
        stem = "tab:" + ("-".join(re.findall("[a-z0-9]+", table.topic.lower())) or "results")
        numbered = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
        label = next(label for label in numbered if label not in taken)
        taken.add(label)
        yield label
