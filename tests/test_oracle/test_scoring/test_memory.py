"""A memory that a policy returns is handed back, and no probe leaves anything in a policy."""

import shutil
import subprocess
import sys
import warnings

import cloudpickle
import numpy as np
import pytest
import torch

import oracle
from gossip_env import SCENARIOS
from oracle.errors import Caveat
from tests.test_oracle.test_scoring.wrapped import NETWORK, TRUE_COST, cost, rule

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

BLIND = SCENARIOS["default-none"]
LANES = 32


@pytest.fixture(autouse=True)
def no_other_warnings():
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", oracle.CapWarning)


def in_turn(observations, slots):
    """Send each new version to one receiver and then to the other. `slots` counts from the last sample."""
    slots = np.zeros(len(observations), dtype=int) if slots is None else slots
    actions = np.select([slots == 1, observations[:, 0] > 0, slots == 0], [2, 3, 1], default=0)
    return actions, np.where(actions == 3, 0, slots + 1)


def simulated(policy):
    return oracle.simulate(BLIND, policy, 16_000, lanes=LANES, warm_up=100, regret=False).average_cost


def with_predict(function):
    return type("Policy", (), {"predict": staticmethod(function)})()


@pytest.fixture(scope="module")
def true_cost():
    return simulated(with_predict(lambda shown, state, episode_start, deterministic: in_turn(shown, state)))


def test_sending_in_turn_costs_what_the_manual_says(true_cost):
    assert true_cost == pytest.approx(5.05, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "predict",
    [
        lambda o, lstm_states=None, episode_starts=None, deterministic=True: in_turn(o, lstm_states),
        lambda o, episode_starts=None, lstm_states=None, deterministic=True: in_turn(o, lstm_states),
        lambda o, hidden=None, temperature=1.0, deterministic=True: in_turn(o, hidden),
        lambda o, hidden: in_turn(o, hidden),
        lambda o, hidden=None, **_: in_turn(o, hidden),
        lambda o, rng=None, **keywords: in_turn(o, keywords["state"]),
        lambda o, state=None, episode_start=None, deterministic=True: in_turn(
            o, np.where(episode_start[:], 0, 0 if state is None else state)
        ),
    ],
)
def test_a_memory_is_handed_back_whatever_its_argument_is_called(predict, true_cost):
    assert simulated(with_predict(predict)) == true_cost


@pytest.mark.parametrize(
    "predict",
    [
        lambda o, hidden=None, dones=None, deterministic=True: in_turn(o, hidden),
        lambda o, slots=0, deterministic=True: in_turn(o, slots + 0 * o[:, 0]),
        lambda o, **keywords: in_turn(o, keywords.get("hidden")),
        lambda o, *others, deterministic=True: in_turn(o, others[0] if others else None),
    ],
)
def test_a_memory_without_one_clear_way_back_is_refused(predict):
    with pytest.raises(ValueError, match="by which argument to hand that back"):
        simulated(with_predict(predict))


def test_a_second_value_that_no_argument_could_take_earns_a_warning():
    with pytest.warns(UserWarning, match="no argument to take that back"):
        simulated(with_predict(lambda o, deterministic=True: in_turn(o, None)))
    assert cost(with_predict(lambda o, deterministic=True: (rule(o), {}))) == TRUE_COST


def test_a_memory_that_is_returned_only_later_gives_no_exact_score():
    def predict(states, state=None, episode_start=None, deterministic=True):
        return rule(states), None if episode_start.all() else states

    with pytest.raises(ValueError, match="recurrent"):
        cost(with_predict(predict))


@pytest.mark.slow
def test_a_gru_keeps_its_hidden_state():
    warnings.simplefilter("ignore", Caveat)  # An untrained net may neglect a receiver.
    torch.manual_seed(1)
    cell = torch.nn.GRUCell(3, 4).requires_grad_(False)

    def forward(observations, hidden):
        hidden = cell(torch.as_tensor(observations).float() - 2, hidden)
        return hidden.argmax(1).numpy(), hidden

    by_state = simulated(with_predict(lambda o, state=None, deterministic=True: forward(o, state)))
    assert simulated(with_predict(lambda o, hidden=None, deterministic=True: forward(o, hidden))) == by_state
    assert simulated(lambda o: forward(o, None)[0]) != by_state


class OnSelf:
    def __init__(self, slots=None):
        self.slots = slots

    def __call__(self, observations):
        actions, self.slots = in_turn(observations, self.slots)
        return actions


def in_a_closure():
    slots = None

    def policy(observations):
        nonlocal slots
        actions, slots = in_turn(observations, slots)
        return actions

    return policy


def on_the_function():
    def policy(observations):
        actions, policy.slots = in_turn(observations, policy.slots)
        return actions

    policy.slots = None
    return policy


@pytest.mark.slow
@pytest.mark.parametrize(
    "build", [OnSelf, lambda: OnSelf(np.zeros(LANES, dtype=int)), in_a_closure, on_the_function]
)
def test_a_memory_that_the_policy_keeps_is_sized_by_play_and_by_no_probe(build, true_cost):
    assert simulated(build()) == true_cost


@pytest.mark.parametrize("build", [OnSelf, in_a_closure])
def test_a_memory_that_the_policy_keeps_gives_no_exact_score(build):
    with pytest.raises(ValueError, match=r"no exact score.*oracle\.simulate"):
        cost(build())


def idle_at_first(states, steps):
    steps = np.zeros(len(states)) if steps is None else steps
    return rule(states) * (steps >= 200), steps + 1


def test_a_memory_that_makes_each_episode_dearer_than_the_long_run_earns_a_warning():
    policy = with_predict(lambda states, state=None, deterministic=True: idle_at_first(states, state))
    with pytest.warns(UserWarning, match=r"each with a new memory and fresh ages, the cost is 6\.[34]"):
        score = oracle.simulate(NETWORK, policy, 8_000, lanes=8, confidence=0.9999)
    assert score.interval[0] < TRUE_COST < score.interval[1]


def test_switching_a_module_out_of_training_is_no_memory():
    class Agent(torch.nn.Module):
        def predict(self, states, deterministic=True):
            self.eval()
            return rule(states), None

    assert oracle.evaluate(NETWORK, Agent()).notes == ()


class Returning(torch.nn.Module):
    def __init__(self, count):
        super().__init__()
        self.count = count

    def forward(self, states):
        return (torch.zeros(len(states), 4),) * self.count


@pytest.mark.parametrize("count", [2, 3])
def test_a_module_that_returns_several_tensors_is_shown_the_adapter(count):
    with pytest.raises(ValueError, match=rf"returned {count} values.*\[0\].*def predict\(self"):
        cost(Returning(count))


def test_a_torchrl_environment_is_shown_the_adapter():
    class TransformedEnv(torch.nn.Module):  # As TorchRL's environments are.
        pass

    with pytest.raises(TypeError, match=r"env is a TransformedEnv.*TensorDict"):
        oracle.evaluate(NETWORK, rule, env=TransformedEnv())


SCRIPT = """
import gymnasium as gym, oracle, outside
from gossip_env import Network
from gossip_env.introspection.parts import is_installed
import mine

print(is_installed(outside), is_installed(mine))
network = Network(v_max=3)
make = lambda: gym.wrappers.TransformAction(gym.make("GossipVAoI-v0", network=network), lambda a: a, None)
env = gym.vector.AsyncVectorEnv([make] * 2, context="fork")
print(abs(oracle.evaluate(network, oracle.solve(network), env=env).gap) < 1e-6)
env.close()
"""


@pytest.mark.slow
def test_libraries_are_known_by_their_installers_record_in_a_folder_of_any_name(tmp_path):
    """As `pip install --target` leaves them."""

    shutil.copytree(cloudpickle.__path__[0], tmp_path / "cloudpickle")
    (tmp_path / "outside.py").touch()
    (tmp_path / "mine.py").touch()
    (tmp_path / "both-1.dist-info").mkdir()
    (tmp_path / "both-1.dist-info" / "RECORD").write_text("cloudpickle/__init__.py,,\noutside.py,,\n")
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout.split() == ["True", "False", "True"], done.stderr
