import csv
import io
import json
import warnings
from pathlib import Path

import pytest

import oracle
from experiments.paper import sweep_values
from gossip_env import Network
from tests.test_agents.test_storage import SAVED

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


def as_json(result):
    status, output, messages = result
    assert status == 0, messages
    return json.loads(output, parse_constant=pytest.fail)


def test_a_solved_policy_goes_through_a_file_and_scores_no_gap(gossip):
    network = ["--scenario", "costly", "--p", "0.9,0.2", "--p-v", "[[0, 0.7], [0.3, 0]]"]
    best = as_json(gossip("solve", *network, "--out", "a/policy.csv", "--plot", "policy.png", "--json"))
    score = as_json(gossip("evaluate", "a/policy.csv", *network, "--json"))
    assert best["bounds"][0] <= score["average_cost"] <= best["bounds"][1]
    assert best["network"]["p"] == [0.9, 0.2]
    assert best["network"]["c_s"] == 20
    assert score["method"] == "exact"
    assert Path("policy.png").read_bytes().startswith(b"\x89PNG")


def test_flags_change_a_config_file_and_a_cap_is_warned_of(gossip):
    Path("net.toml").write_text("alpha = 0.9\np = 0.5\nc_tx = 20\nc_s = 40\nv_max = 9")
    warnings.simplefilter("default", oracle.CapWarning)
    status, output, messages = gossip("solve", "--config", "net.toml", "--v-max", 5)
    assert status == 0
    assert "10.000000000" in output
    assert messages.startswith("warning: ")


def test_a_trained_agent_is_scored_on_its_own_network(gossip):
    settings = "--steps", 4_000, "--set", "iterations=2"
    command = "train", "threshold-pg", "--scenario", "slow-source", *settings, "--json"
    trained = as_json(gossip(*command, "--plot", "thresholds.pdf"))
    assert as_json(gossip("evaluate", trained["out"], "--json"))["gap"] == trained["gap"] < 0.02
    assert as_json(gossip("evaluate", trained["out"], "--stochastic", "--json"))["gap"] > trained["gap"]
    assert trained["out"] == "threshold-pg.npz"
    assert as_json(gossip(*command))["out"] == "threshold-pg-2.npz"


def test_a_users_function_is_scored_and_its_trap_is_told(gossip):
    Path("lazy_policy.py").write_text("print('noise')\ndef idle(states):\n    return 0 * states[:, 0]\n")
    assert as_json(gossip("evaluate", "lazy_policy:idle", "--json"))["trap"]["mean_time"] == pytest.approx(40)
    output = gossip("evaluate", "lazy_policy:idle", "--diagnose")[1]
    assert "after 40 slots on average" in output
    assert "(20, 20, 20)" in output


def test_a_network_too_large_gets_a_labelled_simulation_and_no_gap(gossip):
    command = "evaluate", "sample-transmit", "--scenario", "ring-20", "--steps", 6_400
    score = as_json(gossip(*command, "--json"))
    assert score["method"] == "simulated"
    assert score["gap"] is None
    assert score["interval"][0] < score["average_cost"] < score["interval"][1]
    assert (
        0
        < score["gap_to_best_known"]
        < score["gap_at_most"]
        == score["average_cost"] / score["lower_bound"] - 1
    )
    output = gossip(*command)[1]
    assert "simulated" in output
    assert "at most" in output
    assert "exact" not in output


def test_past_the_exact_size_solve_gives_the_planner_and_the_bound(gossip):
    found = as_json(gossip("solve", "--scenario", "ring-100", "--approximate", "--json"))
    assert 0.85 < found["lower_bound"] / found["average_cost"] < 1
    assert "(proven)" in gossip("solve", "--scenario", "ring-10", "--approximate")[1]


def test_a_hasty_bound_and_plan_lie_on_either_side_of_the_optimum(hasty_yardsticks, gossip, monkeypatch):
    monkeypatch.setattr("experiments.yardsticks.BASELINES", ["round-robin"])
    (row,) = as_json(gossip("yardsticks", "default", "--out", "new", "--json"))["scenarios"]
    assert row["optimal_cost"] == pytest.approx(4.629931688)
    assert 0 < row["lower_bound"] < row["optimal_cost"]
    assert row["planner_gap"] > -1e-9


@pytest.mark.slow
def test_the_shipped_figures_are_made_by_their_command(rough_plans, gossip, monkeypatch):
    monkeypatch.setattr("experiments.yardsticks.BASELINES", ["round-robin"])
    (row,) = as_json(gossip("yardsticks", "aoi", "--out", "new", "--json"))["scenarios"]
    assert row["lower_bound"] < 7.790595639 < row["best_known_cost"] + 2 * row["half"] < row["baseline_cost"]
    assert sorted(path.name[:4] for path in Path("new").iterdir()) == ["boun", "plan"]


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
    assert status == 2
    assert output == ""
    assert messages.count("\n") == 1
    assert message in messages


@pytest.mark.filterwarnings("default:no gap")
def test_a_cost_is_shown_even_if_the_optimum_is_out_of_reach(gossip):
    network = "--p", 1e-5, "--alpha", 1e-5, "--c-tx", 0, "--c-s", 0, "--v-max", 4
    status, output, messages = gossip("evaluate", "random", *network, "--json")
    assert status == 0
    assert json.loads(output)["gap"] is None
    assert "no gap" in messages


def test_reproduce_writes_every_figure_with_its_data(gossip, monkeypatch):
    ends = {field: [values[0], values[-1]] for field, values in sweep_values(Network()).items()}
    monkeypatch.setattr("experiments.paper.sweep_values", lambda _: ends)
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
    assert costs[1, "optimal"] == pytest.approx(2.525026701)
    assert costs[2, "optimal"] == pytest.approx(4.629931688)
    assert costs[2, "threshold-pg"] < costs[2, "round-robin-threshold"]


def test_the_speed_command_checks_its_answers(gossip):
    (row,) = as_json(gossip("speed", "evaluate", "--repeats", 1, "--json"))["results"]
    assert row["peer"] == "solve"
    assert row["agrees"] is True


@pytest.mark.slow
def test_rate_limits_and_the_frontier_are_on_the_command_line(gossip):
    command = "solve", "--transmit-rate", 0.2, "--sample-rate", 0.15
    best = as_json(gossip(*command, "--json"))
    assert best["average_cost"] == pytest.approx(5.479974851)
    assert best["transmit_rate"] == pytest.approx(0.2)
    assert f"at a price of {best['prices']['sample']:.6f}" in gossip(*command)[1]
    assert gossip("solve", "--scenario", "aoi", "--frontier", "frontier.png")[0] == 0
    assert Path("frontier.png").stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("receivers", [1, 2, 3])
def test_every_command_takes_the_family(gossip, receivers):
    network = f"--receivers {receivers} --v-max 5 --sampling instant --penalty square --weights 2".split()
    assert gossip("solve", *network, "--out", "policy.csv", "--plot", "policy.png")[0] == 0
    assert abs(as_json(gossip("evaluate", "policy.csv", *network, "--json"))["gap"]) < 1e-9
    assert "sample" not in gossip("evaluate", "whittle", *network, "--diagnose")[1]
    plot = ["--plot", "learned.png"] * (receivers > 1)
    assert (
        as_json(gossip("train", "threshold-pg", *network, "--steps", 20_000, *plot, "--json"))["gap"] < 0.05
    )
    points = as_json(gossip("sweep", "penalty", "log", "0,0,4", *network, "--json"))["points"]
    assert points[-1]["value"] == [0, 0, 4]
    assert min(point["gap"] for point in points) > -1e-9


def test_a_warning_is_shown_once(gossip):
    warnings.simplefilter("always", oracle.CapWarning)
    assert gossip("evaluate", "random", "--v-max", 3, "--c-s", 3.5, "--diagnose")[2].count("warning: ") == 1


def test_a_letter_that_the_outputs_code_page_lacks_costs_no_score(gossip, monkeypatch):
    assert gossip("solve", "--v-max", 4, "--out", "Łα.csv")[0] == 0
    output = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr("sys.stdout", output)
    assert gossip("evaluate", "Łα.csv", "--v-max", 4)[0] == 0
    assert all(part in output.buffer.getvalue() for part in (rb"\u0141\u03b1.csv", b"0.000"))


def test_a_flag_whose_earlier_values_are_dropped_is_warned_of(gossip):
    flags = ["--alpha=0.1", "--alpha", 0.2, "--set", "theta_s=1", "--set", "theta_t=1"]
    status, output, messages = gossip("evaluate", "sample-transmit-threshold", *flags)
    assert status == 0
    assert "alpha=0.2" in output
    assert "--set" not in messages
    assert "--alpha is given 2 times" in messages


def test_a_class_in_a_policys_place_is_named_as_one(gossip):
    status, _, message = gossip("evaluate", "agents:QLearning")
    assert status == 2
    assert "QLearning is a class" in message
