import re
import shutil
import subprocess
from unicodedata import normalize

import pytest
from pylatexenc.latex2text import LatexNodes2Text

from experiments import compare_results, read_results
from experiments.benchmark.reports.tables import Table
from experiments.benchmark.reports.typesetting import as_latex
from experiments.files.escaping import beyond_pdflatex, latex
from tests.test_experiments.test_benchmark.test_compare import folder_of, large_folder_of


def latex_of(*names):
    return as_latex([Table(name, [["agent"], [name]], name) for name in names])


@pytest.mark.slow
@pytest.mark.parametrize(("seeds", "has_intervals"), [(3, False), (5, True)])
def test_a_caption_promises_intervals_only_if_its_table_has_some(seeds, has_intervals, tmp_path):
    compare_results(folder_of(tmp_path / "a", 0.1, seeds=seeds), out=tmp_path / "out")
    text = (tmp_path / "out" / "summary.tex").read_text()
    (caption,) = re.findall(r"\\caption\{(.*)\}\n\\label\{tab:default\}", text)
    assert ("interval" in caption) == has_intervals
    assert ("interval" in text) == has_intervals
    assert ("{[}" in text) == has_intervals


def test_a_lone_simulated_run_is_promised_no_interval(tmp_path):
    assert "interval" not in str(read_results(large_folder_of(tmp_path, {"threshold-pg": 101}, 99, 10)))


def test_the_footer_explains_the_terms_of_these_tables_and_no_others(tmp_path):
    exact = str(read_results(folder_of(tmp_path / "a", 0.1)))
    large = str(read_results(large_folder_of(tmp_path / "b", {"threshold-pg": 101}, 99, 10)))
    terms = "Cost is", "A gap is", "is trapped if", "planner", "proven bound"
    assert [term in exact for term in terms] == [True, True, True, False, False]
    assert [term in large for term in terms] == [True, False, False, True, True]


def test_each_table_has_a_label_of_its_own():
    labels = re.findall(r"\\label\{(.*)\}", latex_of("a b", "A_b", "a-b-2", "東", "京"))
    assert labels == ["tab:a-b", "tab:a-b-2", "tab:a-b-2-2", "tab:results", "tab:results-2"]


def test_the_file_says_which_engine_it_needs():
    assert latex_of("α=0.3, Ło\u0301dź").isascii()
    assert "lualatex" not in latex_of("α=0.3, Łódź")
    assert re.search("% Needs lualatex.*\n%.*東京\n", latex_of("東京 東"))


def test_a_double_acute_accent_stays_double():
    assert latex("Szűcs Ű") == r"Sz\H{u}cs \H{U}"


def test_an_accent_takes_the_place_of_the_dot_of_an_i():
    assert latex("Rīga") == r"R\={\i}ga"


def test_every_latin_letter_reads_back_from_latex_as_itself():
    letters = [letter for letter in map(chr, range(0xC0, 0x180)) if letter.isalpha()]
    read_back = [normalize("NFC", LatexNodes2Text().latex_to_text(latex(letter))) for letter in letters]
    assert read_back == letters


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_pdflatex_sets_every_letter_that_earns_no_such_remark(tmp_path):
    letters = "".join(letter for letter in map(chr, range(0x3000)) if not beyond_pdflatex(letter))
    table = Table("α=0.3 [*", [["agent"], *([letter] for letter in letters)], "all")
    start = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "paper.tex").write_text(f"{start}\n{as_latex([table])}\n\\end{{document}}", "ascii")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-600:]
    assert len(letters) > 300
