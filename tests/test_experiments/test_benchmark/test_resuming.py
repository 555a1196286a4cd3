import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import psutil
import pytest

import oracle
from experiments import read_results
from experiments.benchmark.outcome import Outcome
from experiments.benchmark.storage.manifest import claim_folder
from experiments.benchmark.storage.store import save_outcome
from experiments.benchmark.suite_toml import read_suite
from experiments.files.snapshot import Source, local_sources
from tests.test_agents.test_storage import DATA
from tests.test_experiments.project import GOSSIP, HELPER, numbers, wait_for

pytestmark = pytest.mark.slow


def test_killed_and_started_again_it_keeps_its_runs_and_gives_the_same_numbers(project, tmp_path):
    hold = tmp_path / "hold"
    out = tmp_path / "out"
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
    assert status == 2
    assert message in messages
    assert numbers("reference") == numbers(project / "reference")


def test_an_edited_agent_runs_again_alone_and_its_old_runs_are_kept(project, gossip):
    shutil.copytree(project, ".", dirs_exist_ok=True)
    Path("held_helper.py").write_text(HELPER.replace("0.5", "0.9"))
    command = "benchmark", "suite.toml", "--out", "reference", "--workers", 1
    assert "add --rerun held_agent:make" in gossip(*command)[2]
    status, _, messages = gossip(*command, "--rerun", "held_agent:make", "--keep-agents")
    assert status == 0
    assert "keeping 4 finished runs of 7" in messages
    assert "q-learning have no kept" in messages
    changed = {
        new["agent"]
        for old, new in zip(numbers(project / "reference"), numbers("reference"), strict=True)
        if old != new
    }
    assert changed == {"held_agent:make"}
    results = read_results("reference")
    earlier = read_results("reference/replaced/1")
    assert earlier.rows == read_results(project / "reference").rows[6:12]
    assert earlier.failures == {}
    kept = results.policy("slow-source", "held_agent:make", seed=2)
    assert kept.settings.exploration == 0.9
    assert oracle.evaluate(kept.network, kept).gap == pytest.approx(results.rows[11]["gap"])


def test_an_agent_in_the_edited_file_keeps_its_runs_but_gains_none(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("two_agents.py").write_text("a = b = lambda env, seed: 0")
    suite = {"scenarios": "default", "agents": ["two_agents:a", "two_agents:b"], "seeds": 1}

    def claim(source, rerun=(), **changes):
        plan = read_suite({**suite, **changes})
        with claim_folder(
            tmp_path / "out",
            plan,
            {label: {"two_agents.py": Source("", source)} for label in suite["agents"]},
            rerun,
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
    assert status == 0
    assert "keeping 3 finished runs of 4" in messages
    assert "has grown" in messages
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


def test_an_agent_elsewhere_on_the_path_is_watched_for_edits(tmp_path, monkeypatch):
    (tmp_path / "far_agent.py").write_text("make = len")
    monkeypatch.syspath_prepend(tmp_path)
    assert local_sources("far_agent:make", ("nowhere",))["far_agent.py"].code == b"make = len"


def test_a_folder_of_format_2_resumes_with_its_runs_and_its_agents(gossip):
    shutil.copytree(DATA / "results-v2", "out")
    status, _, messages = gossip("benchmark", DATA / "suite-v2.toml", "--out", "out")
    assert status == 0
    assert "keeping 4 finished runs of 4" in messages
    old = numbers(DATA / "results-v2")
    assert [{key: row[key] for key in old[0]} for row in numbers("out")] == old
    kept = read_results("out").policy("mine", "q-learning", seed=1)
    assert oracle.evaluate(kept.network, kept).gap == pytest.approx(float(old[3]["gap"]))


def test_a_folder_of_format_3_resumes_with_its_names_and_its_feedback(gossip):
    shutil.copytree(DATA / "results-v3", "out")
    status, _, messages = gossip("benchmark", DATA / "suite-v3.toml", "--out", "out")
    assert status == 0
    assert "keeping 3 finished runs of 3" in messages
    old = numbers(DATA / "results-v3")
    assert [{key: row[key] for key in old[0]} for row in numbers("out")] == old
    assert read_results("out").networks["mine"].names == ("gate", "yard")
    assert old[-1]["feedback"] == "none"
    kept = read_results("out").policy("mine", "q-learning")
    assert oracle.evaluate(kept.network, kept).gap == pytest.approx(float(old[0]["gap"]))
