import gymnasium as gym
import numpy as np
import pytest

import agents
import oracle
from gossip_env import SCENARIOS, Network

ID = "GossipVAoI-v0"


def test_regret_is_the_loss_in_q_of_the_state_before_the_move():
    env = oracle.RegretWrapper(gym.make(ID, scenario="relay"))
    best = oracle.solve(SCENARIOS["relay"])
    state, _ = env.reset(seed=0, options={"state": [1, 4, 2]})
    for action in [0, 1, 2, 3] * 10:
        q = best.q(state)[0]
        state, _, _, _, info = env.step(action)
        assert info["regret"] == q[action] - q.min()


def test_a_step_that_only_resets_has_no_regret():
    envs = oracle.VectorRegretWrapper(gym.make_vec(ID, 2, max_episode_steps=2, alpha=0))
    envs.reset(seed=0)
    infos = [envs.step([1, 3])[4] for _ in range(4)]
    np.testing.assert_allclose([info["regret"] for info in infos], [[2, 3], [2, 3], [0, 0], [2, 3]])
    assert [info["_regret"].all() for info in infos] == [True, True, False, True]


def test_another_networks_solution_is_refused():
    with pytest.raises(ValueError, match="solution is for"):
        oracle.RegretWrapper(gym.make(ID), oracle.solve(Network(p=0.7)))


class Recurrent:
    """Round robin, with its place in the cycle as a hidden state."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        place = np.zeros(len(observation), int) if state is None else state
        return np.array([3, 1, 2])[place], (place + 1) % 3


@pytest.mark.slow
def test_a_recurrent_policy_has_no_exact_score_but_a_simulated_one():
    with pytest.raises(ValueError, match=r"oracle\.simulate"):
        oracle.evaluate(Network(), Recurrent())
    exact = oracle.evaluate(Network(), agents.RoundRobin(Network()))
    estimate = oracle.simulate(Network(), Recurrent())
    assert estimate.gap_interval[0] < exact.gap < estimate.gap_interval[1] < exact.gap + 0.01


@pytest.mark.slow
def test_intervals_cover_the_exact_cost_and_regret_narrows_them():
    policy = agents.SampleTransmitThreshold(Network(), 2, 2)
    exact = oracle.evaluate(Network(), policy).average_cost
    widths = {}
    for regret in (True, False):
        runs = [
            oracle.simulate(Network(), policy, 3_200, lanes=32, warm_up=50, seed=seed, regret=regret)
            for seed in range(60)
        ]
        assert 52 <= sum(run.interval[0] <= exact <= run.interval[1] for run in runs) <= 60
        widths[regret] = np.mean([np.diff(run.interval) for run in runs])
    assert widths[True] < widths[False] / 4


def test_a_network_too_large_gets_a_cost_and_no_gap():
    estimate = oracle.simulate(SCENARIOS["ring-20"], lambda states: np.zeros(len(states), int), 640)
    assert estimate.average_cost == 600
    assert estimate.cap_mass == 1
    assert estimate.gap is None
    assert estimate.optimal_cost is None


@pytest.mark.filterwarnings("ignore:the cost is still drifting")
def test_the_seed_fixes_a_stochastic_agents_simulation():
    agent = agents.SoftmaxPG(gym.make(ID))
    first, second = (oracle.simulate(Network(), agent, 640, warm_up=0, deterministic=False) for _ in range(2))
    assert first == second
