"""What a learner knows of a `Model`'s environment before it learns. `task.py` has the same for a network.

It is plain data, read from the spaces and from the model's declarations. So it is saved with an agent, which
then needs neither the model nor its class. A learner's *choices* are here just the actions.
"""

import dataclasses
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from gossip_env.models.definition import HIGHEST_VALUE, ModelStates
from gossip_env.support.arguments import whole, whole_array
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

MOST_ACTIONS = 2**16  # Every learner has a number for each action in each state of a batch.


@dataclasses.dataclass(frozen=True)
class ModelTask:
    """The sizes of the spaces, and the hints. Its methods take states (n, width) and masks (n, actions).

    Behind wrappers that change observations or actions, the ranges are those of the space, and there are no
    `capped` and no `thresholds`.

    Attributes:
        ranges: The values of each column of an observation.
        actions: Their number.
        name, variable_names, action_names: Those of the model under all wrappers. Empty if that is hidden.
        capped: The columns whose top only cuts off an endless range.
        thresholds: Pairs of an action and the column in which it is expected to have a threshold.
        masked: Whether the environment's masks are about the learner's own actions. If not, it ignores them.
    """

    ranges: tuple[range, ...]
    actions: int
    name: str = ""
    variable_names: tuple[str, ...] = ()
    action_names: tuple[str, ...] = ()
    capped: tuple[int, ...] = ()
    thresholds: tuple[tuple[int, int], ...] = ()
    masked: bool = True

    symmetric = False

    def __post_init__(self) -> None:
        whole("the number of actions", self.actions, 1, MOST_ACTIONS)
        if not (self.ranges and all(one and 0 <= one[0] <= one[-1] < HIGHEST_VALUE for one in self.ranges)):
            raise ValueError(f"ranges must rise, and be neither empty nor negative; got {self.ranges}")
        if not all(isinstance(name, str) for name in (self.name, *self.variable_names, *self.action_names)):
            raise TypeError(f"names must be text, got {self.name!r} and {self.names}")
        for column in (*self.capped, *(column for _, column in self.thresholds)):
            whole("a hint's variable", column, 0, self.width - 1)
        for action, _ in self.thresholds:
            whole("a threshold's action", action, 0, self.actions - 1)
        if not isinstance(self.masked, bool):
            raise TypeError(f"masked must be True or False, got {self.masked!r}")

    @classmethod
    def from_fields(cls, fields: dict[str, Any]) -> Self:
        """The inverse of `as_fields`."""
        own: dict[str, Any] = {name: tuple(one) if type(one) is list else one for name, one in fields.items()}
        own["ranges"] = tuple(range(*bounds) for bounds in fields["ranges"])
        own["thresholds"] = tuple(map(tuple, fields["thresholds"]))
        return cls(**own)

    def as_fields(self) -> dict[str, Any]:
        """The fields, for JSON. A range is its start, stop and step."""
        return vars(self) | {"ranges": [(one.start, one.stop, one.step) for one in self.ranges]}

    @property
    def width(self) -> int:
        """The number of entries of a state."""
        return len(self.ranges)

    @property
    def choices(self) -> int:
        return self.actions

    @property
    def names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Those of the variables and of the actions."""
        return self.variable_names, self.action_names

    @property
    def corners(self) -> IntArray:
        """The lowest and the highest state."""
        return np.array([[values[end] for values in self.ranges] for end in (0, -1)], dtype=np.int64)

    def text(self) -> str:
        """For a message."""
        sizes = f"observations up to {self.corners[1].tolist()} and {self.actions} actions"
        if not self.name:
            return sizes
        return f"{self.name}, of the variables {self.variable_names} and actions {self.action_names}: {sizes}"

    def spaces(self) -> tuple[spaces.MultiDiscrete, spaces.Discrete]:
        """New observation and action spaces of one lane."""
        return ModelStates(self.corners[1] + 1), spaces.Discrete(self.actions)

    def checked_states(self, name: str, values: Any) -> IntArray:
        """The argument `name` as states (n, width) of the observation space, from that shape or from one."""
        given = whole_array(name, values)
        if given.ndim not in (1, 2) or given.shape[-1] != self.width:
            raise ValueError(f"{name} must hold {self.width} variables each; got shape {given.shape}")
        states = np.atleast_2d(given)
        highest = self.corners[1]
        wrong = ((states < 0) | (states > highest)).any(axis=1)
        if wrong.any():
            raise ValueError(f"{name} must be from 0 to {highest.tolist()}, got {states[wrong][0].tolist()}")
        return states

    def positions(self, states: IntArray) -> IntArray:
        """Each value's place in its range, from 0. One below the range counts as its first."""
        steps = np.array([values.step for values in self.ranges])
        return np.asarray(np.maximum(states - self.corners[0], 0) // steps)

    def canonical(self, states: IntArray) -> IntArray:
        return states

    def action_of(self, states: IntArray, choices: IntArray) -> IntArray:
        return choices

    def choice_of(self, actions: IntArray) -> IntArray:
        return actions

    def explore(
        self, states: IntArray, chances: FloatArray, exploration: float, masks: BoolArray | None = None
    ) -> FloatArray:
        """The ε-greedy probabilities (n, actions): with ε = `exploration`, uniform over the allowed ones."""
        allowed = np.ones(chances.shape) if masks is None else masks
        return np.asarray(chances + exploration * (allowed / allowed.sum(axis=1, keepdims=True) - chances))

    def start_preferences(self, states: IntArray) -> FloatArray:
        """The initial policy of the tabular learners, as logits (n, actions).

        It takes action 0 last, as idling in states that were never seen would leave an age at its cap for
        good. The others take turns as the state moves, as it may need several of them to get away.
        """
        turns = self.positions(states).sum(axis=1, keepdims=True) + np.arange(self.actions)
        preferences = 1.0 + turns % max(self.actions - 1, 1)
        preferences[:, 0] = 0
        return np.asarray(preferences)
