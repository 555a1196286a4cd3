import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest

from experiments import read_results
from gossip_env.support.processes import kill_with_children
from tests.test_experiments.project import GOSSIP, numbers, wait_for
from tests.test_experiments.test_benchmark import racing_clock
from tests.test_experiments.test_benchmark.test_models import REPAIRS

pytestmark = pytest.mark.slow

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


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
    (address, start) = cluster
    hold = tmp_path / "hold"
    hold.touch()
    for _ in range(2):
        start(*DASK, "worker", address, "--nthreads", "1", "--no-nanny", *LOOPBACK)
    client = start(
        *GOSSIP, "benchmark", "suite.toml", "--out", tmp_path / "out", "--scheduler", address, cwd=project
    )
    busy = int(wait_for(lambda: list(tmp_path.glob("hold.*")))[0].suffix[1:])
    psutil.Process(busy).parent().kill()
    hold.unlink()
    assert client.wait(600) == 0
    assert numbers(tmp_path / "out") == numbers(project / "reference")


def test_on_dask_a_crash_or_a_hang_fails_one_run_a_process_may_start_and_the_workers_versions_count(
    cluster, gossip
):
    address, start = cluster
    Path("other/scipy-0.0.1.dist-info").mkdir(parents=True)
    Path("other/scipy-0.0.1.dist-info/METADATA").write_text("Name: scipy\nVersion: 0.0.1\n")
    search_path = os.pathsep.join([str(Path("other").resolve()), *sys.path])
    worker = "worker", address, "--nthreads", "1", "--preload", racing_clock.__file__
    start(*DASK, *worker, *LOOPBACK, PYTHONPATH=search_path, HUNG_PID_FILE=str(Path("hung").resolve()))
    Path("forking_agent.py").write_text(
        "import multiprocessing, os, time\ndef make(env, seed):\n"
        "    if seed == 0: os._exit(7)\n"
        "    if seed == 2: open(os.environ['HUNG_PID_FILE'], 'w').write(str(os.getpid())); time.sleep(600)\n"
        "    with multiprocessing.get_context('spawn').Pool(1) as pool: pool.apply(os.getpid)\n"
        "    return lambda states: 0 * states[:, 0]\n"
    )
    Path("suite.toml").write_text('scenarios = "default"\nagents = "forking_agent:make"\nseeds = 3')
    flags = "--scheduler", address, "--timeout", racing_clock.TIMEOUT, "--keep-agents"
    status, _, messages = gossip("benchmark", "suite.toml", "--out", "out", *flags)
    assert status == 1
    assert "exit code 7" in messages
    assert [row["seed"] for row in numbers("out")] == ["1"]
    assert "seed 2: timed out" in messages
    assert read_results("out").policy("default", "forking_agent:make", 1)([[1, 2, 3]]) == [0]
    for path in (Path("out/manifest.json"), *Path("out/runs").glob("*.json")):
        assert json.loads(path.read_text())["versions"]["scipy"] == "0.0.1"


def test_a_users_model_reaches_a_dask_worker_with_the_files_that_it_imports(cluster, gossip):
    address, start = cluster
    start(*DASK, "worker", address, "--nthreads", "1", "--no-nanny", *LOOPBACK)
    Path("repairs.py").write_text(REPAIRS)
    Path("repair_prices.py").write_text("DOWNTIME = 4\n")
    flags = "--set", "price=6", "--agents", "random", "--scheduler", address
    assert gossip("benchmark", "--model", "repairs:Machine", "--out", "out", *flags)[0] == 0
    assert read_results("out").rows[0]["optimal_cost"] == pytest.approx(2)
