"""A small network, a rule with a known cost, and models to score behind wrappers."""

import gymnasium as gym
import numpy as np
from gymnasium import spaces, wrappers

import oracle
from gossip_env import Network

ID = "GossipVAoI-v0"
NETWORK = Network(v_max=6)
STATES = oracle.all_states(NETWORK)
BOX = spaces.Box(0, 6, (3,))
BRIEF = {"steps": 4_000, "lanes": 8, "warm_up": 50, "confidence": 0.9999}


def make(**options):
    return gym.make(ID, network=NETWORK, **options)


def as_box(env):
    return wrappers.TransformObservation(env, lambda state: state.astype(np.float32), BOX)


def lags(states):
    return np.concatenate([states[..., :1], states[..., 1:] - states[..., :1]], axis=-1)


def rule(states):
    v_tx, v_1, v_2 = np.rint(states).T
    return np.where(v_tx >= 2, 3, np.where(v_1 - v_tx >= 2, 1, np.where(v_2 - v_tx >= 1, 2, 0)))


def cost(policy, **options):
    return oracle.evaluate(NETWORK, policy, **options).average_cost


TRUE_COST = cost(rule)


def opinionated(algorithm, env, policy="MlpPolicy", **options):
    """A briefly trained model, with weights so large that its actions depend on what it is shown."""
    import torch

    model = algorithm(policy, env, seed=0, n_steps=64, batch_size=64, n_epochs=1, **options).learn(64)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.normal_(0, 0.7, generator=torch.Generator().manual_seed(weights.numel()))
    return model


def by_hand(model, show, **options):
    """The cost of the model's table, made without the oracle's help."""
    table = dict(
        zip(
            map(tuple, STATES.tolist()),
            model.predict(show(STATES), deterministic=True, **options)[0],
            strict=True,
        )
    )
    assert len(set(table.values())) > 1
    return cost(lambda states: np.array([table[tuple(state)] for state in states.tolist()]))
