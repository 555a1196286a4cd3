"""ThresholdPG and SoftmaxPG on a `Model`."""

import itertools
from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import TransformObservation
from hypothesis import given, settings
from hypothesis import strategies as st

import agents
import oracle
from agents.threshold_pg.model.likely_masks import likely_masks
from gossip_env import Model, Network
from gossip_env.models import BatteryGossip, Fading, Harvesting, HybridARQ
from tests.test_agents.test_models import Stock, masks_of

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

ID = "FreshnessModel-v0"
SMALL = Harvesting(capacity=2, v_max=12)


@dataclass(frozen=True)
class Grid(Model):
    """Any ranges and actions, which change nothing."""

    ranges: tuple
    count: int

    @property
    def actions(self):
        return tuple(f"a{number}" for number in range(self.count))

    @property
    def variables(self):
        return {f"x{number}": values for number, values in enumerate(self.ranges)}

    @property
    def capped(self):
        return tuple(self.variables)[:2]

    def step(self, state, action, rng):
        return state, 0


class FourSensors(Model):
    """Equal sensors on one channel. Serving the oldest is best, at a cost of 4 · 5 / (2 · 0.8) = 12.5."""

    actions = ("idle", "a", "b", "c", "d")
    capped = ("a", "b", "c", "d")
    variables = dict.fromkeys(capped, range(1, 41))
    thresholds = dict(zip(actions[1:], capped, strict=True))  # noqa: RUF012

    def step(self, state, action, rng):
        ages = [min(age + 1, 40) for age in state]
        if action and rng.bernoulli(0.8):
            ages[action - 1] = 1
        return ages, sum(state)


def learned(model, steps, learner=agents.ThresholdPG, **hints):
    return learner(gym.make_vec(ID, 8, model=model), seed=100, **hints).learn(steps)


def grid_of(model):
    return np.array(list(itertools.product(*model.variables.values())))


def greedy(agent, states, masks=None):
    return agent.predict(states, deterministic=True, action_masks=masks)[0]


def with_random_parameters(agent, rng):
    with torch.no_grad():
        for parameter in agent.actor.parameters():
            parameter.copy_(torch.tensor(rng.normal(1, 3, parameter.shape)))
    return agent


@st.composite
def hinted_grids(draw):
    spans = st.tuples(st.integers(0, 3), st.integers(1, 9), st.integers(1, 2))
    ranges = [
        range(low, low + count * step, step)
        for low, count, step in draw(st.lists(spans, min_size=1, max_size=3))
    ]
    model = Grid(tuple(ranges), draw(st.integers(1, 4)))
    actions = draw(st.lists(st.sampled_from(model.actions), min_size=1, unique=True))
    return model, {action: draw(st.sampled_from(list(model.variables))) for action in actions}


@pytest.mark.slow
@settings(max_examples=150, deadline=None)
@given(hinted_grids(), st.integers(0, 2**32))
def test_the_greedy_policy_has_the_hinted_thresholds_whatever_its_parameters(hinted, seed):
    model, hint = hinted
    rng = np.random.default_rng(seed)
    agent = with_random_parameters(agents.ThresholdPG(gym.make(ID, model=model), thresholds=hint), rng)
    states = grid_of(model)
    masks = rng.random((len(states), model.count)) < 0.8
    masks[:, 0] = True
    actions = greedy(agent, states, masks)
    assert masks[np.arange(len(states)), actions].all()

    free = [number for number, name in enumerate(model.actions) if name not in hint]
    is_open = np.ones(len(states), dtype=bool)  # No later action of the hint has taken the state.
    for name, variable in reversed(hint.items()):
        action = model.actions.index(name)
        column = list(model.variables).index(variable)
        counts = is_open & masks[:, action]
        if action == 0:  # It is also the last resort.
            counts &= masks[:, free].any(axis=1)
            is_open &= masks[:, free].any(axis=1)
        taken = np.where(counts, actions == action, np.nan).reshape([len(one) for one in model.ranges])
        direction = agent.threshold_table(name).direction
        for line in np.moveaxis(taken, column, -1).reshape(-1, len(model.ranges[column])):
            assert (direction * np.diff(line[~np.isnan(line)]) >= 0).all()
        is_open &= actions != action


@pytest.mark.slow
@settings(max_examples=50, deadline=None)
@given(hinted_grids(), st.integers(0, 2**32))
def test_the_table_tells_where_the_last_hinted_action_is_taken(hinted, seed):
    model, hint = hinted
    agent = agents.ThresholdPG(gym.make(ID, model=model), thresholds=hint)
    with_random_parameters(agent, np.random.default_rng(seed))
    name, variable, direction, table = agent.threshold_table(list(hint)[-1])
    column = list(model.variables).index(variable)
    states = grid_of(model)
    states = states[(states[:, :2] < states[:, :2].max(axis=0)).all(axis=1)]  # Away from the guard.
    passes = direction * (states[:, column] - table[tuple(np.delete(states, column, axis=1).T)]) >= 0
    taken = greedy(agent, states) == model.actions.index(name)
    assert taken[passes].all()
    assert name == "a0" or not taken[~passes].any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "steps", "most"),
    [
        (Fading(c_tx=9), 30_000, 0.01),
        (HybridARQ(c_tx=7), 30_000, 0.02),
        (Harvesting(harvest=0.3, capacity=4), 50_000, 0.02),
        (BatteryGossip(Network(alpha=0.35, c_tx=0, c_s=0, v_max=14), capacity=3), 50_000, 0.04),
    ],
)
def test_it_comes_near_the_optimum(model, steps, most):
    assert oracle.evaluate(model, learned(model, steps)).gap < most


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "hint"),
    [(agents.SoftmaxPG, None), (agents.ThresholdPG, False), (agents.ThresholdPG, {"idle": "age"})],
)
def test_it_learns_without_the_structure_and_with_a_threshold_for_idling(learner, hint):
    model = Fading(c_tx=9)
    assert oracle.evaluate(model, learned(model, 30_000, learner, thresholds=hint)).gap < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("model", [Stock(), Stock(lowest=10**10, unit=1e-6), Stock(unit=1e6, offset=1e10)])
def test_it_finds_a_downward_threshold_in_any_units(model):
    agent = learned(model, 10_000, thresholds={"top up": "level"})
    states = grid_of(model)
    assert agent.threshold_table("top up").direction == -1
    best = oracle.solve(Stock()).policy(grid_of(Stock()))
    np.testing.assert_array_equal(greedy(agent, states, masks_of(model, states)), best)


@pytest.mark.slow
def test_with_several_ages_it_neglects_none():
    agent = learned(FourSensors(), 5_000)
    envs = gym.make_vec(ID, 100, model=FourSensors())
    states, _ = envs.reset(seed=0)
    for _ in range(100):
        states, rewards, *_ = envs.step(greedy(agent, states))
    assert -rewards.mean() < 15


@pytest.mark.slow
def test_without_masks_it_goes_by_those_that_it_has_seen():
    model = HybridARQ()
    agent = learned(model, 3_000)
    states = grid_of(model)
    np.testing.assert_array_equal(greedy(agent, states), greedy(agent, states, masks_of(model, states)))
    np.testing.assert_array_equal(np.isnan(agent.threshold_table("again").table), [True, False, False, False])


def test_a_mask_that_two_variables_decide_carries_over_to_new_values_of_a_third():
    seen = np.array(list(itertools.product(range(5), range(2), range(2))))
    masks = np.column_stack([np.ones(len(seen), dtype=bool), seen[:, 1] != seen[:, 2]])
    likely = likely_masks(np.array([[9, 0, 0], [9, 0, 1], [9, 1, 1]]), seen, masks)
    assert likely[:, 1].tolist() == [False, True, False]


@pytest.mark.parametrize("learner", [agents.ThresholdPG, agents.SoftmaxPG])
@pytest.mark.parametrize("mask", [[1, 1, 0], [0, 1, 1], [0, 0, 1], [1, 0, 0]])
def test_probabilities_keep_to_the_masks(learner, mask):
    chances = learner(gym.make(ID, model="harq")).probabilities([5, 1], mask)[0]
    np.testing.assert_array_equal(chances > 0, mask)
    assert chances.sum() == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("learner", [agents.ThresholdPG, agents.SoftmaxPG])
def test_a_seed_repeats_and_a_saved_agent_keeps_its_hint_and_learns_on(learner, tmp_path):
    model = HybridARQ(v_max=20)
    states = grid_of(model)
    agent, twin = (learned(model, 1_000, learner, thresholds={"again": "tries"}) for _ in range(2))
    np.testing.assert_array_equal(agent.probabilities(states), twin.probabilities(states))
    agent.save(tmp_path / "agent.npz")
    loaded = agents.load(tmp_path / "agent.npz", gym.make(ID, model=model))
    np.testing.assert_equal(loaded._arrays(), agent._arrays())
    np.testing.assert_array_equal(loaded.probabilities(states), agent.probabilities(states))
    assert (loaded.learn(400).probabilities(states) != agent.probabilities(states)).any()


@pytest.mark.slow
def test_it_needs_nothing_but_the_environments_answers():
    class Opaque(gym.Env):
        def __init__(self):
            inner = gym.make(ID, model=Fading(c_tx=9))
            self.observation_space, self.action_space = inner.observation_space, inner.action_space
            self.reset = lambda **how: inner.reset(**how)
            self.step = lambda action: inner.step(action)

    agent = agents.ThresholdPG(Opaque(), seed=100, thresholds={1: 0}).learn(30_000)
    assert agent.network is None
    assert agent.threshold_table(1).table[1] == oracle.find_structure(Fading(c_tx=9)).table("send", "age")[1]


def test_the_guard_acts_at_the_cap_until_play_shows_that_idling_there_pays():
    model = Fading(c_tx=100, v_max=3)
    agent = agents.ThresholdPG(gym.make(ID, model=model), seed=100, thresholds=False)
    assert greedy(agent, [[2, 1], [3, 1]]).tolist() == [0, 1]
    assert greedy(agent.learn(500), [[2, 1], [3, 1]]).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("hint", "error", "message"),
    [
        ({"sned": "age"}, ValueError, "unknown action in thresholds 'sned'. Did you mean 'send'"),
        ({"send": "aoi"}, ValueError, "unknown variable in thresholds 'aoi'.*Known: age, battery"),
        ({2: 0}, ValueError, "action in thresholds must be"),
        ({"send": "age", 1: "battery"}, ValueError, "each action once"),
        ({"send": ["age", "battery"]}, TypeError, "to one variable"),
        ({("send", "age"): 1}, TypeError, "to one variable"),
        ("age", TypeError, "thresholds must map"),
        (True, TypeError, "thresholds must map"),
    ],
)
def test_a_bad_hint_is_refused(hint, error, message):
    with pytest.raises(error, match=message):
        agents.ThresholdPG(gym.make(ID, model=SMALL), thresholds=hint)


def test_names_are_refused_behind_a_wrapper_that_changes_the_states():
    clipped = TransformObservation(gym.make(ID, model=SMALL), lambda state: np.minimum(state, 9), None)
    with pytest.raises(ValueError, match="must be a number from 0 to 1"):
        agents.ThresholdPG(clipped, thresholds={"send": "age"})


def test_what_is_for_a_network_and_what_is_for_a_model_name_each_other():
    on_model = agents.ThresholdPG(gym.make(ID, model=SMALL))
    with pytest.raises(TypeError, match="use threshold_table"):
        on_model.thresholds()
    with pytest.raises(ValueError, match=r"which has \['send'\]; got 'idle'"):
        on_model.threshold_table("idle")
    with pytest.raises(TypeError, match="use thresholds"):
        agents.ThresholdPG(gym.make("GossipVAoI-v0")).threshold_table("sample")
    with pytest.raises(ValueError, match="hint about a Model"):
        agents.ThresholdPG(gym.make("GossipVAoI-v0"), thresholds={"sample": "v_tx"})
