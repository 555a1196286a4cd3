"""No cell of a graph's table is shifted, dropped or taken for empty without a word."""

import re
import warnings
import zipfile
from pathlib import Path

import openpyxl
import pytest

from experiments import read_graph, read_network, read_topology
from gossip_env import Network
from tests.test_experiments.test_cli.test_cli import as_json
from tests.test_experiments.test_files.test_declared_formats import chances, in_an_empty_folder, read  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

TRACE = "20 1 2\n40 1 2\n40 2 3"
ZONES = "Oslo,+NO1 Bergen,+NO2 3\nBergen,+NO2 Bodo,+NO4 5"
ZONE_NAMES = ["Oslo,+NO1", "Bergen,+NO2", "Bodo,+NO4"]
LINKS = [["source", "target", "chance"], ["a", "b", 0.9], ["b", "c", 0.6]]
TWO_WAY_LINE = [[0, 0.9, 0], [0.9, 0, 0.6], [0, 0.6, 0]]
MATRIX = [[None, "a", "b", "c"], ["a", None, 1, 1], ["b", 1, None, None], ["c", 1, None, None]]


def workbook(rows, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    for cell_range in merged:
        book.active.merge_cells(cell_range)
    book.save("graph.xlsx")
    return "graph.xlsx"


def with_saved_value(path, value, is_computed):
    """The workbook with a value beside its one formula, as a spreadsheet or as XlsxWriter saves it."""
    with zipfile.ZipFile(path) as old, zipfile.ZipFile("saved.xlsx", "w") as new:
        for name in old.namelist():
            content = re.sub(rb"><f>(.*)</f><v ?(/>|></v>)", value, old.read(name))
            new.writestr(name, content.replace(b'fullCalcOnLoad="1"', b"") if is_computed else content)
    return "saved.xlsx"


def test_a_trace_of_times_and_contacts_earns_a_warning_that_names_ends():
    with pytest.warns(UserWarning, match="third is unused.*ends="):
        read(TRACE)


@pytest.mark.parametrize("text", [TRACE, "20 a b 1A 1B\n40 b c 1B 2A", "time i j\n" + TRACE, "9 2 3\n9 1 2"])
@pytest.mark.parametrize("ends", [(2, 3), ["2", "3"]])
def test_ends_may_be_the_numbers_of_columns(text, ends):
    warnings.simplefilter("error")
    assert Network(topology=read(text, ends=ends)) == Network(receivers=3, topology="line")


def test_ends_as_text_still_name_the_columns_of_pandas_own_header():
    assert list(read("0,1,2\n9,a,b\n7,b,c", ends=["1", "2"]).edges) == [("a", "b"), ("b", "c")]


@pytest.mark.parametrize(("ends", "message"), [((0, 1), "counted from 1"), ((3, 4), "it has 3 columns")])
def test_ends_outside_the_table_are_refused(ends, message):
    with pytest.raises(ValueError, match=message):
        read(TRACE, ends=ends)


@pytest.mark.parametrize("text", ["source,target,chance\n1,2,0,5\n2,3,0,25", "from to\n1 2 0.9\n2 3 0.6"])
def test_rows_with_more_cells_than_the_header_are_refused(text):
    with pytest.raises(ValueError, match=r"line 2: the header has \d cells, and this line \d"):
        read(text)


@pytest.mark.parametrize("text", ['"from","to"\n"1",5,6\n"2",6,7', "from to\n1 a b\n2 b c"])
def test_the_row_numbers_of_r_are_no_extra_cells(text):
    warnings.simplefilter("error")
    assert Network(topology=read(text)) == Network(receivers=3, topology="line")


@pytest.mark.parametrize("row", ["2,3,0,25,", "2,3,0.25"])
def test_a_row_that_differs_from_the_header_by_an_empty_cell_earns_a_warning(row):
    with pytest.warns(UserWarning, match="line 3: the header has 4 cells"):
        read(f"source,target,chance,note\n1,2,1,new\n{row}")


def test_a_table_of_nodes_has_as_many_cells_as_its_header_too():
    Path("nodes.csv").write_text("name,delivery\na,1\nb,0,9")
    with pytest.raises(ValueError, match=r"nodes\.csv, line 3: the header has 2 cells, and this line 3"):
        read("a,b", nodes="nodes.csv")


@pytest.mark.parametrize("cell", ["n/a", "#DIV/0!"])
def test_a_word_among_unused_chances_does_not_silence_the_warning(cell):
    Path("graph.csv").write_text(f"source,target,chance\na,b,0.9\nb,c,{cell}")
    with pytest.warns(UserWarning, match="not 'chance'"):
        read_graph("graph.csv")


def test_commas_in_names_between_spaces_get_advice_that_names_the_separator():
    with pytest.raises(ValueError, match="give separator"):
        read(ZONES)
    with pytest.warns(UserWarning, match="give separator"):
        read("source,target,weight\n" + ZONES)


@pytest.mark.parametrize("separator", [" ", "space"])
def test_the_separator_can_be_given(separator):
    assert list(read(ZONES, separator=separator)) == ZONE_NAMES


@pytest.mark.slow
def test_separators_and_numbered_ends_are_flags_and_toml_keys_too(gossip):
    Path("links.txt").write_text("20:a:b\n40:b:c")
    Path("nodes.txt").write_text("name/delivery\nc/0.1\nb/0.2\na/0.3")
    options = {"topology": "links.txt", "nodes": "nodes.txt", "p": "delivery"}
    options |= {"separator": ":", "nodes-separator": "/"}
    keys = "".join(f'{key} = "{value}"\n' for key, value in options.items())
    Path("network.toml").write_text(keys + "ends = [2, 3]\nv_max = 2")
    flags = [f"--{key}={value}" for key, value in options.items()]
    solved = as_json(gossip("solve", *flags, "--ends", "2,3", "--v-max", 2, "--json"))
    expected = Network(topology="line", p=[0.1, 0.2, 0.3], v_max=2)
    assert read_network("network.toml") == expected
    assert Network(**solved["network"]) == expected


@pytest.mark.parametrize("separator", ["", "::", '"', 3])
def test_a_separator_that_is_no_single_character_is_refused(separator):
    with pytest.raises(ValueError, match="separator must be one character"):
        read(ZONES, separator=separator)


@pytest.mark.parametrize(
    ("rows", "changes", "message"),
    [
        (MATRIX, {"C2": "=1/2"}, "C2 has no saved value"),
        (MATRIX, {"C2": "=1", "D2": "=1", "B3": "=1", "B4": "=1"}, "C2 has no saved value"),
        ([["a", "b", "c"], [0, 1, 1], [1, 0, 0], [1, 0, 0]], {"C2": "=1"}, "C2 has no saved value"),
        (LINKS, {"A4": "=A2", "B4": "=B3"}, "A4 has no saved value"),
        (LINKS, {"C3": "=C2"}, "C3 has no saved value"),
        (MATRIX, {"merged": ["C2:D2"]}, "D2 must not be merged"),
        (MATRIX, {"merged": ["B3:B4"]}, "B4 must not be merged"),
        (LINKS, {"merged": ["A2:A3"]}, "A3 must not be merged"),
        (LINKS, {"merged": ["C2:C3"]}, "C3 must not be merged"),
    ],
)
def test_a_cell_that_is_needed_and_cannot_be_read_is_refused_by_name(rows, changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        chances(read_topology(workbook(rows, **changes)))


@pytest.mark.parametrize(
    "changes", [{"D1": "twice", "D2": "=2*C2"}, {"D1": "note", "D2": "new", "merged": ["D2:D3"]}]
)
def test_such_a_cell_in_an_unused_column_does_no_harm(changes):
    assert chances(read_topology(workbook(LINKS, **changes))) == TWO_WAY_LINE


def test_a_title_may_be_merged_across_the_table():
    with pytest.warns(UserWarning, match="as a title"):
        graph = read_topology(workbook([["My links"], [], *LINKS], merged=["A1:C2"]))
    assert chances(graph) == TWO_WAY_LINE


def test_a_heading_may_be_merged_across_a_group_of_columns():
    matrix = [[cell or 0 for cell in row] for row in MATRIX[1:]]
    with pytest.warns(UserWarning, match="as a title"):
        graph = read_topology(workbook([["Sender", "Listeners"], MATRIX[0], *matrix], merged=["B1:D1"]))
    assert list(graph.edges) == [("a", "b"), ("a", "c")]


@pytest.mark.parametrize("value", [rb"><f>\1</f><v>0</v>", rb' t="str"><f>\1</f><v></v>'])
def test_a_formula_that_a_spreadsheet_has_computed_may_be_zero_or_empty(value):
    path = with_saved_value(workbook(MATRIX, D3="=0"), value, is_computed=True)
    assert list(read_topology(path).edges) == [("a", "b"), ("a", "c")]


def test_the_zero_that_stands_in_for_an_uncomputed_formula_is_no_value():
    path = with_saved_value(workbook(MATRIX, D3="=1/2"), rb"><f>\1</f><v>0</v>", is_computed=False)
    with pytest.raises(ValueError, match="D3 has no saved value"):
        read_topology(path)


@pytest.mark.parametrize(
    "text",
    [
        "1 2 0,9\n2 3 0,6",
        "source target weight\na b 0,9\nb c 0,6",
        "1,\t2,\t0.9\n2,\t3,\t0.6",
        "source,target,weight\nAP 1,17,0.9\n17,AP 2,0.6",
    ],
)
def test_a_decimal_comma_or_padding_is_no_separator(text):
    assert chances(read(text), "weight") == TWO_WAY_LINE


def test_a_title_with_the_words_from_and_to_does_not_make_spaces_the_separator():
    with pytest.warns(UserWarning, match="as a title"):
        graph = read("links from site to site\nAP 1; AP 2; 0.9\nAP 2; AP 3; 0.6")
    assert chances(graph, "weight") == TWO_WAY_LINE


def test_the_summary_names_the_separator():
    assert read("a;b\nb;c").graph["summary"].endswith("cells split at ';'")
