import re
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import nbformat
import pytest
from nbclient import NotebookClient

import agents
import experiments
import gossip_env
import oracle
from gossip_env import SCENARIOS

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_the_tutorial_runs_shows_its_pictures_and_ends_beside_the_published_results(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    values = {cell.source: one.data for cell in cells for one in cell.outputs if "data" in one}
    assert [("image/png" in data) for data in values.values()] == ["plot" in source for source in values]
    assert "threshold-pg: 20,000 of 20,000" in "".join(
        one.get("text", "") for cell in cells for one in cell.outputs
    )
    for agent in ("mine", "threshold-pg", "ppo"):
        assert re.search(rf"\| {agent} \| 20,000 \|", values["both"]["text/markdown"])
    assert (tmp_path / "results" / "comparison" / "summary.tex").exists()


@pytest.mark.parametrize(
    ("make", "facts"),
    [
        (oracle.solve, ["4.629931", "v_max=20"]),
        (
            lambda network: oracle.evaluate(network, agents.RoundRobin(network)),
            ["exact", "5.375", "gap=16.09"],
        ),
        (
            lambda network: oracle.evaluate(network, lambda states: 0 * states[:, 0]),
            ["trapped=True", "mean_time"],
        ),
        (lambda network: oracle.simulate(network, oracle.solve(network), 640), ["simulated", "gap=0.0000%"]),
        (
            lambda network: oracle.thresholds(network, oracle.solve(network)),
            ["direction=+1", "sample[v_1, v_2]"],
        ),
        (
            lambda network: oracle.diagnose(network, agents.RoundRobin(network)),
            ["total_regret=0.745", "best to"],
        ),
        (lambda network: oracle.solve_constrained(network, 0.2), ["5.293899", "transmit_rate=0.200000"]),
        (oracle.sparse_model, ["3,311 states, 4 actions"]),
        (
            lambda network: agents.SampleTransmitThreshold(network, theta_s=2, theta_t=1),
            ["theta_s=2", "alpha=0.5"],
        ),
        (
            lambda _: agents.QLearning(gym.make("GossipVAoI-v0"), 3, exploration=0.25).learn(200),
            ["steps=200, seed=3, exploration=0.25"],
        ),
        (
            lambda _: agents.ThresholdPG(gym.make("GossipVAoI-v0")).thresholds(),
            ["LearnedThresholds(direction=+1"],
        ),
    ],
)
def test_a_result_prints_what_one_wants_to_know_in_a_few_lines(make, facts):
    text = repr(make(SCENARIOS["default"]))
    assert [fact for fact in facts if fact not in text] == []
    assert len(text) < 600
    assert text.count("\n") < 8
    assert " at 0x" not in text


def test_a_progress_bar_changes_nothing_that_is_learned(capsys):
    plain, shown = (agents.QLearning(gym.make("GossipVAoI-v0"), 0) for _ in range(2))
    plain.learn(1_000)
    assert capsys.readouterr() == ("", "")
    assert shown.learn(1_000, progress_bar=True) is shown
    assert "1,000 of 1,000" in capsys.readouterr().err
    states = oracle.all_states(plain.network)
    assert (plain.probabilities(states) == shown.probabilities(states)).all()


@pytest.mark.parametrize("package", [agents, experiments, oracle, gossip_env])
def test_dir_lists_every_exported_name(package):
    assert set(package.__all__) <= set(dir(package))


def test_the_version_is_the_same_everywhere():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    printed = subprocess.check_output([sys.executable, "-m", "experiments", "--version"], text=True)
    assert printed == f"gossip-env {version}\n"
    assert gossip_env.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
