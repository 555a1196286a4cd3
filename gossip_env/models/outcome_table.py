"""Step many lanes of any model at compiled speed, by sampling from a table of its slots' outcomes.

A state's outcomes are listed once, in Python, by the time that a lane reaches it. So the model itself is
never compiled. A slot is then one draw and no search, by the alias method: n outcomes make n *entries*, of
which the draw picks one evenly. An entry holds two outcomes, its own and an *alias*, and the chance of the
first. Draws are made from a lane's key, as in `network/dynamics.py`.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from gossip_env.models.base import State
from gossip_env.models.codes import Codes
from gossip_env.models.definition import Definition, SlotOutcome
from gossip_env.models.mistakes import ModelError, TooManyOutcomes
from gossip_env.network.dynamics import CERTAIN, mixed, stride
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel
from gossip_env.support.progress import progress

MOST_CODES = 2**24  # The index from codes has this many entries at most, which take 64 MB if all are used.
MOST_OUTCOMES = 256  # Of one slot. Listing more would rarely pay for itself in later visits.
MOST_ENTRIES = 2**21  # Over all slots, at 32 bytes each.
MOST_ENTRIES_AHEAD = MOST_ENTRIES // 2  # The rest of the room is kept for states that lanes do reach.
MANY_LANES = 2_048  # So many soon reach most of a model's states, and so states are listed ahead of them.
STATES_AHEAD = 256  # At a time, which takes about a tenth of a second.
RECHECKED_STATES = 500  # All slots of the first ones are run again, to find hidden randomness or memory.
RECHECK_EVERY = 11  # Of the later slots. It is a prime, so that all actions take their turn.

# The chance of the first outcome, then both outcomes' costs and next states. It is read from memory at once.
ENTRY = np.dtype([("share", np.float64), ("costs", np.float64, 2), ("codes", np.uint32, 2)])
u = np.uint64  # numba leaves out its check for a negative index if the index is unsigned.


class _Arrays(NamedTuple):
    """Listed states are numbered from 1, and so a 0 in `number_of` means that a state is not listed.

    Attributes:
        number_of: Each code's number.
        states, masks: For each number, the state and whether each action is allowed.
        spans: For each number and action, the slot's first entry and its count of entries.
        entries: Of the type `ENTRY`.
    """

    number_of: Any
    states: IntArray
    masks: BoolArray
    spans: Any
    entries: Any


class OutcomeTable:
    """Raises `TooManyOutcomes`, here or later, if the model is too large for such a table.

    Attributes:
        codes: Those of the model's states.
    """

    def __init__(self, definition: Definition) -> None:
        self._definition = definition
        self.codes = Codes(definition.variables.values())
        if self.codes.count > MOST_CODES:
            raise TooManyOutcomes(f"{definition.name} has too many states for a table")
        actions = len(definition.actions)
        self._arrays = _Arrays(
            number_of=np.zeros(self.codes.count, np.uint32),
            states=np.zeros((1, len(definition.variables)), np.int64),
            masks=np.zeros((1, actions), bool),
            spans=np.zeros((1, actions, 2), np.uint32),
            entries=np.zeros(0, ENTRY),
        )
        self._numbers = 1
        self._entries = 0
        self._followed = 0  # The entries before this one all lead to listed states.
        self._lists_ahead = True

    def numbers_of(self, states: IntArray) -> IntArray:
        """The numbers (lanes,) of states (lanes, variables), which are listed if they are new."""
        codes = self.codes.of(states)
        is_new = self._arrays.number_of[codes] == 0
        if is_new.any():
            self._list(np.unique(codes[is_new]))
            if len(states) >= MANY_LANES:
                self._list_ahead()
        return np.asarray(self._arrays.number_of[codes], dtype=np.int64)

    def states_of(self, numbers: IntArray) -> IntArray:
        """The states that have these numbers (lanes,), shape (lanes, variables)."""
        return self._arrays.states.take(
            numbers, axis=0, mode="clip"
        )  # That mode spares a check of the range.

    def masks_of(self, numbers: IntArray) -> BoolArray:
        """Which actions are allowed in each of these states, shape (lanes, actions)."""
        return self._arrays.masks.take(numbers, axis=0, mode="clip")

    def step(
        self, numbers: IntArray, actions: IntArray, keys: IntArray, slot: int
    ) -> tuple[FloatArray, IntArray | None, IntArray]:
        """Sample a slot in each lane. The arguments have shape (lanes,), and the actions must be in range.

        Returns the costs, and the next states' numbers and codes. The numbers are None if a state is not
        listed yet.
        """
        codes = np.empty_like(numbers)
        following = np.empty_like(numbers)
        costs = np.empty(len(numbers))
        number_of, _, _, spans, entries = self._arrays
        are_listed = _sample(number_of, spans, entries, numbers, actions, keys, slot, codes, following, costs)
        return costs, following if are_listed else None, codes

    def _list_ahead(self) -> None:
        """List the states that listed ones lead to, breadth first, while there is room.

        Many lanes would otherwise stop for one more rare state in almost every step, for a very long time.
        """
        with progress("listing the model's states", None) as advance:
            while self._lists_ahead and self._entries <= MOST_ENTRIES_AHEAD:
                codes = self._arrays.entries["codes"][self._followed : self._entries, 0]
                is_new = self._arrays.number_of[codes] == 0
                if not is_new.any():
                    self._followed = self._entries
                    return
                self._followed += int(is_new.argmax())
                new_codes, firsts = np.unique(codes[is_new], return_index=True)
                try:
                    self._list(new_codes[np.argsort(firsts)[:STATES_AHEAD]])
                except ModelError:  # It is raised again if a lane ever gets there.
                    self._lists_ahead = False
                advance(f"{self._numbers - 1:,} found")

    def _list(self, codes: IntArray) -> None:
        """Give numbers and entries to the new states that have these different codes (n,)."""
        definition = self._definition
        states = self.codes.states(codes)
        masks, spans, shares, aliases, outcomes, slots = [], [], [], [], [], []  # type: ignore[var-annotated]
        for state in map(tuple, states.tolist()):
            masks.append(definition.mask(state))
            spans.append([])
            for action, is_allowed in enumerate(masks[-1]):
                if not is_allowed:  # It is played as action 0.
                    spans[-1].append(spans[-1][0])
                    continue
                own = _merged(definition.outcomes(state, action, MOST_OUTCOMES))
                own_shares, own_aliases = alias_table([outcome.chance for outcome in own])
                spans[-1].append((self._entries + len(outcomes), len(own)))
                shares += own_shares
                aliases += [len(outcomes) + alias for alias in own_aliases]
                outcomes += own
                slots.append((state, action))
            if self._entries + len(outcomes) > MOST_ENTRIES:
                raise TooManyOutcomes(f"{definition.name} has too many outcomes for a table")
        # The table would freeze a hidden draw, or a hidden memory.
        definition.require_repeatable(slots if self._numbers < RECHECKED_STATES else slots[::RECHECK_EVERY])

        entries = np.empty(len(outcomes), ENTRY)
        pairs = np.column_stack([np.arange(len(outcomes)), aliases])
        entries["share"] = shares
        entries["costs"] = np.array([outcome.cost for outcome in outcomes])[pairs]
        entries["codes"] = self.codes.of(np.array([outcome.state for outcome in outcomes]))[pairs]
        old = self._arrays
        self._arrays = old._replace(
            states=_appended(old.states, self._numbers, states),
            masks=_appended(old.masks, self._numbers, masks),
            spans=_appended(old.spans, self._numbers, spans),
            entries=_appended(old.entries, self._entries, entries),
        )
        new_numbers = self._numbers + np.arange(len(codes))
        self._numbers += len(codes)
        self._entries += len(entries)
        old.number_of[codes] = new_numbers  # Last, so that an interrupt leaves no state half listed.


def _merged(outcomes: list[SlotOutcome]) -> list[SlotOutcome]:
    """Those with the same next state and cost as one, since a smaller table is quicker to read."""
    chances: dict[tuple[State, float], float] = defaultdict(float)
    for chance, state, cost in outcomes:
        chances[state, cost] += chance
    return [SlotOutcome(chance, *result) for result, chance in chances.items()]


def alias_table(chances: list[float]) -> tuple[list[float], list[int]]:
    """Each entry's share and alias, for n chances that add up to 1.

    n · chances[k] = shares[k] + Σ (1 − shares[j]) over the entries j whose alias is k.
    """
    shares = [len(chances) * chance for chance in chances]
    aliases = list(range(len(chances)))
    short = [entry for entry, share in enumerate(shares) if share < 1]
    ample = [entry for entry, share in enumerate(shares) if share >= 1]
    while short and ample:
        entry = short.pop()
        aliases[entry] = giver = ample[-1]
        shares[giver] -= 1 - shares[entry]
        if shares[giver] < 1:
            short.append(ample.pop())
    return shares, aliases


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
    spans: Any,
    entries: Any,
    numbers: IntArray,
    actions: IntArray,
    keys: IntArray,
    slot: int,
    codes: IntArray,
    following: IntArray,
    costs: FloatArray,
) -> bool:
    """Write each lane's next state's code and number, and its cost. Returns whether all are listed.

    A large table is mostly not in the processor's cache. So each look-up has a short loop of its own, in
    which many lanes wait for memory at once. The outputs hold the results in between.
    """
    for lane in range(len(numbers)):
        codes[lane] = mixed(u(keys[lane]) + stride(slot))
    for lane in range(len(numbers)):
        first = u(spans[u(numbers[lane]), u(actions[lane]), 0])
        count = u(spans[u(numbers[lane]), u(actions[lane]), 1])
        # A uniform number below `count`, times CERTAIN. Its whole part picks an entry, and the rest a side.
        scaled = u(codes[lane]) * count
        following[lane] = first + scaled // u(CERTAIN)
        codes[lane] = scaled % u(CERTAIN)
    for lane in range(len(numbers)):
        costs[lane] = entries[u(following[lane])]["share"]
    for lane in range(len(numbers)):
        entry = entries[u(following[lane])]
        side = u(codes[lane] / CERTAIN >= costs[lane])
        costs[lane] = entry["costs"][side]
        codes[lane] = entry["codes"][side]
    are_listed = True
    for lane in range(len(numbers)):
        following[lane] = number_of[u(codes[lane])]
        are_listed &= following[lane] > 0
    return are_listed
