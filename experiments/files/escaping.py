"""Keep users' names as text in each format that we write."""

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
# These are letters to LaTeX, but after a row's end or another of their kind they mean something else.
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
    """The letters that `beyond_pdflatex` finds stay as they are."""
    return re.sub(r"-(?=-)", "-{}", "".join(map(_latex_letter, normalize("NFC", text))))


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
    return _SHIELDED.get(letter) or str(
        unicode_to_latex(letter, replacement_latex_protection="braces-after-macro")
    )


def markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|$~&#]", r"\\\g<0>", text)


def plot_label(text: str) -> str:
    """matplotlib reads `$…$` as mathematics."""
    return text.replace("$", r"\$")


def write_csv(path: PathLike, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write atomically. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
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
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
