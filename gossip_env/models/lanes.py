"""`ModelLanes`: independent copies of one model, each in a state of its own, which all play a slot at once.

Where the model is small enough, they sample from an `OutcomeTable` in one compiled call. Otherwise each lane
calls the model's `step`.
"""

from contextlib import suppress

import numpy as np

from gossip_env.models.definition import Definition
from gossip_env.models.draws import SampledDraws
from gossip_env.models.mistakes import TooManyOutcomes
from gossip_env.models.outcome_table import OutcomeTable
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray


class ModelLanes:
    """There are no lanes until `place` is called. After a mistake in the model, they are where they were."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self._table: OutcomeTable | None = None
        with suppress(TooManyOutcomes):
            self._table = OutcomeTable(definition)
        # With a table, a lane holds only its state's number. Without one, it holds the state and its mask.
        self._numbers = np.zeros(0, dtype=np.int64)
        self._states = np.zeros((0, len(definition.variables)), dtype=np.int64)
        self._masks = np.zeros((0, len(definition.actions)), dtype=bool)

    def states(self) -> IntArray:
        """A new array with the lanes' states, shape (lanes, variables)."""
        return self._states.copy() if self._table is None else self._table.states_of(self._numbers)

    def masks(self) -> BoolArray:
        """A new array that says which actions are allowed, shape (lanes, actions)."""
        return self._masks.copy() if self._table is None else self._table.masks_of(self._numbers)

    def place(self, states: IntArray) -> None:
        """Put a lane in each of these states, shape (lanes, variables)."""
        if self._table is not None:
            with suppress(TooManyOutcomes):
                self._numbers = self._table.numbers_of(states)
                return
        self._masks = np.array([self.definition.mask(tuple(state)) for state in states.tolist()])
        self._states = states.copy()
        self._table = None

    def move(self, actions: IntArray, keys: IntArray, slot: int) -> FloatArray:
        """Play a slot, and return the costs (lanes,). An action that is not allowed is played as action 0.

        Args:
            actions: Shape (lanes,). They must be in range.
            keys, slot: Each lane's random key and the slot's number, on which alone the draws depend.
        """
        if self._table is None:
            return self._move_by_step(actions, np.random.default_rng([slot, *keys.view(np.uint64).tolist()]))
        costs, numbers, codes = self._table.step(self._numbers, actions, keys, slot)
        if numbers is None:
            self.place(self._table.codes.states(codes))
        else:
            self._numbers = numbers
        return costs

    def _move_by_step(self, actions: IntArray, generator: np.random.Generator) -> FloatArray:
        played = actions * self._masks[np.arange(len(actions)), actions]
        slots = [
            self.definition.play(tuple(state), action, SampledDraws(generator))
            for state, action in zip(self._states.tolist(), played.tolist(), strict=True)
        ]
        self.place(np.array([state for state, _ in slots], dtype=np.int64))
        return np.array([cost for _, cost in slots])
