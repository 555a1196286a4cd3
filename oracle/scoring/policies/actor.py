"""`Actor`: a user's policy with its wrappers, behind one interface. It is not an actor-critic's actor.

It can be asked what it does in given states, for an exact score, or be left to play, for a simulated one. A
*view* is the observations and action masks that the policy gets. A *decision* is its answer: a *choice* of
the outermost wrapper's action, or probabilities of those. `memory` is a `FiniteMemoryPolicy`'s number, and
`hidden` is the recurrent state that `predict` returns.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gossip_env.introspection.isolation import Snapshot, isolated, store_of
from gossip_env.introspection.parts import Part, Variable, is_users_object
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.batches import as_matrix
from gossip_env.support.episodes import draw_actions
from gossip_env.support.generators import is_generator
from oracle.scoring.policies.answers import checked_decisions, checked_memory
from oracle.scoring.policies.examination import examine, no_batch_statistics
from oracle.scoring.policies.forms import Adapter, Policy, is_module
from oracle.scoring.stacks.controlled import Slot
from oracle.scoring.stacks.instance import Lanes, View
from oracle.scoring.stacks.stack import Stack

MOST_IDLE_STEPS = 10_000  # A stack that plays no slot in so many steps is taken never to.


class PlayedStep(NamedTuple):
    """One step of all lanes. `slots` holds the slots that it completed."""

    states: IntArray
    view: View
    memory: IntArray
    decisions: Any
    choices: Any
    slots: list[Slot]


class Actor:
    """Its methods are for use within `running`. A choice is what the policy hands its outermost wrapper.

    Attributes:
        observe: From states to what the policy is shown in them.
        act: From states and choices to what is shown once more, and the actions that reach the network.
        recurrent: Whether `predict` returns a hidden state.
        draws: Whether the policy was seen to use a random generator.
        keeps_state: Whether a user's own code in it remembers, in the objects that it holds or by `predict`.
        lanes_taken: The number of rows that it must be given, if it fails on others.
        parts: All that the policy holds or names. Empty if its form says all that its actions depend on.
    """

    def __init__(self, policy: Policy, parts: list[Part], stack: Stack, deterministic: bool = True) -> None:
        self.policy = policy
        self.adapter = Adapter(policy, deterministic)
        self.stack = stack
        self.network = stack.network
        self.process = stack.process
        self.observe = stack.observe
        self.act = stack.act
        self.memory_size = self.adapter.memory_size
        self.recurrent = False
        self.draws = False
        self.is_trusted = self.adapter.declares_memory and stack.is_bare
        self.keeps_state = False
        self.lanes_taken: int | None = None
        self._walked = parts
        self.parts = [] if self.is_trusted else [part.value for part in parts]
        self._as_admitted = Snapshot(part for part in self.parts if not is_generator(part))
        self._changed_by_asking = self._as_admitted
        self._modes = [(part, part.training) for part in self.parts if is_module(part)]
        self._is_examined = self.is_trusted

    @contextmanager
    def running(self, seed: int = 0, lanes: int | None = None) -> Iterator[None]:
        """Afterwards nothing of the policy, of its wrappers or of any generator has changed.

        Args:
            lanes: How many it is to play in, for a policy that takes no other number of rows.
        """
        with isolated(self._walked, seed) as generators, self.stack.running(), no_batch_statistics():
            if not self._is_examined:
                with self.afresh():
                    examine(self, generators, lanes and self.stack.lane_count(lanes))
                self._is_examined = True
            yield

    @contextmanager
    def afresh(self) -> Iterator[None]:
        """For a trial: the policy is as it was admitted, and then not even a closure has a trace."""
        with Snapshot(self.parts):
            self._as_admitted.restore()
            yield

    def decide(self, states: IntArray, view: View, memory: IntArray, forget: bool = True) -> Any:
        """Choices (n,) or their probabilities (n, choices), as in the first slot of play.

        The policy gets copies, which it may change.

        Args:
            forget: Whether to undo what the question has changed in the policy.
        """
        decisions = self._decide(states, view, memory, None, None)[0]
        if forget:
            self._changed_by_asking.restore()
        return decisions

    def forget_first_question(self) -> None:
        """Undo what it has changed in the policy, and note where to undo later ones."""
        self._changed_by_asking = self._as_admitted.of_changed()
        for module, was_training in self._modes:  # `predict` switches that off, which is no memory.
            module.training = was_training
        changed = {id(store) for store in self._changed_by_asking.changed()}
        self.keeps_state = any(id(store_of(part)) in changed for part in self.parts if _is_users(part))
        self._as_admitted.restore()

    def has_chances(self, decisions: Any) -> bool:
        """Whether these decisions are probabilities, and not choices."""
        return isinstance(self.stack.choices, spaces.Discrete) and decisions.ndim == 2

    def next_memory(self, states: IntArray, view: View, memory: IntArray, choices: Any) -> IntArray:
        """A `FiniteMemoryPolicy`'s memories (n,) after these choices. Any other policy's stay 0."""
        if self.memory_size == 1:
            return memory
        following = self.policy.next_memory(view.observations, memory, choices)
        return checked_memory(self.memory_size, states, following)

    def play(self, lanes: Lanes, seed: int, carried: dict[str, Any] | None = None) -> Iterator[PlayedStep]:
        """Act as in an episode without end, carrying any memory or hidden state from step to step.

        Args:
            carried: The hidden state is kept in here between steps, for the caller to read or change.
        """
        rng = np.random.default_rng([seed, 1])
        carried = {} if carried is None else carried
        memory = np.zeros(lanes.count, dtype=np.int64)
        idle_steps = 0
        while idle_steps < MOST_IDLE_STEPS:
            states, view, starts = lanes.look()
            decisions, carried["state"] = self._decide(states, view, memory, carried.get("state"), starts)
            choices = decisions
            if self.has_chances(decisions):
                choices = self.stack.choices.start + draw_actions(decisions, rng)
            slots = lanes.step(choices)
            yield PlayedStep(states, view, memory, decisions, choices, slots)
            memory = self.next_memory(states, view, memory, choices)
            idle_steps = 0 if slots else idle_steps + 1
        raise ValueError(
            f"the policy's environment played no slot in {MOST_IDLE_STEPS:,} steps. If a simulator's step is "
            "patched or replaced, do that in a gym.Wrapper"
        )

    def slots(self, lanes: Lanes, seed: int) -> Iterator[Slot]:
        """Each slot that `play` completes."""
        return (slot for step in self.play(lanes, seed) for slot in step.slots)

    def note_memory(self, hidden: Any, view: View) -> None:
        """The first time that `predict` returns a memory, see to it that it gets it back."""
        is_empty = hidden is None or (isinstance(hidden, dict | list | tuple) and not hidden)
        if is_empty or self.recurrent:
            return
        self.recurrent = True
        self.keeps_state |= is_users_object(self.policy)
        self.adapter.leave_draws_to_it()
        no_memory = np.zeros(len(as_matrix(view.observations)), dtype=np.int64)
        with Snapshot(self.parts):
            self.adapter.find_way_back(view.rows(), no_memory)

    def _decide(
        self, states: IntArray, view: View, memory: IntArray, hidden: Any, starts: BoolArray | None
    ) -> tuple[Any, Any]:
        answer, hidden = self.adapter.ask(view.rows(), memory.copy(), hidden, starts)
        self.note_memory(hidden, view)
        return checked_decisions(self.stack.choices, states, answer), hidden


def _is_users(part: Any) -> bool:
    return isinstance(part, Variable | np.ndarray | dict | list | deque) or is_users_object(part)
