"""A model's masks reach sb3-contrib's `MaskablePPO`, in training and in scoring."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

import oracle
from gossip_env import ScaledObservation, VectorScaledObservation
from gossip_env.models import HybridARQ
from gossip_env.sb3 import SB3VecEnv

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::oracle.CapWarning"),
    pytest.mark.filterwarnings("ignore:.*render_mode='rgb_array'"),  # `make_vec_env` tries that first.
]

ID = "FreshnessModel-v0"
MODEL = HybridARQ(v_max=12)
SHORT = {"model": MODEL, "max_episode_steps": 7}
STACKS = {
    "single": lambda: gym.make(ID, **SHORT),
    "single, scaled": lambda: ScaledObservation(gym.make(ID, **SHORT), scale=1),
    "make_vec_env": lambda: make_vec_env(ID, 2, env_kwargs=SHORT),
    "make_vec_env, scaled": lambda: make_vec_env(
        ID, 2, env_kwargs=SHORT, wrapper_class=ScaledObservation, wrapper_kwargs={"scale": 1}
    ),
    "make_vec_env, in processes": lambda: make_vec_env(
        ID, 2, env_kwargs=SHORT, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "fork"}
    ),
    "native": lambda: SB3VecEnv(gym.make_vec(ID, 2, **SHORT)),
    "native, one lane": lambda: SB3VecEnv(gym.make_vec(ID, 1, **SHORT)),
    "native, same step": lambda: SB3VecEnv(
        gym.make_vec(ID, 2, autoreset_mode=AutoresetMode.SAME_STEP, **SHORT)
    ),
    "native, scaled": lambda: SB3VecEnv(VectorScaledObservation(gym.make_vec(ID, 2, **SHORT), scale=1)),
    "sync": lambda: SB3VecEnv(gym.make_vec(ID, 2, vectorization_mode="sync", **SHORT)),
}


def eager(env):
    """After one rollout, it is set to send again, or else anew. Without masks it would idle for good."""
    learner = MaskablePPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)
    learner.policy.action_net.bias.data = torch.tensor([0.0, 100.0, 200.0])
    return learner


@pytest.mark.parametrize("stack", STACKS)
def test_it_trains_with_the_masks_of_each_state_and_is_scored_with_them(stack):
    learner = eager(STACKS[stack]())
    played = learner.rollout_buffer
    has_failed = played.observations[:, 1] > 0
    assert 0 < has_failed.mean() < 1
    np.testing.assert_array_equal(played.action_masks[:, 2], has_failed)
    assert (played.actions[~has_failed] != 2).all()

    expected = oracle.evaluate(MODEL, lambda states: 1 + (states[:, 1] > 0)).average_cost
    assert oracle.evaluate(MODEL, learner).average_cost == pytest.approx(expected, rel=1e-9)
    learner.get_env().close()
