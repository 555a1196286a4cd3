"""One playable instance of a user's stack of wrappers, with the same interface for every library.

The stack may be a single or a vector environment of Gymnasium, or a `VecEnv` of Stable-Baselines3. Its
simulators are controlled (see `controlled`), so the true states and actions are known. A *choice* is what a
policy hands the outermost wrapper, and an *action* is what reaches the network.
"""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from gossip_env.introspection.isolation import generators_among
from gossip_env.introspection.layers import (
    freeze,
    has_own,
    held_by,
    is_sb3,
    layers,
    simulators_of,
    wrapper_names,
)
from gossip_env.introspection.parts import parts_of
from gossip_env.introspection.sharing import Turn
from gossip_env.introspection.stubs import AnotherGame, blaming_the_stack
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.batches import each, joined, rows
from gossip_env.support.episodes import autoreset_mode
from gossip_env.support.generators import reseed
from oracle.chains.process import Process
from oracle.scoring.stacks.controlled import Slot, take_control
from oracle.scoring.stacks.taps import Ends, RewardLedger, tap_layers

MASK_NAMES = ("action_masks", "action_mask")


class View(NamedTuple):
    """What an agent is shown in n lanes. `masks` is None where the stack has none."""

    observations: Any
    masks: Any

    def rows(self, index: Any = slice(None)) -> "View":
        """A copy of some lanes."""
        return View(*rows(tuple(self), index))


class Instance:
    """It takes `env` over, and resets it. `number` tells it from the other instances with this seed.

    Args:
        ledger: Where it notes the rewards that its layers receive and return.

    Attributes:
        wrappers: Their names, outermost first.
        taps: One for each layer, outermost first.
        view: What its lanes show now.
        starts: The lanes in which an episode has just begun.
    """

    def __init__(
        self, env: Any, process: Process, seed: int, number: int, turn: Turn, ledger: RewardLedger
    ) -> None:
        self.env = env
        self.turn = turn
        self.layers = layers(env)
        self._is_single = isinstance(env, gym.Env)
        self.lanes: int = 1 if self._is_single else env.num_envs
        freeze(env)
        simulators = simulators_of(env)
        seeds = np.random.default_rng([seed, 2, number]).integers(2**31, size=len(simulators)).tolist()
        # The first stream is the seed's own, so that a bare network plays as `reset(seed=seed)` would.
        streams = seeds if number else [seed, *seeds[1:]]
        for index, generator in enumerate(self.generators()):  # Or all instances would draw the same numbers.
            reseed(generator, [seed, number, index])
        controls = [
            take_control(one, process, stream) for one, stream in zip(simulators, streams, strict=True)
        ]
        self.wrappers = wrapper_names(env)
        self._ends = Ends()
        self._refuses_own_resets = False
        self.taps = tap_layers(env, self._ends, ledger)
        self.controls = controls
        self._mask_sources = _mask_sources(env)
        self.reset(seeds[0])
        self.controls = [one for one in controls if one.in_use]
        if sum(len(one.states) for one in self.controls) != self.lanes:
            raise ValueError(f"its {self.lanes} lanes do not each stand for one network")

    @property
    def states(self) -> IntArray:
        """Where the lanes truly are."""
        return np.concatenate([one.states for one in self.controls])

    def generators(self) -> list[Any]:
        """Those from which its wrappers may draw, beside the global ones."""
        parts = [part.value for part in parts_of(*self.layers).values()]
        return generators_among(sorted(parts, key=lambda part: isinstance(part, gym.Space)))

    def step(self, choices: Any, next_states: IntArray | None = None) -> None:
        """Hand the outermost layer a choice for each lane.

        Args:
            next_states: If given, the states (lanes, 1 + N) to which the slot leads, whatever the actions.
        """
        first = 0
        for one in self.controls:
            one.next_states = None if next_states is None else next_states[first : first + len(one.states)]
            first += len(one.states)
        just_ended = self._ends.seen
        self._ends.seen = False
        with self.turn:
            if is_sb3(self.env):
                self._step_sb3(choices)
            else:
                self._step_gymnasium(choices)
        self._require_our_rules(may_set_ages=just_ended or self._ends.seen)

    def reset(self, seed: int | None = None) -> None:
        """Begin an episode in every lane."""
        self._refuse_resets(False)
        with self.turn:
            if not is_sb3(self.env):
                observations, info = self.env.reset(seed=seed)
            else:
                if seed is not None:
                    self.env.seed(seed)
                observations = self.env.reset()
                info = self._reset_infos()
            self._look(observations, info, np.ones(self.lanes, dtype=bool))
        self._refuse_resets(self._refuses_own_resets)
        self._ends.seen = True
        self._require_our_rules(may_set_ages=True)

    def skip_episodes(self, count: int) -> None:
        """Reset so many times. Slots that a wrapper plays as it resets are not counted."""
        for _ in range(count):
            self.reset()
            for one in self.controls:
                one.played.clear()

    def make_endless(self, refuse_resets: bool) -> None:
        """From now on no layer sees an episode end, so none forgets or is refilled.

        Args:
            refuse_resets: Whether it is an error if a wrapper still resets what is inside it.
        """
        self._ends.hidden = True
        self._refuses_own_resets = refuse_resets
        self._refuse_resets(refuse_resets)
        for one in self.controls:
            one.truncates = False

    def _refuse_resets(self, refuse: bool) -> None:
        for one in self.controls:
            one.refuses_resets = refuse

    def _require_our_rules(self, may_set_ages: bool) -> None:
        """Refuse a stack that has done to its simulator what the controlled one does not follow.

        Args:
            may_set_ages: Whether an episode is beginning. Where it starts does not matter in the long run.
        """
        for one in self.controls:
            if one.ages_were_set and not may_set_ages:
                raise AnotherGame(
                    "a wrapper or a subclass sets the network's ages within an episode, or resets the "
                    "environment by itself, so they move as the network's own could not"
                )
            if one.parameters_were_set:
                raise AnotherGame("the policy's environment changes its simulator's parameters as it plays")
            if one.was_copied:
                raise AnotherGame(
                    "the policy's environment copies its simulator as it plays, and the copy's random draws "
                    "foretell the network's"
                )
            one.ages_were_set = False
        played_all = all(one.played for one in self.controls)
        if not played_all and list(map(id, layers(self.env))) != list(map(id, self.layers)):
            raise ValueError(
                "a wrapper replaces the environment inside it, as by building it anew in reset, so the "
                "network that is scored would not be played: keep the environment that the wrapper was given"
            )

    def _step_sb3(self, choices: Any) -> None:
        observations, _, ended, infos = self.env.step(choices)
        infos = list(infos)
        for lane in np.flatnonzero(ended):
            infos[lane] = self._reset_infos()[lane]
        self._look(observations, infos, ended)

    def _step_gymnasium(self, choices: Any) -> None:
        given = each(lambda array: array[0], choices) if self._is_single else choices
        observations, _, terminated, truncated, info = self.env.step(given)
        ended = np.reshape(terminated | truncated, self.lanes)
        self._look(observations, info, ended)
        if not ended.any() or (not self._is_single and autoreset_mode(self.env) is AutoresetMode.SAME_STEP):
            return
        masks_before = self.view.masks
        observations, info = self.env.reset(options=None if ended.all() else {"reset_mask": ended})
        self._look(observations, info, ended)
        if masks_before is not None and not ended.all():
            # A reset's info tells only of the lanes that it resets.
            self.view.masks[~ended] = masks_before[~ended]

    def _reset_infos(self) -> Any:
        """Stable-Baselines3 keeps them in its innermost layer."""
        return [layer for layer in self.layers if is_sb3(layer)][-1].reset_infos

    def _look(self, observations: Any, info: Any, starts: BoolArray) -> None:
        """Set `view` and `starts`. Masks come from a layer's `action_masks`, or else from `info`."""
        masks = [np.reshape(source(), (lanes, -1)) for source, lanes in self._mask_sources]
        for key in MASK_NAMES:
            told = [one.get(key) for one in info] if isinstance(info, list | tuple) else [info.get(key)]
            if not masks and any(one is not None for one in told):
                some = next(one for one in told if one is not None)
                masks = [np.reshape([0 * some if one is None else one for one in told], (self.lanes, -1))]
        shown = rows(observations, np.newaxis if self._is_single else slice(None))
        self.view = View(shown, joined(masks) if masks else None)
        self.starts = starts


class Lanes:
    """The lanes of several instances, played together. `are_copies` tells those of a live stack."""

    def __init__(self, instances: list[Instance], are_copies: bool = False) -> None:
        self._are_copies = are_copies
        self.instances = instances
        self.count = sum(one.lanes for one in instances)
        self.episodes = 0  # Those that have begun, over all lanes.

    def look(self) -> tuple[IntArray, View, BoolArray]:
        """The true states, what the agent is shown of them, and where an episode has just begun."""
        states, view, starts = joined([(one.states, tuple(one.view), one.starts) for one in self.instances])
        self.episodes += int(starts.sum())
        return states, View(*view), starts

    def step(self, choices: Any) -> list[Slot]:
        """Take the agent's choices. Returns the slots that they complete."""
        with blaming_the_stack(self._are_copies):
            for number, one in enumerate(self.instances):
                own = slice(number * one.lanes, (number + 1) * one.lanes)
                one.step(rows(choices, own))
        logs = [control.played for one in self.instances for control in one.controls]
        return [joined([log.popleft() for log in logs]) for _ in range(min(map(len, logs)))]


def _mask_sources(layer: Any) -> list[tuple[Any, int]]:
    """The outermost `action_masks` of each lane, with the number of lanes that it speaks for."""
    if has_own(layer, "action_masks"):
        return [(layer.action_masks, 1 if isinstance(layer, gym.Env) else layer.num_envs)]
    inner = held_by(layer) if "envs" in vars(layer) else held_by(layer)[:1]
    return [source for one in inner for source in _mask_sources(one)]
