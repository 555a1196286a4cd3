"""What scoring sees and does is, slot by slot, what real play does in a twin of the stack."""

import re
import sys
import warnings
from contextlib import closing, suppress
from functools import partial
from itertools import islice
from typing import NamedTuple
from unittest.mock import MagicMock

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnv

from gossip_env import GossipEnv, GossipVectorEnv, Network
from gossip_env.support.batches import as_matrix, rows
from oracle.errors import NoTable
from oracle.law.states import index_of
from oracle.scoring.policies.adapting import admit
from oracle.scoring.tabulation import tabulate
from tests.test_oracle.test_scoring import awkward, catalogue
from tests.test_oracle.test_scoring.catalogue import SB3, SINGLE, VECTOR, VECTORISERS

NETWORK = Network(alpha=0.7, v_max=4)
EPISODE = 7
STEPS = 30
LANES = 2
# The seed with which scoring, given seed 0, resets its first instance of a stack.
SEED = int(np.random.default_rng([0, 2, 0]).integers(2**31))
NORMALISERS = "Normalize", "ScaledReward"


@pytest.fixture(autouse=True)
def no_screen_and_short_episodes(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "moviepy", MagicMock())
    for kind in (gym.wrappers.HumanRendering, gym.wrappers.vector.HumanRendering):
        monkeypatch.setattr(kind, "_render_frame", lambda _: None)
    monkeypatch.setattr("oracle.scoring.tabulation.TIME_LIMIT", 10 * EPISODE)
    monkeypatch.setattr("oracle.scoring.tabulation.LONGEST_EPISODE", 20 * EPISODE)
    warnings.filterwarnings("ignore", ".*Overwriting existing videos", module="gymnasium")
    warnings.filterwarnings("ignore", "overflow encountered in cast", module="gymnasium")


class Replay(GossipEnv):
    """Our simulator until it is reset with `SEED`. From then on it goes through the states of its script."""

    def __init__(self, script):
        super().__init__(network=NETWORK)
        self.script = script
        self.arrived = None

    def reset(self, *, seed=None, options=None):
        if seed is not None and seed >= SEED:
            self.arrived = []
        if self.arrived is None:
            return super().reset(seed=seed)
        gym.Env.reset(self, seed=seed)
        return self.script[len(self.arrived)].copy(), {}

    def step(self, action):
        if self.arrived is None:
            return super().step(action)
        cost = self.script[len(self.arrived)][1:].sum() + NETWORK.action_costs[action]
        self.arrived.append(int(action))
        return self.script[len(self.arrived)].copy(), -float(cost), False, False, {}


class VectorReplay(GossipVectorEnv):
    def __init__(self, script, mode):
        super().__init__(LANES, network=NETWORK, max_episode_steps=EPISODE, autoreset_mode=mode)
        self.script = script
        self.arrived = None

    def reset(self, *, seed=None, options=None):
        if seed == SEED:
            self.arrived = []
        return super().reset(seed=seed, options=options)

    def _move(self, actions, keys):
        costs = super()._move(actions, keys)
        if self.arrived is not None and self._ends_at[0] >= self._slot:  # Not in a step that only resets.
            self.arrived.append(np.array(actions))
        return costs

    def _observe(self, info):
        if self.arrived is not None:
            self._jump_to(self.script[len(self.arrived)])
        return super()._observe(info)


class Recipe(NamedTuple):
    """`lanes` is None, a vectoriser, or `GossipVectorEnv`. A function is given one simulator."""

    single: tuple = ()
    lanes: object = None
    vector: tuple = ()
    sb3: tuple = ()
    mode: AutoresetMode = AutoresetMode.NEXT_STEP
    as_function: bool = False

    @property
    def count(self):
        return 1 if self.lanes is None or self.as_function else LANES

    @property
    def refusal(self):
        """The parts that may be named as the cause of a refusal. Empty for a stack that must be scored."""
        causes = {} if self.as_function else {awkward.FromAGenerator: "generator in FromAGenerator.shifts"}
        if self.lanes and issubclass(self.lanes, AsyncVectorEnv | SubprocVecEnv):
            causes[awkward.TensorOverArray] = "shares its memory"
        return "|".join(cause for kind, cause in causes.items() if kind in self.single)

    def has(self, *words):
        names = [kind.__name__ for kind in (*self.single, *self.vector, *self.sb3)]
        return any(word in name for word in words for name in names)

    def build(self, simulator, frozen=False):
        """`simulator` gives that of a lane, or for None the native lanes."""

        def wrapped(env, table, kinds):
            normalisers = []
            for kind in kinds:
                env = table[kind](env)
                if frozen and any(word in kind.__name__ for word in NORMALISERS):
                    normalisers.append(env)
            for layer in normalisers:  # Only now, as a wrapper may play while it is built.
                layer.update_running_mean = layer.training = False
            return env

        def lane(number):
            env = simulator(number)
            env.unwrapped.spec = gym.spec("GossipVAoI-v0")  # Some wrappers look up the time limit there.
            return wrapped(gym.wrappers.TimeLimit(env, EPISODE), SINGLE, self.single)

        if self.lanes is None:
            return lane(0)
        if self.lanes is GossipVectorEnv:
            env = simulator(None)
        else:
            env = VECTORISERS[self.lanes]([partial(lane, number) for number in range(self.count)], self.mode)
        if isinstance(env, VectorEnv):
            env = wrapped(env, VECTOR, self.vector)
        return wrapped(catalogue.as_sb3(env), SB3, self.sb3) if self.sb3 else env

    def real(self, frozen=False, script=None):
        """On real simulators, or on replays. A live one has been played in."""

        def simulator(lane):
            if script is not None:
                return VectorReplay(script, self.mode) if lane is None else Replay(script[:, lane])
            if lane is None:
                return GossipVectorEnv(LANES, None, NETWORK, EPISODE, self.mode)
            return GossipEnv(network=NETWORK)

        env = self.build(simulator, frozen)
        if not (self.as_function or self.has(*NORMALISERS)):
            list(islice(real_play(env, seed=1), 4))
        return env


def policy_for(space):
    """Any change of an observation or a mask is likely to change its choice."""

    def policy(observations, action_masks=None):
        numbers = np.float64(as_matrix(observations))
        code = np.int64(np.rint(7 * numbers) @ (1 + np.arange(numbers.shape[1]) % 5))
        if isinstance(space, spaces.Box):
            return np.float32(code % 8 / 7)[:, None]
        wanted = (code[:, None] + np.arange(space.n)) % space.n
        return (wanted if action_masks is None else (1 + wanted) * action_masks).argmax(axis=1)

    return policy


def choices_of(env):
    return env.single_action_space if isinstance(env, VectorEnv) else env.action_space


def masks_of(env, info):
    if isinstance(env, VecEnv) and env.has_attr("action_masks"):
        return np.array(env.env_method("action_masks"))
    if isinstance(env, gym.Env) and env.has_wrapper_attr("action_masks"):
        return env.get_wrapper_attr("action_masks")()[None]
    lanes = env.unwrapped
    if (
        isinstance(lanes, VectorEnv)
        and hasattr(lanes, "call")
        and all(lanes.call("has_wrapper_attr", "action_masks"))
    ):
        return np.array(lanes.call("action_masks"))
    told = [one.get("action_mask") for one in info] if isinstance(info, list) else [info.get("action_mask")]
    return None if told[0] is None else np.reshape(told, (-1, np.shape(told[0])[-1]))


def real_play(env, seed):
    """As a user's own loop would. Yields what the policy is shown, and what it chooses."""
    policy = policy_for(choices_of(env))
    single = isinstance(env, gym.Env)
    if isinstance(env, VecEnv):
        env.seed(seed)
        shown = env.reset()
        info = list(env.unwrapped.reset_infos)
    else:
        shown, info = env.reset(seed=seed)
    masks = masks_of(env, info)
    while True:
        shown = rows(shown, None if single else slice(None))
        choices = policy(shown, masks)
        yield shown, masks, choices.copy()
        if isinstance(env, VecEnv):
            shown, _, ended, info = env.step(choices)
            info = [env.unwrapped.reset_infos[i] if ended[i] else info[i] for i in range(env.num_envs)]
            masks = masks_of(env, info)
            continue
        shown, _, terminated, truncated, info = env.step(choices[0] if single else choices)
        ended = np.asarray(terminated | truncated)
        masks = masks_of(env, info)
        if not ended.any() or env.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP:
            continue
        if single or ended.all():
            shown, info = env.reset()
            masks = masks_of(env, info)
        else:
            shown, info = env.reset(options={"reset_mask": ended})
            if masks is not None and any(map(len, info)):
                infos = [one or {"action_mask": masks[0]} for one in info] if isinstance(info, list) else info
                masks = np.where(ended[:, None], masks_of(env, infos), masks)


def arrived_in(twin):
    """The actions that have reached each lane's simulator."""
    inner = twin.unwrapped
    inner = getattr(inner, "vector_env", inner).unwrapped
    if isinstance(inner, VectorReplay):
        return np.transpose(inner.arrived).tolist()
    return [inner.arrived] if isinstance(inner, Replay) else inner.get_attr("arrived")


def hold_scoring_to_real_play(recipe):
    try:
        compare(recipe)
    except ValueError as error:
        if not (recipe.refusal and re.search(f"({recipe.refusal}).* cannot be copied", str(error))):
            raise


def compare(recipe):
    with closing(recipe.real()) as live:
        policy = policy_for(choices_of(live))
        env = (lambda simulator: recipe.build(lambda _: simulator)) if recipe.as_function else live
        actor = admit(NETWORK, policy, env=env)
        with actor.running():  # The first instance is compared. The others must not disturb it.
            steps = list(islice(actor.play(actor.stack.lanes(3 * recipe.count, seed=0), seed=0), 4 * STEPS))
        table = None
        with suppress(NoTable):
            table = tabulate(actor)
    first = slice(recipe.count)
    states, actions = (np.array([slot[k][first] for step in steps for slot in step.slots]) for k in (0, 1))
    with closing(recipe.real(frozen=True, script=states)) as twin:
        real = list(islice(real_play(twin, SEED), STEPS))
        arrived = arrived_in(twin)
    for step, (shown, masks, choices) in zip(steps, real, strict=False):
        np.testing.assert_array_equal(as_matrix(step.view.observations)[first], as_matrix(shown))
        np.testing.assert_equal(rows((step.view.masks, step.choices), first), (masks, choices))
    for lane, own in enumerate(arrived):
        assert len(own) >= STEPS - 1
        assert actions[: len(own), lane].tolist() == own
        if table is not None:
            assert table.actions[index_of(NETWORK, states[: len(own), lane]), 0].tolist() == own


def test_every_wrapper_class_of_the_libraries_is_in_the_catalogue():
    covered = {*SINGLE, *VECTORISERS, *VECTOR, *SB3, *catalogue.ABSTRACT, *catalogue.NOT_FOR_OUR_SPACES}
    assert len(catalogue.library_classes()) > 80
    assert catalogue.library_classes() - covered == set()


ALONE = [
    *(Recipe((kind,), as_function=as_function) for kind in SINGLE for as_function in (False, True)),
    *(
        Recipe((awkward.MasksInInfo, awkward.EndsEarly), kind, mode=mode)
        for kind in VECTORISERS
        for mode in AutoresetMode
        if issubclass(kind, SyncVectorEnv) or mode is AutoresetMode.DISABLED
    ),
    *(Recipe((kind,), AsyncVectorEnv) for kind in SINGLE if kind.__module__ == awkward.__name__),
    *(Recipe((), GossipVectorEnv, (kind,)) for kind in VECTOR),
    *(Recipe((), DummyVecEnv, (), (kind,)) for kind in SB3),
]


def title(recipe):
    kinds = (*recipe.single, recipe.lanes, *recipe.vector, *recipe.sb3)
    return "-".join(
        [*(kind.__name__ for kind in kinds if kind), "function" if recipe.as_function else "live"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ALONE, ids=title)
def test_each_class_by_itself_is_scored_as_it_really_plays(recipe):
    hold_scoring_to_real_play(recipe)


def some_of(table, most):
    return st.lists(st.sampled_from(list(table)), max_size=most, unique=True).map(tuple)


@st.composite
def recipes(draw):
    lanes = draw(st.sampled_from([None, GossipVectorEnv, *VECTORISERS]))
    single = () if lanes is GossipVectorEnv else draw(some_of(SINGLE, 4))
    vector = draw(some_of(VECTOR, 3)) if lanes and issubclass(lanes, VectorEnv) else ()
    sb3 = draw(some_of(SB3, 2)) if lanes else ()
    as_function = lanes in (None, SyncVectorEnv, DummyVecEnv) and draw(st.booleans())
    return Recipe(single, lanes, vector, sb3, draw(st.sampled_from(AutoresetMode)), as_function)


@pytest.mark.slow
@settings(max_examples=40)
@given(recipes())
def test_any_stack_is_scored_as_it_really_plays(recipe):
    try:
        with closing(recipe.real()) as env:
            list(islice(real_play(env, seed=1), STEPS))
    except Exception:  # These wrappers do not go together.
        reject()
    hold_scoring_to_real_play(recipe)
