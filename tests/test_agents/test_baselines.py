from dataclasses import replace
from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import agents
import oracle
from agents.registry import BASELINES, agent_class
from experiments.families import random_network
from gossip_env import SCENARIOS, Network

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

STATES = [[0, 1, 3], [2, 2, 2], [1, 2, 2], [0, 3, 1], [2, 5, 4], [1, 1, 3]]


@pytest.mark.parametrize(
    ("policy", "actions"),
    [
        (agents.SampleTransmit(Network()), [3, 1, 3, 1, 3, 2]),
        (agents.SampleTransmitThreshold(Network(), 2, 2), [2, 3, 0, 1, 3, 2]),
        (agents.RoundRobin(Network()), [3, 1, 2, 3, 1, 2]),
        (agents.RoundRobinThreshold(Network(), 0, 2), [3, 0, 0, 3, 1, 2]),
        (agents.RoundRobinThreshold(Network(), 1, 1), [0, 0, 2, 0, 1, 2]),
    ],
)
def test_a_baseline_acts_as_defined(policy, actions):
    memory = None
    taken = []
    for state in STATES:
        action, memory = policy.predict(state, memory)
        taken.append(action)
    assert taken == actions


@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [Network(0.6, 0.7, 0.3, 6, 9, 9), Network(0.9, 0.5, 0.5, 20, 40, 5), Network(v_max=5, receivers=3)],
)
@pytest.mark.parametrize("baseline", [agents.SampleTransmitThreshold, agents.RoundRobinThreshold])
def test_tuning_finds_what_trying_every_pair_does(network, baseline):
    pairs = product(range(network.v_max + 2), repeat=2)
    costs = {pair: oracle.evaluate(network, baseline(network, *pair)).average_cost for pair in pairs}
    tuned = baseline(network)
    half = baseline(network, theta_s=3)
    assert costs[tuned.theta_s, tuned.theta_t] == pytest.approx(min(costs.values()))
    assert half.theta_s == 3
    assert costs[3, half.theta_t] == pytest.approx(min(cost for pair, cost in costs.items() if pair[0] == 3))


@pytest.mark.parametrize(
    "baseline", [agents.SampleTransmit, agents.RoundRobin, lambda network: agents.Random(network, 0)]
)
def test_the_exact_cost_is_what_playing_shows(baseline):
    network = SCENARIOS["line-3"]
    policy = baseline(network)
    envs = gym.make_vec("GossipVAoI-v0", 256, network=network)
    memory = None
    rewards = []
    states, _ = envs.reset(seed=0)
    for _ in range(900):
        actions, memory = policy.predict(states, memory)
        states, reward, *_ = envs.step(actions)
        rewards.append(reward)
    assert -np.mean(rewards[100:]) == pytest.approx(oracle.evaluate(network, policy).average_cost, rel=0.01)


BROADCAST = {"alpha": 1, "p_v": 0, "c_tx": 0, "sampling": "instant"}


def test_the_indices_are_the_published_ones():
    network = Network(p=(0.9, 0.3), weights=(2, 5), penalty=("linear", "square"), **BROADCAST)
    h = np.arange(21)
    k = np.arange(1, 400)
    lags = np.column_stack([h, h])
    p = np.array(network.p)
    weights = np.array(network.weights)
    np.testing.assert_allclose(agents.MaxWeight(network).index(lags), p * weights * lags * (lags + 2))
    squares = [
        0.3**2 * age * ((age + k) ** 2 * 0.7 ** (k - 1)).sum() - 0.3 * (h[: age + 1] ** 2).sum() for age in h
    ]
    expected = np.column_stack([0.9 * h * (h + (2 - 0.9) / 0.9) / 2, squares]) * weights
    np.testing.assert_allclose(agents.Whittle(network).index(lags), expected)


@pytest.mark.parametrize(
    ("baseline", "network", "cost"),
    [
        (agents.Whittle, Network(p=1, weights=(13, 1), penalty=("linear", "square"), **BROADCAST), 22),
        (agents.Whittle, Network(v_max=30, **BROADCAST), 3.75),
        (agents.MaxWeight, Network(v_max=30, **BROADCAST), 3.75),
    ],
)
def test_an_index_policy_is_optimal_where_it_is_known_to_be(baseline, network, cost):
    policy = baseline(network)
    assert policy.theta_s is None
    assert policy.theta_t == 0
    assert oracle.evaluate(network, policy).average_cost == pytest.approx(cost)


@pytest.mark.parametrize("baseline", [agents.MaxWeight, agents.Whittle])
def test_an_index_policys_thresholds_are_the_best_of_all(baseline):
    network = Network(c_tx=6, v_max=8, weights=(3, 1))
    tuned = baseline(network)
    values = np.unique(tuned.index(np.tile(np.arange(9)[:, None], 2)))
    costs = [oracle.evaluate(network, baseline(network, s, t)).average_cost for s in range(5) for t in values]
    assert oracle.evaluate(network, tuned).average_cost == pytest.approx(min(costs))
    assert tuned.theta_t > 0


@pytest.mark.parametrize(
    ("name", "actions"),
    [
        ("sample-transmit", [2, 1, 1, 2]),
        ("round-robin", [1, 2, 1, 2]),
        ("round-robin-threshold", [0, 0, 1, 2]),
    ],
)
def test_with_instant_sampling_a_baseline_has_no_sampling_turn(name, actions):
    policy = agent_class(name)(SCENARIOS["aoi"], **{"theta_t": 2} if "thr" in name else {})
    memory = None
    taken = []
    for state in ([0, 1, 3], [0, 3, 1], [0, 2, 2], [0, 1, 2]):
        action, memory = policy.predict(state, memory)
        taken.append(action)
    assert taken == actions


@pytest.mark.slow
@pytest.mark.parametrize("name", BASELINES)
def test_every_baseline_runs_on_any_member_of_the_family(name):
    for sampling in ("slot", "instant"):
        network = Network(v_max=4, topology="tree", weights=(1, 0, 2), penalty=(1, 1, 5), sampling=sampling)
        assert 0 < oracle.evaluate(network, agent_class(name)(network)).gap < 2


def test_reach_counts_what_news_is_worth_after_the_slots_that_gossip_takes():
    # One link takes a geometric number of slots, so E[γ^T] = γ q / (1 − γ (1 − q)), and two take the square.
    line = Network(receivers=3, topology="line", p_v=0.5, p=(0.9, 0.5, 0.9), weights=(1, 1, 4), v_max=40)
    one_link = 0.8 * 0.5 / (1 - 0.8 * 0.5)
    indices = agents.Reach(line, theta_s=1, theta_t=0, gamma=0.8).indices([[0, 2, 2, 2]])[0]
    worth = [1 + one_link + 4 * one_link**2, one_link + 1 + 4 * one_link, one_link**2 + one_link + 4]
    np.testing.assert_allclose(indices, 2 * line.delivery * worth, rtol=3e-3)


def test_reach_follows_directed_links_and_leaves_what_is_on_its_way():
    relay = Network(p_v=[[0, 0.9, 0], [0, 0, 0.9], [0, 0, 0]], v_max=10)
    reach = agents.Reach(relay, theta_s=1, theta_t=0.5, gamma=0.9)
    states = [[0, 1, 1, 1], [0, 0, 1, 1], [0, 1, 0, 0], [1, 1, 1, 1]]
    assert reach.predict(states)[0].tolist() == [1, 0, 1, 4]


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_tuned_reach_beats_the_rule_that_ignores_the_graph(seed):
    network = replace(random_network(seed, 3), v_max=8)
    blind = agents.Reach(network, gamma=0)
    aware = agents.Reach(network)
    assert blind.gamma == 0
    assert oracle.evaluate(network, aware).average_cost < oracle.evaluate(network, blind).average_cost


def test_reach_refuses_a_gamma_that_is_no_discount():
    with pytest.raises(ValueError, match="gamma"):
        agents.Reach(Network(), gamma=1.5)
