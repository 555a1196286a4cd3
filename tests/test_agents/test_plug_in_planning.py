"""With full feedback, plug-in plans on its estimate where that has too many states to solve."""

import numpy as np
import pytest

import agents
import oracle
from agents.model_based import full_feedback
from gossip_env import SCENARIOS, GossipVectorEnv, Network

RING = SCENARIOS["ring-10"]


def untrained(network=RING, **hints):
    return agents.PlugIn(GossipVectorEnv(50, network=network), seed=0, **hints)


def test_it_takes_the_graph_only_where_it_cannot_solve():
    assert untrained(SCENARIOS["ring-4"]).graph is None
    np.testing.assert_array_equal(untrained().graph, RING.links > 0)


@pytest.mark.slow
def test_it_comes_near_the_planner_and_acts_the_same_when_loaded(tmp_path):
    agent = untrained().learn(1_000).learn(500)  # Its counts are now ahead of its plan.
    assert oracle.simulate(RING, agent, steps=12_800, warm_up=200).gap_to_best_known < 0.02
    agent.save(tmp_path / "agent.npz")
    states = np.random.default_rng(0).integers(6, size=(2_000, 11))
    states[:, 0] = states.min(axis=1)
    loaded = agents.load(tmp_path / "agent.npz")
    np.testing.assert_array_equal(loaded.probabilities(states), agent.probabilities(states))
    assert loaded.estimate == agent.estimate


@pytest.fixture
def planned_for(monkeypatch):
    """The networks that are planned for. Each gets a plan that idles, which takes no time."""
    networks = []

    def idle(network, seed, progress_bar):
        networks.append(network)
        basis = full_feedback.basis_of(network)
        levels = np.zeros((basis.steps.shape[2], len(basis.classes)))
        weights = oracle.planner.basis.Weights(levels, np.zeros(basis.g_steps.shape[1]))
        return weights._asdict() | {"cap_rule": 2, "cost": np.zeros(2), "doubts": 0}

    monkeypatch.setattr(full_feedback, "planned_arrays", idle)
    return networks


@pytest.mark.slow
def test_many_short_calls_make_few_plans(planned_for):
    agent = untrained()
    planned_at = []
    for _ in range(24):
        before = len(planned_for)
        agent.learn(500)
        planned_at += [agent.steps] * (len(planned_for) - before)
    assert planned_at == [1_000, 2_000, 4_000, 8_000, 10_000]


@pytest.mark.slow
@pytest.mark.parametrize("graph", [True, False])
def test_it_plans_for_the_true_links_with_or_without_the_hint(graph, planned_for):
    network = Network(alpha=0.3, p_v=RING.links * np.linspace(0.4, 1.4, 10), v_max=20)
    untrained(network, graph=graph, exploration=1).learn(60_000)
    assert len(planned_for) == 3
    np.testing.assert_array_equal(planned_for[-1].links > 0, network.links > 0)
    np.testing.assert_allclose(planned_for[-1].links, network.links, atol=0.04)
