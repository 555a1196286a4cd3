from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import agents
import oracle
from experiments import read_policy, write_policy
from gossip_env import Network
from tests.test_agents.test_storage import DATA

NETWORK = Network(v_max=3)
STATES = oracle.all_states(NETWORK)
ACTIONS = (STATES @ [1, 2, 3]) % 4
HEADER = ["v_tx", "v_1", "v_2", "action"]
ROWS = np.column_stack([STATES, ACTIONS]).tolist()


def as_text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def read(folder, content, network=NETWORK):
    (folder / "policy.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_policy(folder / "policy.csv", network)(STATES).tolist()


def test_the_file_of_the_first_release_is_still_read_and_written(tmp_path):
    write_policy(tmp_path / "new.csv", NETWORK, read_policy(DATA / "policy.csv", NETWORK))
    assert (tmp_path / "new.csv").read_text() == (DATA / "policy.csv").read_text() == as_text([HEADER, *ROWS])


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    style=st.sampled_from(
        [(",", "{}"), (",", "{}.0"), (",", '"{},0"'), (";", "{},00"), ("\t", " {:e} "), (" ", "{}")]
    ),
    names=st.sampled_from([HEADER, ["V_TX", '"V 1"', "v2", "Action"]]),
    title=st.sampled_from(["", "Politique é, essai 3", "action", "the action for v_tx v_1 v_2"]),
    order=st.permutations(range(5)),
    rows=st.permutations([*ROWS, None, None, ROWS[0]]),
)
def test_any_way_of_saving_reads_the_same(
    tmp_path_factory, encoding, ending, style, names, title, order, rows
):
    separator, number = style
    table = [[*names, "note"], *([*map(number.format, row), "é"] if row else [""] * 5 for row in rows)]
    lines = [title, *(separator.join(cells[i] for i in order) for cells in table)]
    assert read(tmp_path_factory.mktemp("csv"), ending.join(lines).encode(encoding)) == ACTIONS.tolist()


@pytest.mark.parametrize("filler", [0, -1, "NaN", ""])
def test_impossible_states_of_a_full_grid_are_skipped_with_a_note(filler, tmp_path):
    known = {tuple(row[:3]): row[3] for row in ROWS}
    grid = [[*state, known.get(state, filler)] for state in product(range(4), repeat=3)]
    with pytest.warns(UserWarning, match="skipped 34 rows for impossible states.*line 18"):
        assert read(tmp_path, as_text([HEADER, *grid])) == ACTIONS.tolist()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([HEADER, *ROWS[:5], *ROWS[6:]], r"line 6: the state \(0, 1, 1\) is missing"),
        (
            [HEADER, *ROWS, [0, 0, 0, 2]],
            r"line 32: two actions for state \(0, 0, 0\): 2 here and 0 on line 2",
        ),
        ([HEADER, *np.add(ROWS, [0, 0, 0, 1]).tolist()], "line 3: the actions look 1-based"),
        ([HEADER, *np.add(ROWS, [1, 1, 1, 0]).tolist()], "line 5: .* look 1-based"),
        ([HEADER, *(row for row in ROWS if max(row[:3]) < 3)], "line 4: .*table for v_max=2"),
        ([HEADER, *ROWS, [0, 0, 9, 0]], "line 32: .*table for v_max=9"),
        ([HEADER, [0, 0, 0, 1.5], *ROWS], "line 2: action must be a whole number, got '1.5'"),
        ([HEADER, [0, 0, 0, ""], *ROWS], "line 2: action must be"),
        ([HEADER, [0, 0, -1, 0], *ROWS], "line 2: an age cannot be negative"),
        ([HEADER, [0, 0, 0, 0, 0, 0, 1, 0]], "line 2: .*this row 8.*decimal commas"),
        ([HEADER, *ROWS[:-1], [3, 3]], "line 31: .*this row 2"),
        ([[*HEADER, "v_3"], *ROWS], "line 1: there is a column v_3"),
        ([[*HEADER, "Action"], *ROWS], "line 1: the column action is there twice"),
        ([[*HEADER[:3], "acton"], *ROWS], "line 1: there is no column action"),
        ([row[1:] for row in ROWS], "line 1: there is no header that names the columns, and there are 3"),
        ([HEADER, [0, 0, 0, "transmit"], *ROWS], "line 2: .*name: idle, transmit to RX1 to RX2, or sample"),
        ([HEADER, [0, 0, 0, "tx3"], *ROWS], "line 2: action must be"),
        ([HEADER], "no rows"),
    ],
)
def test_what_is_wrong_is_told_with_file_line_and_cause(rows, message, tmp_path):
    with pytest.raises(ValueError, match=rf"policy\.csv.*{message}"):
        read(tmp_path, as_text(rows))


def test_a_workbook_or_a_huge_file_is_refused(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="workbook"):
        read(tmp_path, b"PK\x03\x04rest")
    monkeypatch.setattr("experiments.files.policy_file.MAX_TEXT_BYTES", 10)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(tmp_path, as_text([HEADER, *ROWS]))


@pytest.mark.parametrize("baseline", [agents.Random, agents.RoundRobin])
def test_a_policy_without_a_table_is_not_written_as_one(baseline, tmp_path):
    with pytest.raises(ValueError, match=r"stochastic|memory"):
        write_policy(tmp_path / "policy.csv", NETWORK, baseline(NETWORK))
