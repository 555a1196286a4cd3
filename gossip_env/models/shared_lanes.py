"""The slot of `SharedChannels`, in many lanes at once: who sends, and how the users then move.

All users of one kind, in all lanes, are the lanes of one `ModelLanes`. So a slot's work grows with the number
of users, and the memory for tables only with the number of kinds.
"""

import copy
import reprlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from gossip_env.models.definition import Definition, ModelStates
from gossip_env.models.lanes import ModelLanes
from gossip_env.models.shared import SharedChannels
from gossip_env.network.dynamics import draw_keys
from gossip_env.support.arguments import whole_array
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray


class Kind(NamedTuple):
    """The users of one kind.

    Attributes:
        users: Their numbers, shape (members,).
        columns: Where each one's variables are in a state, shape (members, variables).
    """

    definition: Definition
    users: IntArray
    columns: IntArray

    def states_in(self, states: IntArray) -> IntArray:
        """Its users' own states, shape (n · members, variables), in states of all users (n, …)."""
        return states.take(self.columns.ravel(), axis=1).reshape(-1, self.columns.shape[1])


class SharedDefinition:
    """For `SharedChannels`, what a `Definition` is for a model: the layout and the checks of its states.

    Attributes:
        users: How many there are.
        capped: The positions in a state of the variables that their models call capped.
    """

    def __init__(self, model: SharedChannels) -> None:
        self.model = model
        self.name = type(model).__name__
        self.variables = model.variables
        self.users = len(model.users)
        self.start = model.start
        definitions = [Definition(kind) for kind in model.kinds]
        kind_of = np.array(model.kind_of)
        widths = np.array([len(definition.variables) for definition in definitions])[kind_of]
        firsts = np.cumsum(widths) - widths
        self.kinds = []
        self._tops = np.empty(len(self.start), dtype=np.int64)
        self.capped: list[int] = []
        for kind, definition in enumerate(definitions):
            users = np.flatnonzero(kind_of == kind)
            columns = firsts[users, None] + np.arange(len(definition.variables))
            self.kinds.append(Kind(definition, users, columns))
            self._tops[columns] = [values[-1] for values in definition.variables.values()]
            self.capped += columns[:, definition.capped].ravel().tolist()

    def spaces(self) -> tuple[spaces.MultiDiscrete, spaces.Box]:
        """New observation and action spaces of one lane. Stable-Baselines3 needs a `Box` to have bounds."""
        return ModelStates(self._tops + 1), spaces.Box(-1, 1, (self.users,))

    def checked_states(self, name: str, values: Any) -> IntArray:
        """A user's argument as states (n, all variables), from that shape or from a single state."""
        states = self.checked_rows(name, values)
        for kind in self.kinds:
            kind.definition.checked_states(name, kind.states_in(states))
        return states

    def checked_rows(self, name: str, values: Any) -> IntArray:
        """The same, without a check of the variables' ranges."""
        given = whole_array(name, values)
        if given.ndim not in (1, 2) or given.shape[-1] != len(self.start):
            raise ValueError(
                f"{name} must hold the {len(self.start):,} variables of all users in a row; got shape "
                f"{given.shape}"
            )
        return np.atleast_2d(given)

    def state_text(self, state: Iterable[int]) -> str:
        """Such as "(age[0]=3, age[1]=1)"."""
        return Definition.state_text(self, state)  # type: ignore[arg-type]

    def at_the_top(self, states: IntArray, columns: list[int]) -> BoolArray:
        """Whether each of the states has the highest value in any of these columns."""
        return np.asarray((states[:, columns] == self._tops[columns]).any(axis=1))

    def checked_priorities(self, given: Any, *lanes: int) -> FloatArray:
        """An action as numbers of shape (users,), or (lanes, users) if `lanes` is given. Any size will do."""
        priorities = np.asarray(given)
        shape = (*lanes, self.users)
        if priorities.dtype.kind not in "biuf":
            raise TypeError(f"an action must be numbers, a priority for each user; got {reprlib.repr(given)}")
        if priorities.shape != shape:
            raise ValueError(
                f"an action must be a priority for each user, of shape {shape}; got shape {priorities.shape}"
            )
        if np.isnan(priorities).any():
            user = np.argwhere(np.isnan(priorities))[0, -1]
            raise ValueError(f"a priority must be a number, got NaN for user {user}")
        return priorities.astype(np.float64, copy=False)

    def senders(self, priorities: FloatArray, masks: BoolArray) -> BoolArray:
        """Who sends, given who is allowed to. All three have shape (lanes, users)."""
        channels = self.model.channels
        are_willing = masks & (priorities > 0)
        if channels >= self.users:
            return are_willing
        bids = np.where(are_willing, priorities, 0)
        lowest_served = np.partition(bids, -channels, axis=1)[:, -channels, None]
        are_above = bids > lowest_served
        are_tied = are_willing & (bids == lowest_served)
        left_over = channels - are_above.sum(axis=1, keepdims=True)
        return np.asarray(are_above | (are_tied & (are_tied.cumsum(axis=1) <= left_over)))


class SharedLanes:
    """Independent copies of `SharedChannels`, with the methods of `ModelLanes`."""

    def __init__(self, definition: SharedDefinition) -> None:
        self.definition = definition
        self._count = 0
        self._of_kinds = [ModelLanes(kind.definition) for kind in definition.kinds]
        # Added to its lane's key, this gives each user a stream of draws of its own.
        self._key_offsets = draw_keys(np.random.default_rng(0), definition.users)

    def __copy__(self) -> Self:
        """Lanes in the same states, which move apart from these but share their tables."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _of_kinds=[copy.copy(lanes) for lanes in self._of_kinds])
        return twin

    def states(self) -> IntArray:
        """A new array with the lanes' states, shape (lanes, all variables)."""
        states = np.empty((self._count, len(self.definition.start)), dtype=np.int64)
        for kind, lanes in self._kinds():
            states[:, kind.columns.ravel()] = lanes.states().reshape(self._count, kind.columns.size)
        return states

    def masks(self) -> BoolArray:
        """A new array that says who is allowed to send, shape (lanes, users)."""
        masks = np.empty((self._count, self.definition.users), dtype=bool)
        for kind, lanes in self._kinds():
            masks[:, kind.users] = lanes.masks()[:, 1].reshape(self._count, len(kind.users))
        return masks

    def place(self, states: IntArray) -> None:
        """Put a lane in each of these states, shape (lanes, all variables)."""
        for kind, lanes in self._kinds():
            lanes.place(kind.states_in(states))
        self._count = len(states)

    def move(self, priorities: FloatArray, keys: IntArray, slot: int) -> tuple[FloatArray, BoolArray]:
        """Play a slot, with the arguments of `ModelLanes.move` but priorities (lanes, users) for its actions.

        Returns each user's cost and whether it has sent, both in that shape.
        """
        sent = self.definition.senders(priorities, self.masks())
        costs = np.empty(sent.shape)
        for kind, lanes in self._kinds():
            actions = sent.take(kind.users, axis=1).ravel().astype(np.int64)
            own_keys = keys[:, None] + self._key_offsets[kind.users]
            costs[:, kind.users] = lanes.move(actions, own_keys.ravel(), slot).reshape(self._count, -1)
        return costs, sent

    def _kinds(self) -> Iterator[tuple[Kind, ModelLanes]]:
        return zip(self.definition.kinds, self._of_kinds, strict=True)
