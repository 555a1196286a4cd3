import csv
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import oracle
from experiments import read_policy, write_policy
from gossip_env import Model
from gossip_env.models import Fading, Harvesting, HybridARQ
from tests.test_experiments.test_files.test_policy_file import as_text

MODEL = Harvesting(capacity=2, v_max=4)
STATES = oracle.all_states(MODEL)
ACTIONS = 1 * ((STATES[:, 0] > 2) & (STATES[:, 1] > 0))
HEADER = ["age", "battery", "action"]
ROWS = np.column_stack([STATES, ACTIONS]).tolist()


@dataclass(frozen=True)
class Named(Model):
    """It counts through 10, 12 and 14, in each of its variables."""

    names: tuple = ("x",)
    actions: tuple = ("stay", "go")

    @property
    def variables(self):
        return dict.fromkeys(self.names, range(10, 15, 2))

    def step(self, state, action, rng):
        return [10 + (value - 8) % 6 for value in state], action


def in_turn(model):
    return lambda states: states[:, 0] // 2 % len(model.actions)


def read(folder, rows, model=MODEL, **options):
    (folder / "policy.csv").write_text(as_text(rows))
    return read_policy(folder / "policy.csv", model, **options)(oracle.all_states(model)).tolist()


def test_a_models_file_has_its_variables_and_the_names_of_the_actions_that_are_played(tmp_path):
    write_policy(tmp_path / "a.csv", MODEL, lambda states: 1 * (states[:, 0] > 2))
    named = [[age, battery, MODEL.actions[action]] for age, battery, action in ROWS]
    assert (tmp_path / "a.csv").read_text() == as_text([HEADER, *named])
    assert read_policy(tmp_path / "a.csv", MODEL)(STATES).tolist() == ACTIONS.tolist()


def test_other_tools_tables_and_arrays_are_read(tmp_path):
    grid = np.full((5, 3), np.nan)
    grid[*STATES.T] = ACTIONS
    np.save(tmp_path / "grid.npy", grid)
    np.save(tmp_path / "flat.npy", ACTIONS)
    frame = pd.DataFrame(ROWS, columns=["Age", "BATTERY", "policy"]).iloc[::-1, ::-1]
    frame.to_csv(tmp_path / "a.csv", sep=";")
    frame.assign(policy=np.take(["Idle", " SEND"], frame.policy)).to_excel(tmp_path / "a.xlsx")
    for name in ("grid.npy", "flat.npy", "a.csv", "a.xlsx"):
        assert read_policy(tmp_path / name, MODEL)(STATES).tolist() == ACTIONS.tolist()


def test_a_table_of_one_variable_needs_no_header(tmp_path):
    with pytest.warns(UserWarning, match="taken to be x,action"):
        assert read(tmp_path, [["mine"], [10, "go"], [12, "stay"], [14, "go"]], Named()) == [1, 0, 1]


AWKWARD = [
    "action",
    "Action",
    "a",
    "=1+1",
    "@x",
    "-1",
    "2",
    "0",
    "",
    "#a",
    "%",
    'a,"b"',
    "a;b|c",
    "a\nb",
    "é y",
]
NAMES = st.lists(st.sampled_from(AWKWARD), min_size=1, max_size=3, unique=True).map(tuple)


@given(NAMES, NAMES)
def test_any_names_stay_text_and_are_read_back(tmp_path_factory, names, actions):
    model = Named(names, actions)
    path = tmp_path_factory.mktemp("names") / "a.csv"
    write_policy(path, model, in_turn(model))
    states = oracle.all_states(model)
    assert read_policy(path, model)(states).tolist() == in_turn(model)(states).tolist()
    rows = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
    assert {len(row) for row in rows} == {len(names) + 1}
    assert not any(cell.startswith(("=", "@", "-")) for row in rows for cell in row)


@pytest.mark.parametrize(
    ("written", "other", "message"),
    [
        (MODEL, Fading(v_max=4), "there is no column good"),
        (MODEL, Harvesting(capacity=1, v_max=4), r"battery is 2, so this looks like .* another model"),
        (MODEL, Harvesting(capacity=2, v_max=5), r"the state \(5, 0\) is missing"),
        (Named(), Named(actions=("idle", "send")), "got 'go'. It may also be a name: idle, send"),
    ],
)
def test_another_models_file_is_refused(written, other, message, tmp_path):
    write_policy(tmp_path / "a.csv", written, in_turn(written))
    with pytest.raises(ValueError, match=message):
        read_policy(tmp_path / "a.csv", other)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([HEADER, *ROWS, [1, 0, 1]], r"two actions for state \(1, 0\)"),
        ([HEADER, [1, 0, 7], *ROWS], r"must be 0 \(idle\) or 1 \(send\), got 7"),
    ],
)
def test_what_is_wrong_is_told(rows, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, rows)


def test_states_out_of_reach_are_skipped_with_a_note(tmp_path):
    model = HybridARQ(most=2, v_max=4)
    states = oracle.all_states(model).tolist()
    assert [1, 2] not in states
    rows = [["age", "tries", "action"], [1, 2, "NaN"], *([*state, "new"] for state in states)]
    with pytest.warns(UserWarning, match="skipped 1 rows .*out of reach.*line 2"):
        assert set(read(tmp_path, rows, model)) == {1}


def test_an_action_that_is_not_allowed_is_played_as_the_first_with_a_note(tmp_path):
    with pytest.warns(UserWarning, match=r"not allowed, and idle is played .* send in \(1, 0\)"):
        actions = read(tmp_path, [HEADER, *([*state, "send"] for state in STATES)])
    assert actions == (STATES[:, 1] > 0).tolist()


def test_numbers_that_may_be_names_are_not_guessed(tmp_path):
    powers = Named(actions=("0", "2", "4"))
    rows = [["x", "action"], [10, 0], [12, 2], [14, 2]]
    with pytest.raises(ValueError, match=r"action 1 has the name '2'.*first_action=0"):
        read(tmp_path, rows, powers)
    assert read(tmp_path, rows, powers, first_action=0) == [0, 2, 2]
