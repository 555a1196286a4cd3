import os
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import oracle
from experiments import read_results, run_benchmark
from experiments.benchmark.suite_toml import read_suite
from experiments.files.snapshot import local_sources
from gossip_env import SCENARIOS
from tests.test_experiments.project import numbers
from tests.test_experiments.test_benchmark.racing_clock import TIMEOUT, RacingClock, is_running


@pytest.mark.slow
def test_a_suite_gives_a_row_for_each_checkpoint(project):
    rows = numbers(project / "reference")
    assert list(rows[0])[:7] == ["scenario", "agent", "seed", "steps", "average_cost", "optimal_cost", "gap"]
    assert (
        [row["steps"] for row in rows] == [row["steps_used"] for row in rows] == ["1000", "2000"] * 6 + ["0"]
    )
    for row in rows:
        assert float(row["gap"]) == pytest.approx(float(row["average_cost"]) / 1.631349926 - 1, abs=1e-8)


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_hung_run_is_stopped_with_all_that_it_started_and_the_rest_go_on(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("experiments.benchmark.running.worker.time", RacingClock("hung"))
    Path("hung_agent.py").write_text(
        "import os, subprocess, sys\ndef make(env, seed):\n"
        "    child = subprocess.Popen([sys.executable, '-c', 'import time; time.sleep(600)'])\n"
        "    open('child', 'w').write(str(child.pid))\n"
        "    open('hung', 'w').write(str(os.getpid())); child.wait()\n"
    )
    suite = {"scenarios": "slow-source", "agents": ["hung_agent:make", "random"], "seeds": 1}
    results = run_benchmark(suite, "out", workers=1, timeout=TIMEOUT)
    assert results.failures == read_results("out").failures
    assert results.failures["hung_agent:make on slow-source, seed 0"].startswith("timed out")
    assert results.rows[0]["agent"] == "random"
    assert not is_running(int(Path("child").read_text()))


@pytest.mark.slow
def test_two_suites_in_one_process_each_get_their_own_module_of_one_name(tmp_path):
    path = list(sys.path)
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
        code = f"def {name}(env, seed): ..."
        (tmp_path / name / "same_name.py").write_text(code)
        (tmp_path / name / "suite.toml").write_text(f'scenarios = "default"\nagents = "same_name:{name}"')
        suite = read_suite(tmp_path / name / "suite.toml")
        assert local_sources("same_name:any", suite.folders)["same_name.py"].code == code.encode()
    assert sys.path == path


def test_a_users_own_files_are_not_overwritten(gossip):
    Path("summary.md").write_text("mine")
    assert gossip("benchmark", "--out", ".")[0] == 2
    assert Path("summary.md").read_text() == "mine"


@pytest.mark.slow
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
    assert status == 0
    assert row["scenario"] == "'=../x_1"
    assert row["method"] == "simulated"
    assert row["gap"] == ""
    assert float(row["cost_low"]) < float(row["average_cost"]) < float(row["cost_high"])
    assert 0 < float(row["gap_to_best_known"]) < float(row["gap_at_most"])
    assert "proven lower bound" in output
    assert "true gap at most" in output
    assert "exact" not in output
    assert r"_[/b]|$\bad$ (simulated)" in output
    assert r"| \_\[/b\]\|\$\\bad\$ (simulated) |" in Path("a/out/summary.md").read_text()
    assert r"\_{[}/b{]}\textbar{}\$\textbackslash{}bad\$" in Path("a/out/summary.tex").read_text()
    assert os.listdir("a") == ["out"]


def test_a_quick_trial_needs_no_file_and_has_a_folder_of_its_own(gossip):
    flags = ["--steps", 2_000, "--seeds", 2, "--agents", "q-learning,round-robin", "--workers", 1]
    status, output, _ = gossip("benchmark", *flags, "--scenario", "slow-source", "--c-s", 5)
    (folder,) = Path("results").glob("default-*")
    network = replace(SCENARIOS["slow-source"], c_s=5)
    assert status == 0
    assert read_results(folder).networks == {"slow-source with c_s=5.0": network}
    assert f"optimal cost {oracle.solve(network).average_cost:.6f}" in output
    assert [(row["agent"], row["seed"], row["steps"]) for row in numbers(folder)] == [
        *(("q-learning", seed, steps) for seed in "01" for steps in ("1000", "2000")),
        ("round-robin", "0", "0"),
    ]


@pytest.fixture
def planned(gossip, monkeypatch):
    """The suite that `gossip benchmark` would run with some arguments."""

    def stop(plan, *_):
        raise LookupError(plan)

    def plan_of(*arguments):
        with pytest.raises(LookupError) as stopped:
            gossip("benchmark", *arguments)
        return stopped.value.args[0]

    monkeypatch.setattr("experiments.benchmark.runner.run_suite", stop)
    return plan_of


def test_several_scenarios_are_chosen_in_one_flag(planned):
    assert planned("full", "--scenario", "relay, costly", "--c-s", 5).networks == {
        f"{name} with c_s=5.0": replace(SCENARIOS[name], c_s=5) for name in ("relay", "costly")
    }


def test_flags_change_each_of_a_suites_networks_and_keep_its_settings(planned):
    plan = planned("large", "--agents", "ppo", "--agents", "dqn", "--seeds", 1, "--feedback", "none")
    ppo, dqn = plan.entrants
    assert ppo.steps == 300_000
    assert ppo.settings["rollout"] == 500
    assert dqn.steps == 1_000_000
    assert dqn.settings == {}
    assert [job.entrant.label for job in plan.jobs].count("ppo") == 4
    assert plan.networks["ring-20 with feedback=none"] == SCENARIOS["ring-20-none"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--steps", 0], "steps must be"),
        (["--seeds", 10**6], "seeds must be"),
        (["--agents", "threshold"], "threshold-pg"),
        (["--agents", "ppo,ppo"], "twice"),
        (["--agents", "absent:make"], "absent"),
        (["--agents", "statistics:mean"], "def make(env, seed): return policy"),
        (["--scenario", "relay,cosly"], "costly"),
        (["--p", 2], "p must be"),
    ],
)
def test_a_bad_flag_is_named_before_any_folder_is_made(flags, cause, gossip):
    status, _, messages = gossip("benchmark", *flags)
    assert status == 2
    assert cause in messages
    assert os.listdir() == []


@pytest.mark.slow
def test_torch_is_loaded_only_by_an_agent_that_wants_it_and_is_then_seeded(tmp_path, monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    Path("late_agent.py").write_text(
        "import pathlib, sys\ndef make(env, seed):\n"
        "    assert 'torch' not in sys.modules\n"
        "    import torch\n"
        "    pathlib.Path('drawn').write_text(str(torch.rand(3)))\n"
        "    return lambda states: 0 * states[:, 0]\n"
    )
    suite = {"scenarios": "slow-source", "agents": "late_agent:make", "seeds": 1, "first_seed": 7}
    assert run_benchmark(suite, "out").failures == {}
    assert Path("drawn").read_text() == str(torch.rand(3, generator=torch.Generator().manual_seed(7)))
