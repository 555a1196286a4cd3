"""Infer, from its actions, whether an agent's `predict` takes raw states or the observations of its wrappers.

This is for an agent that holds a wrapped environment and was scored without `env=`. Both readings are tried.
If they differ, the one that matches how the agent really played in training is taken, or else it is refused.
If neither works, observations are assumed, and the error shows when the policy is run on them.

An agent that holds no wrappers is checked for another mismatch: that it played its actions under other
numbers than its `predict` gives.
"""

import sys
from collections import Counter, deque
from typing import Any

import numpy as np

from gossip_env import SharedChannels
from gossip_env.introspection.layers import is_layer
from gossip_env.introspection.parts import Part
from gossip_env.support.arrays import IntArray
from gossip_env.support.batches import joined, rows
from oracle.chains.process import Process
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.examination import ReadsEnvironment
from oracle.scoring.policies.forms import Policy, takes_masks
from oracle.scoring.policies.inference.models import takes_raw_states
from oracle.scoring.stacks.building import stack_for
from oracle.scoring.stacks.stack import Stack

COMPARED_STATES = 1_000  # Enough for two different policies to disagree in some.
STEPS_PER_LOOK = 64  # Looking through the call stack is slow, so it is done once in so many steps.
CLEAR_MAJORITY = 2 / 3  # An agent explores, so not all of its actions are its greedy ones.
FEWEST_SLOTS = 20  # With fewer, such a majority may be chance.


class PlayRecord:
    """An agent's latest slots, and the stacks through which it played. It is false while it has none.

    A benchmark's `Budget` fills it while the agent trains.
    """

    def __init__(self) -> None:
        self._steps = 0
        self._seen = Counter[Any]()
        self._latest: deque[tuple[IntArray, IntArray]] = deque(maxlen=COMPARED_STATES)

    def __bool__(self) -> bool:
        return self._steps > 0

    def add(self, states: IntArray, actions: Any) -> None:
        """From within a simulator's `step`. It does not know its wrappers, but they are among its callers."""
        self._latest.append(rows((states, np.ravel(actions)), slice(COMPARED_STATES)))
        if self._steps % STEPS_PER_LOOK == 0:
            frame: Any = sys._getframe()
            callers = []
            while frame := frame.f_back:
                if frame.f_code.co_name == "step" and is_layer(frame.f_locals.get("self")):
                    callers.append(frame.f_locals["self"])
            self._seen.update(callers[-1:])
        self._steps += 1

    @property
    def slots(self) -> Any:
        """Their true states, and their actions."""
        return rows(joined(list(self._latest)), slice(-COMPARED_STATES, None))

    @property
    def stacks(self) -> list[Any]:
        """The most used first."""
        return [env for env, _ in self._seen.most_common()]


def takes_observations(
    process: Process, policy: Policy, parts: list[Part], env: Any, record: PlayRecord | None
) -> bool:
    """True if the policy takes the observations of `env`, and False if it takes raw states."""
    states = record.slots[0] if record else process.sample_states(COMPARED_STATES, np.random.default_rng(0))
    bare = Stack(process)
    stack = stack_for(process, env, parts)
    raw = _actions(policy, parts, bare, states) if takes_raw_states(policy, bare) else None
    wrapped = _actions(policy, parts, stack, states)
    if wrapped is None:
        return raw is None
    if stack.has_masks and not takes_masks(policy):
        raise ValueError(
            "the policy's environment has action masks, but the policy takes none: give it an argument "
            "action_masks, or, if it does not use them, a method get_env() that returns that environment"
        )
    if raw is None or not (disputed := raw != wrapped).any():
        return True
    if record and disputed.sum() >= FEWEST_SLOTS:
        for reading, actions in ((True, wrapped), (False, raw)):
            if np.mean((actions == record.slots[1])[disputed]) >= CLEAR_MAJORITY:
                return reading
    raise ValueError(
        f"the policy has an environment with wrappers, {env}, and may take its observations or raw states. "
        "Give it a method get_env() that returns the one whose observations it takes, or pass that as env=. "
        "env=lambda env: env stands for raw states"
    )


def require_same_numbering(
    process: Process, policy: Policy, parts: list[Part], record: PlayRecord | None
) -> None:
    """Refuse an agent whose `predict` numbers actions otherwise than it played them in training.

    Exploring hides an agent's greedy actions, but it does not turn them steadily into other ones.
    """
    if isinstance(process.model, SharedChannels):  # Priorities have no numbering.
        return
    if not record or len(record.slots[0]) < 10 * FEWEST_SLOTS:
        return
    states, played = record.slots
    if (said := _actions(policy, parts, Stack(process), states)) is None:
        return
    shares = np.zeros((len(process.actions),) * 2)
    np.add.at(shares, (said, played), 1 / len(said))
    is_steady = shares.max(axis=1).sum() >= CLEAR_MAJORITY
    is_varied = shares.sum(axis=0).max() < CLEAR_MAJORITY
    if is_steady and is_varied and np.trace(shares) < 1 / 4:
        raise ValueError(
            "the actions that the agent plays are not those that its predict gives, as if they were numbered "
            "otherwise: make predict return the network's actions, or do the numbering in a Gymnasium wrapper"
        )


def _actions(policy: Policy, parts: list[Part], stack: Stack, states: IntArray) -> IntArray | None:
    """The likeliest actions that reach the network, or None if the policy cannot act on this stack."""
    try:
        with (actor := Actor(policy, parts, stack)).running():
            choices = actor.decide(states, actor.observe(states), 0 * states[:, 0])
            if actor.has_chances(choices):
                choices = stack.choices.start + choices.argmax(axis=1)
            return actor.act(states, choices)[1]
    except ReadsEnvironment:
        raise
    except ValueError:
        return None
