from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import agents
import oracle
from gossip_env import SCENARIOS, Network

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
    memory, taken = None, []
    for state in STATES:
        action, memory = policy.predict(state, memory)
        taken.append(action)
    assert taken == actions


@pytest.mark.parametrize(
    "network",
    [Network(0.6, 0.7, 0.3, 6, 9, 9), Network(0.9, 0.5, 0.5, 20, 40, 5), Network(v_max=5, receivers=3)],
)
@pytest.mark.parametrize("baseline", [agents.SampleTransmitThreshold, agents.RoundRobinThreshold])
def test_tuning_finds_what_trying_every_pair_does(network, baseline):
    pairs = product(range(network.v_max + 2), repeat=2)
    costs = {pair: oracle.evaluate(network, baseline(network, *pair)).average_cost for pair in pairs}
    tuned, half = baseline(network), baseline(network, theta_s=3)
    assert costs[tuned.theta_s, tuned.theta_t] == pytest.approx(min(costs.values()))
    assert half.theta_s == 3
    assert costs[3, half.theta_t] == pytest.approx(min(cost for pair, cost in costs.items() if pair[0] == 3))


@pytest.mark.parametrize(
    "baseline", [agents.SampleTransmit, agents.RoundRobin, lambda network: agents.Random(network, 0)]
)
def test_the_exact_cost_is_what_playing_shows(baseline):
    network = SCENARIOS["line-3"]
    policy, envs, memory, rewards = (
        baseline(network),
        gym.make_vec("GossipVAoI-v0", 256, network=network),
        None,
        [],
    )
    states, _ = envs.reset(seed=0)
    for _ in range(900):
        actions, memory = policy.predict(states, memory)
        states, reward, *_ = envs.step(actions)
        rewards.append(reward)
    assert -np.mean(rewards[100:]) == pytest.approx(oracle.evaluate(network, policy).average_cost, rel=0.01)
