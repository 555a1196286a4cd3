"""A policy is scored as it acts behind its wrappers, or is refused."""

import copy
import logging
import pickle
import random
import threading
from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from hypothesis import given, settings
from hypothesis import strategies as st
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

import agents
import gossip_env
import oracle
from gossip_env import GossipEnv, Network
from gossip_env.sb3 import SB3VecEnv
from tests.test_agents.test_threshold_pg import OwnSimulator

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


def test_normalised_observations_are_scored_with_statistics_that_stay_as_they_are():
    env = wrappers.NormalizeObservation(make())
    model, seen = opinionated(PPO, env), env.obs_rms
    before = pickle.dumps((seen, env.unwrapped))
    true = by_hand(model, lambda states: np.float32((states - seen.mean) / np.sqrt(seen.var + 1e-8)))
    assert cost(model) == cost(model.predict) == cost(model.policy) == true != by_hand(model, np.float32)
    assert cost(lambda states: model.predict(states, deterministic=True)[0]) == true
    assert oracle.diagnose(NETWORK, model).total_regret == pytest.approx(
        true - oracle.solve(NETWORK).average_cost
    )
    low, high = oracle.simulate(NETWORK, model, **BRIEF).interval
    assert low <= true <= high
    assert (pickle.dumps((seen, env.unwrapped)), env.update_running_mean) == (before, True)


def test_vec_normalize_is_taken_from_a_live_model_and_asked_for_otherwise(tmp_path):
    lanes = VecNormalize(make_vec_env(make, 2, wrapper_class=as_box))
    model = opinionated(PPO, lanes)
    true = by_hand(model, lambda states: lanes.normalize_obs(np.float32(states)))
    assert cost(model) == cost(model.policy) == true
    assert (
        cost(lambda states: model.predict(lanes.normalize_obs(np.float32(states)), deterministic=True)[0])
        == true
    )
    model.save(tmp_path / "model.zip")
    lanes.save(tmp_path / "statistics.pkl")
    loaded, fresh = PPO.load(tmp_path / "model.zip"), make_vec_env(make, 1, wrapper_class=as_box)
    for policy in (
        loaded,
        loaded.policy,
        copy.deepcopy(loaded.policy),
        lambda s: loaded.predict(s, deterministic=True)[0],
    ):
        with pytest.raises(ValueError, match=r"env=VecNormalize\.load"):
            cost(policy)
    for wrong in (fresh, VecNormalize(fresh)):
        with pytest.raises(ValueError, match=r"as they are|next to no states"):
            cost(loaded, env=wrong)
    assert cost(loaded, env=VecNormalize.load(tmp_path / "statistics.pkl", fresh)) == true


def test_a_saved_model_of_plain_floats_needs_no_environment(tmp_path):
    model = opinionated(PPO, as_box(make()))
    model.save(tmp_path / "model.zip")
    assert cost(PPO.load(tmp_path / "model.zip")) == by_hand(model, np.float32)


@pytest.mark.parametrize("lanes", ["single", "dummy", "subprocess", "sync", "async"])
def test_lags_and_reordered_actions_are_followed_in_any_kind_of_lanes(lanes, tmp_path):
    order = np.array([3, 0, 2, 1])

    def wrapped():
        env = wrappers.TransformObservation(Monitor(make(), str(tmp_path / "log")), lags, None)
        return wrappers.TransformAction(env, lambda choice: order[choice], None)

    env = {
        "single": wrapped,
        "dummy": lambda: DummyVecEnv([wrapped] * 3),
        "subprocess": lambda: SubprocVecEnv([wrapped] * 2, "fork"),
        "sync": lambda: gym.vector.SyncVectorEnv([wrapped] * 2, copy=False),
        "async": lambda: gym.vector.AsyncVectorEnv([wrapped] * 2, context="fork"),
    }[lanes]()

    def policy(shown):
        return np.argsort(order)[rule(shown + shown[:, :1] * [0, 1, 1])]

    assert cost(policy, env=env) == TRUE_COST
    env.close()
    assert len((tmp_path / "log.monitor.csv").read_text().splitlines()) == 2  # Its heading, and no episode.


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


@pytest.mark.parametrize("form", ["argument", "closure", "subclass", "sync"])
def test_action_masks_are_honoured(form, tmp_path):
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

    true, env = oracle.evaluate(network, Late()).average_cost, gym.make(ID, network=network)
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

    mean, count = 0.0, 10**6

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


@pytest.mark.parametrize(
    "wrap",
    [
        OwnStatistics,
        LateChange,
        lambda env: wrappers.StickyAction(env, 0.0005),
        lambda env: wrappers.DelayObservation(env, 1),
        lambda env: wrappers.TransformObservation(env, lambda s: s + np.random.random(3) / 9, None),  # noqa: NPY002
    ],
)
def test_no_score_is_exact_behind_a_wrapper_with_a_past_or_with_chance(wrap):
    with pytest.raises(ValueError, match=r"oracle\.simulate"):
        cost(rule, env=wrap(make()))


@st.composite
def stacks(draw):
    """Wrappers in a random order, the policy that is `rule` behind them, and whether that has a table."""
    env = make(max_episode_steps=draw(st.sampled_from([7, 1000])))
    undo = []
    recode = np.arange(4)
    markov = True
    for kind in draw(
        st.lists(st.sampled_from(["affine", "actions", "normalise", "frames", "reward", "log"]), max_size=4)
    ):
        space = spaces.Box(-np.inf, np.inf, env.observation_space.shape, np.float64)
        if kind == "affine":
            scale, shift = draw(st.sampled_from([-2, 0.5, 3])), draw(st.integers(-2, 2))
            env = wrappers.TransformObservation(env, lambda x, a=scale, b=shift: a * x + float(b), space)
            undo.append(lambda x, a=scale, b=shift: (x - b) / a)
        elif kind == "actions":
            order = np.array(draw(st.sampled_from(list(permutations(range(4))))))
            env, recode = wrappers.TransformAction(env, order.__getitem__, None), np.argsort(order)[recode]
        elif kind == "normalise":
            env = wrappers.NormalizeObservation(env)
            env.obs_rms.update(np.random.default_rng(0).normal(1, 2, (50, *space.shape)))
            undo.append(lambda x, seen=env.obs_rms: x * np.sqrt(seen.var) + seen.mean)
        elif kind == "frames":
            env, markov = wrappers.FrameStackObservation(env, 2), False
            undo.append(lambda x: x[:, -1])
        else:
            env = wrappers.NormalizeReward(env) if kind == "reward" else Monitor(env)
    lanes = draw(st.sampled_from(["single", "gymnasium", "sb3", "normalised"]))
    if lanes == "gymnasium":
        env = gym.vector.SyncVectorEnv([lambda: copy.deepcopy(env)] * 2)
    elif lanes != "single":
        env = DummyVecEnv([lambda: copy.deepcopy(env)] * 2)
    if lanes == "normalised" and isinstance(env.observation_space, spaces.Box):
        env = VecNormalize(env, clip_obs=1e9)
        env.obs_rms.update(np.random.default_rng(1).normal(1, 2, (50, *env.observation_space.shape)))
        undo.append(env.unnormalize_obs)

    def policy(shown):
        for step in undo[::-1]:
            shown = step(shown)
        return recode[rule(shown)]

    return env, policy, markov


@settings(max_examples=30)
@given(stacks())
def test_any_stack_gives_the_true_cost_or_a_refusal(stack):
    env, policy, markov = stack
    if markov:
        assert cost(policy, env=env) == TRUE_COST
        return
    with pytest.raises(ValueError, match=r"oracle\.simulate"):
        cost(policy, env=env)
    low, high = oracle.simulate(NETWORK, policy, env=env, **BRIEF).interval
    assert low < TRUE_COST < high


@pytest.mark.parametrize("mode", gym.vector.AutoresetMode)
def test_vector_wrappers_of_the_native_lanes_are_followed(mode):
    env = gossip_env.VectorScaledObservation(
        gym.make_vec(ID, 5, network=NETWORK, max_episode_steps=9, autoreset_mode=mode)
    )
    for stack in (env, SB3VecEnv(env)):
        assert cost(lambda shown: rule(4 * shown[:, :3]), env=stack) == TRUE_COST


def test_dict_observations_and_continuous_actions_pass_through():
    env = wrappers.TransformObservation(
        make(), lambda s: {"ages": s}, spaces.Dict(ages=make().observation_space)
    )
    env = wrappers.TransformAction(env, lambda force: int(force[0]), spaces.Box(0, 3.9, (1,)))
    assert cost(lambda shown: rule(shown["ages"])[:, None] + 0.5, env=env) == TRUE_COST


class Holder:
    """An agent of a user's own, which keeps the environment that it learned in."""

    def __init__(self, env, undo):
        self.env, self._undo = env, undo

    def predict(self, observation, deterministic=False):
        return rule(self._undo(observation)), None


def test_an_agents_own_environment_is_used_only_if_it_is_clear_that_it_takes_its_observations():
    assert cost(Holder(gossip_env.ScaledObservation(make()), lambda x: 4 * (x @ np.eye(5, 3)))) == TRUE_COST
    assert cost(Holder(gossip_env.ScaledObservation(make()), lambda x: x)) == TRUE_COST
    unclear = Holder(wrappers.TransformObservation(make(), lambda s: s / 2, BOX), lambda x: 2 * x)
    with pytest.raises(ValueError, match=r"get_env\(\)"):
        cost(unclear)
    assert cost(unclear, env=unclear.env) == TRUE_COST
    unclear.get_env = lambda: unclear.env
    assert cost(unclear) == TRUE_COST


def test_our_learners_are_scored_through_their_wrappers_and_refused_once_saved_without(tmp_path):
    order = np.array([0, 2, 1, 3])
    env = wrappers.TransformAction(make(), order.__getitem__, None)
    agent = agents.QLearning(env, seed=0).learn(2_000)
    table = by_hand(
        type("Turned", (), {"predict": lambda _, s, **k: (order[agent.predict(s, **k)[0]], None)})(), np.array
    )
    agent.save(tmp_path / "agent.npz")
    assert cost(agent) == cost(agents.load(tmp_path / "agent.npz", env)) == table
    with pytest.raises(ValueError, match="learned behind wrappers"):
        cost(agents.load(tmp_path / "agent.npz"))


def test_scoring_changes_no_model_and_no_generator():
    rng = np.random.default_rng(0)

    class Restless:
        def __init__(self):
            self.rng, self.calls, self.seen = np.random.default_rng(1), 0, np.zeros(3)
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

    agent, env = Restless(), wrappers.TransformReward(make(), lambda reward: reward + rng.random())
    before = everything()
    assert cost(agent) == TRUE_COST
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
    assert (net.training, net[1].num_batches_tracked) == (True, 0)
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


def test_a_policy_that_plays_otherwise_than_it_answers_has_no_exact_score():
    with pytest.raises(ValueError, match="when the policy plays"):
        cost(lambda states: rule(states) * (len(states) > 8))


def test_dqn_explores_by_its_probabilities_and_its_coin_is_never_scored_exactly():
    model = DQN("MlpPolicy", make(), seed=0)
    model.exploration_rate = 0.3
    true = cost(lambda states: 0.7 * np.eye(4)[model.predict(states, deterministic=True)[0]] + 0.3 / 4)
    assert cost(model, deterministic=False) == pytest.approx(true)
    for policy in (model, lambda states: model.predict(states)[0]):
        runs = [
            oracle.simulate(NETWORK, policy, 6_400, lanes=32, warm_up=50, seed=seed % 20, deterministic=False)
            for seed in range(21)
        ]
        assert runs[0] == runs.pop()
        assert sum(run.interval[0] <= true <= run.interval[1] for run in runs) >= 16
    model.exploration_rate = 0.01
    for _ in range(5):
        with pytest.raises(ValueError, match="two actions"):
            cost(lambda states: model.predict(states)[0])


def test_a_recurrent_model_is_simulated_with_its_hidden_state():
    env = gossip_env.ScaledObservation(make(max_episode_steps=-1))
    model = opinionated(RecurrentPPO, env, "MlpLstmPolicy", policy_kwargs={"lstm_hidden_size": 4})
    with pytest.raises(ValueError, match="recurrent"):
        cost(model)
    lanes = gossip_env.VectorScaledObservation(gym.make_vec(ID, 200, network=NETWORK))
    (shown, _), hidden, rewards = lanes.reset(seed=5), None, []
    for _ in range(300):
        actions, hidden = model.predict(shown, hidden, deterministic=True)
        shown, reward, *_ = lanes.step(actions)
        rewards.append(reward)
    assert oracle.simulate(NETWORK, model, **BRIEF).average_cost == pytest.approx(
        -np.mean(rewards[50:]), rel=0.03
    )


class Told(Tracker):
    """Gives the masks in `info`, as Gymnasium's Taxi does."""

    def reset(self, **options):
        return super().reset(**options)[0], {"action_mask": allowed(self.state[None])[0]}

    def step(self, action):
        *step, info = super().step(action)
        return *step, {**info, "action_mask": allowed(self.state[None])[0]}


@pytest.mark.parametrize(
    "lanes",
    [
        lambda makers: makers[0](),
        DummyVecEnv,
        lambda makers: wrappers.vector.DictInfoToList(gym.vector.SyncVectorEnv(makers)),
    ],
)
def test_masks_in_the_info_are_honoured(lanes):
    def eager(states, mask=None):
        return np.where(states[:, 0] >= 2, 3, (mask * [0.5, 1, 1, 0]).argmax(axis=1))

    assert cost(eager, env=lanes([lambda: Told(make(max_episode_steps=9))] * 2)) == cost(
        lambda s: eager(s, allowed(s))
    )


def turned(env):
    return wrappers.TransformAction(env, np.array([3, 0, 1, 2]).__getitem__, None)


def test_a_part_of_a_live_model_and_a_function_around_it_bring_its_wrappers():
    model = DQN("MlpPolicy", turned(make()), seed=3)
    inner = model.policy
    true = cost(lambda s: np.array([3, 0, 1, 2])[model.predict(s, deterministic=True)[0]])
    assert cost(model.q_net) == cost(lambda s: inner.predict(s, deterministic=True)[0]) == true
    low, high = oracle.simulate(NETWORK, lambda s: model.predict(s)[0], **BRIEF).interval
    assert low <= true <= high


def test_an_environment_is_found_however_it_is_held():
    agent = Holder({"train": turned(make())}, lambda x: x)
    for policy in (agent, lambda states: agent.predict(states)[0]):
        with pytest.raises(ValueError, match=r"get_env\(\)"):
            cost(policy)


def test_an_own_simulator_with_other_numbers_for_its_actions_is_refused():
    class Other(OwnSimulator):
        def step(self, action):
            return super().step((action + 3) % 4)

    assert cost(rule, env=OwnSimulator()) == TRUE_COST
    with pytest.raises(ValueError, match="numbers its actions or its ages otherwise"):
        cost(rule, env=Other())


def test_a_change_late_in_a_long_episode_is_noticed():
    class Later(LateChange):
        def action(self, action):
            self.steps += 1
            return action * (self.steps < 2_500)

    with pytest.raises(ValueError, match=r"oracle\.simulate"):
        cost(rule, env=Later(make(max_episode_steps=3_000)))


SEEN = []


class Sharing(gym.ObservationWrapper):
    steps, total = 0, np.zeros(3)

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


def test_what_wrappers_share_or_cannot_copy_stays_as_it_was(caplog):
    assert cost(rule, env=Sharing(make())) == TRUE_COST
    assert (Sharing.steps, Sharing.total.any(), SEEN, caplog.records) == (0, False, [], [])
