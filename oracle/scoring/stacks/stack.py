"""The interface through which scoring sees what stands between a policy and the network.

`Stack` is for no wrappers, and `WrappedStack` for a user's. Both say what a policy observes in given states,
and which action its *choice* becomes, and both give lanes to play in. Wrappers can only be stepped, not
asked. So one instance of them, the *walker*, is stepped while its simulator is set to each state in turn.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import pairwise
from typing import Any

import numpy as np
from gymnasium import spaces

from gossip_env.introspection.isolation import Snapshot, isolated, no_logging
from gossip_env.introspection.layers import (
    is_layer,
    lane_spaces,
    layers,
    runs_users_code,
)
from gossip_env.introspection.sharing import (
    Counterparts,
    Turn,
    is_counter,
    layer_counterparts,
    mirrored,
)
from gossip_env.introspection.stubs import blaming_the_stack
from gossip_env.network.parameters import Network, is_limited
from gossip_env.support.arrays import IntArray
from gossip_env.support.batches import joined, rows
from gossip_env.support.generators import fingerprint, global_generators, is_generator
from oracle.chains.process import Process
from oracle.scoring.stacks.instance import Instance, Lanes, View
from oracle.scoring.stacks.leaks import are_equal, random_play
from oracle.scoring.stacks.taps import RewardLedger
from oracle.scoring.stacks.trends import Trends

TRIAL_STATES = 48  # The steps in which a new stack is tried out. Every score pays for them.
STAGGERED_EPISODES = 64  # Lanes start in so many different episodes: one for each, by default.
SAMPLED_STATES = 300  # Enough for each usual age to occur in each entry of a sample.


class Stack:
    """The bare network or model.

    Attributes:
        network: That `Network` or `Model`.
        env: The user's environment, or one that their function built. None if there is neither.
        wrappers: Their names, outermost first.
        choices: The space of the actions that the policy gives.
        generators: Those from which the wrappers may draw, beside the global ones.
        gives_masks, has_masks: Whether they give action masks, and whether one was seen to forbid a choice
            that the model itself allows.
        has_users_code: Whether any layer runs some.
        ledger: The rewards that such layers have received and returned, in all play so far.
        acted, episodes: The steps and the whole episodes in which `act` has handed the wrappers a choice.
    """

    is_bare = True
    has_masks = False
    acted = episodes = 0

    def __init__(self, process: Process, env: Any = None) -> None:
        self.process = process
        self.network = process.model
        self.env = env
        self.wrappers: tuple[str, ...] = ()
        self.choices: Any = process.spaces()[1]
        self.gives_masks = not isinstance(self.network, Network)
        self.generators: list[Any] = []
        self.has_users_code = False
        self.ledger = RewardLedger()

    def running(self) -> AbstractContextManager[Any]:
        """Within this, the other methods can be used."""
        return nullcontext()

    def observe(self, states: IntArray) -> View:
        """What the policy is shown in these states, of shape (n, 1 + N)."""
        return View(states, self.process.masks(states))

    def sample(self) -> tuple[IntArray, Any]:
        """States of every scale, and their observations. It needs no `running`."""
        states = self.process.sample_states(SAMPLED_STATES, np.random.default_rng(0))
        with isolated(), self.running():
            return states, self.observe(states).observations

    def act(self, states: IntArray, choices: Any) -> tuple[View, IntArray]:
        """For a choice in each state: the view once more, and the actions (n,) that reach the network.

        An action is −1 where the choice played no slot, or several.
        """
        return self.observe(states), self.process.numbers_of(self.process.actions_of(states, choices))

    def begin_episode(self) -> None:
        """Reset the wrappers that `observe` and `act` use."""

    def episodes_may_differ(self) -> bool:
        """Whether a reset draws at random, or counts, so that episodes may differ in kind."""
        return False

    def lane_count(self, count: int) -> int:
        """How many lanes `lanes` gives when it is asked for this many."""
        return count

    def lanes(self, count: int, seed: int, endless: bool = False) -> Lanes:
        """At least this many new ones, to play in. With limited feedback their episodes never end."""
        bare = self.process.vector_env(count)
        return Lanes([Instance(bare, self.process, seed, 0, Turn([]), self.ledger)])

    def hidden_ages_shown(self, steps: int = 0) -> str | None:
        """None, or the reason to think that the wrappers reveal the hidden ages within this many steps."""
        return None

    def live_in(self, state: IntArray) -> AbstractContextManager[None]:
        """A context in which the user's live environment looks as if it were in this state."""
        return nullcontext()


class WrappedStack(Stack):
    """Instances of a user's stack. One of them is walked through the states that are asked about.

    Args:
        build: Gives a new stack, and its counterparts.
        shared: What all of those have in common.
        is_copy: Whether they are copies of a live stack.
    """

    is_bare = False

    def __init__(
        self,
        process: Process,
        env: Any,
        build: Callable[..., tuple[Any, Counterparts]],
        shared: list[Any],
        is_copy: bool = False,
    ) -> None:
        super().__init__(process, env)
        self._is_copy = is_copy
        self.has_users_code = any(map(runs_users_code, layers(env)))
        self._build = build
        self._shared = [part for part in shared if not is_layer(part)]
        self._reaches_live_layers = len(self._shared) < len(shared)
        self.choices = lane_spaces(env)[1]
        self._watched = [part for part in self._shared if not is_generator(part)]
        with isolated(), self.running():
            self.wrappers = self._walker.wrappers
            self.trial, moving = self._try_out()
        self._watched = [*moving, *filter(is_counter, self._shared)]

    @contextmanager
    def running(self) -> Iterator[None]:
        with no_logging(), Snapshot(self._shared):
            self._rng = np.random.default_rng(0)
            self._walker, self._counterparts = self._instance(seed=1, number=0)
            self.generators = self._walker.generators()
            self.acted = self.episodes = 0
            # Drawn now, as a later draw would pass for the wrappers' own.
            self._some_choices = self.random_choices(self._walker.lanes)
            yield

    @property
    def slots(self) -> int:
        """How many slots the walker has played in this `running`."""
        return self._walker.controls[0].totals.steps

    def observe(self, states: IntArray) -> View:
        return self._walk(states, None)[0]

    def act(self, states: IntArray, choices: Any) -> tuple[View, IntArray]:
        order = self._rng.permutation(len(states))  # So that each state has another past, and another lane.
        view, actions = self._walk(states[order], rows(choices, order))
        return view.rows(np.argsort(order)), actions[np.argsort(order)]

    def begin_episode(self) -> None:
        with blaming_the_stack(self._is_copy):
            self._walker.skip_episodes(1)

    def episodes_may_differ(self) -> bool:
        generators = [*global_generators(), *self.generators]
        numbers = Trends(self._walker.layers, self._walker.turn)
        with Snapshot(generators):
            before = fingerprint(generators)
            for _ in range(2):
                self.begin_episode()
                numbers.look()
            return fingerprint(generators) != before or numbers.has_moved()

    def lane_count(self, count: int) -> int:
        return -(-count // self._walker.lanes) * self._walker.lanes

    def lanes(self, count: int, seed: int, endless: bool = False) -> Lanes:
        numbers = range(self.lane_count(count) // self._walker.lanes)
        instances = [self._instance(seed, number)[0] for number in numbers]
        if self.has_users_code:  # Episodes may go through a cycle of kinds, which the lanes should cover.
            for number, one in enumerate(instances):
                with blaming_the_stack(self._is_copy):
                    one.skip_episodes(number % STAGGERED_EPISODES)
        if endless or is_limited(self.network):
            for one in instances:
                one.make_endless(refuse_resets=is_limited(self.network))
        return Lanes(instances, self._is_copy)

    def hidden_ages_shown(self, steps: int = 0) -> str | None:
        if not is_limited(self.network):
            return None

        def played(scrambled: bool) -> Any:
            with isolated(), Snapshot(self._shared):
                return random_play(self.lanes(1, seed=0), scrambled, steps)

        natural = played(False)
        if are_equal(natural, played(True)):
            return None
        if are_equal(natural, played(False)):
            return "what the wrappers show or do depends on the hidden ages"
        return "the wrappers do not repeat under one seed, so they may show the hidden ages"

    @contextmanager
    def live_in(self, state: IntArray) -> Iterator[None]:
        self.observe(state[np.newaxis])
        with mirrored(self._counterparts), self._walker.turn.shown():
            yield

    def _instance(self, seed: int, number: int) -> tuple[Instance, Counterparts]:
        with blaming_the_stack(self._is_copy):
            with (turn := Turn(self._watched)):
                env, counterparts = self._build()
            if self._reaches_live_layers:
                turn.counterparts = layer_counterparts(counterparts)
            return Instance(env, self.process, seed, number, turn, self.ledger), counterparts

    def _try_out(self) -> tuple[Any, list[Any]]:
        """What some states are shown as and what some choices become, and the shared parts that moved."""
        lanes = self._walker.lanes
        seen = []
        moving: dict[int, Any] = {}
        for state in self.process.sample_states(TRIAL_STATES, np.random.default_rng(0)):
            next_states = np.tile(state, (lanes, 1))
            masks = self._walker.view.masks
            self.gives_masks = masks is not None
            own = self.process.masks(self._walker.states)
            self.has_masks |= not (masks is None or masks.all() or np.array_equal(masks, own))  # type: ignore[arg-type]
            with blaming_the_stack(self._is_copy):
                try:
                    actions = self._step(self.random_choices(lanes), next_states)
                except Exception:  # A wrapper may refuse a choice that no policy would make.
                    actions = self._step(self._any_allowed(), next_states)
            seen.append((tuple(self._walker.view), actions))
            moving |= {id(part): part for part in self._walker.turn.moved}
        return joined(seen), list(moving.values())

    def random_choices(self, count: int) -> Any:
        """A batch of choices, drawn from their space."""
        space = lane_spaces(self._walker.env)[1]
        return joined([rows(space.sample(), np.newaxis) for _ in range(count)])

    def _walk(self, states: IntArray, choices: Any) -> tuple[View, IntArray]:
        """Step the walker through these states. Returns the view in each, and the action of its choice."""
        walker = self._walker
        count = len(states)
        steps = -(-count // walker.lanes)
        index = np.arange(steps * walker.lanes).reshape(steps, walker.lanes) % count
        views = []
        actions = []
        with blaming_the_stack(self._is_copy):
            self._step(self._any_allowed(), states[index[0]])
            for here, following in pairwise([*index, index[0]]):
                views.append(tuple(walker.view))
                given = self._any_allowed() if choices is None else rows(choices, here)
                actions.append(self._step(given, states[following]))
                if choices is not None:
                    self.acted += 1
                    self.episodes += bool(walker.starts.any())
        return View(*joined(views)).rows(slice(count)), np.concatenate(actions)[:count]

    def _step(self, choices: Any, next_states: IntArray) -> IntArray:
        self._walker.step(choices, next_states)
        arrived = []
        for one in self._walker.controls:
            is_one_slot = len(one.played) == 1
            arrived.append(
                self.process.numbers_of(one.played[0][1]) if is_one_slot else np.full(len(one.states), -1)
            )
            one.played.clear()
        return np.concatenate(arrived)

    def _any_allowed(self) -> Any:
        """A choice for each lane that its mask allows, for steps whose action does not matter."""
        masks = self._walker.view.masks
        lanes = self._walker.lanes
        if not isinstance(self.choices, spaces.Discrete):
            return rows(self._some_choices, slice(None))
        return self.choices.start + (np.zeros(lanes, np.int64) if masks is None else masks.argmax(axis=1))
