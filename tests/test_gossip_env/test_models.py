"""A model's `step` is checked, and its environments follow it."""

import pickle
import random
import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import SyncVectorEnv
from hypothesis import given
from scipy.stats import chisquare

import oracle
from gossip_env import MODELS, Model, Network
from gossip_env.models import BatteryGossip, Harvesting
from tests.random_models import tabular_models

ID = "FreshnessModel-v0"


def test_a_network_with_full_feedback_is_a_model():
    network = Network(v_max=4)
    assert isinstance(network, Model)
    assert network.variables == {"v_tx": range(5), "v_1": range(5), "v_2": range(5)}
    assert network.actions == ("idle", "transmit_1", "transmit_2", "sample")
    with pytest.raises(ValueError, match="needs feedback='full'"):
        gym.make(ID, model=BatteryGossip(Network(feedback="none")))


@pytest.mark.parametrize("name", MODELS)
def test_a_shipped_models_environment_passes_gymnasiums_check(name):
    env = gym.make(ID, model=name).unwrapped
    check_env(env)
    assert env.model is MODELS[name]


def sampled_slots(model, state, action, kind):
    """Each next state and cost, 2,000 times."""
    if kind == "single":
        env = gym.make(ID, model=model)
        env.reset(seed=0)
        slots = []
        for _ in range(2_000):
            env.reset(options={"state": state})
            following, reward, *_ = env.step(action)
            slots.append((int(following[0]), -reward))
        return slots
    lanes = gym.make_vec(ID, 2_000, model=model)
    if kind == "without a table":
        lanes._lanes._table = None
    lanes.reset(seed=0, options={"state": state})
    following, rewards, *_ = lanes.step(np.full(2_000, action))
    return list(zip(following[:, 0].tolist(), (-rewards).tolist(), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["single", "vector", "without a table"])
@given(model=tabular_models())
def test_the_environments_sample_the_models_chances_and_costs(kind, model):
    action = len(model.actions) - 1
    played = action if model.masks[model.first, action] else 0
    slots = sampled_slots(model, model.start, action, kind)
    assert all(cost == model.costs[model.first, played, following] for following, cost in set(slots))
    chances = model.chances[model.first, played]
    counts = Counter(following for following, _ in slots)
    possible = np.flatnonzero(chances)
    assert set(counts) <= set(possible.tolist())
    if len(possible) > 1:
        assert chisquare([counts[k] for k in possible], 2_000 * chances[possible]).pvalue > 1e-5


@dataclass(frozen=True)
class Counting(Model):
    """Nothing is random. Action 1 is allowed at odd counts, and takes one off."""

    actions = ("up", "down")
    variables = {"count": range(2, 30)}  # noqa: RUF012

    def allowed(self, state, action):
        return action == 0 or state[0] % 2

    def step(self, state, action, rng):
        return (min(state[0] + (-1 if action else 3), 29),), state[0] + action / 2


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_acts_as_gymnasiums_own_lanes_do(mode):
    ours = gym.make_vec(ID, 3, model=Counting(), max_episode_steps=4, autoreset_mode=mode)
    theirs = SyncVectorEnv(
        [lambda: gym.make(ID, model=Counting(), max_episode_steps=4)] * 3, autoreset_mode=mode
    )
    np.testing.assert_equal(ours.reset(seed=0), theirs.reset(seed=0))
    for actions in np.random.default_rng(0).integers(2, size=(20, 3)):
        *own, own_info = ours.step(actions)
        *other, other_info = theirs.step(actions)
        np.testing.assert_equal(own, other)
        np.testing.assert_equal(own_info["action_mask"], other_info["action_mask"])
        np.testing.assert_equal(list(own_info.get("final_obs", ())), list(other_info.get("final_obs", ())))


@pytest.mark.parametrize("lanes", [None, 4])
def test_a_seed_repeats_and_a_pickle_goes_on_alike(lanes):
    def started():
        env = gym.make_vec(ID, lanes, model="harq") if lanes else gym.make(ID, model="harq")
        env.reset(seed=3)
        return env

    def played(env):
        return [env.step(np.full(lanes, 1) if lanes else 1)[0].tolist() for _ in range(30)]

    first = played(started())
    assert played(pickle.loads(pickle.dumps(started()))) == first
    assert len({str(states) for states in first}) > 1


def test_many_lanes_list_ahead_and_a_mistake_there_waits_for_a_lane(monkeypatch):
    monkeypatch.setattr("gossip_env.models.outcome_table.MANY_LANES", 2)
    lanes = gym.make_vec(ID, 2, model=Counting())
    lanes.reset(seed=0)
    monkeypatch.setattr(Counting, "step", None)  # All is listed by now.
    assert [lanes.step([0, 0])[0][0, 0] for _ in range(10)] == [*range(5, 30, 3), 29]

    lanes = gym.make_vec(ID, 2, model=Faulty("range"))
    lanes.reset(seed=0)
    lanes.step([0, 0])
    with pytest.raises(ValueError, match=r"in state \(age=2\)"):
        lanes.step([0, 0])


def test_a_model_that_is_too_large_for_a_table_still_has_a_vector_environment():
    model = BatteryGossip(Network(receivers=20, topology="ring"))
    lanes = gym.make_vec(ID, 2, model=model)
    lanes.reset(seed=0)
    states = [lanes.step([0, 0])[0] for _ in range(20)][-1]
    assert states.shape == (2, 22)
    assert (states[:, -1] > 0).all()


@dataclass(frozen=True)
class Faulty(Model):
    mistake: str
    memory: Any = field(default_factory=list)
    generator: Any = field(default_factory=lambda: np.random.default_rng(0))

    actions = ("idle", "send")
    variables = {"age": range(4)}  # noqa: RUF012

    def step(self, state, action, rng):
        (age,) = state
        if age < 2 or action == 0 or not rng.bernoulli(0.5):
            return (min(age + 1, 3),), age
        match self.mistake:
            case "range":
                return (age + 2,), age
            case "fraction":
                return (age / 4,), age
            case "form":
                return 0, age
            case "cost":
                return (0,), float("nan")
            case "text":
                return (0,), "1"
            case "sum":
                return (rng.categorical([0.5, 0.4]),), age
            case "chance":
                return (rng.bernoulli(1.5),), age
            case "error":
                return (age // 0,), age
            case "endless":
                while rng.bernoulli(0.5):
                    age = 0
            case "global":
                age = random.randint(0, 0 + 1) * 0
            case "generator":
                return (0,), self.generator.random()
            case "memory":
                self.memory.append(age)
                return (0,), len(self.memory)
        return (0,), age


@pytest.mark.parametrize(
    ("mistake", "cause", "line"),
    [
        ("range", "age must be a whole number in range(0, 4), got 4", "return (age + 2,), age"),
        ("fraction", "age must be a whole number in range(0, 4), got 0.5", "return (age / 4,), age"),
        ("form", "a state must be a tuple of (age), got 0", "return 0, age"),
        ("cost", "the cost must be a finite number, got nan", 'float("nan")'),
        ("text", "the cost must be a finite number, got '1'", 'return (0,), "1"'),
        ("sum", "add up to 0.9, and not to 1", "rng.categorical([0.5, 0.4])"),
        ("chance", "a chance must be a number from 0 to 1, got 1.5", "rng.bernoulli(1.5)"),
        ("error", "it raised ZeroDivisionError", "age // 0"),
        ("endless", "draws without end", "while rng.bernoulli(0.5):"),
        ("global", "it uses a global random generator", "random.randint"),
        ("generator", "All randomness must come from rng", "self.generator.random()"),
        ("memory", "all memory from the state", "len(self.memory)"),
    ],
)
def test_a_mistake_is_named_with_its_state_action_draws_and_line(mistake, cause, line):
    with pytest.raises(ValueError, match=re.escape(cause)) as refusal:
        oracle.solve(Faulty(mistake))
    message, code = str(refusal.value).split("\n")
    assert re.match(r"Faulty\.step, in state \(age=[23]\) with action 1 \(send\): after ", message)
    assert "bernoulli(0.5) → True" in message
    assert code.startswith("  test_models.py, line ")
    assert line in code


@pytest.mark.parametrize("mistake", ["range", "cost", "generator"])
def test_the_vector_environment_finds_mistakes_too(mistake):
    lanes = gym.make_vec(ID, 2, model=Faulty(mistake))
    with pytest.raises(ValueError, match=r"Faulty\.step, in state \(age=2\)"):
        lanes.reset(seed=0, options={"state": [2]})


def test_a_loop_of_draws_that_ends_by_chance_can_be_played():
    lanes = gym.make_vec(ID, 50, model=Faulty("endless"))
    lanes.reset(seed=0, options={"state": [2]})
    assert set(lanes.step(np.ones(50, dtype=int))[0].ravel().tolist()) == {0, 3}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actions": "send"}, "actions must be a tuple of different names"),
        ({"actions": ()}, "at least one action"),
        ({"variables": {"age": range(-1, 3)}}, r"variables\['age'\] must be a rising range"),
        ({"variables": lambda self: {}}, "variables must be a property"),
        ({"start": (0, 0)}, r"start is no state: age must be a whole number in range\(1, 61\)"),
        ({"capped": "age"}, "capped must be a tuple"),
        ({"capped": ("agee",)}, "agee"),
        ({"allowed": lambda self, state, action: None}, "must return True or False"),
    ],
)
def test_a_declaration_of_the_wrong_form_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        oracle.all_states(type("Mine", (Harvesting,), changes)())


def test_a_class_in_a_models_place_is_named():
    with pytest.raises(TypeError, match=r"give an object of it, as in Harvesting\(\)"):
        oracle.solve(Harvesting)
