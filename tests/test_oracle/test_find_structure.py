"""`find_structure`, against brute force, known thresholds, the paper's claims and far higher caps."""

import dataclasses
import itertools
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from gossip_env import MODELS, SCENARIOS, Model, Network
from gossip_env.models import Fading, Harvesting, HybridARQ
from gossip_env.support.progress import logged
from oracle.structure.best_actions import best_actions
from tests import reference

any_cap = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


@dataclass(frozen=True, eq=False)
class Grid(Model):
    """`chances` is [state, action, next state], and `costs` and `masks` are [state, action]."""

    states: list
    chances: np.ndarray
    costs: np.ndarray
    masks: np.ndarray

    @property
    def actions(self):
        return tuple("abc"[: self.costs.shape[1]])

    @property
    def variables(self):
        return dict.fromkeys("xyz"[: len(self.states[0])], range(5))

    @property
    def start(self):
        return self.states[0]

    def allowed(self, state, action):
        return self.masks[self.states.index(state), action]

    def step(self, state, action, rng):
        row = self.states.index(state)
        return self.states[rng.categorical(self.chances[row, action])], self.costs[row, action]


def random_grid(seed):
    """Its states have holes. Whole costs and few different rows of chances make ties common."""
    rng = np.random.default_rng(seed)
    cells = list(itertools.product(*(range(1, rng.integers(2, 6)) for _ in range(rng.integers(1, 4)))))
    states = [cells[k] for k in rng.permutation(len(cells))[: rng.integers(1, 14)]]
    shape = (len(states), rng.integers(1, 4))
    rows = rng.dirichlet([3] * len(states), size=rng.integers(1, 4))
    trend = np.array(states) @ rng.integers(-1, 2, (len(states[0]), shape[1]))
    masks = rng.random(shape) < 0.85
    masks[:, 0] = True
    costs = trend + rng.integers(rng.integers(1, 4), size=shape)
    return Grid(states, rows[rng.integers(len(rows), size=shape)], costs, masks)


def plain_q(grid):
    """By dense value iteration, with `inf` where an action is not allowed."""
    u = np.zeros(len(grid.states))
    for _ in range(300):
        q = np.where(grid.masks, grid.costs + grid.chances @ u, np.inf)
        u = q.min(axis=1) - q[0].min()
    return q


def brute_force(grid, q, action, column, direction):
    """All pairs of states, the lower and the higher, that break the claim."""
    u = q.min(axis=1)
    best = [set(np.flatnonzero(row < row.min() + 1e-9)) for row in q]
    broken = []
    for (i, lower), (j, higher) in itertools.permutations(enumerate(grid.states), 2):
        if lower[column] < higher[column] and np.count_nonzero(np.subtract(lower, higher)) == 1:
            first, second = (i, j)[::direction]
            if action is None:
                breaks = u[second] < u[first] - 1e-9
            else:
                breaks = best[first] == {action} and grid.masks[second, action] and action not in best[second]
            if breaks:
                broken.append((lower, higher))
    return broken


def assert_brute_force_agrees(grid):
    found = oracle.find_structure(grid)
    q = plain_q(grid)
    for action, name in [*enumerate(grid.actions), (None, None)]:
        for column, variable in enumerate(grid.variables):
            holding = []
            for direction in (1, -1):
                broken = brute_force(grid, q, action, column, direction)
                example = found.counterexample(name, variable, direction)
                if broken:
                    assert example.states in broken
                    assert sum(example.states[1]) == min(sum(higher) for _, higher in broken)
                else:
                    assert example is None
                    holding.append(direction)
            said = found.monotone.get(variable) if name is None else found.thresholds.get((name, variable))
            assert said == (sum(holding) if holding else None)
            assert ((name, variable) in found.vacuous) == (len(holding) == 2)
            assert (found.counterexample(name, variable) is None) == bool(holding)
            if name and holding:
                assert_table_is_optimal(grid, q, action, column, holding[0], found.table(name, variable))


def assert_table_is_optimal(grid, q, action, column, direction, table):
    for state, row, mask in zip(grid.states, q, grid.masks, strict=True):
        if mask[action]:
            acts = direction * state[column] >= direction * table[state[:column] + state[column + 1 :]]
            chosen = row[action] if acts else np.delete(row, action).min()
            assert chosen == pytest.approx(row.min(), abs=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_brute_force_finds_the_same(seed):
    assert_brute_force_agrees(random_grid(seed))


@pytest.mark.slow
@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_brute_force_finds_the_same_on_any_grid(seed):
    assert_brute_force_agrees(random_grid(seed))


@pytest.mark.parametrize(
    ("name", "table"), [("harvesting", [np.nan, 10, 8, 7, 6, 3]), ("fading", [18, 4]), ("incorrect", 5)]
)
def test_a_shipped_model_has_its_known_thresholds(name, table):
    found = oracle.find_structure(MODELS[name])
    assert found.thresholds["send", "age"] == 1
    np.testing.assert_array_equal(found.table("send", "age"), np.array(table, dtype=float), strict=True)


def test_the_report_says_what_holds_and_how_many_states_it_checked():
    found = oracle.find_structure(Harvesting())
    assert found.monotone == {"age": 1, "battery": -1}
    assert "Checked 354 of 360 states" in str(found)
    assert "send is optimal when age is at least a threshold." in str(found)
    assert "idle is optimal when battery is at most a threshold." in str(found)
    assert "U is nonincreasing in battery." in str(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


@pytest.mark.slow
def test_with_a_battery_sampling_has_a_threshold_in_v_tx_and_none_in_the_battery():
    found = oracle.find_structure(MODELS["gossip-battery"])
    assert found.thresholds["sample", "v_tx"] == 1
    assert ("sample", "battery") not in found.thresholds
    assert found.counterexample("sample", "battery").states == ((1, 3, 3, 3), (1, 3, 3, 4))


def test_a_failure_is_worded_with_a_counterexample_to_each_direction_and_has_no_table():
    found = oracle.find_structure(HybridARQ())
    upward = "new alone is optimal at (age=4, tries=0), and is not optimal at (age=4, tries=1)"
    downward = "new alone is optimal at (age=4, tries=2), and is not optimal at (age=4, tries=1)"
    assert f"new has no threshold in tries:\n    {upward};\n    {downward}." in str(found)
    assert str(found.counterexample(None, "tries")) == "U falls from (age=4, tries=0) to (age=4, tries=1)"
    with pytest.raises(ValueError, match="no table, as new has no threshold in tries"):
        found.table("new", "tries")


@any_cap
@pytest.mark.parametrize(
    ("model", "variable", "reason"),
    [
        (Fading(c_tx=1e6), "age", "it is never optimal"),
        (Fading(c_tx=0), "age", "it is always optimal"),
        (Fading(p_good=0, p_bad=0, c_tx=0), "age", "it is always optimal"),
        (Harvesting(harvest=1), "age", "it is optimal wherever allowed"),
        (Harvesting(harvest=0), "age", "it is never allowed"),
        (Fading(p_good=0.5, p_bad=0.5), "good", "the other variables alone decide"),
    ],
)
def test_a_vacuous_claim_is_marked_with_its_reason(model, variable, reason):
    found = oracle.find_structure(model)
    assert found.thresholds["send", variable] == 0
    assert found.vacuous["send", variable] == reason
    assert f"send has a threshold in {variable}, as {reason}." in str(found)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_structure_is_the_same_in_any_units(unit):
    found = oracle.find_structure(Fading(c_tx=12 * unit, weight=unit))
    assert found.thresholds == oracle.find_structure(Fading()).thresholds
    assert found.table("send", "age").tolist() == [18, 4]


def test_rounding_breaks_no_tie_and_a_small_real_difference_does():
    def found(bump):
        x = np.arange(5)
        costs = np.column_stack([np.full(5, 0.7), 0.7 + bump * (-1) ** x])
        states = [(value,) for value in range(5)]
        return oracle.find_structure(
            Grid(states, np.full((5, 2, 5), 0.2), costs, np.ones((5, 2), dtype=bool))
        )

    assert found(4e-16).vacuous["b", "x"] == "it is always optimal"
    assert found(4e-16).monotone == {"x": 0}
    assert found(1e-11).thresholds == {}
    assert found(1e-11).monotone == {}


def test_u_is_constant_in_a_variable_that_changes_nothing():
    assert oracle.find_structure(Fading(p_good=0.5, p_bad=0.5)).monotone == {"age": 1, "good": 0}


def test_costs_too_far_apart_to_tell_ties_are_refused(monkeypatch):
    monkeypatch.setattr("oracle.structure.best_actions.PATIENCE", 500)
    with pytest.raises(oracle.NotConverged, match="ties cannot be told"):
        oracle.find_structure(Fading(c_tx=1e12))


def assert_the_papers_claims_are_found(network):
    found = oracle.find_structure(network)
    claims = oracle.check_claims(oracle.solve(network))
    assert claims["lemma_2"].status == "holds"
    assert found.monotone.keys() == network.variables.keys()
    assert set(found.monotone.values()) <= {0, 1}
    if network.samples:
        assert claims["theorem_1"].status == "holds"
        assert found.thresholds["sample", "v_tx"] in (0, 1)
    return found


@pytest.mark.parametrize("name", ["default", "strong-gossip", "equal-links", "relay", "weighted", "deadline"])
def test_theorem_1_and_lemma_2_are_found_on_the_papers_networks(name):
    network = SCENARIOS[name]
    found = assert_the_papers_claims_are_found(network)
    assert found.thresholds["sample", "v_tx"] == 1
    assert found.monotone == {"v_tx": 1, "v_1": 1, "v_2": 1}
    of_the_policy = oracle.thresholds(network, oracle.solve(network)).sample
    np.testing.assert_array_equal(found.table("sample", "v_tx")[:8, :8], of_the_policy[:8, :8])


@any_cap
@pytest.mark.slow
@given(reference.any_networks(receivers=(1, 2, 3), v_max=10))
def test_theorem_1_and_lemma_2_are_found_on_any_network(network):
    assert_the_papers_claims_are_found(network)


@any_cap
@pytest.mark.parametrize(
    "model",
    [Fading(v_max=19), Harvesting(v_max=12), Network(v_max=12, p=0.4), Network(v_max=9, weights=(1, 0.3))],
)
def test_the_states_that_a_higher_cap_changes_are_left_out(model):
    low = best_actions(model)
    q = oracle.solve(dataclasses.replace(model, v_max=60)).q(low.states)
    is_best = low.allowed & (q < q.min(axis=1, keepdims=True) + 1e-7)
    changed = (is_best != low.is_best[0]).any(axis=1)
    assert (changed & ~low.at_a_cap).any()
    assert not (changed & low.checked).any()
    assert low.checked.mean() > 0.3


def test_a_threshold_that_the_cap_decides_is_not_given():
    with pytest.warns(oracle.CapWarning, match="top of age"):
        found = oracle.find_structure(Fading(v_max=19))
    np.testing.assert_array_equal(found.table("send", "age"), [np.nan, 4])


def test_a_list_gives_what_holds_in_all_and_names_the_model_that_breaks_the_rest():
    usual = Fading()
    swapped = Fading(p_good=0.2, p_bad=0.9)
    found = oracle.find_structure(model for model in (usual, Fading(c_tx=0), swapped))
    assert found.thresholds == {("idle", "age"): -1, ("send", "age"): 1}
    assert found.counterexample("send", "good").model is swapped
    assert found.counterexample("send", "good", -1).model is usual
    assert found.state_count == 360
    assert "evidence, and no proof" in str(found)
    assert "at least a threshold (vacuously in 1 of the models)" in str(found)
    assert "send has no threshold in good with one direction for all the models" in str(found)
    assert "upward it fails in 1 of the models, as in model 2," in str(found)
    with pytest.raises(ValueError, match="a table is of one model"):
        found.table("send", "age")


def test_different_models_are_tried_on_the_names_that_they_share():
    found = oracle.find_structure([Fading(), Harvesting()])
    assert found.monotone == {"age": 1}
    assert "some models lack them: good, battery." in str(found)


def test_a_list_shows_progress_and_earns_one_warning_of_the_cap(capsys, monkeypatch):
    monkeypatch.setattr("gossip_env.support.progress.PATIENCE", 0)
    token = logged.set(True)
    with pytest.warns(oracle.CapWarning, match="in 2 of 3 models the cap is felt. In model 1") as caught:
        oracle.find_structure([Fading(), Fading(v_max=8), Fading(v_max=9)])
    logged.reset(token)
    assert len(caught) == 1
    assert "finding the structure: 1 of 3" in capsys.readouterr().err


def test_an_error_in_a_list_names_the_model():
    with pytest.raises(ValueError, match=r"model 1 of the list: Fading\(p_good=2"):
        oracle.find_structure([Fading(), Fading(p_good=2)])


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ([], ValueError, "at least one model"),
        ("fading", TypeError, "got 'fading'"),
        ([Fading(), 3], TypeError, "got 3"),
        (Fading, TypeError, "is a class"),
        ([Fading(), Network()], ValueError, "must share a variable"),
        (Network(feedback="none"), ValueError, "find_structure"),
        (Network(receivers=30), oracle.TooLarge, "states"),
    ],
)
def test_what_has_no_structure_is_refused(given, error, message):
    with pytest.raises(error, match=message):
        oracle.find_structure(given)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("sned", "age"), "Did you mean 'send'"),
        (("send", 0), "unknown variable"),
        (("send", "age", 0), "1, -1"),
    ],
)
def test_an_unknown_claim_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        oracle.find_structure(Fading()).counterexample(*arguments)
