"""`env=` in each of its forms: the stack is followed faithfully and named in the score, or refused."""

import copy
import queue
import tempfile
import threading
import warnings
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

import agents
import oracle
from gossip_env import GossipEnv, Network, ScaledObservation, VectorScaledObservation

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

NETWORK = Network(v_max=5)
COST = pytest.approx(5.031282, abs=1e-6)
BRIEF = {"steps": 4_000, "lanes": 8, "warm_up": 50, "confidence": 0.9999}


def rule(shown):
    """Sample if v_tx > 1, and else serve the oldest receiver if it lags by 2 or more."""
    v_tx = shown[:, 0]
    ages = shown[:, 1:3]
    return np.where(v_tx > 1, 3, np.where(ages.max(axis=1) - v_tx >= 2, 1 + ages.argmax(axis=1), 0))


def make():
    return gym.make("GossipVAoI-v0", network=NETWORK)


def cost(policy, env=None):
    return oracle.evaluate(NETWORK, policy, env=env).average_cost


class Asking(gym.ActionWrapper):
    """Idles where its question about a part that cannot be copied is answered with yes."""

    def __init__(self, env, part, question):
        super().__init__(env)
        self.part = part
        self.question = question

    def action(self, action):
        return 0 if self.question(self.part) else action


class Guard:
    def __init__(self):
        self.lock = threading.Lock()

    def forbids(self):
        with self.lock:
            return False


class Sliced(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.buffer = np.zeros(4)
        self.ages = self.buffer[:3]

    def observation(self, observation):
        self.ages[:] = observation
        return self.buffer


class Renumbering(AsyncVectorEnv):
    def step(self, actions):
        return super().step((actions + 1) % 4)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [Sliced, partial(Asking, part=Guard(), question=Guard.forbids)])
def test_a_buffers_slice_and_a_guard_with_a_lock_are_followed_in_both_forms(wrap):
    assert cost(rule) == cost(rule, wrap) == cost(rule, wrap(make())) == COST


@pytest.mark.slow
def test_a_subclass_of_lanes_in_other_processes_keeps_its_overrides():
    env = Renumbering([make] * 2, context="spawn")
    score = oracle.evaluate(NETWORK, lambda states: (rule(states) - 1) % 4, env=env)
    assert score.average_cost == COST
    assert score.wrappers == ("Renumbering",)
    assert env.reset()[0].shape == (2, 3)  # Its lanes live on.
    env.close()


def swallowing(part):
    try:
        return part.is_set()
    except Exception:
        return True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("part", "question"),
    [
        (threading.Event(), threading.Event.is_set),
        (threading.Event(), lambda event: event.is_set()),
        (threading.Event(), swallowing),
        (threading.Lock(), lambda lock: lock.acquire(blocking=False) == lock.release()),
        (threading.RLock(), lambda lock: not lock.acquire()),
        (queue.Queue(), lambda waiting: waiting.qsize() is None),
        ({"orders": queue.Queue()}, lambda parts: not parts["orders"].empty()),
    ],
)
def test_what_cannot_be_copied_never_decides_and_is_named(part, question):
    with pytest.raises(ValueError, match=r"the \w+ in Asking\.part cannot be copied.*function that wraps"):
        cost(rule, Asking(make(), part, question))
    assert cost(rule, lambda env: Asking(env, part, question)) == COST


def test_a_wrappers_files_are_neither_written_nor_removed():
    with tempfile.NamedTemporaryFile("w") as file:
        assert cost(rule, Asking(make(), file, lambda log: print("step", file=log, flush=True))) == COST
        assert Path(file.name).read_text() == ""


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.vector.FlattenObservation,
        lambda env: wrappers.vector.DtypeObservation(env, np.int32),
        lambda env: wrappers.vector.ClipReward(env, -1, 0),
        lambda env: wrappers.vector.VectorizeTransformAction(
            env, wrappers.TransformAction, func=int, action_space=None
        ),
    ],
)
def test_vector_wrappers_that_hold_a_single_wrapper_are_followed(wrap):
    lanes = SyncVectorEnv(
        [lambda: wrappers.TransformObservation(make(), np.float32, gym.spaces.Box(0, 5, (3,)))] * 2
    )
    assert cost(rule, wrap(lanes)) == COST


def scaled_rule(shown):
    return rule(4 * shown)


@pytest.mark.slow
def test_every_kind_of_score_names_its_wrappers_outermost_first():
    def wrap(env):
        return Asking(ScaledObservation(env), None, bool)

    for env in (wrap, wrap(make()), SyncVectorEnv([lambda: wrap(make())] * 2)):
        scores = [
            oracle.evaluate(NETWORK, scaled_rule, env=env),
            oracle.simulate(NETWORK, scaled_rule, env=env, **BRIEF),
            oracle.diagnose(NETWORK, scaled_rule, env=env),
        ]
        assert {score.wrappers for score in scores} == {("Asking", "ScaledObservation")}
        assert all("('Asking', 'ScaledObservation')" in repr(score) for score in scores)
    assert {oracle.evaluate(NETWORK, rule, env=env).wrappers for env in (None, make(), lambda env: env)} == {
        ()
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: VectorScaledObservation(SyncVectorEnv([lambda: env])),
        lambda env: VectorScaledObservation(SyncVectorEnv([lambda: copy.deepcopy(env)] * 2)),
        lambda env: VectorScaledObservation(gym.make_vec("GossipVAoI-v0", 3, network=env.unwrapped.network)),
    ],
)
def test_a_function_may_vectorise_our_simulator_or_make_its_own(wrap):
    assert cost(scaled_rule, wrap) == COST


def test_a_function_that_returns_a_live_stack_leaves_it_as_it_was():
    live = ScaledObservation(make())
    assert cost(scaled_rule, lambda _: live) == COST
    assert type(live.unwrapped) is GossipEnv


def with_drawn_weights(env):
    weights = np.random.random(3)  # noqa: NPY002
    return wrappers.TransformObservation(env, lambda state: weights * state, None)


def with_drawn_actions(env):
    return wrappers.TransformAction(env, np.random.permutation(4).__getitem__, None)  # noqa: NPY002


@pytest.mark.parametrize(
    ("env", "message"),
    [
        ("GossipVAoI-v0", "env must be an environment, or a function that wraps one"),
        (make, "must take a single environment and wrap it"),
        (VectorScaledObservation, "ScaledObservation"),
        (lambda env: None, "must return the wrapped environment"),
        (with_drawn_weights, "act otherwise each time"),
        (with_drawn_actions, "act otherwise each time"),
    ],
)
def test_an_env_of_the_wrong_form_is_refused_with_the_cause(env, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cost(rule, env)


def test_statistics_that_have_seen_nothing_earn_a_warning():
    with pytest.warns(UserWarning, match="NormalizeObservation has seen no state"):
        cost(rule, wrappers.NormalizeObservation)


class Remembering(gym.ObservationWrapper):
    def __init__(self, env, memory):
        super().__init__(env)
        self.memory = memory

    def observation(self, observation):
        self.memory[:] = observation
        self.latest = observation
        return observation


def test_a_policy_that_reads_its_live_environment_is_refused():
    memory = np.zeros(3)
    env = Remembering(make(), memory)
    env.reset(seed=0)
    readers = (
        (env, lambda shown: rule(0 * shown + env.latest)),
        (env, lambda shown: rule(0 * shown + memory)),
        (lambda simulator: Remembering(simulator, memory), lambda shown: rule(0 * shown + memory)),
    )
    for stack, policy in readers:
        with pytest.raises(ValueError, match="reads its environment's state"):
            oracle.simulate(NETWORK, policy, env=stack, **BRIEF)
    assert not memory.any()
    assert not env.latest.any()
    assert cost(lambda shown: rule(shown) % env.action_space.n, env) == COST


SLOW = Network(alpha=0.02, p_v=0, v_max=40)


def forgets_one(states):
    return np.where(states[:, 0] > 0, 3, 1 * (states[:, 1] > 0))


@pytest.mark.slow
@pytest.mark.parametrize(("steps", "regret"), [(256_000, None), (640, False)])
def test_a_simulation_warms_up_until_the_cost_has_settled(steps, regret):
    true = oracle.evaluate(SLOW, forgets_one).average_cost
    score = oracle.simulate(SLOW, forgets_one, steps, regret=regret)
    assert true == pytest.approx(40.152, abs=1e-3)
    assert score.interval[0] < true < score.interval[1]
    assert score.warm_up > 2_000
    assert score.notes == ()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:too few events were seen")
@pytest.mark.parametrize(
    ("network", "options"),
    [(SLOW, {"warm_up": 1_000}), (Network(alpha=2e-4, p_v=0, v_max=40), {"steps": 64})],
)
def test_a_cost_that_has_not_settled_says_so(network, options):
    with pytest.warns(UserWarning, match="still drifting"):
        score = oracle.simulate(network, forgets_one, regret=False, **options)
    assert "raise warm_up" in score.notes[0]


@pytest.mark.slow
def test_a_settled_cost_is_seldom_taken_for_a_drifting_one():
    def one_coin(states):
        return rule(states) * (np.random.random() < 0.8)  # noqa: NPY002

    warnings.simplefilter("error")
    warnings.simplefilter("ignore", oracle.CapWarning)
    for policy in (rule, one_coin):
        scores = [
            oracle.simulate(NETWORK, policy, 6_400, lanes=32, warm_up=50, seed=seed) for seed in range(20)
        ]
        assert {score.notes for score in scores} == {()}


class Counting:
    """Round robin, with a count for each call or for each row that it is asked about."""

    def __init__(self, by_row):
        self.count = 0
        self.by_row = by_row

    def __call__(self, states):
        turns = self.count + np.arange(len(states)) * self.by_row
        self.count = turns[-1] + 1
        return np.array([3, 1, 2])[turns % 3]


def test_one_memory_for_all_rows_is_refused_and_a_count_of_calls_is_not():
    with pytest.raises(ValueError, match="one past for all rows"):
        oracle.simulate(NETWORK, Counting(by_row=True), **BRIEF)
    low, high = oracle.simulate(NETWORK, Counting(by_row=False), **BRIEF).interval
    assert low < cost(agents.RoundRobin(NETWORK)) < high


class Resting:
    """Idles after each action, which it remembers for all rows together."""

    last = 0

    def __call__(self, states):
        actions = []
        for wanted in rule(states).tolist():
            self.last = 0 if self.last else wanted
            actions.append(self.last)
        return np.array(actions)


def test_a_shared_memory_that_often_comes_back_to_its_start_is_refused_too():
    agent = Resting()
    agent.last = 0
    with pytest.raises(ValueError, match="one past for all rows"):
        oracle.simulate(NETWORK, agent, **BRIEF)


class Holding:
    def __init__(self, env):
        self.env = env

    def act(self, shown):
        return scaled_rule(shown)


def test_raw_states_for_a_function_around_an_agent_with_wrappers_earn_a_warning():
    agent = Holding(ScaledObservation(make()))
    for policy in (agent.act, lambda states: np.array([agent.act(one[None])[0] for one in states])):
        with pytest.warns(UserWarning, match="its Holding suggests wrappers"):
            cost(policy)
    env = agent.env
    with pytest.warns(UserWarning, match="its ScaledObservation suggests wrappers"):
        cost(lambda shown: scaled_rule(shown) % env.action_space.n)
    warnings.simplefilter("error")
    assert cost(lambda states: agent.act(states / 4), lambda env: env) == cost(agent.act, agent.env) == COST


def test_a_list_that_a_wrapper_appends_to_stays_as_it_was():
    log = []
    assert cost(rule, lambda env: Asking(env, None, log.append)) == COST
    assert log == []
