"""Sweeps of networks and models: their numbers, what is said of each, their tables and their picture."""

import csv
import math
from dataclasses import dataclass, replace

import pytest

import experiments
import oracle
from experiments.sweeps import SweepPoint
from gossip_env import SCENARIOS, Model, Network
from gossip_env.models import BatteryGossip, Fading, Harvesting


@dataclass(frozen=True)
class Coins(Model):
    """Each slot tosses so many coins, and costs the number of heads. With four, its ranges are too wide."""

    coins: int = 1
    label: str = ""

    actions = ("idle",)

    @property
    def variables(self):
        return {f"unused_{k}": range(2**16) for k in range(self.coins)}

    def step(self, state, action, rng):
        return state, sum(rng.bernoulli(0.5) for _ in range(self.coins))


def always(action):
    return lambda _: lambda states: 0 * states[:, 0] + action


@pytest.mark.filterwarnings("ignore::oracle.CapWarning")
def test_a_models_points_have_their_known_costs():
    points = experiments.sweep(Harvesting(capacity=1), "p", [1, 0.8], ["optimal"])
    assert [point.average_cost for point in points] == pytest.approx([4.701052, 6.002099], abs=1e-6)


def test_a_policy_is_made_for_each_value_and_scored_exactly():
    """Over a channel that is always the same, always sending gives a mean age of 1 / p."""
    model = Fading(c_tx=0, stay_good=0, stay_bad=1)
    points = experiments.sweep(model, "p_bad", [0.5, 0.8], {"eager": always(1)})
    assert [point.average_cost for point in points] == pytest.approx([2, 1.25])
    assert [point.gap for point in points] == pytest.approx([0, 0], abs=1e-8)
    assert {point.method for point in points} == {"exact"}


@pytest.mark.filterwarnings("ignore::oracle.CapWarning")
def test_a_field_of_a_field_is_swept():
    model = BatteryGossip(Network(v_max=3), capacity=1)
    optimal, random = experiments.sweep(model, "network.alpha", [0.3])
    by_hand = oracle.solve(replace(model, network=Network(alpha=0.3, v_max=3)))
    assert (optimal.value, optimal.average_cost) == (0.3, by_hand.average_cost)
    assert random.gap == pytest.approx(random.average_cost / by_hand.average_cost - 1)


def test_a_warning_names_its_value():
    with pytest.warns(oracle.CapWarning, match="at v_max=7, "):
        experiments.sweep(Harvesting(v_max=20), "v_max", [7], ["optimal"])


@pytest.mark.slow
def test_a_learner_is_trained_on_each_model():
    (point,) = experiments.sweep(Fading(), "c_tx", [0], ["q-learning"], steps=20_000)
    assert 0 <= point.gap + 1e-9 < 0.5


@pytest.mark.slow
def test_a_model_too_large_to_list_is_simulated_and_has_no_yardstick():
    _, small, optimum, large = experiments.sweep(Coins(), "coins", [2, 4])
    assert (small.method, small.average_cost) == ("exact", 1)
    assert (optimum.method, large.method) == ("unknown", "simulated")
    assert math.isnan(optimum.average_cost)
    assert abs(large.average_cost - 2) < large.interval[1] - large.interval[0] < 0.1
    assert math.isnan(large.gap)
    assert "no yardstick" in large.notes[0]


@pytest.mark.slow
def test_a_simulated_point_holds_the_exact_one_in_its_interval():
    exact, simulated = (
        experiments.sweep(Fading(), "c_tx", [3], ["random"], exact=exact)[0] for exact in (True, False)
    )
    assert simulated.method == "simulated"
    assert abs(simulated.average_cost - exact.average_cost) < simulated.interval[1] - simulated.interval[0]
    assert simulated.optimal_cost == exact.optimal_cost


@pytest.mark.slow
def test_a_large_graph_has_a_plan_and_a_bound_in_place_of_its_optimum():
    network = SCENARIOS["ring-20"]
    optimum, point = experiments.sweep(network, "alpha", [network.alpha], ["optimal", "round-robin"])
    assert (optimum.method, point.method) == ("unknown", "simulated")
    assert optimum.lower_bound == point.lower_bound == oracle.lower_bound(network)
    assert 0 < point.gap_to_best_known < point.gap_at_most


@pytest.mark.slow
def test_limited_feedback_is_scored_against_its_own_optimum():
    points = experiments.sweep(Network(), "feedback", ["full", "none"], ["optimal", "round-robin"])
    seeing, exact, blind, simulated = points
    assert [point.method for point in points] == ["exact", "exact", "bounded", "simulated"]
    assert seeing.average_cost < blind.interval[0]
    assert simulated.optimal_cost == blind.average_cost
    # Round Robin needs no feedback.
    assert abs(simulated.average_cost - exact.average_cost) < simulated.interval[1] - simulated.interval[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((Harvesting(), "harvets", [0.1]), "Did you mean 'harvest'"),
        ((BatteryGossip(), "alpha", [0.1]), r"network\.alpha"),
        ((Harvesting(), "capacity", [1, 2.5]), "capacity must be a whole number"),
        ((Harvesting(), "harvest", 0.1), "values must be a list"),
        ((Harvesting(), "harvest", [0.1], ["whittle"]), "whittle can.* the model Harvesting"),
        (("harvesting", "harvest", [0.1]), "must be a gossip_env"),
    ],
)
def test_a_bad_sweep_is_explained(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        experiments.sweep(*arguments)


NAME = "=a_$b$"
BRACKET = {"best_known_cost": 8.0, "lower_bound": 5.0}
MIXED = [
    SweepPoint("n_x", 2, "optimal", 4.0, 0.0, optimal_cost=4.0),
    SweepPoint("n_x", 2, NAME, 5.0, 0.25, optimal_cost=4.0),
    SweepPoint("n_x", 9, "optimal", math.nan, math.nan, method="unknown", **BRACKET),
    SweepPoint("n_x", 9, NAME, 10.0, math.nan, method="simulated", interval=(9.5, 10.5), **BRACKET),
]


def test_the_csv_file_says_what_each_number_is(tmp_path):
    experiments.write_sweep(tmp_path / "sweep.csv", MIXED)
    *_, unknown, simulated = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert (unknown["method"], unknown["average_cost"], unknown["gap_at_most"]) == ("unknown", "", "")
    assert {name: cell for name, cell in simulated.items() if cell} == {
        **{"field": "n_x", "value": "9", "policy": f"'{NAME}", "average_cost": "10", "method": "simulated"},
        **{"cost_low": "9.5", "cost_high": "10.5", "best_known_cost": "8", "gap_to_best_known": "0.25"},
        **{"lower_bound": "5", "gap_at_most": "1"},
    }


@pytest.mark.parametrize(
    "line",
    [
        r"n\_x & optimal & =a\_\$b\$ & best known & proven lower bound \\",
        r"2 & 4.0000 & 5.0000 &  &  \\",
        r"9 & unknown & 10.0000 {[}9.5000, 10.5000{]} & 8.0000 & 5.0000 \\",
        r"2 & 25.0\% \\",
        r"9 & 25.0\% to best known, at most 100\% \\",
    ],
)
def test_the_latex_tables_have_a_row_for_each_value_and_names_stay_text(tmp_path, line):
    experiments.write_sweep(tmp_path / "sweep.tex", MIXED)
    assert line in (tmp_path / "sweep.tex").read_text().splitlines()


def test_a_trapped_policy_has_its_cost_before_the_trap_too(tmp_path):
    model = Fading(c_tx=0)
    policies = {"idle": lambda model: lambda states: 0 * states[:, 0], "best": "optimal"}
    idle, best = experiments.sweep(model, "weight", [1], policies)
    assert idle.cost_before_trap == pytest.approx(30)  # The mean of the ages 1 to 59.
    assert best.cost_before_trap is None
    experiments.write_sweep(tmp_path / "sweep.md", [idle, best])
    assert "60.0000, 30.0000 before its trap" in (tmp_path / "sweep.md").read_text()


def test_a_table_takes_no_two_costs_for_one_cell(tmp_path):
    with pytest.raises(ValueError, match="two points are of optimal at n_x=2"):
        experiments.write_sweep(tmp_path / "sweep.md", [MIXED[0], replace(MIXED[0], average_cost=3.0)])


def test_the_picture_draws_yardsticks_and_intervals_apart_from_exact_costs():
    figure = experiments.plot_sweep(MIXED)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels[2:] == ["Best known (simulated)", "Proven lower bound", "Hollow: simulated, 95% bars"]
    (bar,) = figure.axes[0].collections
    assert bar.get_segments()[0].tolist() == [[9, 9.5], [9, 10.5]]


def test_a_models_field_and_values_are_drawn_as_its_own_text():
    (axes,) = experiments.plot_sweep(experiments.sweep(Coins(), "label", [r"$\bad$", "b"])).axes
    assert [tick.get_text() for tick in axes.get_xticklabels()] == [r"\$\bad\$", "b"]
    assert experiments.plot_sweep([replace(MIXED[0], field="p", model="Coins")]).axes[0].get_xlabel() == "p"
