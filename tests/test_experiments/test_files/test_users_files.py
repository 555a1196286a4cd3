import io
import json
import pickle
import random
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import oracle
from experiments import read_graph, read_network, read_policy, read_results
from experiments.benchmark.suite_toml import read_suite
from experiments.files.array_files import require_small_mat
from gossip_env import Network
from tests.test_agents.test_storage import DATA, Payload
from tests.test_experiments.test_files.test_policy_file import (
    ACTIONS,
    HEADER,
    NETWORK,
    ROWS,
    STATES,
    as_text,
    read,
)

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

GRID = np.full((4, 4, 4), np.nan)
GRID[*STATES.T] = ACTIONS
NAMES = ["Idle", "transmit to RX1", "TX_2", "sample"]
ROUNDS = 200
FRAME = pd.DataFrame(ROWS, columns=HEADER)


def actions_in(path, **options):
    return read_policy(path, NETWORK, **options)(STATES).tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", lambda path: np.save(path, GRID)),
        ("a.npy", lambda path: np.save(path, np.asfortranarray(np.nan_to_num(GRID, nan=-7).astype(">i2")))),
        ("a.npy", lambda path: np.save(path, FRAME.to_records(index=False))),
        ("a.npy", lambda path: np.save(path, ACTIONS)),
        ("a.mat", lambda path: savemat(path, {"pi": ACTIONS})),
        ("a.mat", lambda path: savemat(path, {"pi": ACTIONS}, oned_as="column")),
        ("a.npz", lambda path: np.savez(path, pi=GRID)),
        ("a.mat", lambda path: savemat(path, {"pi": GRID})),
        ("a.MAT", lambda path: savemat(path, {"result": {"pi": GRID}}, do_compression=True)),
        ("a.xlsx", lambda path: FRAME.to_excel(path)),
        ("a.xlsx", lambda path: FRAME.iloc[:, ::-1].to_excel(path, startrow=3, startcol=2, index=False)),
        ("a.xlsx", lambda path: FRAME.assign(action=np.take(NAMES, ACTIONS)).to_excel(path)),
    ],
)
def test_arrays_and_workbooks_are_read_without_a_word(name, save, tmp_path):
    save(tmp_path / name)
    warnings.simplefilter("error")
    assert actions_in(tmp_path / name) == ACTIONS.tolist()


def test_a_mat_file_that_crashes_scipy_gets_a_message(tmp_path):
    whole = _saved(lambda file: savemat(file, {"pi": GRID}))
    doubles = b"\x09\0\0\0\0\x02\0\0"  # The tag of 512 bytes of them.
    (tmp_path / "a.mat").write_bytes(whole.replace(doubles, b"\x0e" + doubles[1:]))
    with pytest.raises(ValueError, match=r"a\.mat cannot be read.*damaged"):
        actions_in(tmp_path / "a.mat")


def test_an_array_is_a_policy_in_python_too():
    expected = oracle.evaluate(NETWORK, lambda states: (states @ [1, 2, 3]) % 4).average_cost
    assert oracle.evaluate(NETWORK, GRID).average_cost == expected
    instant = Network(v_max=3, sampling="instant")
    oldest = np.where(np.subtract.outer(range(4), range(4)) >= 0, 1, 2) * (
        np.add.outer(range(4), range(4)) > 0
    )
    assert (
        len(
            {
                oracle.evaluate(instant, one).average_cost
                for one in (oldest, oldest[None], [oldest] * np.ones((4, 1, 1)))
            }
        )
        == 1
    )
    for array, message in (
        (GRID[1:], r"must be \(4, 4, 4\)"),
        (GRID + 1, "1-based"),
        (GRID.T, r"state \(0, 0, 1\).*nan.*axis 3 of 3"),
    ):
        with pytest.raises(ValueError, match=message):
            oracle.evaluate(NETWORK, array)


@pytest.mark.parametrize("axis", [1, 2])
def test_an_array_with_v_tx_on_another_axis_is_warned_of(axis):
    with pytest.warns(UserWarning, match=f"v_tx were its axis {axis + 1} of 3"):
        oracle.evaluate(NETWORK, np.moveaxis(np.nan_to_num(GRID), 0, axis))


@pytest.mark.parametrize("form", [{}, {"index": False}, {"header": False}, {"header": False, "index": False}])
def test_with_instant_sampling_a_table_without_names_needs_no_v_tx(form, tmp_path):
    network = Network(v_max=3, sampling="instant")
    states = oracle.all_states(network)
    pd.DataFrame(table := np.c_[states[:, 1:], states @ [0, 1, 2] % 3]).to_csv(tmp_path / "a.csv", **form)
    np.savez(tmp_path / "a.npz", pi=table)
    for name in ("a.csv", "a.npz"):
        with pytest.warns(UserWarning, match="taken to be v_1,v_2,action"):
            assert read_policy(tmp_path / name, network)(states).tolist() == table[:, -1].tolist()


def test_records_are_found_among_other_arrays(tmp_path):
    np.savez(tmp_path / "a.npz", pi=FRAME.to_records(index=False), rho=4.2)
    with pytest.warns(UserWarning, match="pi is taken to be the policy"):
        assert actions_in(tmp_path / "a.npz") == ACTIONS.tolist()


def test_several_candidates_are_listed_and_values_are_none(tmp_path):
    savemat(tmp_path / "a.mat", {"pi": GRID, "U": GRID / 7, "rho": 4.2})
    with pytest.warns(UserWarning, match="pi is taken to be the policy"):
        assert actions_in(tmp_path / "a.mat") == ACTIONS.tolist()
    savemat(tmp_path / "a.mat", {"pi": GRID, "old": 0 * GRID, "rho": 4.2})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        FRAME.assign(action=0).to_excel(book, sheet_name="old")
        FRAME.to_excel(book, sheet_name="pi")
    for name in ("a.mat", "a.xlsx"):
        with pytest.raises(ValueError, match=r"several.*(pi \(.*old|old \(.*pi) \(.*--variable"):
            actions_in(tmp_path / name)
        assert actions_in(tmp_path / name, variable="pi") == ACTIONS.tolist()


def test_a_flat_policy_in_the_order_of_sparse_model_is_scored():
    model = oracle.sparse_model(NETWORK)
    flat = model.states @ [1, 2, 3] % 4
    chain = np.array([model.transitions[action].toarray()[state] for state, action in enumerate(flat)])
    occupancy = np.linalg.matrix_power(chain, 4096)[0]
    expected = occupancy @ model.costs[np.arange(len(flat)), flat]
    assert oracle.evaluate(NETWORK, flat).average_cost == pytest.approx(expected)


def test_rewards_beside_a_flat_policy_are_not_taken_for_it(tmp_path):
    model = oracle.sparse_model(NETWORK)
    savemat(tmp_path / "a.mat", {"states": model.states, "rewards": -model.costs, "policy": ACTIONS})
    with pytest.raises(ValueError, match=r"several.*rewards \(30×4\), policy \(1×30\).*--variable"):
        actions_in(tmp_path / "a.mat")
    assert actions_in(tmp_path / "a.mat", variable="policy") == ACTIONS.tolist()


@pytest.mark.parametrize("policy", [GRID, FRAME.to_records(index=False)])
def test_a_policy_that_shows_its_states_comes_before_a_flat_array(policy, tmp_path):
    np.savez(tmp_path / "a.npz", pi=policy, v_tx=STATES[:, 0])
    with pytest.warns(UserWarning, match="pi is taken to be the policy"):
        assert actions_in(tmp_path / "a.npz") == ACTIONS.tolist()


def test_one_based_actions_are_never_guessed_in_silence(gossip):
    savemat("a.mat", {"pi": GRID + 1})
    status, _, messages = gossip("evaluate", "a.mat", "--v-max", 3)
    assert status == 2
    assert "look 1-based" in messages
    assert "--first-action 1" in messages
    _, output, _ = gossip("evaluate", "a.mat", "--v-max", 3, "--first-action", 1, "--json")
    assert json.loads(output)["average_cost"] == oracle.evaluate(NETWORK, GRID).average_cost
    np.save("b.npy", np.minimum(GRID, 2) + 1)  # It never samples, so all its numbers are actions.
    with pytest.warns(UserWarning, match="no action is 0"):
        actions_in("b.npy")
    warnings.simplefilter("error")
    assert min(actions_in("b.npy", first_action=0)) == 1


@pytest.mark.parametrize(
    "text",
    [
        as_text(ROWS),
        as_text([["Var1", "Var2", "Var3", "Var4"], *ROWS]),
        as_text([["", row[0], "", *row[1:], ""] for row in ROWS]),
        "My policy, run 3\n" + "".join(";".join(f"{n},0" for n in row) + "\r\n" for row in ROWS),
        "".join("".join(f"{n:16.7e}" for n in row) + "\n" for row in ROWS),
        as_text([[*row[:3], NAMES[row[3]]] for row in ROWS]),
        as_text([[*row[:3], ["idle", "RX1", "RX2", "sample"][row[3]]] for row in ROWS]),
        as_text([[*row[:3], NAMES[row[3]]] for row in ROWS]).replace(",", ", "),
        pd.DataFrame(ROWS).to_csv(),
        pd.DataFrame(ROWS).to_csv(index=False),
        as_text([[0, 1, 2, 0], *(row for row in ROWS if row[:3] != [0, 1, 2])]),
    ],
)
def test_a_table_without_names_is_read_with_a_note(text, tmp_path):
    with pytest.warns(UserWarning, match="taken to be v_tx,v_1,v_2,action"):
        assert read(tmp_path, text) == ACTIONS.tolist()


@pytest.mark.parametrize(
    "rows",
    [
        [["vtx", "vrx1", "vrx2", "a"], *ROWS],
        [["V_{RX2}", "", "Policy", "TX", "v_rx1"], *([v_2, "", a, v_tx, v_1] for v_tx, v_1, v_2, a in ROWS)],
        [[*HEADER, "policy", "rx1"], *([*row, "mine", 9] for row in ROWS)],
        [HEADER, *([*row[:3], NAMES[row[3]]] for row in ROWS)],
    ],
)
def test_other_names_for_columns_and_actions_are_read(rows, tmp_path):
    warnings.simplefilter("error")
    assert read(tmp_path, as_text(rows)) == ACTIONS.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "save", "message"),
    [
        ("a.npy", lambda path: np.save(path, np.array([Payload()])), "never unpickled"),
        ("a.npz", lambda path: np.savez(path, pi=np.array([Payload()])), "never unpickled"),
        ("a.npy", lambda path: path.write_bytes(pickle.dumps(Payload())), "cannot be read"),
        ("a.npy", lambda path: np.save(path, np.zeros((9, 9, 9))), r"must be \(4, 4, 4\); got \(9, 9, 9\)"),
        ("a.mat", lambda path: savemat(path, {"file": np.array([1, "a"], object)}), "file is no plain array"),
        ("a.mat", lambda path: path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(600)), "-v7"),
        ("a.mat", lambda path: savemat(path, {"a": 1, "b": np.eye(3)}), r"no policy.*a \(1×1\), b \(3×3\)"),
        ("a.mat", lambda path: savemat(path, {"a": np.zeros(10**5)}, do_compression=True), "limit"),
        ("a.npy", lambda path: np.save(path, np.zeros(10**5)), "limit"),
        ("a.npz", lambda path: np.savez_compressed(path, np.zeros(10**5)), "limit"),
        ("a.xlsx", lambda path: pd.concat([FRAME] * 40).to_excel(path), "limit"),
        ("a.mat", lambda path: savemat(path, {"a": np.eye(3)}, format="4"), "-v7"),
        ("a.xlsx", lambda path: FRAME.set_index(HEADER[:3]).to_excel(path), "must not be merged"),
        ("a.xls", lambda path: path.write_bytes(b"\xd0\xcf\x11\xe0" + bytes(99)), "export it as text"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(name, save, message, tmp_path, monkeypatch):
    monkeypatch.setattr("experiments.files.array_files.MAX_ARRAY_BYTES", 10**5)
    monkeypatch.setattr("experiments.files.cells.MAX_WORKBOOK_BYTES", 10**5)
    save(tmp_path / name)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        actions_in(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('scenarios = "default"\nagents = "dqn"\nlanes = 4000000\nsteps = 100', "line 3: lanes.*steps=100"),
        ('scenarios = "ring-100"\nagents = "ppo"\nlanes = 4000000\nsteps = 9000000', "lanes.*ring-100"),
        ("seeds = 1\n" + "a." * 100_000 + "a = 1", "line 2: a key has more than the limit"),
        ("[" + '"a".' * 100_000 + "a]", "line 1: a key has more than the limit"),
        ("checkpoints = [" + "1," * 5_000_000 + "]", "more than the limit of .* values"),
        ("checkpoints = [" + "0.1234567890123456," * 500_000 + "]", "longer than the limit"),
        (
            'scenarios = "default"\nagents = "dqn"\n[settings.dqn]\nwidth = 8\ngamma = nan',
            "line 5: gamma.*nan",
        ),
        (
            'scenarios = "default"\nagents = "json:loads"\n[settings."json:loads"]\na = 1\nb = [inf]',
            "line 5: b.*inf",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_a_suite_beyond_a_limit_is_refused_before_any_work(text, message, tmp_path):
    (tmp_path / "suite.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_suite(tmp_path / "suite.toml")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_told_with_the_path(gossip):
    Path("policy.csv").symlink_to("/dev/full")
    status, _, messages = gossip("solve", "--out", "policy.csv")
    assert status == 2
    assert "error: policy.csv: No space left" in messages


def _saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


def _results_with(path):
    (path.parent / "manifest.json").write_bytes((DATA / "results-v1" / "manifest.json").read_bytes())
    return read_results(path.parent)


def _manifest_with(path):
    (path.parent / "results.csv").write_bytes((DATA / "results-v1" / "results.csv").read_bytes())
    return read_results(path.parent)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:invalid value encountered in floor")
@pytest.mark.filterwarnings("ignore:.*it was created on Python 2")
@pytest.mark.parametrize(
    ("name", "whole", "reader"),
    [
        ("a.csv", as_text([HEADER, *ROWS]).encode(), actions_in),
        ("a.txt", as_text([[*row[:3], NAMES[row[3]]] for row in ROWS]).encode(), actions_in),
        ("a.npy", _saved(lambda file: np.save(file, GRID.astype("f2"))), actions_in),
        ("a.mat", _saved(lambda file: savemat(file, {"pi": GRID}, do_compression=True)), require_small_mat),
        ("a.csv", b"source,target\na,b\nb,c\nc,d\n", read_graph),
        ("a.csv", b",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", read_graph),
        ("a.mtx", b"%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 0.9\n2 3 0.6\n", read_graph),
        ("a.net", b'*Vertices 3\n1 "a"\n2 "b"\n*Arcs\n1 2 0.9\n*Edges\n2 3\n', read_graph),
        ("a.toml", (DATA / "network.toml").read_bytes(), read_network),
        ("a.toml", (DATA / "suite.toml").read_bytes(), read_suite),
        ("results.csv", (DATA / "results-v1" / "results.csv").read_bytes(), _results_with),
        ("manifest.json", (DATA / "results-v1" / "manifest.json").read_bytes(), _manifest_with),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mangled_file_is_read_or_refused_by_name(name, whole, reader, tmp_path):
    warnings.filterwarnings("ignore", re.escape(str(tmp_path / name)))  # Doubts, which name the file.
    rng = random.Random(0)
    refused = 0
    scraps = [
        *(bytes([byte]) for byte in b',;\t \n"-.0169e=[]{}#\0\xff'),
        b"nan",
        b"1e999",
        b"9" * 30,
        b"null",
        b"",
    ]
    for _ in range(ROUNDS):
        data = bytearray(whole)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 1, 4, 30, 10**6])] = rng.choice(scraps)
        (tmp_path / name).write_bytes(data)
        try:
            reader(tmp_path / name)
        except ValueError as error:
            refused += 1
            assert str(tmp_path) in str(error), bytes(data)  # noqa: PT017
    assert refused > ROUNDS / 10
