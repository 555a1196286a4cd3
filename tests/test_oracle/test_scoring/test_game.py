"""A stack that plays another game than the network's is refused, or its score says so."""

import copy
import re
import warnings
from collections import deque
from dataclasses import dataclass
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from gymnasium.vector import SyncVectorEnv
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecNormalize

import oracle
from gossip_env import SCENARIOS, Network, ScaledReward
from oracle.scoring.best import best_score
from oracle.scoring.counting import Effort
from oracle.scoring.policies.adapting import admit
from tests.test_oracle.test_scoring import games
from tests.test_oracle.test_scoring.games import Battery, Listening, eager, plain_loop
from tests.test_oracle.test_scoring.wrapped import BRIEF, ID, NETWORK, TRUE_COST, as_box, make, rule

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

FREE_ACTIONS = Network(alpha=0.3, c_tx=0, c_s=0, v_max=10)
SCORES = [oracle.evaluate, oracle.diagnose, partial(oracle.simulate, **BRIEF)]


@pytest.fixture(autouse=True)
def no_other_warnings():
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", oracle.CapWarning)


def figure_after(words, note):
    return float(re.search(f"{words} ([0-9.]+)", note)[1])


@pytest.mark.parametrize("score", SCORES)
@pytest.mark.parametrize("wrap", [games.Overhearing, games.WritesTheAges, games.RareFlush])
def test_ages_that_move_as_ours_could_not_are_refused(score, wrap):
    for env in (wrap, wrap(make())):
        with pytest.raises(ValueError, match=r"sets the network's ages within an episode.*another game"):
            score(NETWORK, rule, env=env)


def test_overhearing_is_refused_in_a_subclass_and_in_a_vectors_lanes():
    lanes = SyncVectorEnv([lambda: games.Overhearing(make())] * 2)
    for env in (games.OverhearingSimulator(network=NETWORK), lanes):
        with pytest.raises(ValueError, match="sets the network's ages"):
            oracle.simulate(NETWORK, rule, env=env, **BRIEF)


def test_parameters_that_change_in_play_are_refused():
    with pytest.raises(ValueError, match="changes its simulator's parameters"):
        oracle.evaluate(NETWORK, rule, env=games.Fading)


def test_a_wrapper_that_looks_ahead_in_a_copy_is_refused():
    class Foreseeing(gym.ActionWrapper):
        def action(self, action):
            return action * (copy.deepcopy(self.unwrapped).step(0)[0][0] > 0)

    with pytest.raises(ValueError, match="copies its simulator"):
        oracle.simulate(NETWORK, rule, env=Foreseeing, **BRIEF)


class RandomStart(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"state": [0, self.np_random.integers(4), 2]})


class Continuing(gym.Wrapper):
    """Begins the next episode without telling."""

    def step(self, action):
        state, reward, _, truncated, info = self.env.step(action)
        return self.env.reset()[0] if truncated else state, reward, False, False, info


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [RandomStart, Continuing])
def test_ages_may_be_set_as_an_episode_begins(wrap):
    score = oracle.evaluate(NETWORK, rule, env=wrap)
    assert score.average_cost == TRUE_COST
    assert score.notes == ()


def test_a_wrapper_that_builds_its_environment_anew_is_told_so():
    class Rebuilding(gym.Wrapper):
        def reset(self, **options):
            self.env = make()
            return self.env.reset(**options)

    with pytest.raises(ValueError, match="replaces the environment inside it") as refusal:
        oracle.evaluate(NETWORK, rule, env=Rebuilding)
    assert "a function" not in str(refusal.value)


@pytest.mark.slow
def test_other_rewards_earn_a_warning_with_their_mean():
    network = Network(v_max=14)
    best = oracle.solve(network)
    with pytest.warns(UserWarning, match="rewards of Listening are no rising linear function"):
        score = oracle.evaluate(network, best, env=Listening)
    assert score.average_cost == pytest.approx(4.630, abs=1e-3)
    assert figure_after("a slot costs", score.notes[0]) == pytest.approx(5.552, abs=0.02)
    assert score.notes[0] in repr(score)


class VecBonus(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        states, rewards, *rest = self.venv.step_wait()
        return states, rewards + (states[:, 0] == 0), *rest


class LatePenalty(gym.RewardWrapper):
    steps = 0

    def reward(self, reward):
        self.steps += 1
        return reward - (self.steps > 50_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.TransformReward(env, lambda reward: -(reward**2)),
        lambda env: wrappers.TransformReward(env, abs),
        lambda env: wrappers.ClipReward(Listening(env), -3, 0),
        lambda env: VecNormalize(DummyVecEnv([lambda: Listening(as_box(env))]), norm_obs=False),
        lambda env: VecBonus(DummyVecEnv([lambda: env])),
        lambda env: wrappers.vector.TransformReward(SyncVectorEnv([lambda: env]), np.tanh),
        LatePenalty,
    ],
)
def test_other_rewards_are_noticed_in_any_layer_and_under_any_normaliser(wrap):
    with pytest.warns(UserWarning, match="no rising linear function"):
        oracle.evaluate(NETWORK, rule, env=wrap)


@pytest.mark.slow
@pytest.mark.parametrize("score", SCORES[1:])
def test_every_kind_of_score_warns_of_other_rewards(score):
    with pytest.warns(UserWarning, match="rewards of Listening"):
        score(NETWORK, rule, env=Listening(make()))


class Meant(Listening):
    shapes_rewards = True


class Passing(gym.Wrapper):
    """Counts its steps and adds up its rewards, as a logger does."""

    def __init__(self, env):
        super().__init__(env)
        self.steps = 0
        self.rewards = np.zeros(1)
        self.log = []

    def step(self, action):
        outcome = self.env.step(action)
        self.steps += 1
        self.rewards += outcome[1]
        self.log.append(action)
        return outcome


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        Meant,
        lambda env: Passing(wrappers.ClipReward(env, -3, 0)),
        lambda env: wrappers.NormalizeReward(Passing(ScaledReward(env))),
        lambda env: wrappers.TransformReward(env, lambda reward: np.float32(reward / 7 + 2)),
        lambda env: VecNormalize(DummyVecEnv([lambda: Passing(as_box(env))]), norm_obs=False, clip_reward=2),
    ],
)
def test_other_units_the_libraries_clipping_and_shaping_that_is_meant_stay_quiet(wrap):
    score = oracle.evaluate(NETWORK, rule, env=wrap)
    assert score.average_cost == TRUE_COST
    assert score.notes == ()


@pytest.mark.slow
def test_a_subclass_with_other_rewards_is_refused_unless_they_are_meant():
    simulator = games.ListeningSimulator(network=NETWORK)
    with pytest.raises(ValueError, match=r"rewards of ListeningSimulator.*another game"):
        oracle.evaluate(NETWORK, rule, env=simulator)
    simulator.shapes_rewards = True
    assert oracle.evaluate(NETWORK, rule, env=simulator).average_cost == TRUE_COST


@pytest.mark.slow
@pytest.mark.parametrize("units", [100, 1_000])
def test_a_cost_that_rests_on_refills_is_not_exact_and_comes_with_the_long_runs(units):
    wrap = partial(Battery, units=units)
    with pytest.raises(ValueError, match="no exact score"):
        oracle.evaluate(FREE_ACTIONS, eager, env=wrap)
    with pytest.warns(UserWarning, match="rest on resets"):
        score = oracle.simulate(FREE_ACTIONS, eager, 32_000, lanes=16, env=wrap)
    with_refills = plain_loop(wrap(gym.make(ID, network=FREE_ACTIONS)), eager, 60_000)[0]
    assert score.average_cost == pytest.approx(with_refills, rel=0.04)
    assert figure_after("the cost is", score.notes[0]) == pytest.approx(5.99, rel=0.04)


class Allowance(gym.ActionWrapper):
    """Counts up to its limit, in an array."""

    def __init__(self, env):
        super().__init__(env)
        self.used = np.zeros(4, dtype=np.int32)

    def action(self, action):
        self.used[action] += 1
        return action if self.used[3] < 10**6 else 0


class Tokens(gym.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.tokens = deque(range(9_000))

    def action(self, action):
        return action if action and self.tokens and self.tokens.pop() >= 0 else 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (partial(Battery, units=30_000, harvest=0, refills=False), "level"),
        (partial(Battery, units=10**9, harvest=0, refills=False), "level"),
        (Allowance, "used"),
        (Tokens, "tokens"),
    ],
)
def test_no_score_is_exact_while_a_wrappers_state_still_moves_one_way(wrap, name):
    with pytest.raises(ValueError, match=rf"moves one way goes on so \({name}\).*no exact score"):
        oracle.evaluate(NETWORK, rule, env=wrap)


@pytest.mark.slow
def test_no_score_is_exact_with_a_battery_that_runs_out_while_it_is_watched():
    with pytest.raises(ValueError, match=r"plays otherwise in the long run.*no exact score"):
        oracle.evaluate(NETWORK, rule, env=partial(Battery, units=3_000, harvest=0, refills=False))


@pytest.mark.slow
def test_a_simulated_score_warns_of_a_battery_that_has_not_yet_run_out():
    wrap = partial(Battery, units=10**6, harvest=0, refills=False)
    with pytest.warns(UserWarning, match=r"\(level\), the cost is 12 "):
        score = best_score(admit(NETWORK, rule, env=wrap), effort=Effort(4_000, 8))
    assert isinstance(score, oracle.SimulatedScore)


def test_a_policy_with_a_budget_of_its_own_has_no_exact_score():
    class Thrifty:
        left = 10**7

        def __call__(self, states):
            self.left -= 1
            return rule(states) * (self.left > 0)

    with pytest.raises(ValueError, match=r"moves one way goes on so \(left\)"):
        oracle.evaluate(NETWORK, Thrifty())


class SlowOutage(gym.ActionWrapper):
    slot = 0

    def action(self, action):
        self.slot += 1
        return action * (self.slot % 100_000 < 70_000)


class Curriculum(gym.ActionWrapper):
    episodes = 0

    def reset(self, **options):
        self.episodes += 1
        return self.env.reset(**options)

    def action(self, action):
        return action * (self.episodes < 50_000)


@pytest.mark.slow
@pytest.mark.parametrize(("wrap", "name"), [(SlowOutage, "slot"), (Curriculum, "episodes")])
def test_a_slow_cycle_and_a_curriculum_are_noticed(wrap, name):
    with pytest.raises(ValueError, match=rf"goes on so \({name}\).*no exact score"):
        oracle.evaluate(NETWORK, rule, env=wrap)
    warnings.filterwarnings("ignore", ".* episodes may miss some kinds")
    with pytest.warns(UserWarning, match=rf"goes on so \({name}\)"):
        oracle.simulate(NETWORK, rule, env=wrap, **BRIEF)


@pytest.mark.slow
def test_a_change_that_comes_just_after_the_scored_slots_is_noticed():
    class Overheating(gym.ActionWrapper):
        heat = 0.0

        def action(self, action):
            self.heat += 0.025
            return action * (self.heat < 40)

    with pytest.warns(UserWarning, match=r"\(heat\), the cost is 12 "):
        oracle.simulate(NETWORK, rule, 8_000, lanes=8, warm_up=500, env=Overheating)


@pytest.mark.slow
def test_lanes_cover_a_cycle_of_episodes_that_is_longer_than_their_play():
    class Tasks(gym.ActionWrapper):
        task = 0

        def reset(self, **options):
            self.task = (self.task + 1) % 5
            return self.env.reset(**options)

        def action(self, action):
            return action * (self.task < 4)

    warnings.filterwarnings("ignore", "(.* rest on resets|.* lanes end at another|.* may miss some)")
    score = oracle.simulate(NETWORK, rule, 10_000, lanes=10, warm_up=1_000, env=Tasks)
    assert score.average_cost == pytest.approx(plain_loop(Tasks(make()), rule, 25_000)[0], rel=0.03)


@pytest.mark.slow
def test_a_rare_kind_of_episode_that_a_counter_brings_is_noticed():
    class Maintenance(Curriculum):
        def action(self, action):
            return action * (self.episodes % 20 != 19)

    with pytest.raises(ValueError, match="no exact score"):
        oracle.evaluate(NETWORK, rule, env=Maintenance)
    with pytest.warns(UserWarning, match="episodes may miss some kinds"):
        oracle.simulate(NETWORK, rule, env=Maintenance, **BRIEF)


@pytest.mark.slow
def test_a_policy_that_changes_once_its_buffer_is_full_has_no_exact_score():
    class Refitting:
        def __init__(self):
            self.buffer = []

        def __call__(self, states):
            self.buffer.append(states)
            return rule(states) if len(self.buffer) < 5_000 else eager(states)

    policy = Refitting()
    with pytest.raises(ValueError, match=r"goes on so \(buffer\)"):
        oracle.evaluate(NETWORK, policy)
    assert policy.buffer == []


def test_the_exact_score_of_a_policy_that_changes_as_it_is_asked_says_so():
    class Alarmed:
        oldest = 0

        def __call__(self, states):
            self.oldest = states.max()
            return rule(states)

    assert "the policy changes as it is asked" in oracle.evaluate(NETWORK, Alarmed()).notes[0]


@pytest.mark.slow
def test_a_count_of_episodes_that_broke_a_quota_is_noticed():
    class FairUse(gym.ActionWrapper):
        sent = 0
        strikes = 0

        def reset(self, **options):
            self.strikes += self.sent > 100
            self.sent = 0
            return self.env.reset(**options)

        def action(self, action):
            self.sent += action in (1, 2)
            return action * (self.strikes < 20)

    with pytest.raises(ValueError, match=r"goes on so \(.*strikes\)"):
        oracle.evaluate(NETWORK, rule, env=FairUse)
    with pytest.warns(UserWarning, match=r"goes on so \(.*strikes\)"):
        oracle.simulate(NETWORK, rule, env=FairUse, **BRIEF)


@pytest.mark.slow
def test_a_count_of_packets_that_wraps_around_is_noticed():
    class Rekeying(gym.ActionWrapper):
        number = 0
        pause = 0

        def action(self, action):
            if self.pause:
                self.pause -= 1
                return 0
            if action in (1, 2):
                self.number = (self.number + 1) % 4_096
                self.pause = 100 * (self.number == 0)
            return action

    with pytest.raises(ValueError, match=r"goes on so \(number\)"):
        oracle.evaluate(NETWORK, rule, env=Rekeying)
    with pytest.warns(UserWarning, match=r"goes on so \(number\)"):
        oracle.simulate(NETWORK, rule, env=Rekeying, **BRIEF)


@pytest.mark.slow
def test_a_price_that_is_raised_only_at_round_numbers_of_steps_is_noticed():
    class Lagrangian(gym.Wrapper):
        steps = price = 0

        def step(self, action):
            state, reward, *rest = self.env.step(action)
            self.steps += 1
            self.price += self.steps % 50_000 == 0
            return state, reward - self.price * (action > 0), *rest

    with pytest.warns(UserWarning, match="rewards of Lagrangian"):
        oracle.evaluate(NETWORK, rule, env=Lagrangian)


@pytest.mark.slow
def test_a_policys_queue_that_is_still_filling_is_noticed():
    class DriftPlusPenalty:
        def predict(self, states, state=None, episode_start=None, deterministic=True):
            queue = np.zeros(len(states)) if state is None else state
            actions = np.where(queue > 1_000 * states[:, 1:].sum(axis=1), 0, rule(states))
            return actions, np.maximum(queue + (actions > 0) - 0.1, 0)

    with pytest.warns(UserWarning, match=r"goes on so \(state\)"):
        oracle.simulate(NETWORK, DriftPlusPenalty(), **BRIEF)


@pytest.mark.slow
def test_a_queue_that_resets_clear_comes_with_its_cost_as_played_without_them():
    class Rationed:
        def predict(self, states, state=None, episode_start=None, deterministic=True):
            debt = np.zeros(len(states)) if state is None else np.where(episode_start, 0, state)
            actions = np.where(debt > 40 * states[:, 1:].sum(axis=1), 0, rule(states.astype(int)))
            return actions, np.maximum(debt + (actions > 0) - 0.3, 0)

    warnings.filterwarnings("ignore", "the cost is still drifting")  # It rises through each episode.
    with pytest.warns(UserWarning, match="rest on resets"):
        score = oracle.simulate(NETWORK, Rationed(), 16_000, lanes=16, warm_up=1_000, env=Passing)
    as_played = figure_after("with no reset, a slot costs", score.notes[0])

    env = gym.make(ID, network=NETWORK, max_episode_steps=-1)
    state, debt = env.reset(seed=0)[0], None
    costs = []
    for _ in range(30_000):
        actions, debt = Rationed().predict(state[None], debt, False)
        state, reward, *_ = env.step(actions[0])
        costs.append(-reward)
    assert as_played == pytest.approx(np.mean(costs[3_000:]), rel=0.03)
    assert as_played > 1.1 * score.average_cost


@pytest.mark.slow
def test_long_outages_that_a_reset_ends_are_not_cleared_for_want_of_evidence():
    class Outages(gym.ActionWrapper):
        def reset(self, **options):
            self.is_down = False
            return self.env.reset(**options)

        def action(self, action):
            self.is_down ^= self.np_random.random() < (1 / 300 if self.is_down else 1 / 1_500)
            return action * (not self.is_down)

    warnings.filterwarnings("ignore", ".* lanes end at another")
    with pytest.warns(UserWarning, match="may rest on resets"):
        oracle.simulate(NETWORK, rule, 32_000, lanes=32, warm_up=1_000, env=Outages)


@dataclass(frozen=True)
class Record:
    price: np.ndarray


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pack", "unpack"),
    [
        (lambda price: {"price": price}, lambda state: state["price"]),
        (lambda price: [{"price": (price,)}], lambda state: state[0]["price"][0]),
        (Record, lambda state: state.price),
    ],
)
def test_a_trend_is_noticed_in_a_memory_that_is_packed_anew_in_each_step(pack, unpack):
    class Creeping:
        def predict(self, states, state=None, episode_start=None, deterministic=True):
            price = np.zeros(len(states)) if state is None else unpack(state)
            return np.where(price > 1_000, 0, rule(states)), pack(price + 1e-3)

    with pytest.warns(UserWarning, match="goes on so.* the cost is 12 "):
        oracle.simulate(NETWORK, Creeping(), **BRIEF)


@pytest.mark.slow
def test_a_trend_that_an_episode_is_too_short_to_show_is_noticed_after_a_long_warm_up():
    class Stepped:
        def predict(self, states, state=None, episode_start=None, deterministic=True):
            slot, price = (0, np.zeros(len(states))) if state is None else state
            price = price + (slot % 700 == 0)
            return np.where(price > 1_000, 0, rule(states)), ((slot + 1) % 700, price)

    with pytest.warns(UserWarning, match="goes on so.* the cost is 12 "):
        oracle.simulate(NETWORK, Stepped(), 4_000, lanes=8, warm_up=12_000)


@pytest.mark.slow
def test_a_trap_that_the_lanes_fall_into_during_the_count_comes_with_its_cost():
    class GivingUp:
        def predict(self, states, state=None, episode_start=None, deterministic=True):
            has_quit = np.zeros(len(states), dtype=bool) if state is None else state
            has_quit = has_quit | (states[:, 1] == 6)
            return np.where(has_quit, 0, rule(states)), has_quit

    warnings.filterwarnings("ignore", "(.* each with a new memory|the cost is still drifting)")
    with pytest.warns(UserWarning, match="in the long run, .* the cost is 12 ± 0"):
        score = oracle.simulate(NETWORK, GivingUp(), 192_000, lanes=32, warm_up=1_000)
    assert 11 < score.interval[1] < 12


@pytest.mark.slow
def test_a_price_that_rises_once_in_each_rollout_is_noticed():
    class Priced(gym.ActionWrapper):
        price = 0.0
        slot = 0

        def action(self, action):
            self.slot = (self.slot + 1) % 2_048
            self.price += 0.3 * (self.slot == 0)
            return action * (self.price < 10)

    with pytest.warns(UserWarning, match=r"goes on so \(.*price.*the cost is 12 "):
        oracle.simulate(NETWORK, rule, env=Priced, **BRIEF)


@pytest.mark.slow
def test_a_price_that_each_episodes_spending_raises_is_noticed():
    class Priced(gym.ActionWrapper):
        price = 0.0
        spent = 0

        def reset(self, **options):
            self.price += self.spent / 7_000
            self.spent = 0
            return self.env.reset(**options)

        def action(self, action):
            self.spent += action > 0
            return action * (self.price < 10)

    with pytest.warns(UserWarning, match=r"goes on so \(.*price.*the cost is 12 "):
        oracle.simulate(NETWORK, rule, env=Priced, **BRIEF)


@pytest.mark.slow
def test_masks_that_depend_on_the_past_and_are_enforced_lead_to_a_simulated_score():
    class EveryOther(gym.Wrapper):
        has_rested = True

        def action_masks(self):
            return np.array([True, *3 * [self.has_rested]])

        def step(self, action):
            assert self.action_masks()[action]
            self.has_rested = action == 0
            return self.env.step(action)

    def obedient(states, action_masks):
        return np.where(action_masks[:, 1], rule(states), 0)

    with pytest.raises(ValueError, match=r"masks depend on more than the state.*no exact score"):
        oracle.evaluate(NETWORK, obedient, env=EveryOther)
    assert oracle.simulate(NETWORK, obedient, env=EveryOther, **BRIEF).average_cost > TRUE_COST


@pytest.mark.slow
def test_lanes_that_change_for_good_are_noticed():
    class Failing(gym.ActionWrapper):
        has_failed = False

        def action(self, action):
            self.has_failed |= self.np_random.random() < 1e-4
            return action * (not self.has_failed)

    with pytest.warns(UserWarning, match="lanes end at another cost than the rest"):
        oracle.simulate(NETWORK, rule, 16_000, lanes=8, warm_up=500, env=Failing)


@pytest.mark.slow
def test_a_clock_that_keeps_in_step_with_the_policys_raises_no_alarm():
    class EveryThird(gym.ActionWrapper):
        slot = -1

        def action(self, action):
            self.slot += 1
            return action * (self.slot % 3 == 0)

    class InStep:
        def predict(self, states, state=None, episode_start=None, deterministic=True):
            slot = 0 if state is None else (state + 1) % 3
            return eager(states) * (slot == 0), slot

    (note,) = oracle.simulate(NETWORK, InStep(), env=EveryThird, **BRIEF).notes
    assert "overrule" in note


@pytest.mark.slow
def test_a_small_battery_has_its_true_cost_and_a_note_that_it_overrules():
    wrap = partial(Battery, units=3)
    score = oracle.simulate(FREE_ACTIONS, eager, 32_000, lanes=16, env=wrap)
    true = plain_loop(wrap(gym.make(ID, network=FREE_ACTIONS, max_episode_steps=-1)), eager, 60_000)[0]
    assert score.average_cost == pytest.approx(true, rel=0.04)
    assert len(score.notes) == 1
    assert "overrule or forbid actions, and the optimum is that without them" in score.notes[0]


class ServeTheOldest(gym.Wrapper):
    """Its choices are idle, transmit and sample."""

    action_space = spaces.Discrete(3)

    def reset(self, **options):
        self.state, info = self.env.reset(**options)
        return self.state, info

    def step(self, choice):
        self.state, *rest = self.env.step([0, 1 + self.state[1:].argmax(), 3][choice])
        return self.state, *rest


@pytest.mark.slow
def test_only_a_wrapper_that_overrules_is_said_to():
    def notes(wrap, policy=rule):
        return " ".join(oracle.evaluate(NETWORK, policy, env=wrap).notes)

    assert notes(ServeTheOldest, lambda states: np.array([0, 1, 1, 2])[rule(states)]) == ""
    assert notes(lambda env: wrappers.TransformAction(env, lambda action: 3 - action, None)) == ""
    assert "overrule" in notes(lambda env: wrappers.TransformAction(env, lambda action: action % 3, None))


def test_a_score_says_if_its_network_or_its_episodes_are_not_the_environments():
    other = oracle.evaluate(NETWORK, rule, env=gym.make(ID, network=NETWORK, alpha=0.9))
    short = oracle.evaluate(NETWORK, rule, env=lambda env: Passing(wrappers.TimeLimit(env, 20)))
    assert "in the place of the environment's own simulator" in other.notes[0]
    assert "end episodes early" in short.notes[0]
    assert other.average_cost == short.average_cost == TRUE_COST


def test_two_slots_for_an_action_are_not_taken_for_short_episodes():
    score = oracle.simulate(NETWORK, rule, env=lambda env: wrappers.RepeatAction(env, 2), **BRIEF)
    assert "end episodes early" not in " ".join(score.notes)


@pytest.mark.slow
def test_hidden_ages_that_are_shown_late_in_the_scored_slots_are_noticed():
    class LateLeak(gym.Wrapper):
        steps = 0

        def step(self, action):
            observation, *rest, info = self.env.step(action)
            self.steps += 1
            return info["state"] if self.steps >= 2_000 else observation, *rest, info

    with pytest.warns(UserWarning, match="scored as with full feedback"):
        score = oracle.simulate(SCENARIOS["default-none"], rule, 4_000, lanes=2, warm_up=500, env=LateLeak)
    assert score.feedback == "full"


@pytest.mark.slow
def test_spaces_that_hold_the_action_space_are_not_taken_for_random():
    class WithLastAction(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.observation_space = spaces.Tuple((env.observation_space, env.action_space))

        def reset(self, **options):
            state, info = self.env.reset(**options)
            return (state, 0), info

        def step(self, action):
            state, *rest = self.env.step(action)
            return (state, int(action)), *rest

    def wrap(env):
        env = WithLastAction(env)
        space = spaces.Tuple((*env.observation_space.spaces, spaces.Discrete(2)))
        return wrappers.TransformObservation(env, lambda shown: (*shown, 1), space)

    low, high = oracle.simulate(NETWORK, lambda shown: rule(shown[0]), env=wrap, **BRIEF).interval
    assert low < TRUE_COST < high
