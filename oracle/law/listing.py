"""List a `Model` as a finite Markov decision process: all states that it can reach, and their transitions.

A breadth-first search from the start state runs the model's `step` through every outcome of its draws. With S
states and A actions, the result is one sparse matrix with a row for each state and action.
"""

import math
from array import array
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gossip_env.models import Model
from gossip_env.models.base import State
from gossip_env.models.codes import Codes
from gossip_env.models.definition import Definition
from gossip_env.models.mistakes import TooManyOutcomes
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.progress import progress
from oracle.errors import TooLarge
from oracle.law.limits import fits
from oracle.law.model_key import model_key
from oracle.law.units import unit_near

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_STATES = 5_000_000  # Listing that many in Python takes several minutes.
STATE_BYTES = 250  # While the search runs, for a state as a tuple and as a key of a dict.
TRANSITION_BYTES = (
    36  # Then too: its target and chance, in the search's arrays and twice while they are sorted.
)
UNASKED_TRANSITIONS = 3_000_000  # Some twenty seconds of listing. A simulation does not start more by itself.
TRANSITIONS_PER_LOOK = 50_000  # Between looks at the size, the memory and the progress bar.
RECHECKED_STATES = 500  # A sample of this many is listed again, to find hidden randomness or memory.
KEPT_LISTINGS = 2  # For all the scores of one model, and of one other beside it.

_kept: dict[Any, "Listing | TooLarge"] = {}


@dataclass(frozen=True, eq=False, repr=False)
class Listing:
    """A model's S states and A actions. A state's *position* is its row in `states`.

    An action that is not allowed has the transitions and the cost of action 0, as which it is played.

    Attributes:
        states: Shape (S, variables). The start is first, and lexicographic order goes on from it in a circle.
        allowed: Shape (S, A).
        costs: The expected cost of a slot, shape (S, A).
        transitions: Shape (S · A, S). Row s · A + a holds the chances of the next states.
    """

    definition: Definition
    states: IntArray
    allowed: BoolArray
    costs: FloatArray
    transitions: "csr_array"

    def positions_of(self, states: Any) -> IntArray:
        """The positions (n,) of a user's states. Raises `ValueError` for one that the model cannot reach."""
        states = self.definition.checked_states("states", states)
        ranks = _ranks(self.definition, states)
        positions = np.minimum(np.searchsorted(self._ranks, ranks), len(self.states) - 1)
        missing = self._ranks[positions] != ranks
        if missing.any():
            state = self.definition.state_text(states[missing.argmax()])
            raise ValueError(f"{self.definition.name} cannot reach the state {state} from its start")
        return positions

    @cached_property
    def cost_unit(self) -> float:
        """The size of the costs, to which tolerances are in proportion."""
        sizes = np.abs(self.costs[self.costs != 0])
        return unit_near(float(np.clip(1.0, sizes.min(), sizes.max()))) if len(sizes) else 1.0

    @cached_property
    def highest_cost(self) -> float:
        """The greatest absolute cost of a slot."""
        return float(np.abs(self.costs).max())

    @cached_property
    def longest_row(self) -> int:
        """The most next states that any slot has."""
        return int(np.diff(self.transitions.indptr).max())

    @cached_property
    def _ranks(self) -> IntArray:
        return _ranks(self.definition, self.states)


def listing_of(model: Model, asked: bool = True) -> Listing:
    """The model's listing, which is kept until the model or any code or data that it uses changes.

    Raises `TooLarge` if it has too many states or outcomes, and `ValueError` for a mistake in the model.

    Args:
        asked: False where a listing would only improve a result. It then gives up far sooner.
    """
    definition = Definition(model)
    key = model_key(model)
    found = _kept.get(key)
    if found is None or (asked and isinstance(found, TooLarge)):
        try:
            found = _listed(definition, math.inf if asked else UNASKED_TRANSITIONS)
        except (TooLarge, TooManyOutcomes) as error:
            found = TooLarge(str(error))
        _kept[model_key(model)] = (
            found  # Listing may have filled a cache in the model, and so changed its key.
        )
        while len(_kept) > KEPT_LISTINGS:
            del _kept[next(iter(_kept))]
    if isinstance(found, TooLarge):
        raise TooLarge(str(found))
    return found


def _listed(definition: Definition, most_transitions: float) -> Listing:
    from scipy.sparse import csr_array

    if Codes(definition.variables.values()).count >= 2**63:
        raise TooLarge(f"the ranges of {definition.name}'s variables have over 2⁶³ combinations: narrow them")
    found, masks, costs, rows = _search(definition, most_transitions)
    sample = np.random.default_rng(0).permutation(len(found))[:RECHECKED_STATES].tolist()
    actions = len(definition.actions)
    allowed = np.array(masks, dtype=bool).reshape(-1, actions)
    definition.require_repeatable(
        [(found[k], a) for k in sample for a in np.flatnonzero(allowed[k]).tolist()]
    )

    states = np.array(found, dtype=np.int64)
    order = np.argsort(_ranks(definition, states))
    position_of = np.argsort(order).astype(np.int32)
    chances, targets, starts = (np.asarray(one) for one in rows)
    shape = (len(states) * actions, len(states))
    matrix = csr_array((chances, position_of[targets], starts), shape=shape)
    matrix = matrix[(order[:, None] * actions + np.arange(actions)).ravel()]
    matrix.sum_duplicates()
    return Listing(definition, states[order], allowed[order], np.reshape(costs, (-1, actions))[order], matrix)


def _search(
    definition: Definition, most_transitions: float
) -> tuple[list[State], Any, Any, tuple[Any, Any, Any]]:
    """The states in the order found, and each one's mask, costs and rows of a CSR matrix, all flat."""
    found = [definition.start]
    number_of = {definition.start: 0}
    masks = array("b")
    costs = array("d")
    chances = array("d")
    targets = array("i")
    starts = array("q", [0])
    with progress("listing the model's states", None) as advance:
        next_look = 0
        for state in found:  # It grows meanwhile.
            if len(targets) >= next_look:
                next_look += TRANSITIONS_PER_LOOK
                _require_room(definition, len(found), len(targets), most_transitions)
                advance(f"{len(found):,} found")
            mask = definition.mask(state)
            masks.extend(mask)
            first_outcomes = definition.outcomes(state, 0)
            for action, is_allowed in enumerate(mask):
                outcomes = definition.outcomes(state, action) if action and is_allowed else first_outcomes
                expected_cost = 0.0
                for chance, following, cost in outcomes:
                    target = number_of.get(following)
                    if target is None:
                        target = number_of[following] = len(found)
                        found.append(following)
                    chances.append(chance)
                    targets.append(target)
                    expected_cost += chance * cost
                costs.append(expected_cost)
                starts.append(len(targets))
    return found, masks, costs, (chances, targets, starts)


def _require_room(definition: Definition, states: int, transitions: int, most_transitions: float) -> None:
    if transitions > most_transitions:
        raise TooLarge(f"listing {definition.name} would take long: ask for that with oracle.solve, once")
    if states > MOST_STATES:
        cause = f"has over {MOST_STATES:,} states, which is the most that are listed"
    elif not fits(states * STATE_BYTES + transitions * TRANSITION_BYTES):
        cause = (
            f"has over {states:,} states and {transitions:,} transitions, and more would not fit in memory"
        )
    else:
        return
    raise TooLarge(
        f"{definition.name} {cause}: narrow its variables' ranges. Its environments work at any size"
    )


def _ranks(definition: Definition, states: IntArray) -> IntArray:
    """Numbers (n,) that put states in the listing's order: their codes, counted on from the start's."""
    codes = Codes(definition.variables.values())
    return (codes.of(states) - codes.of(np.array([definition.start]))) % codes.count
