"""The code that is scored is the code that was named, as it was when the benchmark began."""

import importlib
import os
import py_compile
import sys
from pathlib import Path

import pytest

from experiments import run_benchmark
from experiments.files.snapshot import importing, local_sources
from experiments.files.suite_toml import read_suite
from experiments.files.user_code import load_object

# Its first run edits it and crashes, so the second has a new process. Always sampling costs 43, idling 40.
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


@pytest.fixture(autouse=True)
def as_in_a_notebook(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("beside").mkdir()


def value_of(reference, *folders):
    with importing(local_sources(reference, folders)):
        return load_object(reference, folders)


def test_every_run_gets_the_module_beside_the_suite_as_it_was_at_the_start():
    Path("editing.py").write_text("def make(env, seed):\n    return lambda states: 0 * states[:, 0] + 1\n")
    Path("beside/editing.py").write_text(SELF_EDITING)
    Path("beside/suite.toml").write_text('scenarios = "default"\nagents = "editing:make"\nseeds = 2')
    (row,) = run_benchmark("beside/suite.toml", "out", workers=1).rows
    assert (row["average_cost"], "N = 0" in Path("beside/editing.py").read_text()) == (43, True)


def test_stale_bytecode_is_not_read():
    Path("quick.py").write_text("T = 3")
    py_compile.compile("quick.py", invalidation_mode=py_compile.PycInvalidationMode.TIMESTAMP)
    written = os.stat("quick.py").st_mtime_ns
    Path("quick.py").write_text("T = 6")
    os.utime("quick.py", ns=(written, written))
    assert value_of("quick:T") == 6


def test_a_module_that_was_imported_earlier_is_checked_anew_and_left_as_it_was():
    Path("growing.py").write_text("a = len")
    earlier = importlib.import_module("growing")
    Path("growing.py").write_text("a = b = len")
    assert read_suite({"scenarios": "default", "agents": "growing:b"}).entrants[0].agent == "growing:b"
    Path("growing.py").write_text("a = len\nb = (")
    with pytest.raises(ValueError, match=r"SyntaxError.*growing\.py, line 2"):
        read_suite({"scenarios": "default", "agents": "growing:b"})
    assert (sys.modules.pop("growing"), hasattr(earlier, "b")) == (earlier, False)


@pytest.mark.parametrize("has_init", [True, False])
def test_a_package_is_taken_whole_and_hides_nothing_that_is_installed(has_init):
    files = {"own/agent.py": "import json, numpy\nfrom .parts import T\nT += len(json.dumps(numpy.pi))"}
    files |= {"own/parts.py": "T = 100", **({"own/__init__.py": ""} if has_init else {})}
    Path("beside/own").mkdir()
    for name, code in {**files, "json.py": "", "numpy.py": ""}.items():
        Path("beside", name).write_text(code)
    folder = str(Path("beside").resolve())
    assert local_sources("own.agent:T", (folder,)).keys() == files.keys()
    assert (value_of("own.agent:T", folder), "own" in sys.modules, folder in sys.path) == (117, False, False)
