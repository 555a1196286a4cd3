import csv
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

import oracle
from experiments import read_results, run_benchmark
from experiments.benchmark.manifest import claim_folder
from experiments.benchmark.run import Outcome
from experiments.benchmark.store import save_outcome
from experiments.benchmark.suite import Entrant, Job
from experiments.benchmark.summary import summarise
from experiments.benchmark.worker import kill_with_children
from experiments.figures.curves import plot_curves
from experiments.files.suite_toml import read_suite
from experiments.files.user_code import local_sources
from gossip_env import Network
from tests.test_agents.test_storage import DATA

PATIENCE = 9  # Seconds in which a run that does nothing surely ends, once `project` has compiled its kernels.
GOSSIP = [sys.executable, "-m", "experiments"]
DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SUITE = """
scenarios = ["slow-source"]
agents = ["q-learning", "held_agent:make", "round-robin"]
seeds = 3
steps = 2000
"""
# Seed 1 waits while the file named by HOLD exists, so that a kill surely comes in the middle of a run.
HELD_AGENT = """
import os, time
from held_helper import build

def make(env, seed):
    hold = os.environ.get("HOLD", "")
    if seed == 1 and os.path.exists(hold):
        open(f"{hold}.{os.getpid()}", "w").close()
        while os.path.exists(hold):
            time.sleep(0.05)
    return build(env, seed)
"""
HELPER = "import agents\ndef build(env, seed):\n    return agents.QLearning(env, seed, exploration=0.5)\n"


def numbers(folder):
    rows = csv.DictReader(Path(folder, "results.csv").read_text().splitlines())
    return [{key: value for key, value in row.items() if key != "wall_time"} for row in rows]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """A user's folder, with the suite's results from one worker in `reference`."""
    folder = tmp_path_factory.mktemp("project")
    for name, text in {"suite.toml": SUITE, "held_agent.py": HELD_AGENT, "held_helper.py": HELPER}.items():
        (folder / name).write_text(text)
    subprocess.run(
        [*GOSSIP, "benchmark", "suite.toml", "--out", "reference", "--workers", "1"], cwd=folder, check=True
    )
    return folder


def test_a_suite_gives_a_row_for_each_checkpoint(project):
    rows = numbers(project / "reference")
    assert list(rows[0])[:7] == ["scenario", "agent", "seed", "steps", "average_cost", "optimal_cost", "gap"]
    assert (
        [row["steps"] for row in rows] == [row["steps_used"] for row in rows] == ["1000", "2000"] * 6 + ["0"]
    )
    for row in rows:
        assert float(row["gap"]) == pytest.approx(float(row["average_cost"]) / 1.631349926 - 1, abs=1e-8)


def test_killed_and_started_again_it_keeps_its_runs_and_gives_the_same_numbers(project, tmp_path):
    hold, out = tmp_path / "hold", tmp_path / "out"
    hold.touch()
    command = [*GOSSIP, "benchmark", project / "suite.toml", "--out", out, "--workers", "2"]
    with subprocess.Popen(command, env={**os.environ, "HOLD": str(hold)}, cwd=tmp_path) as process:
        worker = psutil.Process(int(wait_for(lambda: list(tmp_path.glob("hold.*")))[0].suffix[1:]))
        assert "another benchmark" in subprocess.run(command, capture_output=True, text=True).stderr
        process.kill()
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    kept = {path: path.stat().st_mtime_ns for path in out.glob("runs/*.json")}
    assert 0 < len(kept) < 7
    subprocess.run(command, check=True, cwd=tmp_path)
    assert numbers(out) == numbers(project / "reference")
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.fixture
def cluster(tmp_path):
    """Starts a scheduler on this machine. Gives its address, and a function that starts a process."""
    pytest.importorskip("distributed")
    (tmp_path / "elsewhere").mkdir()  # The workers cannot import the user's agent.
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with ExitStack() as stack:

        def start(*command, cwd=tmp_path / "elsewhere", **variables):
            variables["HOLD"] = str(tmp_path / "hold")
            process = stack.enter_context(subprocess.Popen(command, cwd=cwd, env={**os.environ, **variables}))
            stack.callback(kill_with_children, process.pid)
            return process

        start(*DASK, "scheduler", "--port", str(port), *LOOPBACK)
        yield f"tcp://127.0.0.1:{port}", start


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_numbers(project, cluster, tmp_path):
    (address, start), hold = cluster, tmp_path / "hold"
    hold.touch()
    for _ in range(2):
        start(*DASK, "worker", address, "--nthreads", "1", "--no-nanny", *LOOPBACK)
    client = start(
        *GOSSIP, "benchmark", "suite.toml", "--out", tmp_path / "out", "--scheduler", address, cwd=project
    )
    busy = int(wait_for(lambda: list(tmp_path.glob("hold.*")))[0].suffix[1:])
    psutil.Process(busy).parent().kill()
    hold.unlink()
    assert client.wait(120) == 0
    assert numbers(tmp_path / "out") == numbers(project / "reference")


def test_on_dask_a_crash_or_a_hang_fails_one_run_a_process_may_start_and_the_workers_versions_count(
    project, cluster, gossip
):
    address, start = cluster
    Path("other/scipy-0.0.1.dist-info").mkdir(parents=True)
    Path("other/scipy-0.0.1.dist-info/METADATA").write_text("Name: scipy\nVersion: 0.0.1\n")
    start(*DASK, "worker", address, "--nthreads", "1", *LOOPBACK, PYTHONPATH=str(Path("other").resolve()))
    Path("forking_agent.py").write_text(
        "import multiprocessing, os\ndef make(env, seed):\n"
        "    if seed == 0: os._exit(7)\n"
        "    while seed == 2: pass\n"
        "    with multiprocessing.get_context('spawn').Pool(1) as pool: pool.apply(os.getpid)\n"
        "    return lambda states: 0 * states[:, 0]\n"
    )
    Path("suite.toml").write_text('scenarios = "default"\nagents = "forking_agent:make"\nseeds = 3')
    status, _, messages = gossip(
        "benchmark",
        "suite.toml",
        "--out",
        "out",
        "--scheduler",
        address,
        "--timeout",
        PATIENCE,
        "--keep-agents",
    )
    assert (status, "exit code 7" in messages, [row["seed"] for row in numbers("out")]) == (1, True, ["1"])
    assert "seed 2: timed out" in messages
    assert read_results("out").policy("default", "forking_agent:make", 1)([[1, 2, 3]]) == [0]
    for path in (Path("out/manifest.json"), *Path("out/runs").glob("*.json")):
        assert json.loads(path.read_text())["versions"]["scipy"] == "0.0.1"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("suite.toml", "2000", "3000", "steps was 2000 and is 3000"),
        ("suite.toml", "seeds = 3", "seeds = 2", "seeds was 3"),
        ("suite.toml", "slow-source", "default", "slow-source is gone"),
        ("suite.toml", "2000", "2000\n[settings.q-learning]\nexploration = 0.3", "q-learning: settings was"),
        ("held_helper.py", "0.5", "0.4", "held_helper.py was edited"),
        ("reference/manifest.json", '"format_version": ', '"format_version": 9', "upgrade gossip-env"),
        ("reference/manifest.json", "}", "", "cut off or damaged"),
    ],
)
def test_a_changed_suite_never_mixes_with_old_results(project, gossip, file, old, new, message):
    shutil.copytree(project, ".", dirs_exist_ok=True)
    Path(file).write_text(Path(file).read_text().replace(old, new))
    status, _, messages = gossip("benchmark", "suite.toml", "--out", "reference")
    assert (status, message in messages) == (2, True)
    assert numbers("reference") == numbers(project / "reference")


def test_an_edited_agent_runs_again_alone_and_its_old_runs_are_kept(project, gossip):
    shutil.copytree(project, ".", dirs_exist_ok=True)
    Path("held_helper.py").write_text(HELPER.replace("0.5", "0.9"))
    command = "benchmark", "suite.toml", "--out", "reference", "--workers", 1
    assert "add --rerun held_agent:make" in gossip(*command)[2]
    status, _, messages = gossip(*command, "--rerun", "held_agent:make", "--keep-agents")
    assert (status, "keeping 4 finished runs of 7" in messages, "q-learning have no kept" in messages) == (
        0,
        True,
        True,
    )
    changed = {
        new["agent"]
        for old, new in zip(numbers(project / "reference"), numbers("reference"), strict=True)
        if old != new
    }
    assert changed == {"held_agent:make"}
    results, earlier = read_results("reference"), read_results("reference/replaced/1")
    assert earlier.rows == read_results(project / "reference").rows[6:12]
    kept = results.policy("slow-source", "held_agent:make", seed=2)
    assert (kept.settings.exploration, oracle.evaluate(kept.network, kept).gap) == (
        0.9,
        pytest.approx(results.rows[11]["gap"]),
    )


def test_an_agent_in_the_edited_file_keeps_its_runs_but_gains_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("two_agents.py").write_text("a = b = len")
    suite = {"scenarios": "default", "agents": ["two_agents:a", "two_agents:b"], "seeds": 1}

    def claim(source, rerun=(), **changes):
        plan = read_suite({**suite, **changes})
        with claim_folder(
            tmp_path / "out", plan, {label: {"two_agents.py": source} for label in suite["agents"]}, rerun
        ) as notes:
            for job in plan.jobs:
                save_outcome(tmp_path / "out", job, Outcome())
            return notes

    claim(b"old")
    for rerun in (["two_agents:a"], []):
        assert "the runs of two_agents:b are from before an edit of two_agents.py" in claim(b"new", rerun)
    with pytest.raises(ValueError, match="add --rerun two_agents:b to"):
        claim(b"new", seeds=2)
    assert claim(b"new", ["two_agents:b"])[:-1] == []


def test_ctrl_c_says_what_is_kept_and_how_to_go_on(project, tmp_path):
    (tmp_path / "hold").touch()
    shutil.copytree(project / "reference", tmp_path / "out")
    next(
        path
        for path in (tmp_path / "out/runs").iterdir()
        if re.search('"held_agent:make".*"seed": 1', path.read_text())
    ).unlink()
    command = [*GOSSIP, "benchmark", project / "suite.toml", "--out", "out"]
    variables = {**os.environ, "HOLD": str(tmp_path / "hold")}
    with subprocess.Popen(command, env=variables, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: list(tmp_path.glob("hold.*")))
        process.send_signal(signal.SIGINT)
        assert (
            "6 of 7 runs are finished, and kept in out. To go on, run the same again" in process.stderr.read()
        )
    assert process.returncode == 130


def test_a_folder_of_format_1_still_opens_and_may_grow(gossip):
    shutil.copytree(DATA / "results-v1", "out")
    suite = (DATA / "suite.toml").read_text()
    Path("suite.toml").write_text(suite.replace('"random"', '"random", "round-robin"'))
    status, _, messages = gossip("benchmark", "suite.toml", "--out", "out")
    assert (status, "keeping 3 finished runs of 4" in messages, "has grown" in messages) == (0, True, True)
    old = numbers(DATA / "results-v1")
    assert [{key: row[key] for key in old[0]} for row in numbers("out")[:-1]] == old


def test_an_old_folder_notices_a_field_that_it_does_not_know(gossip):
    shutil.copytree(DATA / "results-v1", "out")
    Path("suite.toml").write_text((DATA / "suite.toml").read_text().replace("v_max", "weights = 2\nv_max"))
    assert "mine: weights was 1.0 and is 2.0" in gossip("benchmark", "suite.toml", "--out", "out")[2]


def test_other_defaults_are_told_of_every_time(gossip):
    shutil.copytree(DATA / "results-v1", "out")
    manifest = Path("out/manifest.json")
    manifest.write_text(manifest.read_text().replace('"step_decay": 0.7', '"step_decay": 0.1'))
    for _ in range(2):
        assert "q-learning defaults" in gossip("benchmark", DATA / "suite.toml", "--out", "out")[2]


def test_runs_that_fail_or_crash_are_reported_and_the_others_finish(gossip):
    Path("flaky_agent.py").write_text(
        "import os\ndef make(env, seed):\n"
        "    if seed == 0: raise RuntimeError('it broke')\n"
        "    if seed == 1: os._exit(7)\n"
        "    return lambda states: 0 * states[:, 0]\n"
    )
    Path("suite.toml").write_text('scenarios = "default"\nagents = ["flaky_agent:make", "random"]\nseeds = 3')
    status, output, messages = gossip("benchmark", "suite.toml", "--out", "out")
    assert status == 1
    assert all(
        part in messages for part in ("seed 0: RuntimeError: it broke", "exit code 7", "2 of 4 runs failed")
    )
    assert [(row["agent"], row["trapped"]) for row in numbers("out")] == [
        ("flaky_agent:make", "True"),
        ("random", "False"),
    ]
    assert "40.000 in the limit" in output
    assert "| flaky\\_agent:make | default | 2 |" in Path("out/summary.md").read_text()


def test_a_hung_run_is_stopped_with_all_that_it_started_and_the_rest_go_on(project, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("hung_agent.py").write_text(
        "import subprocess, sys\ndef make(env, seed):\n"
        "    child = subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(600)'])\n"
        "    open('child', 'w').write(str(child.pid)); child.wait()\n"
    )
    suite = {"scenarios": "slow-source", "agents": ["hung_agent:make", "random"], "seeds": 1}
    results = run_benchmark(suite, "out", workers=1, timeout=PATIENCE)
    assert results.failures == read_results("out").failures
    assert (
        results.failures["hung_agent:make on slow-source, seed 0"].startswith("timed out"),
        results.rows[0]["agent"],
    ) == (
        True,
        "random",
    )
    child = int(Path("child").read_text())
    assert not psutil.pid_exists(child) or psutil.Process(child).status() == psutil.STATUS_ZOMBIE


def test_two_suites_in_one_process_each_get_their_own_module_of_one_name(tmp_path):
    path = list(sys.path)
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "same_name.py").write_text(f"{name} = len")
        (tmp_path / name / "suite.toml").write_text(f'scenarios = "default"\nagents = "same_name:{name}"')
        suite = read_suite(tmp_path / name / "suite.toml")
        assert local_sources("same_name:any", suite.folder) == {"same_name.py": f"{name} = len".encode()}
    assert sys.path == path


def test_a_users_own_files_are_not_overwritten(gossip):
    Path("summary.md").write_text("mine")
    assert gossip("benchmark", "--out", ".")[0] == 2
    assert Path("summary.md").read_text() == "mine"


def test_an_agent_elsewhere_on_the_path_is_watched_for_edits(tmp_path, monkeypatch):
    (tmp_path / "far_agent.py").write_text("make = len")
    monkeypatch.syspath_prepend(tmp_path)
    assert local_sources("far_agent:make", "nowhere") == {"far_agent.py": b"make = len"}


def test_names_stay_text_and_a_large_network_claims_no_gap(gossip):
    Path("suite.toml").write_text(
        r"""
        agents = ['_[/b]|$\bad$']
        [networks."=../x_1"]
        scenario = "ring-10"
        [settings.'_[/b]|$\bad$']
        agent = "round-robin"
        """
    )
    status, output, _ = gossip("benchmark", "suite.toml", "--out", "a/out")
    (row,) = numbers("a/out")
    assert (status, row["scenario"], row["method"], row["gap"]) == (0, "'=../x_1", "simulated", "")
    assert float(row["cost_low"]) < float(row["average_cost"]) < float(row["cost_high"])
    assert 0 < float(row["gap_to_best_known"]) < float(row["gap_at_most"])
    assert ("proven lower bound" in output, "true gap at most" in output, "exact" in output) == (
        True,
        True,
        False,
    )
    assert r"_[/b]|$\bad$ (simulated)" in output
    assert r"| \_\[/b\]\|\$\\bad\$ (simulated) |" in Path("a/out/summary.md").read_text()
    assert r"\_{[}/b{]}\textbar{}\$\textbackslash{}bad\$" in Path("a/out/summary.tex").read_text()
    assert os.listdir("a") == ["out"]


def test_the_curves_two_axes_tell_the_same_cost():
    job = Job("ring-10", Network(), Entrant("a", "random", {}, 1, 0, 1), 0, ())
    row = {"steps": 0, "steps_used": 0, "wall_time": 0, "method": "simulated", "average_cost": 20.2}
    row |= {"cost_low": 20.1, "cost_high": 20.3}
    left, right = plot_curves(
        summarise([(job, [row | {"best_known_cost": 20.0, "lower_bound": 16.0}])], [])
    ).axes
    assert len(left.get_yticks()) > 1
    for tick, own, label in zip(left.get_yticks(), right.get_yticks(), right.get_yticklabels(), strict=True):
        assert left.transData.transform((0, tick))[1] == pytest.approx(right.transData.transform((0, own))[1])
        assert label.get_text() == f"{20 * (1 + tick / 100) / 16 - 1:.1%}"


def test_a_folder_of_format_2_resumes_with_its_runs_and_its_agents(gossip):
    shutil.copytree(DATA / "results-v2", "out")
    status, _, messages = gossip("benchmark", DATA / "suite-v2.toml", "--out", "out")
    assert (status, "keeping 4 finished runs of 4" in messages) == (0, True)
    old = numbers(DATA / "results-v2")
    assert [{key: row[key] for key in old[0]} for row in numbers("out")] == old
    kept = read_results("out").policy("mine", "q-learning", seed=1)
    assert oracle.evaluate(kept.network, kept).gap == pytest.approx(float(old[3]["gap"]))
