"""A process that we start imports what its parent does, keeps its messages to itself, and ends with it."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from experiments import run_benchmark
from experiments.files.snapshot import local_sources
from gossip_env import Network
from oracle.scoring import second_core
from tests.test_experiments.project import GOSSIP, numbers, wait_for

IDLING = "def make(env, seed):\n    return lambda states: 0 * states[:, 0]\n"
IDLING_COST = 40
SUITE = 'scenarios = "default"\nagents = "mine:make"\nseeds = 1'
SHADOW = "raise SystemExit('this file is no part of Python')"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("suite.toml").write_text(SUITE)


def benchmarked_cost(agent):
    Path("mine.py").write_text(agent)
    run_benchmark("suite.toml", out="out", workers=1)
    (row,) = numbers("out")
    return float(row["average_cost"])


@pytest.mark.slow
def test_files_named_as_pythons_own_modules_do_not_stop_a_benchmark():
    for name in ("types", "pickle", "struct"):
        Path(f"{name}.py").write_text(SHADOW)
    assert benchmarked_cost(IDLING) == pytest.approx(IDLING_COST)


def test_a_file_that_python_would_not_import_is_not_sent_to_a_cluster():
    Path("mine.py").write_text("import helper, numpy, statistics, time")
    for name in ("helper", "numpy", "statistics", "time"):
        Path(f"{name}.py").write_text(SHADOW)
    assert sorted(local_sources("mine:make", ())) == ["helper.py", "mine.py"]


@pytest.mark.slow
def test_a_file_named_types_does_not_stop_the_second_core(monkeypatch):
    Path("types.py").write_text(SHADOW)
    monkeypatch.setattr(sys, "path", [*sys.path, ""])
    with second_core._started(Network(weights=0)) as child:
        assert child.wait() == 0


@pytest.mark.slow
def test_a_workers_standard_input_is_not_the_pipe_on_which_it_waits():
    agent = "import os\nassert os.path.samestat(os.fstat(0), os.stat(os.devnull))\n" + IDLING
    assert benchmarked_cost(agent) == pytest.approx(IDLING_COST)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def end_the_parent(command, how, is_ready):
    """Send the signal once a child of the command is ready. Returns that child."""
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as parent:
        try:
            (child,) = wait_for(lambda: list(filter(is_ready, psutil.Process(parent.pid).children())))
        finally:
            parent.send_signal(how)
    return child


@pytest.mark.slow
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
def test_the_second_core_ends_with_its_parent(how, tmp_path, monkeypatch):
    monkeypatch.setenv("GOSSIP_ENV_CACHE", str(tmp_path / "cache"))
    endless = "import time, oracle.scoring.second_core as core; open('ready', 'w').close()\n"
    endless += "core.relaxed_bound = lambda *_, **__: time.sleep(300)\n"
    script = f"""
import experiments.cli.app, oracle.scoring.second_core as core
core.thread_count = lambda: 2
core.PROGRAM = {endless!r} + core.PROGRAM
experiments.cli.app.main(["solve", "--approximate", "--scenario", "ring-10", "--alpha", "0.31"])
"""
    child = end_the_parent(
        [sys.executable, "-c", script],
        getattr(signal, how),
        lambda child: os.path.exists("ready") and "_serve" in child.cmdline()[-1],
    )
    assert wait_for(lambda: has_ended(child))


@pytest.mark.slow
def test_the_process_that_compiles_ahead_ends_with_its_parent(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    hanging = "import time, experiments.cli.compiling as compiling\n"
    hanging += "compiling.explore = lambda *_: time.sleep(300)\n"
    hanging += "compiling.tabulate = lambda _: [open('ready', 'w').close()]\n"
    script = f"""
import experiments.cli.app, experiments.cli.compiling as compiling
start = compiling.start_python
compiling.usable_cores = lambda: 2
compiling.start_python = lambda program, *rest, **options: start({hanging!r} + program, *rest, **options)
experiments.cli.app.main(["solve"])
"""
    child = end_the_parent([sys.executable, "-c", script], signal.SIGKILL, lambda _: os.path.exists("ready"))
    assert wait_for(lambda: has_ended(child))


@pytest.mark.slow
def test_the_check_of_a_module_that_hangs_ends_with_its_parent():
    Path("mine.py").write_text("import os, time\nopen(f'ready-{os.getpid()}', 'w').close()\ntime.sleep(300)")
    command = [*GOSSIP, "benchmark", "suite.toml"]
    child = end_the_parent(command, signal.SIGTERM, lambda child: os.path.exists(f"ready-{child.pid}"))
    assert wait_for(lambda: has_ended(child))
