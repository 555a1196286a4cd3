"""Asking a policy leaves no trace, and a policy of the wrong form is shown the right one."""

import logging
import pickle
import random
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers

import oracle
from tests.test_oracle.test_scoring.wrapped import NETWORK, TRUE_COST, cost, make, rule

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


@pytest.mark.slow
def test_scoring_changes_no_model_and_no_generator():
    rng = np.random.default_rng(0)

    class Restless:
        def __init__(self):
            self.rng = np.random.default_rng(1)
            self.calls = 0
            self.seen = np.zeros(3)
            self.net = torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.Dropout())

        def predict(self, observation, deterministic=False):
            self.calls += 1
            self.seen += observation.sum(axis=0)
            self.net.eval()
            self.rng.random(), rng.random(), random.random(), np.random.rand(), torch.rand(1)  # noqa: NPY002
            return rule(observation), None

    def everything():
        generators = (
            rng.bit_generator.state,
            random.getstate(),
            np.random.get_state(),  # noqa: NPY002
            torch.get_rng_state().numpy(),
        )
        return pickle.dumps((agent.rng, agent.calls, agent.seen, agent.net[1].training, generators))

    agent = Restless()
    env = wrappers.TransformReward(make(), lambda reward: reward + rng.random())
    before = everything()
    assert cost(agent) == TRUE_COST
    with pytest.warns(UserWarning, match="rewards of TransformReward"):
        oracle.simulate(NETWORK, agent, 100, warm_up=0, env=env)
    assert everything() == before


def network_with(layer):
    torch.manual_seed(0)
    return torch.nn.Sequential(torch.nn.Linear(3, 8), layer, torch.nn.Linear(8, 4), torch.nn.Softmax(1))


def test_batch_statistics_are_refused_by_name_and_left_as_they_were():
    net = network_with(torch.nn.BatchNorm1d(8))
    for score in (oracle.evaluate, oracle.simulate):
        for policy in (net, lambda states: net(torch.tensor(states).float())):
            with pytest.raises(ValueError, match=r"BatchNorm1d is in training mode.*\.eval\(\)"):
                score(NETWORK, policy)
        with pytest.raises(ValueError, match="depends on the other states in the batch"):
            score(NETWORK, lambda states: 3 * (states[:, 0] > states[:, 0].mean()))
    assert net.training is True
    assert net[1].num_batches_tracked == 0
    plain = cost(lambda states: net.eval()(torch.tensor(states).float()).detach().numpy())
    assert cost(net.eval()) == cost(lambda states: net(torch.tensor(states).float())) == plain


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda state: 3 if state[0] >= 2 else 0, r"np\.array\(\[f\(s\) for s in states"),
        (lambda states: torch.nn.Linear(3, 4)(states), r"torch\.as_tensor"),
        (torch.nn.Linear(3, 4), "softmax"),
        (lambda states: (rule(states), None), "pass the model itself"),
        (network_with(torch.nn.Dropout()), "two actions"),
    ],
)
def test_a_policy_of_the_wrong_form_is_shown_the_right_one(policy, message):
    with pytest.raises(ValueError, match=message):
        cost(policy)


SEEN = []


class Sharing(gym.ObservationWrapper):
    steps = 0
    total = np.zeros(3)

    def __init__(self, env):
        super().__init__(env)
        self.parts = {"lock": threading.Lock(), "calls": 0}

    def observation(self, observation):
        with self.parts["lock"]:
            self.parts["calls"] += 1
        Sharing.steps += 1
        Sharing.total += observation
        SEEN.append(observation)
        logging.getLogger("mine").warning("seen")
        return observation


@pytest.mark.slow
def test_what_wrappers_share_or_cannot_copy_stays_as_it_was(caplog):
    assert cost(rule, env=Sharing(make())) == TRUE_COST
    assert Sharing.steps == 0
    assert not Sharing.total.any()
    assert SEEN == []
    assert caplog.records == []


@pytest.mark.slow
def test_a_module_with_a_sparse_buffer_is_scored():
    class Sparse(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.register_buffer("identity", torch.eye(3).to_sparse())

        def forward(self, states):
            return torch.as_tensor(rule(torch.sparse.mm(self.identity, states.T).T.numpy()))

    assert cost(Sparse()) == cost(Sparse(), env=lambda env: Sharing(env)) == TRUE_COST


def test_a_net_whose_weights_are_nan_is_refused():
    net = torch.nn.Linear(3, 4)
    net.weight.data[0] = torch.nan
    with pytest.raises(ValueError, match="Linear has weights that are NaN"):
        cost(lambda states: net(torch.tensor(states).float()).argmax(1))
