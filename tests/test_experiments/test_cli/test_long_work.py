"""What a command says while it works, and what Ctrl-C leaves."""

import os
import re
import signal
import subprocess
import sys

import pytest

import agents

pytestmark = pytest.mark.slow


def test_ctrl_c_saves_what_was_learned(tmp_path):
    pytest.importorskip("torch")
    command = [sys.executable, "-m", "experiments", "train", "q-learning", "--steps", "1000000000"]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=default_ctrl_c
    ) as process:
        assert process.stderr.readline().startswith("training")
        process.send_signal(signal.SIGINT)
        assert process.wait(600) == 130
    assert agents.load(tmp_path / "q-learning.npz").steps > 0


def default_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize(("word", "heavy"), [("--help", ["numpy"]), ("solve", ["torch", "matplotlib"])])
def test_quick_commands_leave_heavy_packages_alone(word, heavy):
    imports = subprocess.run(
        [sys.executable, "-Ximporttime", "-m", "experiments", word],
        capture_output=True,
        text=True,
        check=True,
    )
    assert " typer\n" in imports.stderr
    assert [name for name in heavy if f" {name}\n" in imports.stderr] == []


def test_a_long_solve_says_its_size_then_its_bounds_and_ctrl_c_gives_them():
    command = [sys.executable, "-m", "experiments", "solve", "--receivers", "7", "--topology", "ring"]
    with subprocess.Popen(
        [*command, "--alpha", "0.3", "--v-max", "11"], stderr=subprocess.PIPE, text=True
    ) as process:
        lines = (line for line in process.stderr if not line.startswith("compiling"))
        assert next(lines).startswith("solving 73,399,404 states, of which 5,")
        assert "the optimal cost is from" in next(lines)
        process.send_signal(signal.SIGINT)
        low, high = map(float, re.search(r"interrupted: .* between (\S+) and (\S+)", "".join(lines)).groups())
    assert process.returncode == 130
    assert low < 11.8537
    assert high > 11.8536


def test_only_the_first_solve_after_an_install_compiles_and_it_says_so(tmp_path):
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "experiments", "solve"]
    first, second = (subprocess.run(command, env=variables, capture_output=True, text=True) for _ in range(2))
    assert first.stderr.startswith("compiling")
    assert second.stderr == ""
    assert first.stdout == second.stdout


@pytest.mark.parametrize(
    ("command", "size"),
    [
        ("solve --v-max 600", "solving 72,541,301 states"),
        ("evaluate random --receivers 2000 --v-max 1000000", "e+12002 states"),
    ],
)
def test_long_work_says_its_size_at_once_and_then_its_progress(command, size):
    with subprocess.Popen(
        [sys.executable, "-m", "experiments", *command.split()], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert size in process.stderr.readline()
            assert re.match(
                r"\w[\w ]*: (step \d|\d+ of \d)",
                next(line for line in process.stderr if not line.startswith("compiling")),
            )
        finally:
            process.kill()
