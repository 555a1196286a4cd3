"""Where a policy acts: on the bare network, or behind the wrappers of the environment that it learned in."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium import spaces

from gossip_env import GossipVectorEnv, Network
from gossip_env.env import TIME_LIMIT
from gossip_env.model.text import state_text
from gossip_env.stacks.copying import Blueprint
from gossip_env.stacks.instance import Replica, View, blaming_the_stack, slots_of
from gossip_env.stacks.isolation import generators_in
from gossip_env.stacks.layers import is_plain, lane_spaces
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.batches import differing, joined, rows
from gossip_env.support.generators import global_generators
from oracle.errors import NoTable

SAME_VIEW = 1e-7
LONGEST_EPISODE = 12_000
NOT_ONE_SLOT = "its environment does not play exactly one slot for each action"
NOT_MARKOV = (
    "its environment shows the state {} in more than one way, as stacked frames, noise, a clock, statistics "
    "that move or lanes with statistics of their own do"
)


class Lanes:
    """At least `count` lanes that play the network behind a stage's wrappers."""

    def __init__(self, blueprint: Blueprint, network: Network, count: int, seed: int) -> None:
        with blaming_the_stack():
            self._replicas = [Replica(blueprint, network, seed)]
            copies = range(1, -(-count // self._replicas[0].lanes))
            self._replicas += [Replica(blueprint, network, seed, number) for number in copies]
        self.count = len(self._replicas) * self._replicas[0].lanes

    def look(self) -> tuple[IntArray, View, BoolArray]:
        """The true states, what the agent is shown of them, and where an episode has just begun."""
        states, view, starts = joined([(one.states, tuple(one.view), one.starts) for one in self._replicas])
        return states, View(*view), starts

    def step(self, choices: Any) -> Iterator[tuple[IntArray, IntArray]]:
        """Take the agent's choices. Yields the states and actions of each slot that this completes."""
        with blaming_the_stack():
            for replica, span in zip(
                self._replicas, _spans(self.count, self._replicas[0].lanes), strict=True
            ):
                replica.step(rows(choices, span))
        return slots_of(self._replicas)


class Stage:
    """The bare network.

    Attributes:
        choices: The space of the actions that the policy gives.
        may_still_change: Whether its wrappers have yet to be handed choices for a whole episode.
    """

    is_bare = True
    may_still_change = False

    def __init__(self, network: Network) -> None:
        self.network = network
        self.choices: Any = spaces.Discrete(len(network.action_costs))

    def observe(self, states: IntArray) -> View:
        """What the policy is shown in these states."""
        return View(states, None)

    def translate(self, states: IntArray, view: View, choices: Any, strict: bool = True) -> IntArray:
        """The actions that reach the network. With `strict`, each state must be shown as in `view` again."""
        return np.asarray(choices)

    def generators(self) -> list[Any]:
        """Those from which the wrappers may draw."""
        return []

    def lanes(self, count: int, seed: int) -> Lanes:
        bare = GossipVectorEnv(count, network=self.network, max_episode_steps=-1)
        return Lanes(Blueprint(bare), self.network, count, seed)


class WrappedStage(Stage):
    """Copies of a user's stack, whose puppets are walked through the states that are asked about."""

    is_bare = False

    def __init__(self, network: Network, env: Any) -> None:
        self.network, self.choices = network, lane_spaces(env)[1]
        with blaming_the_stack():
            self._blueprint = Blueprint(env)
        self._rng = np.random.default_rng(0)
        self._steps = self._episodes = 0

    @cached_property
    def replica(self) -> Replica:
        with blaming_the_stack():
            return Replica(self._blueprint, self.network, seed=1)

    def observe(self, states: IntArray) -> View:
        return self._walk(states, None)[0]

    def translate(self, states: IntArray, view: View, choices: Any, strict: bool = True) -> IntArray:
        order = self._rng.permutation(len(states))  # So that each state has another past, and another lane.
        shown, actions = self._walk(states[order], rows(choices, order))
        if strict:
            if (actions < 0).any():
                raise NoTable(NOT_ONE_SLOT)
            require_same_view(states[order], shown, View(*rows(tuple(view), order)))
        return actions[np.argsort(order)]

    def generators(self) -> list[Any]:
        return [*global_generators(), *generators_in(self.replica.env)]

    def lanes(self, count: int, seed: int) -> Lanes:
        return Lanes(self._blueprint, self.network, count, seed)

    def _walk(self, states: IntArray, choices: Any) -> tuple[View, IntArray]:
        """Each state's view, and the action that its choice becomes: −1 if that is not just one."""
        replica, count = self.replica, len(states)
        index = np.arange(-(-count // replica.lanes) * replica.lanes).reshape(-1, replica.lanes) % count
        views, actions = [], []
        with blaming_the_stack():
            self._step(self._any_allowed(), states[index[0]])
            for here, following in pairwise([*index, index[0]]):
                views.append(tuple(replica.view))
                given = self._any_allowed() if choices is None else rows(choices, here)
                actions.append(self._step(given, states[following]))
                self._steps += choices is not None
                self._episodes += choices is not None and bool(replica.starts.any())
        self.may_still_change = self._steps < (LONGEST_EPISODE if self._episodes < 2 else TIME_LIMIT)
        return View(*rows(joined(views), slice(count))), np.concatenate(actions)[:count]

    def _step(self, choices: Any, goal: IntArray) -> IntArray:
        self.replica.step(choices, goal)
        arrived = [
            one.played[0][1] if len(one.played) == 1 else np.full(len(one.states), -1)
            for one in self.replica.strings
        ]
        for one in self.replica.strings:
            one.played.clear()
        return np.concatenate(arrived)

    @cached_property
    def _some_choices(self) -> Any:
        """Drawn once, as a later draw would pass for the wrappers' own."""
        space = lane_spaces(self.replica.env)[1]
        return joined([rows(space.sample(), None) for _ in range(self.replica.lanes)])

    def _any_allowed(self) -> Any:
        masks, lanes = self.replica.view.masks, self.replica.lanes
        if not isinstance(self.choices, spaces.Discrete):
            return rows(self._some_choices, slice(None))
        return self.choices.start + (np.zeros(lanes, np.int64) if masks is None else masks.argmax(axis=1))


def require_same_view(states: IntArray, first: View, second: View) -> None:
    """Two views of the same states must agree, or the policy is no function of the state."""
    different = differing(tuple(first), tuple(second), SAME_VIEW)
    if different.any():
        raise NoTable(NOT_MARKOV.format(state_text(states[different.argmax()])))


def stage_for(network: Network, env: Any) -> Stage:
    """The stage of an environment, or of the bare network for None."""
    return Stage(network) if env is None or is_plain(env) else WrappedStage(network, env)


def _spans(count: int, size: int) -> list[slice]:
    return [slice(first, first + size) for first in range(0, count, size)]
