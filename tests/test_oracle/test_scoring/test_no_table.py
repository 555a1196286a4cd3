"""What is no function of the state gets no exact score, and a true simulated one."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack

import gossip_env
import oracle
from gossip_env import Network
from tests.test_oracle.test_scoring.wrapped import (
    BRIEF,
    ID,
    NETWORK,
    TRUE_COST,
    as_box,
    cost,
    make,
    opinionated,
    rule,
)

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")


@pytest.mark.slow
def test_what_is_no_function_of_the_state_is_simulated_through_its_wrappers():
    """Acting on the state of two slots ago is a policy with a memory, which has an exact cost too."""
    network = Network(v_max=3)
    states = oracle.all_states(network)
    number = {tuple(state): row for row, state in enumerate(states.tolist())}

    class Late:
        memory_size = len(states)

        def act(self, now, memory):
            return rule(states[memory])

        def next_memory(self, now, memory, actions):
            return np.array([number[tuple(state)] for state in now.tolist()])

    true = oracle.evaluate(network, Late()).average_cost
    env = gym.make(ID, network=network)
    stacks = wrappers.FrameStackObservation(env, 2), VecFrameStack(DummyVecEnv([lambda: as_box(env)]), 2)
    for stack in stacks:

        def policy(frames):
            return rule(frames.reshape(-1, 2, 3)[:, 0])

        with pytest.raises(ValueError, match=r"more than one way.*oracle\.simulate"):
            oracle.evaluate(network, policy, env=stack)
        low, high = oracle.simulate(network, policy, env=stack, **BRIEF).interval
        assert oracle.evaluate(network, rule).average_cost < low < true < high


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the rewards of Twice are no rising")
def test_a_repeated_action_costs_each_of_its_slots():
    class Repeating:
        memory_size = 5

        def act(self, states, memory):
            return np.where(memory == 0, rule(states), memory - 1)

        def next_memory(self, states, memory, actions):
            return np.where(memory == 0, actions + 1, 0)

    with pytest.raises(ValueError, match="exactly one slot"):
        cost(rule, env=Twice(make()))
    low, high = oracle.simulate(NETWORK, rule, env=Twice(make()), **BRIEF).interval
    assert TRUE_COST < low < cost(Repeating()) < high


class OwnStatistics(gym.ObservationWrapper):
    """A normaliser that no library knows, and whose mean barely moves any more."""

    mean = 0.0
    count = 10**6

    def observation(self, observation):
        self.count += 1
        self.mean = self.mean + (observation - self.mean) / self.count
        return observation - self.mean


class LateChange(gym.ActionWrapper):
    """From the 900th step of an episode on, it only idles."""

    def reset(self, **options):
        self.steps = 0
        return self.env.reset(**options)

    def action(self, action):
        self.steps += 1
        return action * (self.steps < 900)


class RareOutage(gym.ActionWrapper):
    """In one episode of 200, it only idles."""

    def reset(self, **options):
        outcome = self.env.reset(**options)
        self.is_down = self.np_random.random() < 0.005
        return outcome

    def action(self, action):
        return 0 if self.is_down else action


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        OwnStatistics,
        RareOutage,
        LateChange,
        lambda env: wrappers.StickyAction(env, 0.0005),
        lambda env: wrappers.DelayObservation(env, 1),
        lambda env: wrappers.TransformObservation(env, lambda s: s + np.random.random(3) / 9, None),  # noqa: NPY002
    ],
)
def test_no_score_is_exact_behind_a_wrapper_with_a_past_or_with_chance(wrap):
    with pytest.raises(ValueError, match=r"oracle\.simulate"):
        cost(rule, env=wrap(make()))


def test_a_policy_that_plays_otherwise_than_it_answers_has_no_exact_score():
    with pytest.raises(ValueError, match="when the policy plays"):
        cost(lambda states: rule(states) * (len(states) > 8))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the cost is still drifting")
def test_dqn_explores_by_its_probabilities_and_its_coin_is_never_scored_exactly():
    model = DQN("MlpPolicy", make(), seed=0)
    model.exploration_rate = 0.3
    true = cost(lambda states: 0.7 * np.eye(4)[model.predict(states, deterministic=True)[0]] + 0.3 / 4)
    assert cost(model, deterministic=False) == pytest.approx(true)
    for policy in (model, lambda states: model.predict(states)[0]):
        runs = [
            oracle.simulate(NETWORK, policy, 3_200, lanes=32, warm_up=50, seed=seed % 20, deterministic=False)
            for seed in range(21)
        ]
        assert runs[0] == runs.pop()
        assert sum(run.interval[0] <= true <= run.interval[1] for run in runs) >= 16
    model.exploration_rate = 0.01
    for _ in range(2):
        with pytest.raises(ValueError, match="two actions"):
            cost(lambda states: model.predict(states)[0])


@pytest.mark.slow
def test_a_recurrent_model_is_simulated_with_its_hidden_state():
    env = gossip_env.ScaledObservation(make(max_episode_steps=-1))
    model = opinionated(RecurrentPPO, env, "MlpLstmPolicy", policy_kwargs={"lstm_hidden_size": 4})
    with pytest.raises(ValueError, match="recurrent"):
        cost(model)
    lanes = gossip_env.VectorScaledObservation(gym.make_vec(ID, 200, network=NETWORK))
    (shown, _) = lanes.reset(seed=5)
    hidden = None
    rewards = []
    for _ in range(300):
        actions, hidden = model.predict(shown, hidden, deterministic=True)
        shown, reward, *_ = lanes.step(actions)
        rewards.append(reward)
    assert oracle.simulate(NETWORK, model, **BRIEF).average_cost == pytest.approx(
        -np.mean(rewards[50:]), rel=0.03
    )


def test_a_change_late_in_a_long_episode_is_noticed():
    class Later(LateChange):
        def action(self, action):
            self.steps += 1
            return action * (self.steps < 2_500)

    with pytest.raises(ValueError, match=r"oracle\.simulate"):
        cost(rule, env=Later(make(max_episode_steps=3_000)))


def test_a_few_episodes_of_many_kinds_earn_a_warning():
    with pytest.warns(UserWarning, match="8 episodes may miss some kinds"):
        oracle.simulate(NETWORK, rule, env=RareOutage, **BRIEF)
