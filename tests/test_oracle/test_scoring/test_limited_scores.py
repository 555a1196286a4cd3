from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import FrameStackObservation, RecordEpisodeStatistics, TimeLimit

import agents
import oracle
from gossip_env import SCENARIOS, BeliefObservation, GossipVectorEnv, VectorBeliefObservation
from oracle.exact.rvi import remembered_solution

NONE = SCENARIOS["default-none"]
QUICK = {"steps": 2_400, "lanes": 8, "warm_up": 30}


def rule(observations):
    """Sample from v_tx = 2 on, or else serve the older receiver if it lags by over 1."""
    v_tx = observations[:, 0]
    ages = observations[:, 1:3]
    return np.where(v_tx >= 2, 3, np.where(ages.max(axis=1) - v_tx > 1, 1 + ages.argmax(axis=1), 0))


@pytest.mark.slow
def test_the_optimum_has_no_gap_and_face_value_a_large_one():
    best = oracle.simulate(NONE, remembered_solution(NONE))
    assert best.feedback == "none"
    assert best.notes == ()
    assert -0.004 < best.gap_interval[0] < 0 < best.gap_interval[1] < 0.004
    face_value = oracle.simulate(NONE, oracle.solve(replace(NONE, feedback="full")), 32_000)
    assert face_value.gap_interval[0] > 0.02


@pytest.mark.slow
def test_the_intervals_hold_a_blind_policys_exact_cost_as_often_as_they_say():
    blind = agents.RoundRobin(NONE)
    exact = oracle.evaluate(replace(NONE, feedback="full", v_max=30), blind).average_cost
    effort = {"steps": 3_200, "lanes": 32, "warm_up": 40, "confidence": 0.8}
    scores = [oracle.simulate(NONE, blind, seed=seed, **effort) for seed in range(100)]
    assert 68 <= sum(score.interval[0] <= exact <= score.interval[1] for score in scores) <= 92
    plain = oracle.simulate(NONE, blind, regret=False, **effort)
    assert np.ptp(scores[0].interval) < np.ptp(plain.interval) / 2


@pytest.mark.slow
def test_on_a_graph_the_yardstick_is_the_plan_for_the_same_feedback():
    network = SCENARIOS["ring-20-direct"]
    planned = oracle.plan(network)
    score = oracle.simulate(network, planned, 19_200, warm_up=200)
    assert score.best_known_cost == planned.average_cost
    assert score.feedback == "direct"
    assert abs(score.gap_to_best_known) < 0.005
    assert oracle.plan(SCENARIOS["ring-20"]).interval[1] < planned.interval[0] < 53.88


class Counter:
    """Its memory is the slots since the episode began."""

    def __init__(self, log):
        self.log = log

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        count = np.zeros(len(observation)) if state is None else np.where(episode_start, 0, state + 1)
        self.log(count.max())
        return rule(np.reshape(observation, (len(observation), -1))[:, -3:]), count


def sb3_stack(env):
    from stable_baselines3.common.monitor import Monitor
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

    return VecFrameStack(DummyVecEnv([lambda: Monitor(BeliefObservation(TimeLimit(env, 7)))]), 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "env",
    [
        lambda env: FrameStackObservation(RecordEpisodeStatistics(TimeLimit(env, 7)), 3),
        VectorBeliefObservation(
            GossipVectorEnv(4, network=NONE, max_episode_steps=7, autoreset_mode="SameStep")
        ),
        sb3_stack,
    ],
)
def test_no_memory_is_wiped_while_the_network_runs_on(env, capsys):
    score = oracle.simulate(NONE, Counter(print), env=env, regret=False, **QUICK)
    counts = np.array(capsys.readouterr().out.split(), float)
    last_counts = counts[np.diff(counts, append=0) != 1]  # Of the scored play, and of each check beside it.
    assert 329 in last_counts
    assert score.feedback == "none"
    assert score.notes == ()


@pytest.mark.slow
def test_a_belief_behind_a_short_time_limit_scores_as_it_does_without():
    short = oracle.simulate(NONE, rule, env=lambda env: BeliefObservation(TimeLimit(env, 3)), **QUICK)
    assert short == oracle.simulate(NONE, rule, env=BeliefObservation, **QUICK)


class Peeks(gym.Wrapper):
    """Shows what `look` makes of a step."""

    def __init__(self, env, look):
        super().__init__(env)
        self.look = look

    def step(self, action):
        seen, reward, *ends, info = self.env.step(action)
        return self.look(self, seen, reward, info), reward, *ends, info


class ServesTheTrulyOlder(gym.Wrapper):
    def reset(self, **arguments):
        seen, self.info = self.env.reset(**arguments)
        return seen, self.info

    def step(self, action):
        *step, self.info = self.env.step(1 + self.info["state"][1:].argmax() if action in (1, 2) else action)
        return *step, self.info


@pytest.mark.slow
@pytest.mark.parametrize(
    "env",
    [
        lambda env: Peeks(env, lambda self, seen, reward, info: info["state"]),
        lambda env: Peeks(env, lambda self, seen, reward, info: seen + (reward < -9)),
        lambda env: Peeks(env, lambda self, seen, reward, info: seen + (info["age_cost"] > 50)),
        lambda env: Peeks(env, lambda self, seen, reward, info: self.unwrapped._lane[2:].copy()),
        ServesTheTrulyOlder,
    ],
)
def test_a_stack_that_lets_the_hidden_ages_through_meets_the_yardstick_of_full_feedback(env):
    with pytest.warns(UserWarning, match="scored as with full feedback, not feedback='none'"):
        score = oracle.simulate(NONE, rule, env=env, **QUICK)
    assert score.feedback == "full"
    assert score.optimal_cost == pytest.approx(4.629932, abs=1e-6)
    assert "depends on the hidden ages" in score.notes[0]


@pytest.mark.slow
def test_a_stack_that_shows_the_true_ages_costs_what_full_feedback_does():
    with pytest.warns(UserWarning, match="scored as with full feedback"):
        score = oracle.simulate(
            NONE,
            rule,
            env=lambda env: Peeks(env, lambda *step: step[-1]["state"]),
            steps=8_000,
            lanes=16,
            warm_up=30,
            confidence=0.999,
        )
    exact = oracle.evaluate(replace(NONE, feedback="full"), rule).average_cost
    assert 0.98 * exact < score.interval[0] < exact < score.interval[1] < 1.02 * exact


@pytest.mark.slow
def test_noise_and_scaled_rewards_are_no_leak():
    def wrap(env):
        noisy = Peeks(env, lambda self, seen, *_: seen + self.np_random.integers(2, size=3))
        return gym.wrappers.NormalizeReward(noisy)

    assert oracle.simulate(NONE, rule, env=wrap, regret=False, **QUICK).feedback == "none"


def test_a_wrapper_that_resets_by_itself_is_refused():
    def restarts(self, seen, reward, info):
        return self.env.reset()[0] if seen[0] == 2 else seen

    with pytest.raises(ValueError, match="resets the environment by itself"):
        oracle.simulate(NONE, rule, env=lambda env: Peeks(env, restarts), **QUICK)
