import dataclasses
from types import SimpleNamespace

import gymnasium as gym
import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import experiments
import oracle
from agents.rivals.gnn import MessagePassing
from agents.shared.task import Task
from agents.threshold_pg.graph.frontier_guard import FrontierGuard
from agents.threshold_pg.graph.lstd import Projection, value_weights
from experiments.families import family_of, random_network
from gossip_env import SCENARIOS, Network
from gossip_env.wrappers import scaled_ages

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "GossipVAoI-v0"
BRIEF = {"steps": 12_800, "warm_up": 200}
DIRECTED = Network(0.3, np.linspace(0.4, 0.9, 9), v_max=40, topology=nx.gnp_random_graph(9, 0.2, 1, True))


def trained(network, steps, learner=agents.ThresholdPG, **given):
    return learner(gym.make_vec(ID, 16, network=network), seed=0, **given).learn(steps)


def some_states(network, seed, count=40):
    states = np.random.default_rng(seed).integers(9, size=(count, 1 + network.receivers))
    states[:, 0] = np.minimum(states[:, 0] // 3, states[:, 1:].min(axis=1)) * network.samples
    return states


@pytest.mark.slow
@pytest.mark.parametrize("network", [SCENARIOS["ring-20"], SCENARIOS["grid-25"]], ids=str)
def test_it_comes_near_the_best_known_cost(network):
    assert oracle.simulate(network, trained(network, 30_000), **BRIEF).gap_to_best_known < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [DIRECTED, Network(0.3, receivers=8, topology="star", weights=range(1, 9), sampling="instant")],
    ids=str,
)
def test_it_beats_the_baselines_on_unlike_graphs(network):
    policies = trained(network, 30_000), agents.MaxWeight(network, 2, 0), agents.SampleTransmit(network)
    ours, *theirs = (
        oracle.simulate(network, policy, regret=False, **BRIEF).average_cost for policy in policies
    )
    assert ours < min(theirs)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 4, 9, 10], ids=lambda seed: "-".join(family_of(seed)))
def test_it_comes_near_the_optimum_of_three_unlike_receivers(seed):
    network = random_network(seed, 3)
    assert oracle.evaluate(network, trained(network, 30_000)).gap < 0.015


@pytest.mark.slow
def test_it_stays_near_the_optimum_of_three_receivers_as_it_learns_on():
    network = random_network(91, 3)  # With cooler play, its policy swings far off here for a while.
    agent = agents.ThresholdPG(gym.make_vec(ID, 8, network=network), seed=0).learn(50_000)
    gaps = [oracle.evaluate(network, agent.learn(25_000)).gap for _ in range(4)]
    assert max(gaps) < 0.015


@pytest.mark.slow
def test_what_its_first_guess_gets_wrong_is_learned():
    class Crossed(gym.Wrapper):
        """A transmission goes to the next receiver, which the first guess does not expect."""

        def step(self, action):
            return self.env.step(action % 3 + 1 if 0 < action < 4 else action)

    network = Network(0.3, [0.9, 0.6, 0.8], v_max=12, topology="line")
    env = Crossed(gym.make(ID, network=network))
    agent = agents.ThresholdPG(env, seed=0, graph=network.links > 0)
    assert oracle.evaluate(network, agent.learn(20_000)).gap < 0.05


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 999), st.sampled_from([3, 5, 9]))
def test_any_parameters_give_a_sampling_threshold_and_the_kernel_is_the_module(seed, receivers):
    network = dataclasses.replace(random_network(seed, receivers), v_max=9)
    agent = agents.ThresholdPG(gym.make(ID, network=network))
    states = some_states(network, seed)
    with torch.no_grad():
        agent.actor.change.fill_(0.3)
        agent.actor.shares.copy_(torch.linspace(0.5, 1.4, receivers))
        for parameter in agent.actor.parameters():
            parameter.normal_(generator=torch.Generator().manual_seed(seed + parameter.numel()))
    states[:, 1:] += 1
    above, leads = agent.actor.compiled()(states)
    for ours, torchs in zip((above, leads), agent.actor(states), strict=True):
        np.testing.assert_allclose(ours, torchs.detach(), atol=1e-8)
    later = states + network.samples * np.eye(1, 1 + receivers, dtype=int)
    assert (agent.actor.compiled()(later)[1] >= leads - 1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize("network", [DIRECTED, SCENARIOS["line-3"], Network(receivers=3)], ids=str)
def test_it_serves_the_highest_index_and_that_is_drawn(network):
    agent = trained(network, 2_000)
    states = some_states(network, 0)
    actions = agent.predict(states, deterministic=True)[0]
    indices = agent.indices(states)
    expected = np.where(np.nanmax(indices, axis=1) > 0, 1 + np.nanargmax(indices, axis=1), 0)
    np.testing.assert_array_equal(*(one[actions <= network.receivers] for one in (actions, expected)))
    row = np.flatnonzero(actions % (network.receivers + 1))[0]
    assert (
        f"serves {network.names[actions[row] - 1]}"
        in experiments.plot_indices(network, agent, states[row]).get_suptitle()
    )


@pytest.mark.slow
@pytest.mark.parametrize("learner", [agents.ThresholdPG, agents.GraphPPO])
def test_the_hint_has_no_chances_and_is_saved(learner, tmp_path):
    agent = trained(DIRECTED, 1_000, learner)
    states = some_states(DIRECTED, 0)
    assert agent.graph.dtype == bool
    np.testing.assert_array_equal(agent.graph, DIRECTED.links > 0)
    agent.save(tmp_path / "agent.npz")
    loaded = agents.load(tmp_path / "agent.npz", gym.make(ID, network=DIRECTED))
    np.testing.assert_array_equal(loaded.probabilities(states), agent.probabilities(states))
    assert loaded.learn(1_000).steps >= 2_000
    with pytest.raises(ValueError, match="graph has 3 nodes, but env has 9"):
        trained(DIRECTED, 1, learner, graph=nx.path_graph(3))


def test_message_passing_does_not_care_how_receivers_are_numbered():
    graph = DIRECTED.links > 0
    order = np.random.default_rng(0).permutation(9)
    states = some_states(DIRECTED, 0)
    first = MessagePassing(graph, 8, 2)
    second = MessagePassing(graph[np.ix_(order, order)], 8, 2)
    second.load_state_dict(first.state_dict())
    logits, values = first(torch.tensor(scaled_ages(states, 4)))
    others = second(torch.tensor(scaled_ages(states[:, [0, *(1 + order)]], 4)))
    torch.testing.assert_close(others, (logits[:, [0, *(1 + order), 10]], values))


@pytest.mark.slow
def test_gnn_ppo_learns():
    network = SCENARIOS["line-3"]
    before, after = (
        oracle.simulate(network, trained(network, steps, agents.GraphPPO), **BRIEF).gap
        for steps in (1, 12_000)
    )
    assert after < 0.15 < before


@pytest.mark.parametrize(
    ("state", "action", "guarded"),
    [
        ((1, 2, 2, 9), 0, 0),  # All of this is known, the third receiver's time at the cap too.
        ((2, 2, 2, 2), 0, 4),
        ((2, 2, 3, 3), 1, 4),
        ((2, 2, 3, 3), 2, 2),
        ((0, 5, 5, 5), 0, 2),
        ((0, 5, 5, 5), 4, 2),
        ((1, 5, 5, 5), 0, 4),
        ((0, 9, 1, 9), 2, 1),
    ],
)
def test_past_the_ages_that_it_knows_the_policy_does_not_wait(state, action, guarded):
    guard = FrontierGuard(Task(3, 9, False), np.tile([[0, 0, 1, 2], [1, 3, 4, 9]], (5, 1)))
    assert guard.overrule(np.array([state]), np.array([action]), np.array([[-2.0, -1, -3]])) == [guarded]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "receivers"), [(23, 4), (1_115, 4)])
def test_a_receiver_that_is_given_up_on_leaves_no_trap_for_the_others(seed, receivers):
    network = dataclasses.replace(random_network(seed, receivers), v_max=9)
    agent = trained(network, 10_000)
    assert oracle.evaluate(network, agent).gap < 0.1


def test_a_fit_without_a_solution_is_drawn_more_firmly_to_the_last():
    def fitted(ahead):
        one = np.ones((1, 1))
        zero = np.zeros(1, dtype=int)
        effects = SimpleNamespace(action_costs=np.zeros(1))
        fit = Projection(
            effects, None, one, np.ones(1), one, 1.1 * one, 1.0, [one], [ahead * one], zero, True
        )
        return value_weights(fit, last=np.array([2.0]))[0]

    # With the anchor a, w = (1 + 2 a) / (1 + a − ahead).
    assert fitted(0.5) == pytest.approx(1.2 / 0.6)
    assert fitted(1.2) == pytest.approx(1.8 / 0.2)
    assert fitted(9) == pytest.approx(2)
