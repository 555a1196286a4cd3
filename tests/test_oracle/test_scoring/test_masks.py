"""Action masks are honoured, wherever they come from."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.vec_env import DummyVecEnv

from gossip_env import GossipEnv
from gossip_env.sb3 import SB3VecEnv
from tests.test_oracle.test_scoring.wrapped import NETWORK, STATES, by_hand, cost, make, opinionated

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


class Tracker(gym.ObservationWrapper):
    def observation(self, observation):
        self.state = observation
        return observation


def allowed(states):
    return np.column_stack([np.ones(len(states)), states[:, 1:] > states[:, :1], np.ones(len(states))]) > 0


class MaskedEnv(GossipEnv):
    def reset(self, **options):
        self.state, info = super().reset(**options)
        return self.state, info

    def step(self, action):
        assert self.action_masks()[action]
        self.state, *rest = super().step(action)
        return self.state, *rest

    def action_masks(self):
        return allowed(self.state[None])[0]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["argument", "closure", "subclass", "sync"])
def test_action_masks_are_honoured(form, tmp_path, monkeypatch):
    monkeypatch.setattr("oracle.scoring.tabulation.LONGEST_EPISODE", 1_000)
    tracker = Tracker(make())
    env = {
        "argument": lambda: ActionMasker(tracker, lambda env: allowed(env.state[None])[0]),
        "closure": lambda: ActionMasker(tracker, lambda _: allowed(tracker.state[None])[0]),
        "subclass": lambda: MaskedEnv(network=NETWORK),
        "sync": lambda: SB3VecEnv(gym.vector.SyncVectorEnv([lambda: MaskedEnv(network=NETWORK)] * 2)),
    }[form]()
    model = opinionated(MaskablePPO, env)
    assert cost(model) == by_hand(model, np.array, action_masks=allowed(STATES)) != by_hand(model, np.array)
    chances = (
        model.policy.get_distribution(torch.tensor(STATES), allowed(STATES))
        .distribution.probs.detach()
        .numpy()
    )
    number = {tuple(state): row for row, state in enumerate(STATES.tolist())}
    assert cost(model, deterministic=False) == pytest.approx(
        cost(lambda s: chances[[number[tuple(x)] for x in s.tolist()]])
    )
    model.save(tmp_path / "model.zip")
    for policy in (
        MaskablePPO.load(tmp_path / "model.zip"),
        lambda s: model.predict(s, deterministic=True)[0],
    ):
        with pytest.raises(ValueError, match="action masks"):
            cost(policy)
    with pytest.raises(ValueError, match="action masks, and is given none"):
        cost(MaskablePPO.load(tmp_path / "model.zip"), env=Tracker)


class Told(Tracker):
    """Gives the masks in `info`, as Gymnasium's Taxi does."""

    def reset(self, **options):
        return super().reset(**options)[0], {"action_mask": allowed(self.state[None])[0]}

    def step(self, action):
        *step, info = super().step(action)
        return *step, {**info, "action_mask": allowed(self.state[None])[0]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "lanes",
    [
        lambda makers: makers[0](),
        DummyVecEnv,
        *(
            lambda makers, mode=mode: SB3VecEnv(gym.vector.SyncVectorEnv(makers, autoreset_mode=mode))
            for mode in gym.vector.AutoresetMode
        ),
        lambda makers: wrappers.vector.DictInfoToList(gym.vector.SyncVectorEnv(makers)),
    ],
)
def test_masks_in_the_info_are_honoured(lanes):
    def eager(states, mask=None):
        return np.where(states[:, 0] >= 2, 3, (mask * [0.5, 1, 1, 0]).argmax(axis=1))

    assert cost(eager, env=lanes([lambda: Told(make(max_episode_steps=9))] * 2)) == cost(
        lambda s: eager(s, allowed(s))
    )


def test_a_policy_that_breaks_masks_which_it_is_not_given_earns_a_warning():
    with pytest.warns(UserWarning, match="masks forbid.*action_masks"):
        cost(lambda states, legal=None: 1 + 0 * states[:, 0], env=Told)
