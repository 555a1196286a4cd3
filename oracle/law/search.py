"""Find all states of a `Model` in Python, by a breadth-first search through every outcome of its `step`."""

from array import array
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from gossip_env.models.base import State
from gossip_env.models.codes import Codes
from gossip_env.models.definition import MOST_OUTCOMES, Definition
from gossip_env.models.draws import NOT_REPEATED, ScriptedDraws
from gossip_env.models.mistakes import ModelError
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from scipy.sparse import csr_array

STATE_BYTES = 250  # For a state as a tuple and as a key of a dict.
TRANSITION_BYTES = 44  # Its target, chance and cost, and their copies while they are sorted.
TRANSITIONS_PER_LOOK = 50_000  # Between looks at the size, the memory and the progress bar.

# A search calls it with its states, transitions and bytes so far. It raises `TooLarge` to stop the search.
Room = Callable[[int, int, int], None]


class Found(NamedTuple):
    """The arrays of a `Listing`."""

    states: IntArray
    allowed: BoolArray
    costs: FloatArray
    transitions: "csr_array"


def python_search(definition: Definition, room: Room) -> Found:
    """Raises `ModelError` for a mistake in the model."""
    search = _Search(definition)
    next_look = 0
    for state in search.found:  # It grows meanwhile.
        transitions = len(search.targets)
        if transitions >= next_look:
            next_look += TRANSITIONS_PER_LOOK
            states = len(search.found)
            room(states, transitions, states * STATE_BYTES + transitions * TRANSITION_BYTES)
        try:
            search.expand(state)
        except MemoryError:
            raise
        except Exception:  # A user's code may raise anything.
            _name_the_mistake(definition, state)
    return search.in_order()


class _Search(dict[State, int]):
    """Numbers each state when it is first looked up, and gathers a row of outcomes for each state and action.

    It checks less than `Definition` does, and less often, as listing spends its time here.
    """

    def __init__(self, definition: Definition) -> None:
        super().__init__({definition.start: 0})
        self.found = [definition.start]
        self.targets = array("i")
        self._chances = array("d")
        self._costs = array("d")
        self._starts = array("i", [0])  # The row of an action that is not allowed is empty.
        self._definition = definition

    def __missing__(self, following: Any) -> int:
        state = self._definition.checked_state(following)
        self[state] = len(self.found)
        self.found.append(state)
        return self[state]

    def expand(self, state: State) -> None:
        step = self._definition.model.step
        rng = ScriptedDraws()
        targets, chances, costs = self.targets, self._chances, self._costs
        for action, is_allowed in enumerate(self._definition.mask(state)):
            if is_allowed:
                for _ in range(MOST_OUTCOMES):
                    following, cost = step(state, action, rng)
                    targets.append(self[tuple(following)])
                    chances.append(rng.chance)
                    costs.append(cost)
                    if not rng.next_script():
                        break
                else:
                    raise ValueError("too many outcomes")
            self._starts.append(len(targets))

    def in_order(self) -> Found:
        from scipy.sparse import csr_array

        actions = len(self._definition.actions)
        states = np.array(self.found, dtype=np.int64)
        starts = np.asarray(self._starts)
        chances = np.asarray(self._chances)
        lengths = np.diff(starts)
        costs = np.zeros(len(lengths))
        with np.errstate(all="ignore"):
            costs[lengths > 0] = np.add.reduceat(chances * self._costs, starts[:-1][lengths > 0])
        if not np.isfinite(costs).all():
            _name_the_mistake(self._definition, self.found[np.isfinite(costs).argmin() // actions])

        order = np.argsort(ranks_of(self._definition, states))
        position_of = np.argsort(order).astype(np.int32)
        allowed = lengths.reshape(-1, actions)[order] > 0
        rows = order[:, None] * actions + np.arange(actions) * allowed
        matrix = csr_array((chances, position_of[self.targets], starts), shape=(len(lengths), len(states)))
        matrix = matrix[rows.ravel()]
        matrix.sum_duplicates()
        return Found(states[order], allowed, costs[rows], matrix)


def _name_the_mistake(definition: Definition, state: State) -> NoReturn:
    """For a state in which the quick search has met one."""
    definition.slots(state)
    raise ModelError(f"{definition.name}.step, in state {definition.state_text(state)}: {NOT_REPEATED}")


def ranks_of(definition: Definition, states: IntArray) -> IntArray:
    """Numbers (n,) that put states (n, variables) in a listing's order: their codes, from the start's on."""
    codes = Codes(definition.variables.values())
    return (codes.of(states) - codes.of(np.array([definition.start]))) % codes.count
