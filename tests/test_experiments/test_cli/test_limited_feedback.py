import json
from pathlib import Path

import pandas as pd
import pytest

import oracle
from experiments import compare_results, read_network, read_results
from experiments.benchmark.suite_toml import changed_suite, find_suite, read_suite
from experiments.cli.scores import print_score

PEEKER = """
import gymnasium as gym
import numpy as np


class Truth(gym.vector.VectorWrapper):
    def step(self, action):
        _, *step, info = self.env.step(action)
        return info["state"], *step, info


class Agent:
    def __init__(self, env, seed):
        self.env = Truth(env)

    def get_env(self):
        return self.env

    def predict(self, states, state=None, episode_start=None, deterministic=True):
        return np.where(states[:, 0] > 1, 3, (1 + states[:, 1:].argmax(1)) * (states.max(1) > 2)), None
"""


@pytest.mark.slow
def test_the_commands_solve_train_and_score_with_limited_feedback(gossip):
    pytest.importorskip("torch")
    Path("network.toml").write_text('feedback = "none"\nv_max = 60\n')
    assert read_network("network.toml").feedback == "none"
    status, output, _ = gossip("solve", "--config", "network.toml", "--plot", "best.png")
    assert status == 0
    assert "over beliefs" in output
    assert Path("best.png").exists()
    gossip("train", "q-learning", "--scenario", "default-none", "--steps", 500, "--plot", "learned.png")
    score = json.loads(gossip("evaluate", "q-learning.npz", "--steps", 2_000, "--json")[1])
    assert score["method"] == "simulated"
    assert score["feedback"] == "none"
    assert Path("learned.png").exists()
    assert score["optimal_cost"] == pytest.approx(4.865, abs=0.002)


@pytest.mark.parametrize(
    ("known", "named"),
    [
        ({"optimal_cost": 4.0, "gap": 0.25, "gap_interval": (0.2, 0.3)}, "the optimum"),
        ({"best_known_cost": 4.0, "lower_bound": 3.0}, "the planner and the bound"),
        ({"best_known_cost": 4.0}, "the planner"),
        ({"lower_bound": 3.0}, "the bound"),
        ({}, "none known"),
    ],
)
def test_a_printed_score_names_only_the_yardsticks_that_it_has(capsys, known, named):
    print_score({}, oracle.SimulatedScore(5.0, (4.8, 5.2), 0.95, 1_000, 0.0, feedback="none", **known))
    assert f"  {named} with feedback none" in capsys.readouterr().out


@pytest.mark.parametrize(
    "command",
    [
        "solve --out a.csv",
        "solve --frontier a.png",
        "solve --transmit-rate 0.2",
        "evaluate random --diagnose",
        "reproduce",
    ],
)
def test_a_command_that_needs_the_state_refuses_by_name(gossip, command):
    status, _, message = gossip(*command.split(), "--feedback", "direct")
    assert status == 2
    assert "feedback='direct'" in message
    assert list(Path().rglob("*.*")) == []


@pytest.mark.slow
def test_a_benchmark_keeps_a_run_that_saw_the_hidden_ages_apart(gossip):
    pytest.importorskip("torch")
    Path("peeker.py").write_text(PEEKER)
    Path("suite.toml").write_text(
        'scenarios = ["default-none"]\nagents = ["peeker:Agent", "round-robin"]\nseeds = 1\nsteps = 100\n'
        '[settings."peeker:Agent"]\nlanes = 64\n'
    )
    assert gossip("benchmark", "suite.toml", "--out", "mine", "--workers", 1)[0] == 0
    assert pd.read_csv("mine/results.csv").feedback.tolist() == ["full", "none"]
    assert Path("mine/ladder.png").exists()
    for path in Path("mine/runs").iterdir():
        path.unlink()
    for results in (read_results("mine"), compare_results("mine")):
        optima = {one["scenario"]: one["optimal_cost"] for one in results.summary}
        expected = {"default-none with the hidden ages shown": 4.6299, "default-none": 4.865}
        assert optima == pytest.approx(expected, abs=0.002)


def test_threshold_pg_keeps_its_steps_in_the_suite_where_it_runs_plug_in():
    suite = read_suite(find_suite("feedback"))
    (entrant,) = changed_suite(suite, ["threshold-pg"], {}, suite.networks).entrants
    assert entrant.agent == "threshold-pg"
    assert entrant.steps == 1_000_000
