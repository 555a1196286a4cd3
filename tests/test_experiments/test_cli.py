import csv
import json
import os
import re
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import agents
import oracle
from gossip_env import GossipEnv, Network, ScaledObservation
from tests.test_agents.test_storage import SAVED


def as_json(result):
    status, output, messages = result
    assert status == 0, messages
    return json.loads(output, parse_constant=pytest.fail)


def test_a_solved_policy_goes_through_a_file_and_scores_no_gap(gossip):
    network = ["--scenario", "costly", "--p", "0.9,0.2", "--p-v", "[[0, 0.7], [0.3, 0]]"]
    best = as_json(gossip("solve", *network, "--out", "a/policy.csv", "--plot", "policy.png", "--json"))
    score = as_json(gossip("evaluate", "a/policy.csv", *network, "--json"))
    assert best["bounds"][0] <= score["average_cost"] <= best["bounds"][1]
    assert (best["network"]["p"], best["network"]["c_s"], score["method"]) == ([0.9, 0.2], 20, "exact")
    assert Path("policy.png").read_bytes().startswith(b"\x89PNG")


def test_flags_change_a_config_file_and_a_cap_is_warned_of(gossip):
    Path("net.toml").write_text("alpha = 0.9\np = 0.5\nc_tx = 20\nc_s = 40\nv_max = 9")
    warnings.simplefilter("default")
    status, output, messages = gossip("solve", "--config", "net.toml", "--v-max", 5)
    assert (status, "10.000000000" in output, messages.startswith("warning: ")) == (0, True, True)


def test_a_trained_agent_is_scored_on_its_own_network(gossip):
    command = (
        "train",
        "threshold-pg",
        "--scenario",
        "slow-source",
        "--steps",
        4_000,
        "--set",
        "iterations=2",
        "--json",
    )
    trained = as_json(gossip(*command, "--plot", "thresholds.pdf"))
    assert as_json(gossip("evaluate", trained["out"], "--json"))["gap"] == trained["gap"] < 0.02
    assert as_json(gossip("evaluate", trained["out"], "--stochastic", "--json"))["gap"] > trained["gap"]
    assert [trained["out"], as_json(gossip(*command))["out"]] == ["threshold-pg.npz", "threshold-pg-2.npz"]


def test_a_users_function_is_scored_and_its_trap_is_told(gossip):
    Path("lazy_policy.py").write_text("print('noise')\ndef idle(states):\n    return 0 * states[:, 0]\n")
    assert as_json(gossip("evaluate", "lazy_policy:idle", "--json"))["trap"]["mean_time"] == pytest.approx(40)
    output = gossip("evaluate", "lazy_policy:idle", "--diagnose")[1]
    assert "after 40 slots on average" in output
    assert "(20, 20, 20)" in output


def test_a_network_too_large_gets_a_labelled_simulation_and_no_gap(gossip):
    command = "evaluate", "sample-transmit", "--scenario", "ring-20", "--steps", 6_400
    score = as_json(gossip(*command, "--json"))
    assert (score["method"], score["gap"]) == ("simulated", None)
    assert score["interval"][0] < score["average_cost"] < score["interval"][1]
    assert (
        0
        < score["gap_to_best_known"]
        < score["gap_at_most"]
        == score["average_cost"] / score["lower_bound"] - 1
    )
    output = gossip(*command)[1]
    assert ("simulated" in output, "at most" in output, "exact" in output) == (True, True, False)


def test_past_the_exact_size_solve_gives_the_planner_and_the_bound(gossip):
    found = as_json(gossip("solve", "--scenario", "ring-100", "--approximate", "--json"))
    assert 0.85 < found["lower_bound"] / found["average_cost"] < 1
    assert "(proven)" in gossip("solve", "--scenario", "ring-10", "--approximate")[1]


def test_the_shipped_figures_are_made_by_their_command(gossip):
    (row,) = as_json(gossip("yardsticks", "aoi", "--out", "new", "--json"))["scenarios"]
    assert row["lower_bound"] < 7.790595639 < row["best_known_cost"] + 2 * row["half"] < row["baseline_cost"]
    assert sorted(path.name[:4] for path in Path("new").iterdir()) == ["boun", "plan"]


@pytest.mark.parametrize("algorithm", ["PPO", "DQN", "A2C"])
def test_a_stable_baselines_zip_opens_only_when_trusted(gossip, algorithm):
    import stable_baselines3

    model = getattr(stable_baselines3, algorithm)("MlpPolicy", "GossipVAoI-v0", seed=0)
    model.save("model.zip")
    assert "--trust-pickle" in gossip("evaluate", "model.zip")[2]
    score = as_json(gossip("evaluate", "model.zip", "--trust-pickle", "--json"))
    assert score["average_cost"] == oracle.evaluate(Network(), model).average_cost


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve --alpha 1.2", "alpha must be"),
        ("solve --p high", "p must be"),
        ("solve --scenario defualt", "Did you mean 'default'"),
        ("solve --scenario ring-20", "Lower v_max"),
        ("solve --max-iterations 2", "only known to lie between"),
        ("solve --config missing.toml", "missing.toml: No such file"),
        ("solve --plot policy.doc", "picture format"),
        ("solve --scenario ring-4 --p 0.9,0.2", "must agree"),
        ("solve --topology gird", "Did you mean 'grid'"),
        ("solve --topology missing.csv", "missing.csv: No such file"),
        ("solve --penalty linear,sqare", "Did you mean 'square'"),
        ("solve --transmit-rate 0.2 --out policy.csv", "the best policy is random"),
        ("solve --p {[1]}", "p must be"),
        ("solve --config taken --out ./taken", "different files"),
        ("evaluate math:sqrt", "failed on an array of 46 states"),
        ("evaluate random --scenario ring-20 --diagnose", "--diagnose needs"),
        ("solve --out .", "it is a folder"),
        ("train thresold-pg", "Did you mean 'threshold-pg'"),
        ("train ppo --set gama=0.9", "Did you mean 'gamma'"),
        ("train ppo --out taken/agent.npz", "cannot write"),
        ("evaluate rondom", "Did you mean 'random'"),
        ("evaluate ppo", "must learn first"),
        ("evaluate missing.csv", "there is no file"),
        ("evaluate math:pi", "policy must be"),
        ("evaluate math:nothing", "cannot load"),
        ("evaluate random --set theta_s=1", "unknown random setting"),
        ("evaluate SAVED --scenario costly", "was built for"),
        ("benchmark missing.toml", "there is no file"),
        ("benchmark --out taken", "cannot write"),
        ("reproduce --out taken/paper", "cannot write"),
        ("reproduce --receivers 3", "two receivers"),
        ("sweep colour 1 2", "unknown field"),
        ("sweep p 0.5 2", "p must be"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(gossip, command, message):
    Path("taken").write_text("")
    status, output, messages = gossip(*(SAVED if word == "SAVED" else word for word in command.split()))
    assert (status, output, messages.count("\n")) == (2, "", 1)
    assert message in messages


def test_a_cost_is_shown_even_if_the_optimum_is_out_of_reach(gossip):
    warnings.simplefilter("default")
    network = "--p", 1e-5, "--alpha", 1e-5, "--c-tx", 0, "--c-s", 0, "--v-max", 4
    status, output, messages = gossip("evaluate", "random", *network, "--json")
    assert (status, json.loads(output)["gap"], "no gap" in messages) == (0, None, True)


def test_ctrl_c_saves_what_was_learned(tmp_path):
    command = [sys.executable, "-m", "experiments", "train", "q-learning", "--steps", "1000000000"]
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=subprocess.PIPE, text=True, preexec_fn=default_ctrl_c
    ) as process:
        assert process.stderr.readline().startswith("training")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    assert agents.load(tmp_path / "q-learning.npz").steps > 0


def default_ctrl_c():
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@pytest.mark.parametrize(
    ("word", "heavy"), [("--help", "numpy"), ("solve", "torch"), ("solve", "matplotlib")]
)
def test_quick_commands_leave_heavy_packages_alone(word, heavy):
    imports = subprocess.run(
        [sys.executable, "-Ximporttime", "-m", "experiments", word],
        capture_output=True,
        text=True,
        check=True,
    )
    assert " typer\n" in imports.stderr
    assert f" {heavy}\n" not in imports.stderr


def test_reproduce_writes_every_figure_with_its_data(gossip):
    result = as_json(gossip("reproduce", "--scenario", "relay", "--v-max", 6, "--out", "paper", "--json"))
    assert [result["claims"][name]["status"] for name in ("theorem_1", "lemma_4")] == [
        "holds",
        "does not apply",
    ]
    names = ["policy-3d", "policy-slices", "regimes", "sweep-p", "sweep-p_v", "sweep-c_tx", "sweep-c_s"]
    files = {f"{name}.{kind}" for name in names for kind in ("png", "pdf", "csv")}
    assert {path.name for path in Path("paper").iterdir()} == {"claims.md", *files}
    rows = list(csv.DictReader(Path("paper/sweep-c_s.csv").read_text().splitlines()))
    assert len({row["policy"] for row in rows}) == 6
    assert min(float(row["gap"]) for row in rows) > -1e-9


def test_a_sweep_takes_any_field_and_may_train(gossip):
    result = as_json(gossip("sweep", "receivers", 1, 2, "--threshold-pg", "--steps", 2_000, "--json"))
    costs = {(point["value"], point["policy"]): point["average_cost"] for point in result["points"]}
    assert (costs[1, "optimal"], costs[2, "optimal"]) == pytest.approx((2.525026701, 4.629931688))
    assert costs[2, "threshold-pg"] < costs[2, "round-robin-threshold"]


def test_the_speed_command_checks_its_answers(gossip):
    (row,) = as_json(gossip("speed", "evaluate", "--repeats", 1, "--json"))["results"]
    assert (row["peer"], row["agrees"]) == ("solve", True)


def test_a_zip_is_scored_with_its_statistics_and_its_wrappers(gossip):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from tests.test_oracle.test_wrapped import NETWORK, as_box, make, opinionated

    command = "evaluate", "model.zip", "--trust-pickle", "--v-max", NETWORK.v_max, "--json"
    for wrap, flags in ((as_box, []), (ScaledObservation, ["--env", "gossip_env:ScaledObservation"])):
        lanes = VecNormalize(DummyVecEnv([lambda wrap=wrap: wrap(make())]))
        model = opinionated(PPO, lanes)
        model.save("model.zip")
        true = oracle.evaluate(NETWORK, model).average_cost
        assert "--vec-normalize" in gossip(*command, *flags)[2]
        lanes.save("elsewhere.pkl")
        assert as_json(gossip(*command, *flags, "--vec-normalize", "elsewhere.pkl"))["average_cost"] == true
        Path("elsewhere.pkl").rename("vecnormalize.pkl")
        found = gossip(*command, *flags)
        assert (as_json(found)["average_cost"], "statistics in vecnormalize.pkl" in found[2]) == (true, True)
        assert gossip(*command)[0] == 2 * bool(flags)
        Path("vecnormalize.pkl").unlink()


def test_a_zip_of_another_network_is_warned_of(gossip):
    from stable_baselines3 import PPO

    PPO("MlpPolicy", GossipEnv("costly"), seed=0).save("model.zip")
    command = "evaluate", "model.zip", "--trust-pickle"
    assert "built for another network, with v_max=30" in gossip(*command)[2]
    assert gossip(*command, "--scenario", "costly")[::2] == (0, "")


def test_rate_limits_and_the_frontier_are_on_the_command_line(gossip):
    command = "solve", "--transmit-rate", 0.2, "--sample-rate", 0.15
    best = as_json(gossip(*command, "--json"))
    assert (best["average_cost"], best["transmit_rate"]) == pytest.approx((5.479974851, 0.2))
    assert f"at a price of {best['prices']['sample']:.6f}" in gossip(*command)[1]
    assert gossip("solve", "--scenario", "aoi", "--frontier", "frontier.png")[0] == 0
    assert Path("frontier.png").stat().st_size


@pytest.mark.parametrize("receivers", [1, 2, 3])
def test_every_command_takes_the_family(gossip, receivers):
    network = (
        "--receivers",
        receivers,
        "--v-max",
        5,
        "--sampling",
        "instant",
        "--penalty",
        "square",
        "--weights",
        2,
    )
    assert gossip("solve", *network, "--out", "policy.csv", "--plot", "policy.png")[0] == 0
    assert abs(as_json(gossip("evaluate", "policy.csv", *network, "--json"))["gap"]) < 1e-9
    assert "sample" not in gossip("evaluate", "whittle", *network, "--diagnose")[1]
    plot = ["--plot", "learned.png"] * (receivers > 1)
    assert (
        as_json(gossip("train", "threshold-pg", *network, "--steps", 20_000, *plot, "--json"))["gap"] < 0.05
    )
    points = as_json(gossip("sweep", "penalty", "log", "0,0,4", *network, "--json"))["points"]
    assert (points[-1]["value"], min(point["gap"] for point in points) > -1e-9) == ([0, 0, 4], True)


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
    assert (process.returncode, low < 11.8537 and high > 11.8536) == (130, True)


def test_only_the_first_solve_after_an_install_compiles_and_it_says_so(tmp_path):
    variables = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "experiments", "solve"]
    first, second = (subprocess.run(command, env=variables, capture_output=True, text=True) for _ in range(2))
    assert (first.stderr.startswith("compiling"), second.stderr, first.stdout) == (True, "", second.stdout)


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
