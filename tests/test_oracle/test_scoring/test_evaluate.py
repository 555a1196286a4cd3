import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import agents
import oracle
from gossip_env import Network
from oracle.chains.stationary import stationary
from oracle.law.states import index_of
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


def fixed_chances(chances):
    return lambda states: np.tile(chances, (len(states), 1))


@pytest.mark.parametrize(
    ("network", "idle", "each", "sample"),
    [(Network(v_max=60), 0.25, 0.25, 0.25), (Network(0.3, 0.9, 0.2, 1, 5, 60), 0.1, 0.3, 0.3)],
)
def test_independent_actions_cost_what_the_closed_form_says(network, idle, each, sample):
    r = each * network.p
    g = (idle + sample) * network.p_v
    transmitter = network.alpha * (1 - sample) / sample
    fresher = transmitter + network.alpha / (2 * r)
    age = (network.alpha + r * transmitter + g * fresher) / (r + g)
    score = oracle.evaluate(network, fixed_chances([idle, each, each, sample]))
    parts = 2 * age, sample * network.c_s, 2 * each * network.c_tx
    assert score.age_cost == pytest.approx(parts[0], abs=1e-8)
    assert score.sampling_cost == pytest.approx(parts[1], abs=1e-8)
    assert score.transmission_cost == pytest.approx(parts[2], abs=1e-8)
    assert score.average_cost == pytest.approx(sum(parts), abs=1e-8)
    assert score.action_rates == pytest.approx((idle, each, each, sample))
    assert score.gap == pytest.approx(sum(parts) / oracle.solve(network).average_cost - 1)


@pytest.mark.slow
@given(
    reference.any_networks(receivers=(1, 2, 2, 3), v_max=8),
    st.integers(0, 999),
    st.sampled_from([0, 0.03, 1]),
)
def test_any_table_costs_what_a_power_of_its_chain_says(network, seed, spread):
    (moves, costs) = reference.dense_model(network)
    rng = np.random.default_rng(seed)
    count, actions = costs.shape
    table = (
        rng.dirichlet([spread] * actions, count)
        if spread
        else np.eye(actions)[rng.integers(actions, size=count)]
    )
    table = np.where(table < 1e-12, 0, table)
    share = reference.limit_by_squaring(np.einsum("sa,ast->st", table, moves))
    answers = table if spread else table.argmax(axis=1)
    score = oracle.evaluate(network, lambda states: answers[index_of(network, states)])
    assert score.average_cost == pytest.approx(share @ (table * costs).sum(axis=1), abs=1e-8)


def test_one_receiver_under_a_threshold_has_its_closed_form():
    network = Network(0.3, 0.8, receivers=1, v_max=40, sampling="instant")
    score = oracle.evaluate(network, lambda states: 1 * (states[:, 1] >= 3))
    assert score.age_cost == pytest.approx(1.350609756)
    assert score.action_rates[1] == pytest.approx(0.121951220)
    assert score.sampling_cost == pytest.approx(0)


def test_always_idling_ends_at_the_cap():
    score = oracle.evaluate(Network(), lambda states: np.zeros(len(states), int))
    assert score.average_cost == 40
    assert score.cap_mass == 1
    assert score.trap.probability == pytest.approx(1)
    assert score.trap.mean_time == pytest.approx(40)
    assert score.trap.cost_before == pytest.approx(19)


@pytest.mark.parametrize("v_max", [20, 60])
def test_a_trap_that_no_simulation_would_show_is_found(v_max):
    best = oracle.solve(Network(v_max=v_max))
    score = oracle.evaluate(
        best.network, lambda s: np.where((s[:, 1:] == v_max).all(axis=1), 0, best.policy(s))
    )
    assert score.average_cost == 2 * v_max
    assert score.trapped is True
    assert score.trap.mean_time > 0.1 / best.cap_mass > 1e12
    assert score.trap.cost_before == pytest.approx(best.average_cost, abs=1e-8)
    assert oracle.evaluate(best.network, best).trap is None


class Gambler:
    """Its first action, drawn at random, decides whether it idles or samples for ever."""

    memory_size = 3

    def act(self, states, memory):
        return np.array([[0.25, 0, 0, 0.75], [1, 0, 0, 0], [0, 0, 0, 1]])[memory]

    def next_memory(self, states, memory, actions):
        return np.where(memory > 0, memory, np.where(actions == 0, 1, 2))


def test_several_closed_classes_are_weighed_by_their_chances():
    score = oracle.evaluate(Network(), Gambler())
    assert score.closed_classes == 2
    assert score.average_cost == pytest.approx(0.25 * 40 + 0.75 * 43)


def test_groups_of_states_that_seldom_meet_get_their_exact_shares():
    """Two random 200-state blocks, each doubly stochastic, joined by rates of 1e-30 and 3e-30."""
    rng = np.random.default_rng(0)
    chain = sparse.block_diag(
        [sum(np.eye(200)[rng.permutation(200)] for _ in range(4)) / 4 for _ in range(2)]
    ).toarray()
    chain[7, 300] = 1e-30
    chain[300, 7] = 3e-30
    np.testing.assert_allclose(
        stationary(sparse.csr_array(chain)), np.repeat([0.75, 0.25], 200) / 200, rtol=1e-8
    )


def test_the_gap_is_undefined_when_the_source_never_changes():
    score = oracle.evaluate(Network(alpha=0, p=0), fixed_chances([0.5, 0, 0, 0.5]))
    assert score.average_cost == 1.5
    assert math.isnan(score.gap)


def bad_at(good, bad):
    return lambda states: np.array([bad if state == [1, 2, 3] else good for state in states.tolist()])


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (bad_at(0, 4), r"state \(1, 2, 3\) it gave 4"),
        (bad_at(0, -1), r"state \(1, 2, 3\) it gave -1"),
        (bad_at(0, 1.5), r"state \(1, 2, 3\)"),
        (bad_at([1, 0, 0, 0], [0.5, 0.4, 0, 0]), r"sum to 1, but in state \(1, 2, 3\)"),
        (bad_at([1, 0, 0, 0], [1.5, -0.5, 0, 0]), r"state \(1, 2, 3\)"),
        (bad_at([1, 0, 0, 0], [np.nan, 1, 0, 0]), r"state \(1, 2, 3\)"),
        (lambda states: states, r"int64 of shape \(\d+, 3\) for the states from"),
        (lambda states: 0, r"shape \(\)"),
        (lambda states, rng=np.random.default_rng(0): rng.integers(4, size=len(states)), "two actions"),  # noqa: B008
        ("random", "policy must be"),
    ],
)
def test_a_bad_policy_is_refused_at_its_first_bad_state(policy, message):
    with pytest.raises((ValueError, TypeError), match=message):
        oracle.evaluate(Network(), policy)


@pytest.mark.slow
def test_a_stable_baselines_model_is_scored_greedy_or_stochastic():
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", "GossipVAoI-v0", seed=0)  # Untrained, it is nearly uniform.
    uniform = oracle.evaluate(Network(), fixed_chances([0.25] * 4)).average_cost
    assert oracle.evaluate(Network(), model, deterministic=False).average_cost == pytest.approx(
        uniform, rel=0.02
    )
    assert oracle.evaluate(Network(), model).average_cost != pytest.approx(uniform, rel=0.02)
    with pytest.raises(ValueError, match=r"built for MultiDiscrete\(\[21 21 21\]\)"):
        oracle.evaluate(Network(v_max=30), model)
    assert oracle.evaluate(Network(v_max=10), model).gap > 0


def test_draws_are_noticed_in_late_states_too():
    rng = np.random.default_rng(0)
    with pytest.raises(ValueError, match="two actions"):
        oracle.evaluate(Network(v_max=55), lambda s: 3 * ((s[:, 0] >= 7) & (rng.random(len(s)) < 0.3)))


def test_a_small_optimum_still_gives_a_true_gap():
    network = Network(alpha=1e-7, v_max=4)
    assert oracle.evaluate(network, oracle.solve(network)).gap == pytest.approx(0, abs=1e-6)


def test_round_robin_has_the_form_of_a_finite_memory_policy_and_a_solution_has_not():
    assert isinstance(agents.RoundRobin(Network()), oracle.FiniteMemoryPolicy)
    assert not isinstance(oracle.solve(Network()), oracle.FiniteMemoryPolicy)
