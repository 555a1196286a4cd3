"""For each wrapper class of Gymnasium and Stable-Baselines3, a way to put it on any stack of ours."""

import importlib
import inspect
import pkgutil
from contextlib import suppress
from typing import ClassVar

import gymnasium as gym
import numpy as np
import sb3_contrib.common.wrappers as contrib
import stable_baselines3
from gymnasium import spaces, wrappers
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv
from gymnasium.wrappers import vector
from stable_baselines3.common import atari_wrappers as atari
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

import gossip_env
from gossip_env.sb3 import SB3VecEnv
from gossip_env.support.batches import as_matrix, rows
from tests.test_oracle.test_scoring import awkward

PICTURE = spaces.Box(0, 255, (4, 4, 3), np.uint8)


def library_classes():
    """Found by inspection, in every module that can be imported here."""
    found = set()
    for package in (wrappers, gym.vector, stable_baselines3.common, contrib):
        for entry in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            with suppress(ImportError, gym.error.DependencyNotInstalled):  # Those for JAX.
                members = inspect.getmembers(importlib.import_module(entry.name), inspect.isclass)
                found |= {kind for _, kind in members if kind.__module__ == entry.name}
    return {kind for kind in found if issubclass(kind, gym.Wrapper | VectorEnv | vec_env.VecEnv)}


ABSTRACT = {
    *(VectorEnv, gym.vector.VectorWrapper, vec_env.VecEnv, vec_env.VecEnvWrapper),
    *(gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper, gym.vector.VectorRewardWrapper),
}
# These need an Atari emulator's lives and screens, or OpenCV's pictures.
NOT_FOR_OUR_SPACES = {
    *(wrappers.AtariPreprocessing, atari.AtariWrapper, atari.EpisodicLifeEnv, atari.FireResetEnv),
    *(atari.NoopResetEnv, atari.WarpFrame, wrappers.ResizeObservation, vector.ResizeObservation),
}


def shown_as(env, space, change):
    """Each lane's numbers in a row, and then changed into an element of this space."""
    if isinstance(env, VectorEnv):
        return vector.TransformObservation(
            env, lambda x: change(as_matrix(x)), single_observation_space=space
        )
    return wrappers.TransformObservation(env, lambda x: rows(change(as_matrix(rows(x, None))), 0), space)


def three(matrix):
    return np.clip(np.hstack([matrix] * 3)[:, [0, 1, -1]], -9, 9).astype(np.float32)


def box(env):
    return shown_as(env, spaces.Box(-9, 9, (3,)), three)


def named(env):
    space = spaces.Dict(ages=spaces.Box(-9, 9, (3,)), twice=spaces.Box(-18, 18, (3,)))
    return shown_as(env, space, lambda matrix: {"ages": three(matrix), "twice": 2 * three(matrix)})


def picture(env):
    return shown_as(
        env, PICTURE, lambda matrix: np.tile(np.uint8(9 * abs(three(matrix)))[:, None, None], (1, 4, 4, 1))
    )


def forces(env):
    """Actions as numbers from 0 to 1."""
    space = spaces.Box(0, 1, (1,))
    if isinstance(env, VectorEnv):
        return vector.TransformAction(
            env, lambda x: np.int64(np.clip(x, 0, 1)[:, 0] * 3.9), single_action_space=space
        )
    return wrappers.TransformAction(env, lambda x: int(np.clip(x, 0, 1)[0] * 3.9), space)


class Drawn(gym.Wrapper):
    """A picture that takes no time."""

    render_mode = "rgb_array"
    metadata: ClassVar = {"render_modes": ["rgb_array"], "render_fps": 4}

    def render(self):
        return np.full(PICTURE.shape, 7, np.uint8)


class VectorDrawn(gym.vector.VectorWrapper):
    render_mode = "rgb_array"

    def render(self):
        return (np.full(PICTURE.shape, 7, np.uint8),) * self.num_envs


def seasoned(env):
    env.obs_rms.update(np.random.default_rng(0).normal(1, 2, (50, 3)))
    return env


def never(_):
    return False


def converted(kind, env):
    return kind(env, env_xp=np, target_xp=np)


SINGLE = {
    **{kind: kind for kind in (wrappers.Autoreset, wrappers.PassiveEnvChecker, wrappers.OrderEnforcing)},
    **{kind: kind for kind in (wrappers.FlattenObservation, wrappers.NormalizeReward, Monitor)},
    **{
        kind: kind
        for kind in (wrappers.RecordEpisodeStatistics, atari.ClipRewardEnv, gossip_env.ScaledReward)
    },
    wrappers.TimeLimit: lambda env: wrappers.TimeLimit(env, 5),
    wrappers.RenderCollection: lambda env: wrappers.RenderCollection(Drawn(env)),
    wrappers.RecordVideo: lambda env: wrappers.RecordVideo(Drawn(env), "videos", never),
    wrappers.HumanRendering: lambda env: wrappers.HumanRendering(Drawn(env)),
    wrappers.AddWhiteNoise: lambda env: wrappers.AddWhiteNoise(Drawn(env), 0.1),
    wrappers.ObstructView: lambda env: wrappers.ObstructView(Drawn(env), 0.1, 1),
    wrappers.AddRenderObservation: lambda env: wrappers.AddRenderObservation(Drawn(box(env)), False),
    wrappers.StickyAction: lambda env: wrappers.StickyAction(env, 0.3),
    wrappers.RepeatAction: lambda env: wrappers.RepeatAction(env, 2),
    wrappers.DelayObservation: lambda env: wrappers.DelayObservation(box(env), 1),
    wrappers.TimeAwareObservation: lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(box(env), 9)),
    wrappers.FrameStackObservation: lambda env: wrappers.FrameStackObservation(box(env), 2),
    wrappers.NormalizeObservation: lambda env: seasoned(wrappers.NormalizeObservation(box(env))),
    wrappers.MaxAndSkipObservation: lambda env: wrappers.MaxAndSkipObservation(box(env), 2),
    wrappers.TransformAction: forces,
    wrappers.ClipAction: lambda env: wrappers.ClipAction(forces(env)),
    wrappers.RescaleAction: lambda env: wrappers.RescaleAction(forces(env), np.float32(0), np.float32(2)),
    wrappers.DiscretizeAction: lambda env: wrappers.DiscretizeAction(forces(env), 4),
    wrappers.TransformObservation: named,
    wrappers.FilterObservation: lambda env: wrappers.FilterObservation(named(env), ["twice"]),
    wrappers.GrayscaleObservation: lambda env: wrappers.GrayscaleObservation(picture(env)),
    wrappers.ReshapeObservation: lambda env: wrappers.ReshapeObservation(box(env), (3, 1)),
    wrappers.RescaleObservation: lambda env: wrappers.RescaleObservation(
        box(env), np.float32(0), np.float32(1)
    ),
    wrappers.DtypeObservation: lambda env: wrappers.DtypeObservation(box(env), np.float64),
    wrappers.DiscretizeObservation: lambda env: wrappers.DiscretizeObservation(box(env), 18),
    wrappers.TransformReward: lambda env: wrappers.TransformReward(env, abs),
    wrappers.ClipReward: lambda env: wrappers.ClipReward(env, -1, 0),
    wrappers.ArrayConversion: lambda env: converted(wrappers.ArrayConversion, box(env)),
    wrappers.NumpyToTorch: lambda env: wrappers.NumpyToTorch(box(env)),
    atari.StickyActionEnv: lambda env: atari.StickyActionEnv(without_a_joystick(env), 0.3),
    atari.MaxAndSkipEnv: lambda env: atari.MaxAndSkipEnv(box(env), 2),
    contrib.ActionMasker: lambda env: contrib.ActionMasker(env, lambda _: np.arange(4) != 2),
    contrib.TimeFeatureWrapper: lambda env: contrib.TimeFeatureWrapper(box(env)),
    gossip_env.ScaledObservation: gossip_env.ScaledObservation,
    **{
        kind: lambda env, kind=kind: kind(box(env))
        for kind in (awkward.SlicedBuffer, awkward.TensorOverArray)
    },
    **{kind: lambda env, kind=kind: kind(box(env)) for kind in (awkward.ReadOnlyWindow, awkward.MasksInInfo)},
    awkward.Guarded: lambda env: awkward.Guarded(env, awkward.Guard([2])),
    awkward.ShiftedByAHelper: lambda env: awkward.ShiftedByAHelper(box(env)),
    awkward.GlobalMemory: lambda env: awkward.GlobalMemory(box(env)),
    awkward.FromAGenerator: lambda env: awkward.FromAGenerator(box(env)),
    awkward.with_a_closure: lambda env: awkward.with_a_closure(box(env)),
    awkward.naming_the_layer_below: lambda env: awkward.naming_the_layer_below(box(env)),
    awkward.ReadsTheMonitor: lambda env: awkward.ReadsTheMonitor(wrappers.RecordEpisodeStatistics(env)),
    **{kind: kind for kind in (awkward.Logging, awkward.ClassMemory, awkward.EndsEarly)},
}

VECTORISERS = {
    SyncVectorEnv: lambda makers, mode: SyncVectorEnv(makers, copy=False, autoreset_mode=mode),
    AsyncVectorEnv: lambda makers, mode: AsyncVectorEnv(makers, context="fork", autoreset_mode=mode),
    awkward.RenumberingAsync: lambda makers, mode: awkward.RenumberingAsync(
        makers, context="fork", autoreset_mode=mode
    ),
    vec_env.DummyVecEnv: lambda makers, _: vec_env.DummyVecEnv(makers),
    vec_env.SubprocVecEnv: lambda makers, _: vec_env.SubprocVecEnv(makers, "fork"),
    awkward.RenumberingSubproc: lambda makers, _: awkward.RenumberingSubproc(makers, "fork"),
}

VECTOR = {
    **{
        kind: kind for kind in (vector.RecordEpisodeStatistics, vector.DictInfoToList, vector.NormalizeReward)
    },
    **{kind: kind for kind in (vector.FlattenObservation, gossip_env.VectorScaledReward)},
    gossip_env.VectorScaledObservation: gossip_env.VectorScaledObservation,
    vector.HumanRendering: lambda env: vector.HumanRendering(VectorDrawn(env)),
    vector.RecordVideo: lambda env: vector.RecordVideo(VectorDrawn(env), "videos", episode_trigger=never),
    vector.NormalizeObservation: lambda env: seasoned(vector.NormalizeObservation(box(env))),
    vector.TransformAction: forces,
    vector.VectorizeTransformAction: lambda env: vector.VectorizeTransformAction(
        env, wrappers.TransformAction, func=lambda action: 3 - action, action_space=spaces.Discrete(4)
    ),
    vector.ClipAction: lambda env: vector.ClipAction(forces(env)),
    vector.RescaleAction: lambda env: vector.RescaleAction(forces(env), np.float32(0), np.float32(2)),
    vector.TransformObservation: named,
    vector.VectorizeTransformObservation: lambda env: vector.VectorizeTransformObservation(
        box(env), wrappers.TransformObservation, func=np.flip, observation_space=None
    ),
    vector.FilterObservation: lambda env: vector.FilterObservation(named(env), ["twice"]),
    vector.GrayscaleObservation: lambda env: vector.GrayscaleObservation(picture(env)),
    vector.ReshapeObservation: lambda env: vector.ReshapeObservation(box(env), (3, 1)),
    vector.RescaleObservation: lambda env: vector.RescaleObservation(box(env), np.float32(0), np.float32(1)),
    vector.DtypeObservation: lambda env: vector.DtypeObservation(box(env), np.float64),
    vector.TransformReward: lambda env: vector.TransformReward(env, abs),
    vector.VectorizeTransformReward: lambda env: vector.VectorizeTransformReward(
        env, wrappers.TransformReward, func=abs
    ),
    vector.ClipReward: lambda env: vector.ClipReward(env, -1, 0),
    vector.ArrayConversion: lambda env: converted(vector.ArrayConversion, box(env)),
    vector.NumpyToTorch: lambda env: vector.NumpyToTorch(box(env)),
}


class VecShownAs(vec_env.VecEnvWrapper):
    """`shown_as`, for Stable-Baselines3's lanes."""

    def __init__(self, venv, like):
        self.change = like(gym.make_vec("GossipVAoI-v0")).func
        super().__init__(venv, like(gossip_env.GossipEnv()).observation_space)

    def reset(self):
        return self.change(self.venv.reset())

    def step_wait(self):
        observations, rewards, ended, infos = self.venv.step_wait()
        for info in (info for info in infos if "terminal_observation" in info):
            info["terminal_observation"] = rows(self.change(rows(info["terminal_observation"], None)), 0)
        return self.change(observations), rewards, ended, infos


SB3 = {
    **{kind: kind for kind in (vec_env.VecMonitor, vec_env.VecCheckNan)},
    vec_env.VecExtractDictObs: lambda env: vec_env.VecExtractDictObs(VecShownAs(env, named), "twice"),
    vec_env.VecFrameStack: lambda env: vec_env.VecFrameStack(VecShownAs(env, box), 2),
    vec_env.VecNormalize: lambda env: seasoned(vec_env.VecNormalize(VecShownAs(env, box))),
    vec_env.VecTransposeImage: lambda env: vec_env.VecTransposeImage(VecShownAs(env, picture)),
    vec_env.VecVideoRecorder: lambda env: vec_env.VecVideoRecorder(filmed(env), "videos", never),
    awkward.VecDifferences: lambda env: awkward.VecDifferences(VecShownAs(env, box)),
}


def filmed(env):
    env.render_mode = "rgb_array"
    return env


def without_a_joystick(env):
    env.unwrapped.get_action_meanings = lambda: ["NOOP"]
    return env


def as_sb3(env):
    return SB3VecEnv(env) if isinstance(env, VectorEnv) else env
