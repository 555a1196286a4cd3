"""The figures of docs/outside-checks.md."""

from functools import cache
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

import agents
import oracle
from gossip_env import Model, Network
from gossip_env.models import Fading, Harvesting

PAGE = Path(__file__).parents[1] / "docs" / "outside-checks.md"
SIZES = (3, 5, 8)


def rows_of(receivers):
    """The page's rows for this example: its parameters, the other simulator's costs, and the closed forms."""
    lines = PAGE.read_text("utf-8").splitlines()
    return [line.strip("| ").split(" | ")[1:] for line in lines if line.startswith(f"| {receivers} |")]


def network_of(receivers, v_max=200):
    weights, rates, successes = (np.array(cell.split(","), float) for cell in rows_of(receivers)[0])
    return Network(1, rates * successes, 0, c_tx=0, v_max=v_max, weights=weights, sampling="instant")


@cache
def simulated(receivers, name):
    """The cost, and half of its interval."""
    network = network_of(receivers)
    roots = np.sqrt(network.weights / network.delivery)
    shares = np.r_[0, roots / roots.sum()]
    if name == "drawing":
        score = oracle.simulate(network, lambda states: np.tile(shares, (len(states), 1)), regret=False)
    else:
        score = oracle.simulate(network, getattr(agents, name)(network), regret=False)
    return score.average_cost, score.interval[1] - score.average_cost


@pytest.mark.slow
@pytest.mark.parametrize("receivers", SIZES)
def test_two_baselines_cost_what_another_simulator_reports(receivers):
    cells = rows_of(receivers)[1]
    for name, theirs, printed in (("Whittle", *cells[:2]), ("RoundRobin", *cells[2:])):
        (mean, deviation) = map(float, theirs.split("±"))
        (cost, half) = simulated(receivers, name)
        assert abs(cost - mean) < np.hypot(2.26 * deviation / 10**0.5, half)  # Student's t, for its 10 runs.
        assert printed == f"{cost:.2f} ± {half:.2f}"


@pytest.mark.slow
@pytest.mark.parametrize("receivers", SIZES)
def test_round_robin_and_drawing_at_random_cost_their_closed_forms(receivers):
    network = network_of(receivers)
    cells = rows_of(receivers)[2]
    weights = np.array(network.weights)
    p = network.delivery
    forms = {
        "RoundRobin": weights @ (receivers * (2 - p) / (2 * p) + 1 / 2),
        "drawing": np.sqrt(weights / p).sum() ** 2,
    }
    printed = []
    for name, exact in forms.items():
        cost, half = simulated(receivers, name)
        assert abs(cost - exact) < 1.4 * half  # 95% for all six together.
        printed += [f"{exact:.2f}", f"{cost:.2f} ± {half:.2f}"]
    assert cells[:4] == printed


def test_a_pairs_exact_costs_are_the_closed_forms():
    weights = np.array([1, 3])
    p = np.array([0.9, 0.7])
    network = Network(1, p, 0, c_tx=0, v_max=80, weights=weights, sampling="instant")
    roots = np.sqrt(weights / p)
    policies = agents.RoundRobin(network), lambda states: np.tile([0, *roots / roots.sum()], (len(states), 1))
    assert [oracle.evaluate(network, policy).average_cost for policy in policies] == pytest.approx(
        [weights @ ((2 - p) / p + 1 / 2), roots.sum() ** 2], rel=1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("receivers", SIZES)
def test_our_bound_lies_between_the_closed_form_and_a_policys_cost(receivers):
    network = network_of(receivers, v_max=40)  # A lower cap only lowers the optimum.
    weights = np.array(network.weights)
    bound = oracle.lower_bound(network)
    closed = (np.sqrt(weights / network.delivery).sum() ** 2 + weights.sum()) / 2
    assert closed < bound < simulated(receivers, "Whittle")[0]
    assert list(map(float, rows_of(receivers)[2][4:])) == pytest.approx([closed, bound], abs=0.011)


def figures_after(first_cell):
    (line,) = [line for line in PAGE.read_text("utf-8").splitlines() if line.startswith(f"| {first_cell} |")]
    return [float(cell) for cell in line.strip("| ").split(" | ")[1:]]


@pytest.mark.filterwarnings("ignore::oracle.CapWarning")  # The outside figures are with this cap.
@pytest.mark.parametrize(("capacity", "p"), [(1, 1), (1, 0.8), (2, 0.8)])
def test_a_batterys_optimum_is_never_above_the_outside_policys_cost(capacity, p):
    theirs, ours = figures_after(f"{capacity}, {p}")
    optimum = oracle.solve(Harvesting(p=p, capacity=capacity)).average_cost
    assert optimum == pytest.approx(ours, abs=1e-6)
    assert optimum == pytest.approx(theirs, abs=1e-6) if capacity == 1 else optimum < theirs


@pytest.mark.parametrize("switching", [0.1, 0.2, 0.3])
def test_always_sending_on_a_markov_channel_costs_what_the_outside_simulator_found(switching):
    theirs, ours = figures_after(switching)
    model = Fading(0.8, 0.2, 1 - switching, 1 - switching, c_tx=0, v_max=200)
    cost = oracle.evaluate(model, lambda states: np.ones(len(states), dtype=int)).average_cost
    assert cost == pytest.approx(ours, abs=1e-6)
    assert cost == pytest.approx(theirs, abs=0.0024)


class RingOfThree(Model):
    """One event to a step: a change, an update of a node, or gossip along one of the six links."""

    actions = ("wait",)
    variables = {f"age_{node}": range(25) for node in range(3)}  # noqa: RUF012
    links = tuple(permutations(range(3), 2))

    def step(self, state, action, rng):
        ages = list(state)
        event = rng.categorical([1 / 5, 1 / 5, 3 / 5])
        if event == 0:
            ages = [min(age + 1, 24) for age in ages]
        elif event == 1:
            ages[rng.categorical([1 / 3] * 3)] = 0
        else:
            sender, listener = self.links[rng.categorical([1 / 6] * 6)]
            ages[listener] = min(ages[listener], ages[sender])
        return ages, state[0]


@pytest.mark.slow
def test_gossip_on_a_ring_in_continuous_time_follows_the_recursion():
    age = 1
    for in_a_row in (2, 1):
        age = (1 + age) / (1 + in_a_row / 3)
    assert age == pytest.approx(1.65)
    assert oracle.solve(RingOfThree()).average_cost == pytest.approx(age, abs=1e-6)
