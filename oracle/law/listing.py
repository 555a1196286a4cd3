"""List a `Model` as a finite Markov decision process: all states that it can reach, and their transitions.

The search is compiled where that works and pays (`traced/`), and otherwise in Python (`search.py`). With S
states and A actions, its result is one sparse matrix with a row for each state and action.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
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
from gossip_env.support.compiled import interruptible
from gossip_env.support.progress import progress
from oracle.errors import TooLarge
from oracle.law.agreement import agrees_with_python
from oracle.law.limits import fits
from oracle.law.model_key import model_key
from oracle.law.search import Found, Room, python_search, ranks_of
from oracle.law.traced.program import Untraceable
from oracle.law.traced.search import traced_search
from oracle.law.units import unit_near

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_STATES = 5_000_000  # Listing that many in Python takes several minutes.
MOST_TRANSITIONS = 2_000_000_000  # Their numbers have 32 bits.
UNASKED_TRANSITIONS = 3_000_000  # Some ten seconds in Python. A simulation does not start more by itself.
COMPILED_ALLOWANCE = 10  # Times as many, if compiled. It is then the solve that takes those seconds.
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
        ranks = ranks_of(self.definition, states)
        positions = np.minimum(np.searchsorted(self._ranks, ranks), len(self.states) - 1)
        missing = self._ranks[positions] != ranks
        if missing.any():
            state = self.definition.state_text(states[missing.argmax()])
            raise ValueError(f"{self.definition.name} cannot reach the state {state} from its start")
        return positions

    @cached_property
    def cost_unit(self) -> float:
        """The size of the costs, to which tolerances are in proportion."""
        if not self.highest_cost:
            return 1.0
        costs = self.costs
        least = min(costs.min(where=costs > 0, initial=np.inf), -costs.max(where=costs < 0, initial=-np.inf))
        return unit_near(float(np.clip(1.0, least, self.highest_cost)))

    @cached_property
    def highest_cost(self) -> float:
        """The greatest absolute cost of a slot."""
        return float(max(self.costs.max(), -self.costs.min()))

    @cached_property
    def longest_row(self) -> int:
        """The most next states that any slot has."""
        return int(np.diff(self.transitions.indptr).max())

    @cached_property
    def _ranks(self) -> IntArray:
        return ranks_of(self.definition, self.states)


def listing_of(model: Model, asked: bool = True) -> Listing:
    """The model's listing, which is kept until the model or any code or data that it uses changes.

    Raises `TooLarge` if it has too many states or outcomes, and `ValueError` for a mistake in the model.

    Args:
        asked: False where a listing would only improve a result. It then gives up far sooner.
    """
    definition = Definition(model)
    key = model_key(model)
    found = _kept.get(key)
    if isinstance(found, Listing) and not still_holds(found, definition):
        found = None
    if found is None or (asked and isinstance(found, TooLarge)):
        try:
            found = _listed(definition, math.inf if asked else UNASKED_TRANSITIONS)
        except (TooLarge, TooManyOutcomes) as error:
            found = TooLarge(str(error))
        # Listing may have filled a cache in the model, and so changed its key.
        _kept[model_key(model)] = found
        while len(_kept) > KEPT_LISTINGS:
            del _kept[next(iter(_kept))]
    if isinstance(found, TooLarge):
        raise TooLarge(str(found))
    return found


def still_holds(listing: Listing, definition: Definition) -> bool:
    """A spot check for what no key can hold, such as a file or an environment variable."""
    declared = (definition.actions, definition.variables, definition.start, definition.capped)
    old = listing.definition
    if declared != (old.actions, old.variables, old.start, old.capped):
        return False
    found = Found(listing.states, listing.allowed, listing.costs, listing.transitions)
    return agrees_with_python(definition, found)


def forget_listings() -> None:
    """Free the listings that are kept."""
    _kept.clear()


def _listed(definition: Definition, most_transitions: float) -> Listing:
    if Codes(definition.variables.values()).count >= 2**63:
        raise TooLarge(f"the ranges of {definition.name}'s variables have over 2⁶³ combinations: narrow them")
    try:
        with _room(definition, COMPILED_ALLOWANCE * most_transitions, "listing the states, compiled") as room:
            found, rechecked = traced_search(definition, room)
    except Untraceable:
        with _room(definition, most_transitions, "listing the states, in Python") as room:
            found = python_search(definition, room)
        sample = np.random.default_rng(0).permutation(len(found.states))[:RECHECKED_STATES]
        rechecked = [tuple(state) for state in found.states[sample].tolist()]
    _require_no_memory(definition, rechecked[:RECHECKED_STATES])
    return Listing(definition, *found)


def _require_no_memory(definition: Definition, states: list[State]) -> None:
    """Run these states again. They have been run before, so any cache that the model has for them is full."""
    before = model_key(definition.model)
    definition.require_repeatable(
        [
            (state, action)
            for state in states
            for action, is_allowed in enumerate(definition.mask(state))
            if is_allowed
        ]
    )
    if model_key(definition.model) != before:
        warnings.warn(
            f"{definition.name} changes some data of its own whenever it is run, such as a counter. "
            "Exact results hold only if no slot depends on that: all memory must be in the state",
            stacklevel=2,
        )


@contextmanager
def _room(definition: Definition, most_transitions: float, title: str) -> Iterator[Room]:
    """Yield what a search calls from time to time. It shows the progress, and stops one that is too large."""

    def room(states: int, transitions: int, needed_bytes: int) -> None:
        advance(f"{states:,} found")
        if transitions > most_transitions:
            raise TooLarge(
                f"listing {definition.name} would take long: narrow its variables' ranges, or in Python ask "
                "for that with oracle.solve, once"
            )
        if states > MOST_STATES:
            cause = f"has over {MOST_STATES:,} states, which is the most that are listed"
        elif transitions > MOST_TRANSITIONS:
            cause = f"has over {MOST_TRANSITIONS:,} transitions, which is the most that are listed"
        elif not fits(needed_bytes):
            cause = f"has {states:,} states and {transitions:,} transitions so far, which fill the memory"
        else:
            return
        raise TooLarge(
            f"{definition.name} {cause}: narrow its variables' ranges. Its environments work at any size"
        )

    with progress(title, None) as advance, interruptible():
        yield room
