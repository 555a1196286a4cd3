"""What scoring asks of `SharedChannels`.

A policy's choice is a priority for each user, and the action that reaches the users is a set of senders.
"""

from functools import cached_property
from typing import Any

import numpy as np

from gossip_env import Model, Network, SharedChannels
from gossip_env.models.shared_lanes import SharedDefinition, SharedLanes
from gossip_env.shared_env import SharedVectorEnv
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from oracle.chains.long_run import LongRun
from oracle.chains.policy_table import PolicyTable
from oracle.chains.process import ModelProcess, Process, process_of
from oracle.errors import TooLarge
from oracle.law.shared import JointListing, set_numbers, shared_listing


def scored_process(model: Network | Model | SharedChannels) -> Process:
    """`process_of`, for code that can also take priorities for actions."""
    return SharedProcess(model) if isinstance(model, SharedChannels) else process_of(model)


class SharedProcess(ModelProcess):
    """Its `actions` name each user's send. In its listing and its long runs, an action is a set of those."""

    definition: Any

    def __init__(self, shared: SharedChannels) -> None:
        self.definition = SharedDefinition(shared)
        self.model = shared
        self.actions = tuple(f"send[{user}]" for user in range(len(shared.users)))
        self.variables = tuple(shared.variables)
        self._lanes = SharedLanes(self.definition)

    @cached_property
    def listing(self) -> JointListing:
        return shared_listing(self.model).joint

    def vector_env(self, lanes: int) -> Any:
        return SharedVectorEnv(lanes, self.model, max_episode_steps=-1)

    def masks(self, states: IntArray) -> BoolArray:
        """Who is allowed to send, shape (n, users)."""
        self._lanes.place(states)
        return self._lanes.masks()

    def actions_of(self, states: IntArray, choices: Any) -> BoolArray:
        priorities = self.definition.checked_priorities(choices, len(states))
        return np.asarray(self.definition.senders(priorities, self.masks(states)))

    def numbers_of(self, actions: Any) -> IntArray:
        return set_numbers(actions)

    def sizes_text(self) -> str:
        return (
            f"{self.model} has {len(self.variables):,} variables and takes {len(self.actions):,} priorities"
        )

    def is_exactly_scorable(self, memory: float) -> bool:
        try:
            return shared_listing(self.model, asked=False).is_solved_unasked()
        except TooLarge:
            return False

    def long_run(self, table: PolicyTable) -> LongRun:
        return super().long_run(
            table._replace(actions=self.listing.actions_of(table.actions).astype(np.int32))
        )

    def action_rates(self, run: LongRun) -> FloatArray:
        """The share of slots in which each user sends."""
        return np.asarray(run.action_rates(len(self.listing.sets)) @ self.listing.sets)

    def _random_choices(self, eagerness: FloatArray, rng: np.random.Generator) -> Any:
        return rng.random((len(eagerness), len(self.actions))) - (1 - eagerness[:, None])
