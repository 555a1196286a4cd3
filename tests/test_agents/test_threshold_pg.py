import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import agents
import oracle
from gossip_env import SCENARIOS, Network
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "GossipVAoI-v0"


def trained(network, steps, seed=0, lanes=16):
    return agents.ThresholdPG(gym.make_vec(ID, lanes, network=network), seed=seed).learn(steps)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "direction"), [("default", 1), ("strong-gossip", -1)])
def test_it_learns_the_thresholds_direction(name, direction):
    agent = trained(SCENARIOS[name], 50_000)
    assert agent.thresholds().direction == direction
    assert oracle.evaluate(SCENARIOS[name], agent).gap < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "strong-gossip", "relay"])
def test_its_thresholds_are_its_policy(name):
    network = SCENARIOS[name]
    agent = trained(network, 5_000)
    states = oracle.all_states(network)
    states = states[(states.max(axis=1) < network.v_max) & (states[:, 1] >= states[:, 2])]
    (k, v_1, v_2) = states.T
    own = agent.thresholds()
    actions = agent.predict(states, deterministic=True)[0]
    np.testing.assert_array_equal(actions == 3, k >= own.sample[v_1, v_2])
    beats_idling = own.direction * (v_1 - v_2 - own.transmit[k, v_2]) > 0
    assert beats_idling[actions == 1].all()
    assert not beats_idling[actions == 0].any()


@pytest.mark.slow
def test_in_relay_it_serves_the_fresher_receiver():
    agent = trained(SCENARIOS["relay"], 30_000)
    assert (
        agent.predict([0, 2, 3], deterministic=True)[0]
        == oracle.solve(SCENARIOS["relay"]).policy([0, 2, 3])
        == 1
    )
    assert oracle.evaluate(SCENARIOS["relay"], agent).gap < 0.005


@pytest.mark.slow
@settings(max_examples=15)
@given(reference.networks(receivers=(2, 2, 3), symmetric=True, v_max=15), st.integers(0, 99))
def test_any_parameters_give_the_structure_and_no_trap(network, seed):
    agent = agents.ThresholdPG(gym.make(ID, network=network), graph=False)
    generator = torch.Generator().manual_seed(seed)
    with torch.no_grad():
        for gate in (agent.actor.sampling, agent.actor.serving):
            gate.thresholds.normal_(2, 4, generator=generator)
        agent.actor.serving.slopes.fill_(1 if network.p_v <= network.p else -1)
    breaks = oracle.diagnose(network, agent).breaks
    assert not len(breaks["sampling_threshold"])
    assert not len(breaks["serve_older"])
    assert network.p_v == network.p or not len(breaks.get("difference_threshold", []))
    assert network.p == 0 or network.v_max < 4 or not oracle.evaluate(network, agent).trapped


def test_its_stochastic_policy_is_the_two_sigmoids():
    agent = trained(Network(), 1_000)
    own = agent.thresholds()
    (sampling, serving) = (gate.slopes.item() for gate in agent.actor.children())
    sample = expit(sampling * (1 - own.sample[2, 4]))
    serve = expit(serving * (2 - own.transmit[1, 2]))
    expected = [(1 - sample) * (1 - serve), 0, (1 - sample) * serve, sample]
    np.testing.assert_allclose(agent.probabilities([1, 2, 4])[0], expected)


def test_the_jacobian_is_autograds():
    agent = trained(SCENARIOS["relay"], 1_000)
    gate = agent.actor.serving
    states = np.array([[0, 3, 9], [2, 7, 4]])
    receivers = np.array([[1], [2]])
    by_thresholds, by_slopes = torch.autograd.grad(
        gate(states, receivers).sum(), (gate.thresholds, gate.slopes)
    )
    by_products, by_own_slopes = np.split(
        gate.jacobian(states, receivers).sum(axis=0), [gate.thresholds.numel()]
    )
    by_products = by_products.reshape(4, -1)
    thresholds = gate.thresholds.detach().numpy()
    np.testing.assert_allclose(by_thresholds, by_products * gate.slopes.detach().numpy()[:, None])
    np.testing.assert_allclose(by_slopes, by_own_slopes + (by_products * thresholds).sum(axis=1))


class OwnSimulator(gym.Env):
    """A user's simulator: no `network`, no info, rewards in other units, and one array that it reuses."""

    observation_space = gym.spaces.MultiDiscrete([21] * 3)
    action_space = gym.spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state = np.zeros(3, dtype=np.int32)
        return self.state, {}

    def step(self, action):
        reward = -0.001 * (self.state[1:].sum() + (0, 2, 2, 3)[action])
        change, link = self.np_random.random(2)
        np.minimum(self.state + (change < 0.5), 20, out=self.state)
        if action in (1, 2) and link < 0.8:
            self.state[action] = self.state[0]
        if action in (0, 3) and link < 0.5:
            self.state[1:] = self.state[1:].min()
        self.state[0] *= action != 3
        return self.state, reward, False, False, {}


@pytest.mark.slow
@pytest.mark.parametrize("symmetric", [None, True])
def test_it_learns_from_spaces_observations_and_rewards_alone(symmetric):
    agent = agents.ThresholdPG(OwnSimulator(), seed=0, symmetric=symmetric).learn(20_000)
    assert oracle.evaluate(Network(), agent).gap < 0.005


@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [
        Network(0.9, 0.5, 0.5, 20, 40, 5),
        Network(1, 1, 1, 2, 3, 10),
        Network(0.01, v_max=10),
        Network(0.06, (0.94, 0.22), (0.84, 0.37), 16.4, 2.7, 20),
        Network(p=(0.9, 0), p_v=(0.7, 0)),
        SCENARIOS["line-3"],
        *(SCENARIOS[name] for name in ("weighted", "square", "deadline", "instant", "aoi")),
        Network(weights=(1, 0)),
        Network(0.6, v_max=14, topology="line", weights=(1, 2, 4), sampling="instant"),
    ],
    ids=str,
)
def test_the_same_defaults_serve_unlike_networks(network):
    assert oracle.evaluate(network, trained(network, 20_000)).gap < 0.02


@pytest.mark.slow
def test_without_the_hint_it_still_beats_the_best_baseline():
    network = SCENARIOS["ring-10"]
    agent = agents.ThresholdPG(gym.make_vec(ID, 100, network=network), seed=0, graph=False).learn(70_000)
    ours, theirs = (
        oracle.simulate(network, policy, 16_000, warm_up=100)
        for policy in (agent, agents.SampleTransmit(network))
    )
    assert agent.graph is None
    assert ours.interval[1] < theirs.interval[0]
