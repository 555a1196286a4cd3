import numpy as np
import pytest

import agents
import experiments
import oracle
from experiments.benchmark.reports.curves import plot_curves
from experiments.benchmark.reports.summary import summarise
from experiments.benchmark.suite import Entrant, Job
from experiments.paper import regime_rows
from gossip_env import MODELS, SCENARIOS, Network
from gossip_env.models import BatteryGossip, HybridARQ
from tests.test_experiments.test_files.test_model_policy_file import Named, in_turn

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


def test_a_slice_shows_the_policys_actions():
    best = oracle.solve(SCENARIOS["relay"])
    grid = (
        experiments.plot_policy_slices(best.network, best, v_tx=[1], up_to=5)
        .axes[0]
        .collections[0]
        .get_array()
    )
    assert grid.mask[0].all()
    assert grid[1:, 1:].tolist() == [
        [best.policy([1, v_1, v_2])[0] for v_1 in range(1, 6)] for v_2 in range(1, 6)
    ]


@pytest.mark.slow
@pytest.mark.parametrize("network", [Network(receivers=1), Network(v_max=1), Network(v_max=4, receivers=3)])
def test_slices_are_drawn_for_any_network(network):
    assert (
        experiments.plot_policy_slices(network, oracle.solve(network))
        .axes[0]
        .collections[0]
        .get_array()
        .count()
    )


def test_a_users_policy_and_name_reach_the_plots():
    def mine(network):
        return agents.SampleTransmitThreshold(network, 2, 1)

    points = experiments.sweep(Network(), "alpha", [0.6, 0.2], {"_a $\\bad$": mine, "best": "optimal"})
    figure = experiments.plot_sweep(points)
    costs = [oracle.evaluate(Network(alpha), mine(Network())).average_cost for alpha in (0.2, 0.6)]
    assert list(figure.axes[0].lines[0].get_ydata()) == costs
    assert figure.legends[0].get_texts()[0].get_text() == "_a \\$\\bad\\$"
    thresholds = experiments.plot_thresholds(Network(), {"$\\bad$": mine(Network())}, up_to=4)
    assert (thresholds.axes[0].images[0].get_array()[2:, 2:] == 2).all()


def test_the_three_regimes_fall_stay_and_rise():
    rows = regime_rows(Network())
    for regime, sign in (("p_v < p", -1), ("p_v = p", 0), ("p_v > p", 1)):
        g = np.reshape([row["g"] for row in rows if row["regime"] == regime], (4, -1))
        assert (np.sign(np.diff(g).round(9)) == sign).all()


def test_no_policy_lies_under_the_frontier_and_an_optimal_one_lies_on_it():
    network = SCENARIOS["aoi"]
    policies = {"optimal": oracle.solve(network), "$mine$": agents.Whittle(network)}
    frontier, *_, best, mine = experiments.plot_frontier(network, policies, rates=[0.2, 0.9]).axes[0].lines
    least = dict(frontier.get_xydata())
    assert least[best.get_xdata()[0]] == pytest.approx(best.get_ydata()[0], abs=1e-7)
    assert (
        least[mine.get_xdata()[0]]
        < mine.get_ydata()[0]
        == oracle.evaluate(network, policies["$mine$"]).age_cost
    )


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


@pytest.mark.parametrize("marks", [(1_000, 5_000), (2_000, 3_000), (20_000, 100_000), (1_000, 1_000_000)])
def test_the_steps_of_any_span_have_at_least_two_labels(marks):
    job = Job("default", Network(), Entrant("a", "dqn", {}, 1, marks[-1], 1), 0, marks)
    score = {"wall_time": 0, "method": "exact", "average_cost": 5.0, "optimal_cost": 4.0, "gap": 0.25}
    (axes,) = plot_curves(summarise([(job, [{"steps": n, "steps_used": n, **score} for n in marks])])).axes
    low, high = axes.get_xlim()
    assert sum(low <= one.get_position()[0] <= high for one in axes.get_xticklabels() if one.get_text()) > 1


@pytest.mark.parametrize("count", [1, 4, 30, 200])
def test_a_networks_picture_shows_whom_a_policy_serves_and_each_mean_age(count):
    """Without gossip, one that gets a fresh version with chance q in each slot has the mean age α / q."""
    names = [f"$site_{number}$\\" for number in range(count)]
    network = Network(0.5, 1, 0, v_max=2_000, names=names, sampling="instant")
    chances = np.r_[0.2, 0.8 * np.linspace(1, 2, count) / np.linspace(1, 2, count).sum()]
    figure = experiments.plot_network(network, lambda states: np.tile(chances, (len(states), 1)))
    graph, served, aged = figure.axes[:3]
    rates, ages = ([bar.get_height() for bar in axes.patches] for axes in (served, aged))
    assert np.abs(rates / chances[1:] - 1).mean() < 0.06
    assert np.abs(ages / (0.5 / chances[1:]) - 1).mean() < 0.1
    assert [text.get_text() for text in graph.texts] == (names if count < 200 else [])


@pytest.mark.parametrize("name", ["campus-24", "hubs-30", "islands-16", "ring-100"])
def test_no_name_in_a_networks_picture_hides_another(name):
    graph = experiments.plot_network(SCENARIOS[name]).axes[0]
    boxes = [text.get_window_extent() for text in graph.texts]
    assert len(boxes) == SCENARIOS[name].receivers
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_long_names_at_a_graphs_ends_stay_clear_of_the_colour_bar():
    network = Network(
        receivers=3, topology="line", v_max=4, names=["Western greenhouse", "Pump", "Eastern greenhouse"]
    )
    graph, *_, bar = experiments.plot_network(network, agents.RoundRobin(network)).axes
    assert bar.get_tightbbox().count_overlaps([text.get_window_extent() for text in graph.texts]) == 0


def test_a_picture_of_the_indices_names_the_receiver_that_is_served():
    class OldestFirst:
        def indices(self, states):
            return states[:, 1:] - 2.0

        def predict(self, states, deterministic):
            return 1 + self.indices(states).argmax(axis=1), None

    figure = experiments.plot_indices(Network(receivers=3), OldestFirst(), [0, 1, 15, 4])
    assert "serves RX2" in figure.get_suptitle()


def tiles(axes):
    """A panel's actions by the middle of their tiles."""
    mesh = axes.collections[0]
    corners = mesh.get_coordinates()
    middles = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    shown = ~np.ma.getmaskarray(mesh.get_array())
    return dict(zip(map(tuple, middles[shown].tolist()), mesh.get_array()[shown].tolist(), strict=True))


@pytest.mark.parametrize(("name", "last_threshold"), [("harvesting", 10), ("fading", 18)])
def test_a_models_picture_shows_its_thresholds_and_not_its_whole_cap(name, last_threshold):
    best = oracle.solve(MODELS[name])
    (axes,) = experiments.plot_policy_slices(MODELS[name], best).axes
    shown = tiles(axes)
    assert list(shown.values()) == best.policy(list(shown)).tolist()
    assert last_threshold < max(shown)[0] < 2 * last_threshold
    assert axes.get_xlabel() == "age (of up to 60)"


def test_states_that_a_model_cannot_reach_stay_blank():
    model = HybridARQ(v_max=6)
    (axes,) = experiments.plot_policy_slices(model, lambda states: 0 * states[:, 0]).axes
    assert set(tiles(axes)) == set(map(tuple, oracle.all_states(model).tolist()))


def test_one_variable_with_a_step_is_a_row_of_tiles_and_names_stay_text():
    model = Named((r"$\bad$",), ("_stay", r"$\worse$"))
    figure = experiments.plot_policy_slices(model, in_turn(model))
    assert tiles(figure.axes[0]) == {(10, 0): 1, (12, 0): 0, (14, 0): 1}
    assert figure.axes[0].get_xlabel() == r"\$\bad\$"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["_stay", r"\$\worse\$"]


def test_a_models_axes_and_slices_can_be_chosen():
    model = BatteryGossip(Network(v_max=3, c_tx=0, c_s=0), capacity=2)
    best = oracle.solve(model)
    figure = experiments.plot_policy_slices(model, best, [0, 1], over=("battery", "v_1"), at={"v_2": 3})
    assert [axes.get_title() for axes in figure.axes] == ["v_tx=0, v_2=3", "v_tx=1, v_2=3"]
    shown = tiles(figure.axes[1])
    assert list(shown.values()) == best.policy([[1, v_1, 3, battery] for battery, v_1 in shown]).tolist()
    for options, message in (({"over": "charge"}, "unknown variable"), ({"at": {"v_2": 9}}, "v_2=9")):
        with pytest.raises(ValueError, match=message):
            experiments.plot_policy_slices(model, best, **options)
