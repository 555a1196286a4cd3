"""Step many lanes of any model at compiled speed, by sampling from a table of its slots' outcomes.

A state's outcomes are listed once, in Python, when a lane first reaches it. From then on a slot is one
uniform draw and a search in its cumulative chances (inverse transform sampling). So the model itself is never
compiled.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from gossip_env.models.codes import Codes
from gossip_env.models.definition import Definition
from gossip_env.models.mistakes import TooManyOutcomes
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel

MOST_CODES = 2**24  # The index from codes has this many entries at most, which take 64 MB if all are used.
MOST_OUTCOMES = 256  # Of one slot. Listing more would rarely pay for itself in later visits.
MOST_ENTRIES = 2**21  # Over all slots, which is some 100 MB.


class _Arrays(NamedTuple):
    """Listed states are numbered from 1, and so the entry 0 of `number_of` means that a state is not listed.

    Attributes:
        number_of: Each code's number.
        masks, firsts: For each number and action, whether it is allowed, and its first outcome's entry.
        below: Each entry's cumulative chance. That of a slot's last outcome is infinite.
        states, codes, costs: Each entry's next state, that state's code, and its cost.
    """

    number_of: Any
    masks: BoolArray
    firsts: IntArray
    below: FloatArray
    states: IntArray
    codes: IntArray
    costs: FloatArray


class OutcomeTable:
    """Raises `TooManyOutcomes`, here or later, if the model is too large for such a table."""

    def __init__(self, definition: Definition) -> None:
        self._definition = definition
        self._codes = Codes(definition.variables.values())
        if self._codes.count > MOST_CODES:
            raise TooManyOutcomes(f"{definition.name} has too many states for a table")
        actions = len(definition.actions)
        self._arrays = _Arrays(
            number_of=np.zeros(self._codes.count, np.int32),
            masks=np.zeros((1, actions), bool),
            firsts=np.zeros((1, actions), np.int64),
            below=np.zeros(0),
            states=np.zeros((0, len(definition.variables)), np.int64),
            codes=np.zeros(0, np.int64),
            costs=np.zeros(0),
        )
        self._numbers = 1
        self._entries = 0

    def numbers_of(self, states: IntArray) -> IntArray:
        """The numbers (lanes,) of states (lanes, variables), which are listed if they are new."""
        codes = self._codes.of(states)
        is_new = self._arrays.number_of[codes] == 0
        if is_new.any():
            self._list(np.unique(states[is_new], axis=0))
        return np.asarray(self._arrays.number_of[codes], dtype=np.int64)

    def masks_of(self, numbers: IntArray) -> BoolArray:
        """Which actions are allowed in each of these states, shape (lanes, actions)."""
        return self._arrays.masks.take(numbers, axis=0)

    def step(self, numbers: IntArray, actions: IntArray, uniforms: FloatArray) -> tuple[IntArray, FloatArray]:
        """Sample each lane's next state (lanes, variables) and cost (lanes,).

        `numbers` is overwritten with the next states'. It has 0 for those that are not listed yet.
        """
        states = np.empty((len(numbers), self._arrays.states.shape[1]), np.int64)
        costs = np.empty(len(numbers))
        _sample(*self._arrays, numbers, actions, uniforms, states, costs)
        return states, costs

    def _list(self, states: IntArray) -> None:
        definition = self._definition
        masks, firsts, below, following, costs, slots = [], [], [], [], [], []  # type: ignore[var-annotated]
        for state in map(tuple, states.tolist()):
            masks.append(definition.mask(state))
            firsts.append([self._entries + len(below)] * len(definition.actions))  # As for action 0.
            for action in np.flatnonzero(masks[-1]).tolist():
                firsts[-1][action] = self._entries + len(below)
                outcomes = definition.outcomes(state, action, MOST_OUTCOMES)
                below += [*accumulate(outcome.chance for outcome in outcomes[:-1]), np.inf]
                following += [outcome.state for outcome in outcomes]
                costs += [outcome.cost for outcome in outcomes]
                slots.append((state, action))
        if self._entries + len(below) > MOST_ENTRIES:
            raise TooManyOutcomes(f"{definition.name} has too many outcomes for a table")
        definition.require_repeatable(slots)  # The table would freeze a hidden draw, or a hidden memory.

        old = self._arrays
        old.number_of[self._codes.of(states)] = self._numbers + np.arange(len(states))
        self._arrays = old._replace(
            masks=_appended(old.masks, self._numbers, masks),
            firsts=_appended(old.firsts, self._numbers, firsts),
            below=_appended(old.below, self._entries, below),
            states=_appended(old.states, self._entries, following),
            codes=_appended(old.codes, self._entries, self._codes.of(np.array(following))),
            costs=_appended(old.costs, self._entries, costs),
        )
        self._numbers += len(states)
        self._entries += len(below)


def _appended(array: Any, used: int, rows: Any) -> Any:
    """The array with these rows after its first `used` ones. If it is full, its room is doubled."""
    end = used + len(rows)
    if end > len(array):
        array = np.resize(array, (2 * end, *array.shape[1:]))
    array[used:end] = rows
    return array


@kernel(allocates=False)
def _sample(
    number_of: Any,
    masks: BoolArray,
    firsts: IntArray,
    below: FloatArray,
    states: IntArray,
    codes: IntArray,
    costs: FloatArray,
    numbers: IntArray,
    actions: IntArray,
    uniforms: FloatArray,
    next_states: IntArray,
    lane_costs: FloatArray,
) -> None:
    for lane in range(len(numbers)):
        entry = firsts[numbers[lane], actions[lane]]
        while uniforms[lane] >= below[entry]:
            entry += 1
        for variable in range(states.shape[1]):
            next_states[lane, variable] = states[entry, variable]
        lane_costs[lane] = costs[entry]
        numbers[lane] = number_of[codes[entry]]
