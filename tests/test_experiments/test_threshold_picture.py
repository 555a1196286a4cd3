"""The picture of one threshold, for any model."""

import numpy as np
import pytest

import oracle
from experiments import plot_thresholds
from gossip_env import MODELS, Network
from gossip_env.models import BatteryGossip, Harvesting
from tests.test_experiments.test_files.test_model_policy_file import Named, in_turn

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


def optimal(model):
    return {"optimal": oracle.solve(model)}


def curves(figure):
    """Each policy's curve, and the frames on it."""
    lines = [line.get_xydata().tolist() for line in figure.axes[0].lines]
    return list(zip(lines[::2], lines[1::2], strict=True))


def test_curves_show_each_policys_threshold_and_frame_where_it_has_none():
    def mine(states):
        age, battery = states.T
        return 1 * ((age >= 4) & (battery > 1) & ~((age == 9) & (battery == 3)))

    figure = plot_thresholds(Harvesting(), {**optimal(Harvesting()), "mine": mine})
    (best, best_frames), (own, own_frames) = curves(figure)
    never = {tick.get_text(): tick.get_position()[1] for tick in figure.axes[0].get_yticklabels()}["never"]
    assert figure.get_suptitle() == "send if age ≥ τ"
    assert best == [[1, 10], [2, 8], [3, 7], [4, 6], [5, 3]]
    assert best_frames == []
    assert own == [[1, never], [2, 4], [3, 4], [4, 4], [5, 4]]
    assert own_frames == [[3, 4]]


def test_a_downward_threshold_counts_a_forbidden_action_as_idling():
    policies = {"eager": lambda states: 1 + 0 * states[:, 0]}
    figure = plot_thresholds(Harvesting(), policies, action="idle", variable="battery", at={"age": [7, 8]})
    assert figure.get_suptitle() == "idle if battery ≤ τ"
    assert curves(figure) == [([[7, 0], [8, 0]], [])]


def test_a_model_of_one_variable_gets_a_point():
    assert curves(plot_thresholds(MODELS["incorrect"], optimal(MODELS["incorrect"]))) == [([[0, 5]], [])]


def test_a_hint_that_does_not_hold_is_passed_over():
    assert plot_thresholds(MODELS["harq"], optimal(MODELS["harq"])).get_suptitle() == "again if age ≥ τ"


def test_a_networks_table_is_the_papers():
    best = optimal(Network())
    figure = plot_thresholds(Network(), best, up_to=5, action="sample", variable="v_tx")
    table = oracle.thresholds(Network(), best["optimal"]).sample[:6, :6].T
    assert [text.get_text() for text in figure.axes[0].texts] == [
        "∞" if np.isinf(value) else f"{value:.0f}" for value in table.flat
    ]


@pytest.mark.slow
def test_further_variables_get_slices():
    model = BatteryGossip(Network(c_tx=0, c_s=0, v_max=8), capacity=7)
    figure = plot_thresholds(model, optimal(model), action="sample", variable="v_tx")
    assert [axes.get_title() for axes in figure.axes] == [f"optimal\nbattery={k}" for k in (1, 3, 5, 7)]
    assert "4 of 7 slices" in figure.get_supxlabel()


@pytest.mark.parametrize("variables", [(r"$\bad$",), (r"$\bad$", r"$\worse$")])
def test_names_stay_text(variables):
    model = Named(variables, ("_stay", r"$\go$"))
    figure = plot_thresholds(model, {r"_$\mine$": in_turn(model)})
    assert figure.get_suptitle() == r"\$\go\$ if \$\bad\$ ≥ τ"
    assert figure.legends[0].get_texts()[0].get_text() == r"_\$\mine\$"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"action": "sned"}, "Did you mean 'send'"),
        ({"variable": "x"}, "unknown variable"),
        ({"at": {"battery": 9}}, "no state with battery=9"),
        ({"variable": "age", "at": {"age": 3}}, "own variable free"),
        ({"action": "send", "at": {"battery": 0}}, "nothing to draw"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        plot_thresholds(Harvesting(), optimal(Harvesting()), **options)
