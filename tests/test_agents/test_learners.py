import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import TransformReward

import agents
import oracle
from agents.shared.experience import Stream
from agents.shared.task import task_of
from gossip_env import SCENARIOS, Network, ScaledReward

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "GossipVAoI-v0"
DIRECTED = [[0, 0.7, 0.2], [0, 0, 0.5], [0.3, 0, 0]]
LEARNERS = [agents.ThresholdPG, agents.SoftmaxPG, agents.QLearning, agents.PPO, agents.DQN, agents.PlugIn]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "steps", "gap"),
    list(
        zip(
            LEARNERS,
            [10_000, 10_000, 30_000, 10_000, 10_000, 1_000],
            [0.01, 0.02, 0.03, 0.05, 0.05, 0.003],
            strict=True,
        )
    ),
)
def test_a_learner_really_learns(learner, steps, gap):
    agent = learner(gym.make_vec(ID, 8, scenario="costly"), seed=0)
    assert oracle.evaluate(SCENARIOS["costly"], agent).gap > 0.15
    assert oracle.evaluate(SCENARIOS["costly"], agent.learn(steps)).gap < gap
    assert agent.steps == steps


@pytest.mark.slow
@pytest.mark.parametrize("learner", LEARNERS)
def test_a_seed_repeats_and_another_differs(learner):
    def learned(seed):
        return learner(gym.make(ID, scenario="relay"), seed=seed).learn(600)._arrays()

    first = learned(1)
    np.testing.assert_equal(learned(1), first)
    with pytest.raises(AssertionError):
        np.testing.assert_equal(learned(2), first)


@pytest.mark.slow
@pytest.mark.parametrize("learner", LEARNERS)
@pytest.mark.parametrize(
    "network",
    [
        Network(receivers=1, v_max=9),
        Network(receivers=3, v_max=5, topology="line"),
        Network(
            v_max=5, topology=[(0, 1), (0, 2), (1, 1)], weights=(1, 2, 0), penalty="log", sampling="instant"
        ),
        Network(v_max=7, topology=[[0, 1], [0, 0]], sampling="instant"),
    ],
)
def test_a_saved_agent_predicts_the_same_and_learns_on(learner, network, tmp_path):
    agent = learner(gym.make_vec(ID, 4, network=network), seed=0).learn(600)
    states = oracle.all_states(network)
    agent.save(tmp_path / "agent")
    loaded = agents.load(tmp_path / "agent")
    assert type(loaded) is learner
    assert loaded.network == network
    assert loaded.steps == 600
    assert loaded.settings == agent.settings
    np.testing.assert_array_equal(
        loaded.predict(states, deterministic=True)[0], agent.predict(states, deterministic=True)[0]
    )
    np.testing.assert_array_equal(loaded.probabilities(states), agent.probabilities(states))
    assert loaded.predict(states[3])[0] in loaded.action_space
    with pytest.raises(ValueError, match="without an environment"):
        loaded.learn(1)
    assert agents.load(tmp_path / "agent", gym.make(ID, network=network)).learn(200).steps == 800


@pytest.mark.slow
@pytest.mark.parametrize("learner", LEARNERS[:-1])
def test_model_free_learners_run_where_no_table_would_fit(learner):
    agent = learner(gym.make_vec(ID, 50, receivers=40, topology="ring"), seed=0).learn(600)
    assert agent.predict(np.zeros((2, 41), int))[0].shape == (2,)


@pytest.mark.slow
@pytest.mark.parametrize("learner", [agents.SoftmaxPG, agents.QLearning, agents.PlugIn, agents.PPO])
def test_a_learner_learns_with_instant_sampling(learner):
    agent = learner(gym.make_vec(ID, 8, scenario="aoi"), seed=0).learn(8_000)
    assert oracle.evaluate(SCENARIOS["aoi"], agent).gap < 0.05


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("native", [True, False])
def test_a_reset_is_never_taken_for_a_slot(mode, native):
    how = (
        {"autoreset_mode": mode}
        if native
        else {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode}}
    )
    envs = gym.make_vec(ID, 2, max_episode_steps=3, alpha=1, **how)
    batch = Stream(envs, task_of(envs, True), np.random.default_rng(0)).collect(
        lambda s: np.eye(4)[0 * s[:, 0]], 18
    )
    assert batch.states[::2, 0].tolist() == [0, 1, 2] * 3
    np.testing.assert_array_equal(batch.reached, batch.states + 1)
    np.testing.assert_array_equal(batch.rewards, -2 * batch.states[:, 0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: agents.ThresholdPG(gym.make("CartPole-v1")), "must have the spaces"),
        (lambda: agents.ThresholdPG(ID), "must be a Gymnasium Env"),
        (lambda: agents.ThresholdPG(gym.make(ID), temprature=1), "Did you mean 'temperature'"),
        (lambda: agents.QLearning(gym.make(ID), exploration=2), "exploration must be"),
        (lambda: agents.PPO(gym.make(ID), width=0.5), "width must be"),
        (lambda: agents.PPO(gym.make(ID), 0, learning_rate=1e30).learn(400), "diverged"),
        (lambda: agents.QLearning(gym.make(ID)).learn(-1), "steps must be"),
        (lambda: agents.QLearning(gym.make(ID)).predict([3, 1, 1]), "states must satisfy"),
        (lambda: agents.PlugIn(gym.make(ID, receivers=1_024)), "too large to plan for"),
    ],
)
def test_bad_arguments_are_explained(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.slow
@pytest.mark.parametrize(
    "network",
    [
        Network(0.6, (0.9, 0.4, 0.6), DIRECTED, 1.5, 4, 6),
        Network(
            0.6, (0.9, 0.4, 0.6), DIRECTED, 1.5, 4, 6, weights=(1, 0, 3), penalty="square", sampling="instant"
        ),
        Network(0.3, 0.6, v_max=4, receivers=1, sampling="instant"),
    ],
)
def test_plug_in_recovers_a_network(network):
    estimate = (
        agents.PlugIn(gym.make_vec(ID, 32, network=network), seed=0, exploration=1).learn(60_000).estimate
    )
    for name in ("alpha", "delivery", "links", "action_costs"):
        np.testing.assert_allclose(getattr(estimate, name), getattr(network, name), atol=0.02)


class Shaped(gym.Wrapper):
    """RX1 counts ten times."""

    def reset(self, **options):
        self.state, info = self.env.reset(**options)
        return self.state, info

    def step(self, action):
        before = self.state
        (self.state, reward, *rest) = self.env.step(action)
        return self.state, reward - 9 * before[1], *rest


@pytest.mark.slow
def test_rewards_that_are_not_the_networks_give_a_warning_and_no_hint():
    with pytest.warns(UserWarning, match="rewards are not its network's"):
        agent = agents.ThresholdPG(Shaped(gym.make(ID)), seed=0).learn(10_000)
    assert agent.predict([0, 3, 4], deterministic=True)[0] == 1  # With the hint, it could only serve RX2.


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [gym.wrappers.NormalizeReward, ScaledReward])
def test_rewards_in_other_units_keep_the_hint(wrap):
    assert agents.ThresholdPG(wrap(gym.make(ID)))._task.symmetric


@pytest.mark.filterwarnings("ignore:.*rewards are not")
@pytest.mark.parametrize("wrap", [Shaped, ScaledReward, lambda env: TransformReward(env, lambda r: r / 10)])
def test_plug_in_refuses_rewards_that_its_model_cannot_explain(wrap):
    with pytest.raises(ValueError, match="needs the network's own rewards"):
        agents.PlugIn(wrap(gym.make(ID)), seed=0).learn(1_000)


@pytest.mark.filterwarnings("ignore:.*rewards are not")
def test_plug_in_averages_noise_away():
    rng = np.random.default_rng(0)
    env = TransformReward(gym.make(ID), lambda reward: reward + rng.normal())
    assert agents.PlugIn(env, seed=0).learn(3_000).estimate.c_s == pytest.approx(3, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("learner", [agents.PPO, agents.DQN])
def test_deep_learners_leave_the_global_generators_and_each_other_alone(learner, tmp_path):
    def generators():
        return random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()  # noqa: NPY002

    before = generators()
    alone = learner(gym.make(ID), 0).learn(400)
    first = learner(gym.make(ID), 0)
    learner(gym.make(ID), 1).save(tmp_path / "other.npz")
    agents.load(tmp_path / "other.npz")
    np.testing.assert_equal(first.learn(400)._arrays(), alone._arrays())
    np.testing.assert_equal(generators(), before)


def test_lanes_without_shared_memory_give_the_slots_that_any_others_do():
    def learned(lanes):
        agent = agents.QLearning(lanes, seed=0).learn(400)
        lanes.close()
        return agent._arrays()

    makers = [
        lambda limit=limit: gym.make("GossipVAoI-v0", v_max=5, max_episode_steps=limit) for limit in (4, 6)
    ]
    unshared = gym.vector.AsyncVectorEnv(makers, shared_memory=False, context="fork")
    np.testing.assert_equal(learned(unshared), learned(gym.vector.SyncVectorEnv(makers)))
