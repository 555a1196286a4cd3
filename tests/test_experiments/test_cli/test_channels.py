"""The commands, sweeps and pictures, with shared channels in the place of a network."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

import experiments
import oracle
from gossip_env import SharedChannels
from gossip_env.models import Fading, Harvesting
from tests.test_experiments.test_cli.test_cli import as_json

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

# Its sends always arrive. Two of them on one channel take turns, so their ages are 1 and 2.
SURE = Fading(p_good=1, p_bad=1, c_tx=0, v_max=6)
TWO_SURE = (
    "--model",
    "fading-2",
    "--set",
    "users.p_good=1",
    "--set",
    "users.p_bad=1",
    "--set",
    "users.v_max=6",
)
EQUAL_WEIGHTS = "--set", "users.weight=1"


def test_solve_and_evaluate_take_shared_channels(gossip):
    best = as_json(gossip("solve", *TWO_SURE, *EQUAL_WEIGHTS, "--json"))
    assert best["model"] == "SharedChannels"
    assert best["average_cost"] == pytest.approx(3)
    status, output, _ = gossip("evaluate", "round-robin", *TWO_SURE, *EQUAL_WEIGHTS)
    assert status == 0
    assert "3.000000000 (exact)" in output
    assert "send[0] 0.5000, send[1] 0.5000" in output


@pytest.mark.slow
def test_approximate_gives_the_plan_and_the_bound(gossip):
    found = as_json(gossip("solve", "--model", "fading-20", "--approximate", "--json"))
    assert found["lower_bound"] == pytest.approx(238.9293, abs=1e-4)
    assert 0 < found["gap_at_most"] < 0.022
    assert found["method"] == "simulated"


@pytest.mark.slow
def test_a_plan_for_few_users_has_an_exact_cost_and_says_so(gossip):
    command = "solve", "--model", "fading-2", "--approximate"
    assert as_json(gossip(*command, "--json"))["method"] == "exact"
    assert "16.4992 (exact)" in gossip(*command)[1]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve --model fading-20", "gossip solve --approximate"),
        ("solve --model fading-2 --out policy.csv", "--out takes a network or a single model"),
        ("evaluate whittle --model fading-2 --diagnose", "--diagnose takes a network or a single model"),
        ("evaluate reach --model fading-2", "reach cannot run on shared channels"),
        (
            "benchmark --model fading-2 --agents reach",
            "reach cannot run on shared channels, such as fading-2",
        ),
        ("solve --model mixed-100 --set users.p_good=1", "Harvesting field"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(gossip, command, message):
    status, _, messages = gossip(*command.split())
    assert status == 2
    assert message in messages
    assert list(Path().iterdir()) == []


@pytest.mark.slow
def test_the_benchmark_brackets_a_score_where_the_users_are_many(gossip):
    command = (
        "benchmark",
        "--model",
        "fading-20",
        "--agents",
        "whittle,planner",
        "--workers",
        1,
        "--out",
        "out",
    )
    assert gossip(*command)[0] == 0
    rows = {row["agent"]: row for row in experiments.read_results("out").rows}
    assert rows["whittle"]["method"] == "simulated"
    assert rows["whittle"]["average_cost"] == pytest.approx(243.7, abs=0.4)
    assert rows["whittle"]["lower_bound"] == pytest.approx(238.9293, abs=1e-4)
    assert rows["planner"]["gap_to_best_known"] == 0


@pytest.mark.parametrize(
    ("field", "values", "costs", "labels"),
    [
        ("channels", [1, 2], [3, 2], ["1", "2"]),
        ("users.weight", [1, 2], [3, 6], ["1", "2"]),
        ("users", [[SURE] * 2, [SURE] * 3], [3, 6], ["2 users", "3 users"]),
    ],
)
def test_a_sweep_varies_the_channels_the_users_or_a_field_of_theirs(field, values, costs, labels, tmp_path):
    points = experiments.sweep(SharedChannels([SURE] * 2), field, values, ["round-robin"])
    assert [point.average_cost for point in points] == pytest.approx(costs)
    assert [point.gap for point in points] == pytest.approx([0, 0], abs=1e-8)
    experiments.write_sweep(tmp_path / "sweep.csv", points)
    with (tmp_path / "sweep.csv").open(encoding="utf-8-sig") as file:
        assert [row["value"] for row in csv.DictReader(file)] == labels


def test_the_indexs_picture_has_the_closed_form():
    figure = experiments.plot_whittle_index(
        Fading(p_good=1, p_bad=1, c_tx=0, v_max=20), at={"age": range(1, 6)}
    )
    lines = figure.axes[0].lines
    assert [line.get_label() for line in lines] == ["good = 0", "good = 1"]
    ages, indices = lines[0].get_data()
    np.testing.assert_array_equal(ages, [1, 2, 3, 4, 5])
    np.testing.assert_allclose(indices, ages * (ages + 1) / 2, rtol=1e-5)


def test_the_indexs_picture_refuses_too_many_lines():
    with pytest.raises(ValueError, match="choose some with at="):
        experiments.plot_whittle_index(Fading(v_max=20), "good")


def test_no_yardstick_outlives_an_edit_of_what_a_user_reads_from_outside(monkeypatch):
    class Outside(Harvesting):
        def step(self, state, action, rng):
            return state, float(os.getenv("PRICE"))

    shared = SharedChannels([Outside()] * 2)
    monkeypatch.setenv("PRICE", "1")
    assert oracle.lower_bound(shared) == pytest.approx(2)
    monkeypatch.setenv("PRICE", "2")
    assert oracle.lower_bound(shared) == pytest.approx(4)
