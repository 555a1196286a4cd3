"""Escape users' names for LaTeX, Markdown, matplotlib and CSV, so that none is taken for a command."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any
from unicodedata import normalize

from pylatexenc.latexencode import unicode_to_latex

from gossip_env.support.atomic import PathLike, write_text

# What pdflatex sets with no package: most Latin letters, Greek ones, and some signs. For ĦħĸĿŀŦŧ it has
# only other letters that look similar.
_IN_ANY_LATEX = re.compile(r"(?![«»¸ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])[ -~¡-žΑ-ΡΣ-Ωα-ω–—‘’“”…€−≤≥≠≈∞→←↔]")
# LaTeX takes [ and * after a row's \\ for its arguments, joins two ` into a quote, and sets | as a dash.
_SHIELDED = {"[": "{[}", "]": "{]}", "*": "{*}", "`": "{`}", "|": r"\textbar{}"}
# LaTeX's command for each of Unicode's combining accents.
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}
_DOTLESS = {"i": r"\i", "j": r"\j"}  # An accent takes the dot's place.


def latex(text: str) -> str:
    """LaTeX source that sets this text. The letters that `beyond_pdflatex` finds stay as they are."""
    source = "".join(map(_latex_letter, normalize("NFC", text)))
    return re.sub(r"-(?=-)", "-{}", source)  # Two hyphens would become a dash.


def beyond_pdflatex(text: str) -> str:
    """The letters of this text that need a Unicode engine and a font, each once."""
    return "".join(dict.fromkeys(_IN_ANY_LATEX.sub("", normalize("NFC", text))))


@cache
def _latex_letter(letter: str) -> str:
    if not _IN_ANY_LATEX.match(letter):
        return letter
    # Unicode says which accent a letter has. pylatexenc's table has some wrong, such as that of ű.
    decomposed = normalize("NFD", letter)
    base, accent = decomposed[0], decomposed[1:]
    if accent in _ACCENTS:
        return f"\\{_ACCENTS[accent]}{{{_DOTLESS.get(base, base)}}}"
    if letter in _SHIELDED:
        return _SHIELDED[letter]
    return str(unicode_to_latex(letter, replacement_latex_protection="braces-after-macro"))


def markdown(text: str) -> str:
    """The text with a backslash before each sign that Markdown would act on."""
    return re.sub(r"[\\`*_\[\]<>|$~&#]", r"\\\g<0>", text)


def plot_label(text: str) -> str:
    """The text as a label for matplotlib, which would read `$…$` as mathematics."""
    return text.replace("$", r"\$")


def write_csv(path: PathLike, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write a table atomically. Each row maps columns to values, and a missing value or NaN is left empty."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    write_text(path, text.getvalue())


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.12g}"
    return csv_text(value) if isinstance(value, str) else value


def csv_text(text: str) -> str:
    """The text, after an apostrophe if a spreadsheet would run it as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
