import subprocess
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import agents
import oracle
from agents.registry import BASELINES, agent_class
from gossip_env import SCENARIOS, GossipEnv, GossipVectorEnv, Network

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

NONE = SCENARIOS["default-none"]
WITH_MEMORY = ["plug-in", "frames-ppo", "recurrent-ppo", "belief-ppo"]


class Sealed(gym.vector.VectorEnv):
    """Observations and rewards in other units, and nothing else."""

    def __init__(self, network):
        envs = GossipVectorEnv(8, network=network)
        for name in ("num_envs", "single_observation_space", "single_action_space", "metadata"):
            setattr(self, name, getattr(envs, name))
        self._reset = lambda **given: envs.reset(**given)
        self._step = lambda actions: envs.step(actions)

    def reset(self, **given):
        return self._reset(**given)[0], {}

    def step(self, actions):
        seen, rewards, *ends, _ = self._step(actions)
        return seen, 3 + rewards / 100, *ends, {}


@pytest.mark.slow
def test_plug_in_finds_hidden_chances_and_the_optimum_from_rewards_alone():
    network = replace(SCENARIOS["relay"], feedback="none", v_max=60)
    agent = agents.PlugIn(Sealed(network), seed=0, feedback="none").learn(20_000)
    estimate = agent.estimate
    assert agent.network is None
    assert estimate.alpha == pytest.approx(0.5, abs=0.08)
    assert tuple(estimate.delivery) == pytest.approx((0.9, 0.2), abs=0.08)
    assert estimate.links[0, 1] == pytest.approx(0.7, rel=0.1)
    assert 100 * estimate.c_s == pytest.approx(3, rel=0.1)
    assert oracle.simulate(network, agent, 64_000, warm_up=100, env=lambda env: env).gap < 0.01


@pytest.mark.slow
def test_plug_in_finds_weights_and_a_deadline_on_a_graph():
    fields = {"weights": [3, 1, 1], "penalty": [0, 0, 0, 5], "feedback": "direct"}
    network = Network(0.5, [0.9, 0.4, 0.7], 0.4, v_max=8, topology="line", **fields)
    agent = agents.PlugIn(GossipVectorEnv(8, network=network), seed=0, iterations=1).learn(10_000)
    estimate = agent.estimate
    assert estimate.delivery == pytest.approx(network.delivery, abs=0.06)
    assert np.outer(estimate.weights, estimate.penalty[2:4]) == pytest.approx(
        np.outer([3, 1, 1], [0, 5]), abs=1
    )


def played(agent, deterministic=True):
    envs = GossipVectorEnv(20, network=NONE)
    memory = None
    taken = []
    seen = envs.reset(seed=1, options={"state": [1, 4, 2]})[0]
    for _ in range(15):
        actions, memory = agent.predict(seen, memory, np.zeros(20, dtype=bool), deterministic)
        seen = envs.step(actions)[0]
        taken.append(actions.tolist())
    return taken, seen, memory


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_MEMORY)
def test_an_agent_with_a_memory_repeats_saves_and_learns_on(name, tmp_path, recwarn):
    def new_env():
        return gym.make("GossipVAoI-v0", network=NONE, max_episode_steps=90)

    settings = {"iterations": 1} if name == "plug-in" else {"rollout": 250, "n_epochs": 1}
    agent, twin = (agent_class(name)(new_env(), seed=4, **settings).learn(500) for _ in range(2))
    agent.save(tmp_path / "agent.npz")
    loaded = agents.load(tmp_path / "agent.npz")
    (taken, seen, memory) = played(agent)
    assert taken == played(twin)[0] == played(loaded)[0] != played(loaded, deterministic=False)[0]
    restarted = agent.predict(seen, memory, np.ones(20, dtype=bool), deterministic=True)[0]
    np.testing.assert_array_equal(restarted, agent.predict(seen, deterministic=True)[0])
    assert agents.load(tmp_path / "agent.npz", new_env()).learn(250).steps == 750
    for deterministic in (True, False):
        score = oracle.simulate(NONE, loaded, 400, lanes=8, warm_up=0, deterministic=deterministic)
        assert score.feedback == "none"
    assert not [warning for warning in recwarn if "wrappers" in str(warning.message)]
    with pytest.raises(ValueError, match="carries a memory"):
        agent.probabilities(seen)


@pytest.mark.slow
def test_threshold_pg_warns_that_it_runs_plug_in_and_learns_the_same_numbers(tmp_path):
    with pytest.warns(UserWarning, match="no threshold and no policy gradient: it runs plug-in") as caught:
        agent = agents.ThresholdPG(GossipVectorEnv(4, network=NONE), seed=1, iterations=1, cooling=0.5)
    assert caught[0].filename == __file__
    plug_in = agents.PlugIn(GossipVectorEnv(4, network=NONE), seed=1, iterations=1).learn(700)
    np.testing.assert_equal(agent.learn(700)._arrays(), plug_in._arrays())
    agent.save(tmp_path / "agent.npz")
    with pytest.warns(UserWarning, match="runs plug-in"):
        loaded = agents.load(tmp_path / "agent.npz")
    assert type(loaded) is agents.ThresholdPG
    assert loaded.settings.cooling == 0.5
    assert loaded.actor is None
    assert played(loaded)[0] == played(plug_in)[0]
    with pytest.raises(ValueError, match="carries a memory"):
        loaded.thresholds()


@pytest.mark.slow
def test_with_full_feedback_threshold_pg_neither_warns_nor_loads_a_planner():
    program = (
        "import sys, agents, gossip_env; agents.ThresholdPG(gossip_env.GossipEnv()); "
        "print({'oracle', 'agents.model_based.belief.method'} & sys.modules.keys())"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout == "set()\n"
    assert "plug-in" not in done.stderr


@pytest.mark.parametrize(
    ("feedback", "exploration", "has_graph"), [("full", 0.2, False), ("none", 0.03, True)]
)
def test_plug_ins_defaults_and_hints_go_by_the_feedback(feedback, exploration, has_graph):
    agent = agents.PlugIn(GossipEnv(network=Network(v_max=3, receivers=3, feedback=feedback)))
    assert agent.settings.exploration == exploration
    assert (agent.graph is not None) == has_graph
    assert "exploration" not in repr(agent)


@pytest.mark.slow
def test_loading_into_another_feedback_is_warned_of(tmp_path):
    agents.PlugIn(GossipEnv(network=NONE)).save(tmp_path / "agent.npz")
    with pytest.warns(UserWarning, match="learned with feedback='none'.*feedback='direct'"):
        agents.load(tmp_path / "agent.npz", GossipEnv(network=NONE, feedback="direct"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cost is still drifting")
@pytest.mark.parametrize("name", ["softmax-pg", "q-learning", "dqn", "ppo", "gnn-ppo"])
def test_a_learner_without_a_memory_learns_on_the_observations(name):
    network = Network(v_max=8, feedback="direct")
    agent = agent_class(name)(GossipVectorEnv(8, network=network), seed=0).learn(600)
    score = oracle.simulate(network, agent, 400, lanes=8, warm_up=0, regret=False)
    assert score.feedback == "direct"
    assert agent._task.symmetric is False


@pytest.mark.parametrize("name", BASELINES)
def test_the_baselines_run_on_the_observations(name):
    thresholds = {"theta_s": 2, "theta_t": 2} if "theta_s" in agents.registry.setting_names(name) else {}
    baseline = agent_class(name)(NONE, **thresholds, **{"gamma": 0.5} if name == "reach" else {})
    costs = [
        oracle.simulate(network, baseline, 800, lanes=8, warm_up=0, regret=False).average_cost
        for network in (NONE, replace(NONE, feedback="full"))
    ]
    assert (costs[0] == costs[1]) == (name in ("round-robin", "random"))
