"""The code that is scored is the code that was named, as it was when the benchmark began."""

import importlib
import os
import py_compile
import sys
from pathlib import Path

import pytest

from experiments import run_benchmark
from experiments.files.snapshot import local_sources
from experiments.files.user_code import require_factory

# Always sampling costs 43, and idling 40.
FIXED = "def make(env, seed):\n    return lambda states: 0 * states[:, 0] + ACTION\n"
# Its first run edits it and crashes, so the second has a new process.
SELF_EDITING = """
import os, pathlib
ACTION = 3
def make(env, seed):
    if seed == 0:
        here = pathlib.Path(__file__)
        here.write_text(here.read_text().replace("N = 3", "N = 0"))
        os._exit(7)
    return lambda states: 0 * states[:, 0] + ACTION
"""
COUNTING = """
actions = iter([3, 0])
def make(env, seed):
    action = next(actions)
    return lambda states: 0 * states[:, 0] + action
"""


@pytest.fixture(autouse=True)
def as_in_a_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


@pytest.mark.slow
def test_every_run_gets_the_module_beside_the_suite_as_it_was_at_the_start():
    write({"editing.py": f"ACTION = 1\n{FIXED}", "beside/editing.py": SELF_EDITING})
    write({"beside/suite.toml": 'scenarios = "default"\nagents = "editing:make"\nseeds = 2'})
    (row,) = run_benchmark("beside/suite.toml", "out", workers=1).rows
    assert row["average_cost"] == 43
    assert "N = 0" in Path("beside/editing.py").read_text()


@pytest.mark.slow
def test_two_agents_in_one_worker_each_get_the_helper_that_their_own_path_names():
    for name, action in (("x", 3), ("y", 0)):
        code = f"import sys\nsys.path.insert(0, '{name}')\nfrom tools import ACTION\n{FIXED}"
        write({f"{name}/agent.py": code, f"{name}/tools.py": f"ACTION = {action}", "tools.py": "ACTION = 1"})
    suite = {"scenarios": "default", "agents": ["x.agent:make", "y.agent:make"], "seeds": 1}
    assert [row["average_cost"] for row in run_benchmark(suite, "out", workers=1).rows] == [43, 40]


def test_stale_bytecode_is_not_read():
    write({"quick.py": "f = 1234567890123456789"})  # As long as the new text, so its bytecode looks fresh.
    py_compile.compile("quick.py", invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    written = os.stat("quick.py").st_mtime_ns
    with pytest.raises(ValueError, match="must be a function"):
        require_factory("quick:f", ())
    write({"quick.py": "f = lambda env, seed: 0"})
    os.utime("quick.py", ns=(written, written))
    require_factory("quick:f", ())


def test_a_module_that_was_imported_earlier_is_checked_anew_and_left_as_it_was():
    write({"growing.py": "a = lambda env, seed: 0"})
    earlier = importlib.import_module("growing")
    write({"growing.py": "a = b = lambda env, seed: 0"})
    require_factory("growing:b", ())
    assert sys.modules.pop("growing") == earlier
    assert not hasattr(earlier, "b")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("a = len\nb = (", r"SyntaxError.*faulty\.py, line 2"),
        ("raise SystemExit(4)", "exit code 4"),
        ("from experiments.files.user_code import *\nrequire_factory('faulty:a', ())", "__main__"),
    ],
)
def test_a_module_that_cannot_be_imported_is_refused_with_the_cause(code, message):
    write({"faulty.py": code})
    with pytest.raises(ValueError, match=message):
        require_factory("faulty:a", ())


@pytest.mark.parametrize("has_init", [True, False])
def test_a_package_is_watched_whole_and_finds_its_data(has_init):
    agent = "from importlib.resources import files\nfrom .parts import KINDS\n"
    agent += "make = KINDS[(files('own') / 'kind.txt').read_text()]"
    code = {"own/agent.py": agent, "own/parts.py": "KINDS = {'mine': lambda env, seed: 0}"}
    code |= {"own/__init__.py": ""} if has_init else {}
    write({**code, "own/kind.txt": "mine", "beside/own/notes.txt": ""})
    folders = (str(Path("beside").resolve()),)
    assert local_sources("own.agent:make", folders).keys() == code.keys()
    require_factory("own.agent:make", folders)


@pytest.mark.slow
def test_each_run_starts_from_fresh_modules_though_one_worker_has_them_all():
    write({"counting.py": COUNTING})
    suite = {"scenarios": "default", "agents": "counting:make", "seeds": 2}
    assert [row["average_cost"] for row in run_benchmark(suite, "out", workers=1).rows] == [43, 43]
