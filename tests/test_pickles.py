"""What users pickled with a release opens whole. Never regenerate these samples."""

import importlib
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import oracle
from gossip_env import GossipEnv, Network, SharedChannels
from gossip_env.models import Fading, Harvesting

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

SAMPLES = Path(__file__).parent / "data" / "pickles-0.2.0"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
LIMITED = SAMPLES.with_name("pickles-0.3.0")
LIMITED_EXPECTED = json.loads((LIMITED / "expected.json").read_text())
MODELS = SAMPLES.with_name("pickles-0.4.0")
MODELS_EXPECTED = json.loads((MODELS / "expected.json").read_text())
CLASS_LINES = SAMPLES.with_name("pickled-classes.txt").read_text().splitlines()
OLD_NAMES = [(module, names) for module, *names in map(str.split, CLASS_LINES) if module != "#"]
NETWORK = Network(
    alpha=0.3,
    p=(0.9, 0.5, 0.7, 0.6),
    v_max=4,
    topology=[(0, 1), (1, 2), (2, 0), (2, 3)],
    weights=(1, 2, 1, 3),
    penalty="square",
)
MODEL = Harvesting(capacity=1, v_max=4)
CHANNELS = SharedChannels([Fading(c_tx=0, v_max=4), MODEL], channels=1)


def opened(name, samples=SAMPLES):
    return pickle.loads((samples / f"{name}.pkl").read_bytes())


@pytest.mark.parametrize(("module_name", "names"), OLD_NAMES)
def test_each_class_that_a_release_pickled_is_found_by_its_old_name(module_name, names):
    module = importlib.import_module(module_name)
    for name in names:
        assert isinstance(getattr(module, name), type), name


def test_a_network_is_the_one_that_was_pickled():
    assert opened("network") == NETWORK
    assert hash(opened("network")) == hash(NETWORK)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED["steps"])
def test_an_environment_goes_on_with_its_episode_as_it_did_in_that_release(name):
    env = opened(name)
    assert env.unwrapped.network == NETWORK
    for action, (shown, reward, regret) in zip((0, 5, 3, 0, 4, 0), EXPECTED["steps"][name], strict=True):
        step = env.step(np.full(env.num_envs, action) if "vector" in name else action)
        assert step[0].tolist() == shown
        np.testing.assert_allclose(
            [step[1], step[4].get("regret", 0 * step[1])], [reward, regret + 0 * step[1]]
        )


def test_an_environment_still_renders():
    assert opened("env").render().endswith("last action: transmit to RX2")


@pytest.mark.parametrize("name", EXPECTED["costs"])
def test_a_solution_or_a_plan_costs_what_it_did(name):
    cost = oracle.evaluate(Network(v_max=3), opened(name)).average_cost
    assert cost == pytest.approx(EXPECTED["costs"][name], rel=1e-12)


@pytest.mark.parametrize("name", LIMITED_EXPECTED["steps"])
def test_an_environment_keeps_its_names_its_records_and_its_beliefs(name):
    env = opened(name, LIMITED)
    assert env.unwrapped.network.names == ("gate", "yard", "roof")
    for action, shown in zip((0, 4, 3, 0, 1, 0), LIMITED_EXPECTED["steps"][name], strict=True):
        np.testing.assert_allclose(env.step(np.full(2, action) if "vector" in name else action)[0], shown)


@pytest.mark.slow
@pytest.mark.parametrize("name", LIMITED_EXPECTED["actions"])
def test_a_policy_on_beliefs_acts_as_it_did(name):
    policy = opened(name, LIMITED)
    env = GossipEnv(network=policy.network)
    observation = env.reset(seed=0)[0]
    memory = None
    for expected in LIMITED_EXPECTED["actions"][name]:
        action, memory = policy.predict(observation, memory)
        assert action == expected
        observation = env.step(action)[0]


def test_a_model_and_shared_channels_are_those_that_were_pickled():
    assert opened("model", MODELS) == MODEL
    assert opened("channels", MODELS) == CHANNELS


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS_EXPECTED["steps"])
def test_a_models_environment_goes_on_with_its_episode(name):
    env = opened(name, MODELS)
    for action, expected_observation, expected_reward in MODELS_EXPECTED["steps"][name]:
        observation, reward, *_ = env.step(np.asarray(action))
        assert observation.tolist() == expected_observation
        np.testing.assert_allclose(reward, expected_reward)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS_EXPECTED["costs"])
def test_a_models_solution_or_plan_costs_what_it_did(name):
    model = CHANNELS if name.startswith("channels") else MODEL
    cost = oracle.evaluate(model, opened(name, MODELS)).average_cost
    assert cost == pytest.approx(MODELS_EXPECTED["costs"][name], rel=1e-12)
