"""A policy on its stage: checked decisions in any state, and real play."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from gossip_env.model.text import state_text
from gossip_env.stacks.instance import View
from gossip_env.stacks.isolation import unnoticed
from gossip_env.stacks.probe import probe_states
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.batches import differing, joined, rows
from gossip_env.support.episodes import draw_actions
from gossip_env.support.generators import fingerprint, is_torch
from oracle.policies.answers import ONE_AT_A_TIME, checked_decisions, checked_memory
from oracle.policies.forms import Asker, Policy
from oracle.policies.stack import Lanes, Stage

PROBED_STATES = 46  # Half of it is not the length of a state or of a row of probabilities in any scenario.
SAME_CHANCE = 1e-4
MOST_IDLE_STEPS = 10_000


class Turn(NamedTuple):
    """One step of all lanes. `slots` holds the true states and actions of the slots that it completed."""

    states: IntArray
    view: View
    memory: IntArray
    decisions: Any
    choices: Any
    slots: list[tuple[IntArray, IntArray]]


class Actor:
    """Made by `acting`.

    Attributes:
        recurrent: Whether `predict` returns a hidden state.
        draws: Whether the policy was seen to use a random generator.
    """

    def __init__(self, policy: Policy, stage: Stage, deterministic: bool, generators: list[Any]) -> None:
        self.asker, self.stage, self._generators = Asker(policy, deterministic), stage, generators
        self.memory_size, self.recurrent, self.draws = self.asker.memory_size, False, False
        if not (self.asker.declares_memory and stage.is_bare):
            self._get_to_know(Asker(policy, True))

    def decide(self, states: IntArray, view: View, memory: IntArray) -> Any:
        """Choices (n,) or their probabilities (n, choices). The policy gets copies, which it may change."""
        return self._decide(states, view, memory, None, None)[0]

    def has_chances(self, decisions: Any) -> bool:
        """Whether these decisions are probabilities."""
        return isinstance(self.stage.choices, spaces.Discrete) and decisions.ndim == 2

    def next_memory(self, states: IntArray, view: View, memory: IntArray, choices: Any) -> IntArray:
        if self.memory_size == 1:
            return memory
        return checked_memory(self.memory_size, states, self.asker.next_memory(view, memory, choices))

    def play(self, lanes: Lanes, seed: int) -> Iterator[Turn]:
        """Act as in an episode without end, carrying any memory or hidden state from step to step."""
        rng, hidden, memory = np.random.default_rng([seed, 1]), None, np.zeros(lanes.count, dtype=np.int64)
        idle_steps = 0
        while idle_steps < MOST_IDLE_STEPS:
            states, view, starts = lanes.look()
            decisions, hidden = self._decide(states, view, memory, hidden, starts)
            choices = decisions
            if self.has_chances(decisions):
                choices = self.stage.choices.start + draw_actions(decisions, rng)
            slots = list(lanes.step(choices))
            yield Turn(states, view, memory, decisions, choices, slots)
            memory = self.next_memory(states, view, memory, choices)
            idle_steps = 0 if slots else idle_steps + 1
        raise ValueError(f"the policy's environment played no slot in {MOST_IDLE_STEPS:,} steps")

    def _decide(
        self, states: IntArray, view: View, memory: IntArray, hidden: Any, starts: BoolArray | None
    ) -> tuple[Any, Any]:
        answer, hidden = self.asker.ask(View(*rows(tuple(view), slice(None))), memory.copy(), hidden, starts)
        return checked_decisions(self.stage.choices, states, answer), hidden

    def _get_to_know(self, greedy: Asker) -> None:
        """Ask about a few states, to explain a policy of the wrong form and to see what kind it is."""
        states = probe_states(self.stage.network, PROBED_STATES, np.random.default_rng(0))
        view, memory = self.stage.observe(states), np.zeros(len(states), dtype=np.int64)
        try:
            self.recurrent = greedy.ask(View(*rows(tuple(view), slice(None))), memory)[1] is not None
        except BatchStatistics:
            raise
        except Exception as error:  # A user's code may raise anything.
            raise ValueError(
                f"the policy failed on an array of {len(states)} "
                f"{'states' if self.stage.is_bare else 'observations'}: {type(error).__name__}: {error}. It "
                f"is given a NumPy array with a row for each. {ONE_AT_A_TIME}; for torch, `lambda states: "
                f"net(torch.as_tensor(states).float())`"
            ) from error
        if self.recurrent:
            self.asker.leave_draws_to_it()
        before = fingerprint(self._generators)
        first = self.decide(states, view, memory)
        self.draws = fingerprint(self._generators) != before
        if not self.draws:
            self._require_separate_rows(states, view, memory, first)

    def _require_separate_rows(self, states: IntArray, view: View, memory: IntArray, first: Any) -> None:
        """The batch keeps its shape, so that rounding cannot differ: only the other rows do."""
        half = len(states) // 2
        for other in (states.sum(axis=1).argmax(), states.sum(axis=1).argmin()):
            index = np.where(np.arange(len(states)) < half, np.arange(len(states)), other)
            mixed = self.decide(states[index], View(*rows(tuple(view), index)), memory)
            moved = differing(first, mixed, SAME_CHANCE)[:half]
            # One that answers the same batch in two ways has a state of its own: later checks see to that.
            repeats = [self.decide(states, view, memory) for _ in range(5 * moved.any())]
            if moved.any() and not differing(joined(repeats), joined([first] * 5), SAME_CHANCE).any():
                raise ValueError(
                    f"the policy's answer in state {state_text(states[moved.argmax()])} depends on the other "
                    "states in the batch, as with batch statistics: each row must be treated by itself"
                )


class BatchStatistics(ValueError):
    """A torch module would normalise the states that it is asked about by one another."""


@contextmanager
def acting(policy: Policy, stage: Stage, deterministic: bool, seed: int = 0) -> Iterator[Actor]:
    """The policy, ready to be asked. Afterwards nothing of it, or of any generator, has changed."""
    with ExitStack() as stack:
        generators = stack.enter_context(unnoticed(policy, seed))
        if torch := sys.modules.get("torch"):
            thread = threading.get_ident()

            def refuse_batch_statistics(module: Any, _: Any) -> None:
                normalises = is_torch(module, "nn", "modules", "batchnorm", "_BatchNorm")
                if (
                    normalises
                    and threading.get_ident() == thread
                    and (module.training or module.running_mean is None)
                ):
                    raise BatchStatistics(
                        f"the policy's {type(module).__name__} is in training mode, where an action depends "
                        f"on the other states in the batch: call .eval() on the module first"
                    )

            stack.enter_context(
                torch.nn.modules.module.register_module_forward_pre_hook(refuse_batch_statistics)
            )
        yield Actor(policy, stage, deterministic, generators)
