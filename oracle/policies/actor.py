"""A policy behind its wrappers: observe, decide, act. The chains and the scores know of nothing else."""

import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gossip_env.model.states import probe_states
from gossip_env.model.text import state_text
from gossip_env.stacks.instance import Lanes, View
from gossip_env.stacks.isolation import Snapshot, isolated
from gossip_env.stacks.parts import parts_of
from gossip_env.stacks.stack import Stack
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.batches import differing, joined
from gossip_env.support.episodes import draw_actions
from gossip_env.support.generators import fingerprint, global_generators, is_torch
from oracle.policies.answers import ONE_AT_A_TIME, checked_decisions, checked_memory
from oracle.policies.forms import Adapter, Policy

PROBED_STATES = 46  # Half of it is not the length of a state or of a row of probabilities in any scenario.
SAME_CHANCE = 1e-4
MOST_IDLE_STEPS = 10_000


class Step(NamedTuple):
    """One step of all lanes. `slots` holds the true states and actions of the slots that it completed."""

    states: IntArray
    view: View
    memory: IntArray
    decisions: Any
    choices: Any
    slots: list[tuple[IntArray, IntArray]]


class Actor:
    """Its methods are for use within `running`. A choice is what the policy hands its outermost wrapper.

    Attributes:
        observe: From states to what the policy is shown in them.
        act: From states and choices to what is shown once more, and the actions that reach the network.
        recurrent: Whether `predict` returns a hidden state.
        draws: Whether the policy was seen to use a random generator.
    """

    def __init__(self, policy: Policy, stack: Stack, deterministic: bool = True) -> None:
        self._policy, self.adapter, self.stack = policy, Adapter(policy, deterministic), stack
        self.network, self.observe, self.act = stack.network, stack.observe, stack.act
        self.memory_size, self.recurrent, self.draws = self.adapter.memory_size, False, False
        self.is_trusted = self.adapter.declares_memory and stack.is_bare

    @contextmanager
    def running(self, seed: int = 0) -> Iterator[None]:
        """Afterwards nothing of the policy, of its wrappers or of any generator has changed."""
        with isolated(self._policy, seed) as generators, self.stack.running(), _no_batch_statistics():
            if not self.is_trusted:
                self._examine(generators)
            yield

    def decide(self, states: IntArray, view: View, memory: IntArray) -> Any:
        """Choices (n,) or their probabilities (n, choices). The policy gets copies, which it may change."""
        return self._decide(states, view, memory, None, None)[0]

    def has_chances(self, decisions: Any) -> bool:
        return isinstance(self.stack.choices, spaces.Discrete) and decisions.ndim == 2

    def next_memory(self, states: IntArray, view: View, memory: IntArray, choices: Any) -> IntArray:
        if self.memory_size == 1:
            return memory
        following = self._policy.next_memory(view.observations, memory, choices)
        return checked_memory(self.memory_size, states, following)

    def play(self, lanes: Lanes, seed: int) -> Iterator[Step]:
        """Act as in an episode without end, carrying any memory or hidden state from step to step."""
        rng, hidden, memory = np.random.default_rng([seed, 1]), None, np.zeros(lanes.count, dtype=np.int64)
        idle_steps = 0
        while idle_steps < MOST_IDLE_STEPS:
            states, view, starts = lanes.look()
            decisions, hidden = self._decide(states, view, memory, hidden, starts)
            choices = decisions
            if self.has_chances(decisions):
                choices = self.stack.choices.start + draw_actions(decisions, rng)
            slots = lanes.step(choices)
            yield Step(states, view, memory, decisions, choices, slots)
            memory = self.next_memory(states, view, memory, choices)
            idle_steps = 0 if slots else idle_steps + 1
        raise ValueError(f"the policy's environment played no slot in {MOST_IDLE_STEPS:,} steps")

    def _decide(
        self, states: IntArray, view: View, memory: IntArray, hidden: Any, starts: BoolArray | None
    ) -> tuple[Any, Any]:
        answer, hidden = self.adapter.ask(view.rows(), memory.copy(), hidden, starts)
        return checked_decisions(self.stack.choices, states, answer), hidden

    def _examine(self, generators: list[Any]) -> None:
        """Ask about a few states, to explain a policy of the wrong form and to see what kind it is."""
        states = probe_states(self.network, PROBED_STATES, np.random.default_rng(0))
        view, memory = self.observe(states), np.zeros(len(states), dtype=np.int64)
        try:
            self.recurrent = Adapter(self._policy, True).ask(view.rows(), memory)[1] is not None
        except BatchStatistics:
            raise
        except Exception as error:  # A user's code may raise anything.
            shown = "states" if self.stack.is_bare else "observations"
            raise ValueError(
                f"the policy failed on an array of {len(states)} {shown}: {type(error).__name__}: {error}. "
                f"It is given a NumPy array with a row for each. {ONE_AT_A_TIME}; for torch, "
                f"`lambda states: net(torch.as_tensor(states).float())`"
            ) from error
        if self.recurrent:
            self.adapter.leave_draws_to_it()
        before = fingerprint(generators)
        first = self.decide(states, view, memory)
        self.draws = fingerprint(generators) != before
        if not self.draws:
            self._require_separate_rows(states, view, memory, first)
        if not self.stack.is_bare:
            self._require_view_alone(states, view, memory)

    def _require_separate_rows(self, states: IntArray, view: View, memory: IntArray, first: Any) -> None:
        """The batch keeps its shape, so that rounding cannot differ: only the other rows do."""
        half = len(states) // 2
        for other in (states.sum(axis=1).argmax(), states.sum(axis=1).argmin()):
            index = np.where(np.arange(len(states)) < half, np.arange(len(states)), other)
            moved = differing(first, self.decide(states[index], view.rows(index), memory), SAME_CHANCE)[:half]
            if not moved.any():
                continue
            # One that answers the same batch in two ways has a state of its own: later checks see to that.
            repeats = [self.decide(states, view, memory) for _ in range(5)]
            if not differing(joined(repeats), joined([first] * 5), SAME_CHANCE).any():
                raise ValueError(
                    f"the policy's answer in state {state_text(states[moved.argmax()])} depends on the other "
                    "states in the batch, as with batch statistics: each row must be treated by itself"
                )

    def _require_view_alone(self, states: IntArray, view: View, memory: IntArray) -> None:
        """A policy that looks into its live environment would find it standing still."""
        parts, answers = [part.value for part in parts_of(self._policy).values()], []
        for state in (states[0], states[0], 0 * states[0], *states[1:5]):
            with Snapshot(global_generators()), self.stack.live_in(state), Snapshot(parts):
                answers.append(self.decide(states, view, memory))
        unrepeatable, *moved = (differing(answers[0], one, SAME_CHANCE).any() for one in answers[1:])
        if any(moved) and not unrepeatable:
            raise ReadsEnvironment(
                "the policy reads its environment's state past its observation, which scoring cannot follow: "
                "put all that it needs into the observation, and take masks by an argument action_masks"
            )


class ReadsEnvironment(ValueError):
    """The policy's answer depends on more than it is shown."""


class BatchStatistics(ValueError):
    """A torch module would normalise the states that it is asked about by one another."""


def _no_batch_statistics() -> AbstractContextManager[Any]:
    torch, thread = sys.modules.get("torch"), threading.get_ident()

    def refuse(module: Any, _: Any) -> None:
        if (
            not is_torch(module, "nn", "modules", "batchnorm", "_BatchNorm")
            or threading.get_ident() != thread
        ):
            return
        if module.training or module.running_mean is None:
            raise BatchStatistics(
                f"the policy's {type(module).__name__} is in training mode, where an action depends on the "
                f"other states in the batch: call .eval() on the module first"
            )

    return torch.nn.modules.module.register_module_forward_pre_hook(refuse) if torch else nullcontext()
