"""What a learner knows of `SharedChannels` before it learns: whose each column is, and which users are alike.

It is not told the number of channels, nor a user's `capped` or `thresholds`. Users that are alike are of one
*kind*.
"""

import dataclasses
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from agents.shared.model_task import ModelTask
from gossip_env.models.definition import ModelStates
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import IntArray


class KindOfUser(NamedTuple):
    """The users of one kind.

    Attributes:
        task: That of one of them by itself, whose action 0 idles and whose action 1 sends.
        users: Their numbers, shape (members,).
        columns: Where each one's variables are in a state, shape (members, variables).
    """

    task: ModelTask
    users: IntArray
    columns: IntArray

    def states_in(self, states: IntArray) -> IntArray:
        """Its users' own states, shape (n · members, variables), in states of all users (n, width)."""
        return states.take(self.columns.ravel(), axis=1).reshape(-1, self.task.width)


@dataclasses.dataclass(frozen=True)
class ChannelsTask(ModelTask):
    """Its `actions` are the users' sends, so masks and priorities have shape (n, users).

    Behind wrappers that change observations or actions, it has no kinds.

    Attributes:
        kind_of: Each user's kind, from 0.
        widths: How many variables a user of each kind has.
    """

    kind_of: tuple[int, ...] = ()
    widths: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.kind_of or self.widths):
            return
        for width in self.widths:
            whole("a user's number of variables", width, 1)
        if len(self.kind_of) != self.actions or set(self.kind_of) != set(range(len(self.widths))):
            raise ValueError(f"each of the {self.actions} users must be of one of {len(self.widths)} kinds")
        if sum(self.widths[kind] for kind in self.kind_of) != self.width:
            raise ValueError(f"the users' variables must add up to the {self.width} of an observation")

    def as_fields(self) -> dict[str, Any]:
        return {name: value for name, value in super().as_fields().items() if name != "kinds"}

    @cached_property
    def kinds(self) -> list[KindOfUser]:
        """In the order of their numbers."""
        kind_of = np.array(self.kind_of, dtype=np.int64)
        widths = np.array(self.widths, dtype=np.int64)[kind_of]
        firsts = np.cumsum(widths) - widths
        kinds = []
        for kind, width in enumerate(self.widths):
            users = np.flatnonzero(kind_of == kind)
            columns = firsts[users, None] + np.arange(width)
            task = ModelTask(tuple(self.ranges[column] for column in columns[0]), actions=2)
            kinds.append(KindOfUser(task, users, columns))
        return kinds

    def require_kinds(self, agent: str) -> None:
        """For an agent that treats alike users alike."""
        if not self.kind_of:
            raise ValueError(
                f"{agent} must know which variables are whose, and env hides its SharedChannels, or its "
                "wrappers change observations or actions: give it the environment without them, or use PPO"
            )

    def text(self) -> str:
        counts = np.bincount(self.kind_of).tolist() if self.kind_of else []
        groups = ", ".join(
            f"{count:,} with variables up to {kind.task.corners[1].tolist()}"
            for count, kind in zip(counts, self.kinds, strict=True)
        )
        return f"SharedChannels of {self.actions:,} users ({groups or f'{self.width:,} variables'})"

    def spaces(self) -> tuple[spaces.MultiDiscrete, Any]:
        return ModelStates(self.corners[1] + 1), spaces.Box(-1, 1, (self.actions,))
