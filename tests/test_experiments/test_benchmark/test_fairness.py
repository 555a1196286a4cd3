"""An agent learns in the benchmark as in its user's own script, and all its slots are counted."""

import copy
from types import SimpleNamespace

import gymnasium as gym
import numba
import numpy as np
import pytest
from numba.core import event
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

import agents
import oracle
from agents.shared.learner import one_thread
from experiments.benchmark.reports.summary import summarise
from experiments.benchmark.reports.tables import build_tables
from experiments.benchmark.reports.typesetting import as_markdown
from experiments.benchmark.running.run import run_job
from experiments.benchmark.running.stopwatch import stopwatch
from experiments.benchmark.suite import Entrant, Job
from gossip_env import GossipEnv, Network
from tests.test_oracle.test_scoring.wrapped import BOX, NETWORK, TRUE_COST, rule

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "GossipVAoI-v0"
built = []


def job_of(factory, steps, *marks):
    name = factory if isinstance(factory, str) else f"{__name__}:{factory.__name__}"
    return Job("small", NETWORK, Entrant("mine", name, {}, 1, steps, 1), 3, (*marks, steps))


def run(*arguments):
    return run_job(job_of(*arguments), lambda _: None)


def scheduled_ppo(env, seed):
    env = gym.wrappers.NormalizeObservation(env)
    built.append(PPO("MlpPolicy", env, lambda left: 1e-3 * left, 100, 100, 2, seed=seed))
    return built[-1]


def exploring_dqn(env, seed):
    built.append(DQN("MlpPolicy", env, seed=seed, exploration_fraction=0.5, buffer_size=1_000))
    return built[-1]


@pytest.mark.slow
@pytest.mark.parametrize("factory", [scheduled_ppo, exploring_dqn])
def test_checkpoints_change_nothing_about_how_an_agent_learns(factory):
    rows = run(factory, 600, 100, 300).rows
    with one_thread():
        own = factory(gym.make(ID, network=NETWORK), 3).learn(600)
    np.testing.assert_array_equal(*(model.policy.parameters_to_vector() for model in built[-2:]))
    assert [(row["steps"], row["steps_used"]) for row in rows] == [(100, 100), (300, 300), (600, 600)]
    assert rows[-1]["gap"] == oracle.evaluate(NETWORK, own).gap


@pytest.mark.slow
@pytest.mark.parametrize("name", ["threshold-pg", "q-learning", "plug-in"])
def test_our_learners_end_the_same_with_any_checkpoints(name):
    assert run(name, 1_500, 333, 850).rows[-1]["gap"] == run(name, 1_500).rows[-1]["gap"]


def own_lanes(env, seed):
    return A2C("MlpPolicy", make_vec_env(lambda: GossipEnv(network=NETWORK), 4), seed=seed)


def copied_lanes(env, seed):
    return A2C("MlpPolicy", DummyVecEnv([lambda: copy.deepcopy(env)] * 4), seed=seed)


@pytest.mark.parametrize("factory", [own_lanes, copied_lanes])
def test_slots_in_other_environments_are_counted(factory):
    assert [row["steps_used"] for row in run(factory, 400, 200).rows] == [200, 400]


def other_processes(env, seed):
    built.append(SubprocVecEnv([lambda: GossipEnv(network=NETWORK)], "fork"))
    return A2C("MlpPolicy", built[-1], seed=seed)


def other_network(env, seed):
    return A2C("MlpPolicy", GossipEnv(network=Network(alpha=0.1, v_max=6)), seed=seed)


def trains_first(env, seed):
    return agents.QLearning(env, seed).learn(6_000)


def trained_elsewhere(env, seed):
    model = A2C("MlpPolicy", env, seed=seed)
    model.num_timesteps = 10**6
    return model


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        (other_processes, "plays in another process"),
        (other_network, "not the suite's network"),
        (trains_first, "well over its budget of 100"),
        (trained_elsewhere, "1,000,000 slots"),
    ],
)
def test_a_run_whose_slots_are_out_of_bounds_fails_with_the_cause(factory, message):
    assert message in run(factory, 100).error


def test_slots_over_the_budget_stand_in_the_table_and_earn_no_earlier_score():
    outcome = run(trains_first, 3_000, 1_000, 2_000)
    assert [(row["steps"], row["steps_used"]) for row in outcome.rows] == [(3_000, 6_000)]
    (summary,) = summarise([(job_of(trains_first, 3_000), [{**outcome.rows[0], "gap": 0.001}])])
    assert summary.steps_to_goal == 6_000
    assert "3,000 (used 6,000)" in as_markdown(build_tables([summary]))


class Halved:
    """It keeps its wrapped environment to itself. `predict` takes either halved or raw states."""

    def __init__(self, env, factor):
        wrapped = gym.wrappers.TransformObservation(env, lambda s: s / 2, BOX)
        self._factor = factor

        def learn(steps):
            shown, _ = wrapped.reset()
            for _ in range(steps):
                shown, *_ = wrapped.step(rule(2 * shown[None])[0])

        self.learn = learn

    def predict(self, observation, deterministic=False):
        return rule(self._factor * observation), None


def takes_observations(env, seed):
    return Halved(env, 2)


def takes_states(env, seed):
    return Halved(env, 1)


@pytest.mark.slow
@pytest.mark.parametrize("factory", [takes_observations, takes_states])
def test_what_an_agent_takes_is_told_from_how_it_really_played(factory):
    assert [row["average_cost"] for row in run(factory, 600, 300).rows] == [TRUE_COST] * 2


class Renumbered:
    """Its actions go through a table of its own, which is no wrapper."""

    def __init__(self, env, seed):
        self._env = env

    def learn(self, steps):
        state, _ = self._env.reset()
        for _ in range(steps):
            state, *_ = self._env.step((self.predict(state[None])[0][0] + 1) % 4)

    def predict(self, observation, deterministic=False):
        return (rule(observation) - 1) % 4, None


def test_a_table_that_real_play_contradicts_is_not_scored():
    assert "numbered otherwise" in run(Renumbered, 600).error


def ends_on_the_bare_env(env, seed):
    agent = Halved(env, 2)
    learn = agent.learn
    agent.learn = lambda steps: (learn(steps - 100), [env.step(0) for _ in range(100)])
    return agent


def test_a_few_slots_outside_its_wrappers_do_not_hide_them():
    assert run(ends_on_the_bare_env, 900).rows[0]["average_cost"] == TRUE_COST


class LateBloomer:
    def __init__(self, env, seed):
        self._learner = agents.QLearning(env, seed)

    def learn(self, steps):
        self.model = self._learner.learn(steps)

    def predict(self, observation, deterministic=False):
        return self.model.predict(observation, deterministic=deterministic)


@pytest.mark.filterwarnings("default:.*no score before its end")
def test_an_agent_that_cannot_act_while_it_learns_is_scored_at_its_end():
    outcome = run(LateBloomer, 600, 300)
    assert [row["steps"] for row in outcome.rows] == [600]
    assert any("no score before its end" in note for note in outcome.notes)


def test_compiling_is_not_counted_as_work(monkeypatch):
    class SlowToCompile(event.Listener):
        def on_start(self, _):
            clock[0] += 100

        def on_end(self, _):
            pass

    clock = [0]
    monkeypatch.setattr(
        "experiments.benchmark.running.stopwatch.time", SimpleNamespace(perf_counter=lambda: clock[0])
    )
    with event.install_listener("numba:compile", SlowToCompile()), stopwatch() as watch:
        numba.njit(lambda x: x + 1)(1)
        clock[0] += 7
    assert watch.seconds == 7
    assert clock[0] == 107


def eight_lanes(env, seed):
    lanes = make_vec_env(lambda: GossipEnv(network=NETWORK), 8)
    return PPO("MlpPolicy", lanes, batch_size=4_096, n_epochs=1, seed=seed)


@pytest.mark.slow
def test_each_of_an_agents_own_lanes_may_finish_its_rollout():
    assert [row["steps_used"] for row in run(eight_lanes, 5_000).rows] == [16_384]


def one_after_another(env, seed):
    for _ in range(100):
        other = GossipEnv(network=NETWORK)
        built.append(other)
        other.reset()
        for _ in range(100):
            other.step(0)


def test_environments_that_are_used_one_after_another_are_no_lanes():
    assert "well over its budget" in run(one_after_another, 100).error


def test_a_row_names_the_wrappers_that_its_score_went_through():
    assert run(scheduled_ppo, 100).rows[0]["wrappers"] == "Monitor NormalizeObservation"
