"""Learners and baselines on a `Model`."""

import json
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import TransformAction, TransformObservation

import agents
import oracle
from agents.registry import LEARNERS, UNTRAINED, agent_class, takes_models
from agents.shared.experience import Stream
from agents.shared.task import task_of
from gossip_env import Model, Network, ScaledObservation
from gossip_env.models import Fading, Harvesting, HybridARQ

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "FreshnessModel-v0"
SMALL = Harvesting(capacity=2, v_max=12)
RIVALS = [agents.QLearning, agents.PPO, agents.DQN]


@dataclass(frozen=True)
class Stock(Model):
    """A level that counts in tens from `lowest`. It can be topped up at every other level only."""

    lowest: int = 100
    unit: float = 1
    offset: float = 0

    actions = ("wait", "top up")

    @property
    def variables(self):
        return {"level": range(self.lowest, self.lowest + 60, 10)}

    def allowed(self, state, action):
        return action == 0 or (state[0] - self.lowest) % 20 == 0

    def step(self, state, action, rng):
        place = (state[0] - self.lowest) // 10
        following = 5 if action else max(place - rng.bernoulli(0.7), 0)
        return (self.lowest + 10 * following,), self.offset + self.unit * (5 - place + 5 * action)


class Renamed(Harvesting):
    actions = ("idle", "sample")


def masks_of(model, states):
    actions = range(len(model.actions))
    return np.array(
        [[model.allowed(tuple(state), action) for action in actions] for state in states.tolist()]
    )


def lanes_of(mode, native):
    how = {"autoreset_mode": mode}
    how = how if native else {"vectorization_mode": "sync", "vector_kwargs": how}
    envs = gym.make_vec(ID, 3, model=Harvesting(harvest=0.5), max_episode_steps=5, **how)
    return envs if native else stagger(envs)


def stagger(envs):
    envs.envs[0]._max_episode_steps = 3
    return envs


@pytest.mark.slow
@pytest.mark.parametrize("cached", [True, False])
@pytest.mark.parametrize(
    "make",
    [lambda: gym.make(ID, model=Harvesting(harvest=0.5), max_episode_steps=5)]
    + [lambda how=(mode, native): lanes_of(*how) for mode in AutoresetMode for native in (True, False)],
)
def test_each_slot_comes_with_the_masks_of_both_its_states(make, cached):
    env = make()
    stream = Stream(env, task_of(env, False), np.random.default_rng(0))
    if cached:
        batch = stream.collect(lambda states, masks: np.eye(2)[1 * masks[:, 1]], 90)
    else:
        batch = stream.play(lambda states, masks: 1 * masks[:, 1], 90)
    np.testing.assert_array_equal(batch.masks, masks_of(SMALL, batch.states))
    np.testing.assert_array_equal(batch.reached_masks, masks_of(SMALL, batch.reached))
    np.testing.assert_array_equal(batch.actions, batch.states[:, 1] > 0)
    np.testing.assert_array_equal(batch.rewards, -batch.states[:, 0])
    assert 0 < batch.actions.sum() < len(batch.actions) == 90


def test_declarations_are_hints_only_where_wrappers_leave_them_true():
    model = HybridARQ(v_max=30)
    task = agents.QLearning(gym.make(ID, model=model))._task
    assert (task.ranges[0], task.capped, task.thresholds) == (range(1, 31), (0,), ((1, 0), (2, 0)))

    clipped = TransformObservation(gym.make(ID, model=model), lambda state: np.minimum(state, 29), None)
    agent = agents.QLearning(clipped)
    assert (agent._task.ranges[0], agent._task.capped, agent._task.thresholds) == (range(31), (), ())
    assert agent._task.masked
    assert not agent.takes_raw_states

    turned = TransformAction(gym.make(ID, model=model), lambda action: 2 - action, None)
    assert not agents.QLearning(turned)._task.masked


@pytest.mark.parametrize("name", [*LEARNERS, *UNTRAINED])
def test_an_agent_takes_a_model_or_refuses_it_by_name_as_the_registry_says(name):
    given = gym.make(ID, model=SMALL) if name in LEARNERS else SMALL
    assert takes_models(name) or name not in ("q-learning", "ppo", "dqn", "random")
    if takes_models(name):
        assert agent_class(name)(given).predict([3, 0], action_masks=[True, False])[0] == 0
    else:
        with pytest.raises(TypeError, match=r"gossip_env\.Network.*Harvesting"):
            agent_class(name)(given)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda env: agents.QLearning(env, symmetric=True), "hints about a Network"),
        (lambda env: agents.QLearning(env, graph="ring"), "hints about a Network"),
        (lambda env: agents.QLearning(env, feedback="none"), "hints about a Network"),
        (lambda env: agents.QLearning(ScaledObservation(env)), "Harvesting, and must have a MultiDiscrete"),
        (lambda env: agents.QLearning(env).predict([13, 0]), r"states must be from 0 to \[12, 2\]"),
        (lambda env: agents.QLearning(env).predict([1, 0, 0]), "must hold 2 variables"),
        (lambda env: agents.QLearning(env).predict([1, 0], action_masks=[1]), "each of 2 actions"),
        (lambda env: agents.QLearning(env).predict([1, 0], action_masks=[0, 0]), "must allow an action"),
        (lambda _: agents.PPO(gym.make(ID, model=Stock(10**9)), encoding="one-hot"), "one-hot"),
        (lambda _: agents.Random(SMALL).predict([0, 0]), "age must be in"),
    ],
)
def test_bad_arguments_are_explained(build, message):
    with pytest.raises(ValueError, match=message):
        build(gym.make(ID, model=SMALL))


def test_the_random_baseline_is_uniform_over_what_is_allowed():
    model = HybridARQ(v_max=12)

    def by_hand(states):
        return np.where(states[:, 1:] > 0, [1 / 3, 1 / 3, 1 / 3], [1 / 2, 1 / 2, 0])

    expected = oracle.evaluate(model, by_hand).average_cost
    assert oracle.evaluate(model, agents.Random(model)).average_cost == pytest.approx(expected)
    assert set(agents.Random(model, seed=0).predict([[3, 0]] * 50)[0].tolist()) == {0, 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "model"),
    [
        *product(RIVALS, [Fading(v_max=20), HybridARQ(weight=1e-3, c_tx=5e-3, v_max=20)]),
        # PPO settles here on always topping up, whatever the units.
        *product([agents.QLearning, agents.DQN], [Stock(unit=1e-3), Stock(10**10, offset=1e3)]),
    ],
)
def test_a_rival_closes_most_of_the_random_baselines_gap(learner, model):
    steps = 40_000 if learner is agents.QLearning else 8_000
    agent = learner(gym.make_vec(ID, 8, model=model), seed=0).learn(steps)
    best = oracle.solve(model).average_cost
    by_chance = oracle.evaluate(model, agents.Random(model)).average_cost
    assert oracle.evaluate(model, agent).average_cost - best < 0.2 * (by_chance - best)


@pytest.mark.slow
def test_q_learning_never_tries_what_is_forbidden_and_remembers_it():
    tried = []

    def noted(action):
        tried.append(env.unwrapped.action_masks()[action])
        return action

    env = gym.make(ID, model=SMALL)
    agent = agents.QLearning(env, seed=0)
    step = env.step
    env.step = lambda action: step(noted(action))
    agent.learn(2_000)
    assert len(tried) == 2_000
    assert all(tried)
    assert not agent.predict([[age, 0] for age in range(1, 8)], deterministic=True)[0].any()


@pytest.mark.slow
@pytest.mark.parametrize("learner", RIVALS)
def test_a_seed_repeats_and_another_does_not(learner):
    def learned(seed):
        arrays = learner(gym.make(ID, model=SMALL), seed=seed).learn(600)._arrays()
        return [array.tolist() for array in arrays.values()]

    assert learned(0) == learned(0) != learned(1)


@pytest.mark.slow
@pytest.mark.parametrize("learner", RIVALS)
def test_a_rival_is_scored_through_its_wrappers(learner):
    def mirrored(states):
        return np.array([12, 2]) - states

    env = TransformObservation(gym.make(ID, model=SMALL), mirrored, None)
    agent = learner(env, seed=0).learn(600)
    by_hand = agent.predict(mirrored(oracle.all_states(SMALL)), deterministic=True)[0]
    assert oracle.evaluate(SMALL, agent).average_cost == oracle.evaluate(SMALL, by_hand).average_cost


@pytest.mark.slow
def test_lanes_in_other_processes_teach_and_score_as_any_others_do():
    def cost(mode):
        lanes = gym.make_vec(ID, 2, model=SMALL, max_episode_steps=30, vectorization_mode=mode)
        with closing(lanes):
            return oracle.evaluate(SMALL, agents.QLearning(lanes, seed=0).learn(2_000)).average_cost

    assert cost("async") == cost("sync")


@pytest.mark.slow
def test_saved_agents_open_where_their_models_class_is_unknown(tmp_path):
    model = Stock()
    states = oracle.all_states(model).tolist()
    trained = [learner(gym.make(ID, model=model), seed=0).learn(600) for learner in RIVALS]
    for agent in trained:
        agent.save(tmp_path / agent.name)
    answers = f"[agents.load(path).probabilities({states}).tolist() for path in sys.argv[1:]]"
    program = f"import agents, sys; print({answers})"
    command = [sys.executable, "-c", program, *(agent.name for agent in trained)]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert printed == f"{[agent.probabilities(states).tolist() for agent in trained]}\n"


def test_a_saved_agent_learns_on_with_other_chances(tmp_path):
    agents.QLearning(gym.make(ID, model=SMALL)).save(tmp_path / "agent.npz")
    other = Harvesting(p=0.5, capacity=2, v_max=12)
    assert agents.load(tmp_path / "agent.npz", gym.make(ID, model=other)).learn(10).network == other


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (Harvesting(capacity=3, v_max=12), r"\[12, 2\].*but env has Harvesting.*\[12, 3\]"),
        (Renamed(capacity=2, v_max=12), "'send'.*but env has Renamed.*'sample'"),
        (Stock(), "but env has Stock"),
    ],
)
def test_a_saved_agent_is_refused_on_a_model_with_other_spaces_or_names(other, message, tmp_path):
    agents.QLearning(gym.make(ID, model=SMALL)).save(tmp_path / "agent.npz")
    with pytest.raises(ValueError, match=f"was trained with Harvesting.*{message}"):
        agents.load(tmp_path / "agent.npz", gym.make(ID, model=other))
    with pytest.raises(ValueError, match="the policy was built for"):
        oracle.evaluate(other, agents.load(tmp_path / "agent.npz"))


@pytest.mark.slow
def test_an_agent_of_a_network_is_scored_on_a_larger_one_through_wrappers_that_translate():
    def pair_of_three(env):
        seen = TransformObservation(env, lambda ages: ages[:3], pair.observation_space)
        return TransformAction(seen, lambda action: action + (action == 3), pair.action_space)

    def by_hand(states):
        return np.array([0, 1, 2, 4])[agent.predict(states[:, :3], deterministic=True)[0]]

    pair = gym.make("GossipVAoI-v0", v_max=4)
    three = Network(receivers=3, v_max=4)
    agent = agents.QLearning(pair)
    expected = oracle.evaluate(three, by_hand).average_cost
    assert oracle.evaluate(three, agent, env=pair_of_three).average_cost == expected


@pytest.mark.parametrize(
    "damage",
    [
        {"ranges": []},
        {"ranges": [[1, 13, 0], [0, 3, 1]]},
        {"actions": 0},
        {"variable_names": [1, 2]},
        {"capped": [2]},
        {"thresholds": [[2, 0]]},
        {"masked": "no"},
        {"step": "print"},
    ],
    ids=str,
)
def test_a_damaged_description_of_the_model_is_refused(damage, tmp_path):
    path = tmp_path / "agent.npz"
    agents.QLearning(gym.make(ID, model=SMALL)).save(path)
    arrays = dict(np.load(path))
    header = json.loads(str(arrays["header"]))
    header["model"] |= damage
    np.savez(path, **arrays | {"header": json.dumps(header)})
    with pytest.raises(ValueError, match="is a damaged agent file"):
        agents.load(path)
