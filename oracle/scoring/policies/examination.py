"""Probe a user's policy with a few batches of states, before it is scored.

That finds out whether it is recurrent or random. It also refuses what scoring cannot follow: a policy whose
answer for one row depends on the other rows, or on its live environment beyond the observation.
"""

import sys
import threading
import warnings
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, Protocol

import numpy as np

from gossip_env.introspection.isolation import Snapshot
from gossip_env.network.text import state_text
from gossip_env.support.arrays import IntArray
from gossip_env.support.batches import differing, joined, rows
from gossip_env.support.generators import fingerprint, global_generators, is_generator, is_torch
from oracle.scoring.policies.answers import ONE_AT_A_TIME
from oracle.scoring.policies.forms import MASK_ARGUMENTS, PREDICT, Adapter, Policy, uses_predict
from oracle.scoring.stacks.instance import View
from oracle.scoring.stacks.stack import Stack

PROBED_STATES = 46  # Half of it is not the length of a state or of a row of probabilities in any scenario.
SAME_CHANCE = 1e-4  # A float32 network may round its probabilities by this much in another batch.


class Examined(Protocol):
    """What is used of an `Actor`."""

    policy: Policy
    adapter: Adapter
    stack: Stack
    parts: list[Any]
    draws: bool
    lanes_taken: int | None

    def decide(self, states: IntArray, view: View, memory: IntArray, forget: bool = True) -> Any: ...
    def forget_first_question(self) -> None: ...
    def note_memory(self, hidden: Any, view: View) -> None: ...


def examine(actor: Examined, generators: list[Any], lanes: int | None) -> None:
    """Sets the actor's `recurrent`, `draws` and `keeps_state`. `lanes` is how many it is to play in."""
    try:
        states, view = _first_question(actor, PROBED_STATES)
    except PolicyFailed:
        if lanes is None:
            raise
        states, view = _first_question(actor, lanes)  # Its memory may have just that many rows.
        actor.lanes_taken = lanes
    parts = actor.parts
    shares_memory = _shares_memory(actor, states, view, parts)
    before = fingerprint(generators)
    first = _ask(actor, states, view)
    actor.draws = fingerprint(generators) != before
    if shares_memory and not actor.draws:
        raise ValueError(
            "the policy remembers one past for all rows, and each row is a network of its own: keep a memory "
            "for each row, return it as predict's state, or write a FiniteMemoryPolicy"
        )
    if not actor.draws:
        _require_separate_rows(actor, states, view, first)
    if not actor.stack.is_bare:
        _require_view_alone(actor, states, view, parts)
    if actor.stack.has_masks and actor.adapter.mask_argument is None:
        _warn_if_forbidden(actor, view, first)


def _ask(actor: Examined, states: IntArray, view: View, forget: bool = True) -> Any:
    return actor.decide(states, view, np.zeros(len(states), dtype=np.int64), forget)


def _first_question(actor: Examined, count: int) -> tuple[IntArray, View]:
    """Ask about this many states. Returns them, and what the policy is shown in them."""
    states = actor.stack.process.sample_states(count, np.random.default_rng(0))
    view = actor.stack.observe(states)
    try:
        hidden = Adapter(actor.policy, True).ask(view.rows(), np.zeros(count, dtype=np.int64))[1]
    except BatchStatistics:
        raise
    except Exception as error:  # A user's code may raise anything.
        shown = "states" if actor.stack.is_bare else "observations"
        advice = (
            f"{ONE_AT_A_TIME}; for torch, `lambda states: net(torch.as_tensor(states).float())`. "
            f"A policy with a memory is an object with `{PREDICT}`"
        )
        if uses_predict(actor.policy):
            advice = f"It is called as `{PREDICT}` would be, with state=None at first"
        raise PolicyFailed(
            f"the policy failed on an array of {count} {shown}: {type(error).__name__}: {error}. "
            f"It is given a NumPy array with a row for each. {advice}"
        ) from error
    finally:
        actor.forget_first_question()
    actor.note_memory(hidden, view)
    return states, view


def _shares_memory(actor: Examined, states: IntArray, view: View, parts: list[Any]) -> bool:
    """Whether the first row's answers, over a few calls, depend on how many rows there are."""
    histories = []
    with suppress(Exception):  # The next question explains what is wrong.
        for size in (6, 7):
            with Snapshot(global_generators()), Snapshot(parts) as start:
                answers = []
                remembers = False
                for index in np.arange(12)[:, None] + np.arange(size):
                    answers.append(rows(_ask(actor, states[index], view.rows(index), forget=False), slice(1)))
                    remembers = remembers or not all(map(is_generator, start.changed()))
                if not remembers:
                    return False
                histories.append(joined(answers))
        return bool(differing(histories[0], histories[1], SAME_CHANCE).any())
    return False


def _require_separate_rows(actor: Examined, states: IntArray, view: View, first: Any) -> None:
    """The batch keeps its shape, so that rounding cannot differ: only the other rows do."""
    half = len(states) // 2
    for other in (states.sum(axis=1).argmax(), states.sum(axis=1).argmin()):
        index = np.where(np.arange(len(states)) < half, np.arange(len(states)), other)
        moved = differing(first, _ask(actor, states[index], view.rows(index)), SAME_CHANCE)[:half]
        if not moved.any():
            continue
        # One that answers the same batch in two ways has a state of its own: later checks see to that.
        repeats = [_ask(actor, states, view) for _ in range(5)]
        if not differing(joined(repeats), joined([first] * 5), SAME_CHANCE).any():
            raise ValueError(
                f"the policy's answer in state {state_text(states[moved.argmax()])} depends on the other "
                "states in the batch, as with batch statistics: each row must be treated by itself"
            )


def _require_view_alone(actor: Examined, states: IntArray, view: View, parts: list[Any]) -> None:
    """A policy that looks into its live environment would find it standing still."""
    answers = []
    start = np.array(actor.stack.network.start)
    for state in (states[0], states[0], start, *states[1:5]):
        with Snapshot(global_generators()), actor.stack.live_in(state), Snapshot(parts):
            answers.append(_ask(actor, states, view))
    unrepeatable, *moved = (differing(answers[0], one, SAME_CHANCE).any() for one in answers[1:])
    if any(moved) and not unrepeatable:
        raise ReadsEnvironment(
            "the policy reads its environment's state past its observation, which scoring cannot follow: "
            "put all that it needs into the observation, and take masks by an argument action_masks"
        )


def _warn_if_forbidden(actor: Examined, view: View, decisions: Any) -> None:
    if view.masks.shape[1] != getattr(actor.stack.choices, "n", None):
        return
    likeliest = decisions.argmax(axis=1) if decisions.ndim == 2 else decisions - actor.stack.choices.start
    if not view.masks[np.arange(len(likeliest)), likeliest].all():
        warnings.warn(
            "the policy chooses actions that its environment's masks forbid. It is given them only by an "
            f"argument named {' or '.join(MASK_ARGUMENTS)}",
            stacklevel=2,
        )


class PolicyFailed(ValueError):
    """The policy raised an error when it was first asked."""


class ReadsEnvironment(ValueError):
    """The policy's answer depends on more than it is shown."""


class BatchStatistics(ValueError):
    """A torch module would normalise the states that it is asked about by one another."""


def no_batch_statistics() -> AbstractContextManager[Any]:
    torch = sys.modules.get("torch")
    thread = threading.get_ident()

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
