"""Play in copies of a user's stack, whichever library's interface it has, with puppets at the bottom."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from gossip_env.network import Network
from gossip_env.stacks.copying import Blueprint
from gossip_env.stacks.isolation import generators_in
from gossip_env.stacks.layers import held_by, is_foreign, is_ours, is_sb3, layers
from gossip_env.stacks.steering import take_over
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.batches import each, joined, rows
from gossip_env.support.episodes import autoreset_mode
from gossip_env.support.generators import reseed

# How Gymnasium and Stable-Baselines3 tell a wrapper to leave its running statistics as they are.
LEARNING_SWITCHES = ("update_running_mean", "training")
MASK_NAMES = ("action_masks", "action_mask")


class View(NamedTuple):
    """What an agent is shown in n lanes. `masks` is None where the stack has none."""

    observations: Any
    masks: Any


@contextmanager
def blaming_the_stack() -> Iterator[None]:
    """Users' wrappers may raise anything."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"cannot play in a copy of the policy's environment: {type(error).__name__}: {error}. Pass as "
            f"env= one with only the wrappers that the policy needs, or a function from raw states to actions"
        ) from error


class Replica:
    """One copy of a stack, reset and ready.

    Attributes:
        view: What its lanes show now.
        starts: The lanes in which an episode has just begun.
        rewards: Those of the last step, as the agent would get them.
    """

    def __init__(self, blueprint: Blueprint, network: Network, seed: int, number: int = 0) -> None:
        self.env = env = blueprint.build()
        self.layers = layers(env)
        simulators = [layer for layer in self.layers if is_ours(layer) or is_foreign(layer)]
        for layer in self.layers:
            for switch in LEARNING_SWITCHES:
                if switch in vars(layer) or hasattr(type(layer), switch):
                    with suppress(AttributeError):  # A property without a setter.
                        setattr(layer, switch, False)
        # The first stream is the seed's own, so that a bare network plays as `reset(seed=seed)` would.
        streams = np.random.default_rng([seed, 2, number]).integers(2**31, size=len(simulators)).tolist()
        seeds = streams if number else [seed, *streams[1:]]
        strings = [take_over(one, network, own) for one, own in zip(simulators, seeds, strict=True)]
        for index, generator in enumerate(generators_in(env)):  # Or all copies would draw the same numbers.
            reseed(generator, [seed, number, index])
        self._single = isinstance(env, gym.Env)
        self.lanes: int = 1 if self._single else env.num_envs
        self._mask_sources = _mask_sources(env)
        if is_sb3(env):
            env.seed(streams[0])
        observations, info = (env.reset(), self._reset_infos()) if is_sb3(env) else env.reset(seed=streams[0])
        self.strings = [one for one in strings if one.in_use]
        if sum(len(one.states) for one in self.strings) != self.lanes:
            raise ValueError(f"its {self.lanes} lanes do not each stand for one network")
        self.rewards: FloatArray = np.zeros(self.lanes)
        self._look(observations, info, np.ones(self.lanes, dtype=bool))

    @property
    def states(self) -> IntArray:
        """Where the lanes truly are."""
        return np.concatenate([one.states for one in self.strings])

    def step(self, choices: Any, goal: IntArray | None = None) -> None:
        """Hand the outermost layer a choice for each lane. With a `goal`, the slot leads to those states."""
        first = 0
        for one in self.strings:
            one.goal = None if goal is None else goal[first : first + len(one.states)]
            first += len(one.states)
        env = self.env
        if is_sb3(env):
            observations, rewards, ended, info = env.step(choices)
            if ended.any():
                info = [
                    new if over else old
                    for old, new, over in zip(info, self._reset_infos(), ended, strict=True)
                ]
        else:
            given = each(lambda array: array[0], choices) if self._single else choices
            observations, rewards, terminated, truncated, info = env.step(given)
            ended = np.reshape(terminated | truncated, self.lanes)
            if ended.any() and (self._single or autoreset_mode(env) is not AutoresetMode.SAME_STEP):
                observations, info = env.reset(options=None if ended.all() else {"reset_mask": ended})
        self.rewards = np.array(rewards, dtype=np.float64).reshape(self.lanes)
        self._look(observations, info, ended)

    def _reset_infos(self) -> Any:
        """Stable-Baselines3 keeps them in its innermost layer."""
        return [layer for layer in self.layers if is_sb3(layer)][-1].reset_infos

    def _look(self, observations: Any, info: Any, starts: BoolArray) -> None:
        masks = [np.reshape(source(), (lanes, -1)) for source, lanes in self._mask_sources]
        for key in MASK_NAMES:
            told = [one.get(key) for one in info] if isinstance(info, list | tuple) else [info.get(key)]
            if not masks and all(one is not None for one in told):
                masks = [np.reshape(told, (self.lanes, -1))]
        shown = rows(observations, None if self._single else slice(None))
        self.view, self.starts = View(shown, joined(masks) if masks else None), starts


def _mask_sources(layer: Any) -> list[tuple[Any, int]]:
    """The outermost `action_masks` of each lane, with the number of lanes that it speaks for."""
    if "action_masks" in vars(layer) or hasattr(type(layer), "action_masks"):
        return [(layer.action_masks, 1 if isinstance(layer, gym.Env) else layer.num_envs)]
    inner = held_by(layer)
    fans_out = isinstance(layer, SyncVectorEnv) or (is_sb3(layer) and "envs" in vars(layer))
    return [source for one in (inner if fans_out else inner[:1]) for source in _mask_sources(one)]


def slots_of(replicas: list[Replica]) -> Iterator[tuple[IntArray, IntArray]]:
    """Take the slots that all lanes have played by now: the true states, and the actions that arrived."""
    logs = [one.played for replica in replicas for one in replica.strings]
    while all(logs):
        yield joined([log.popleft() for log in logs])
