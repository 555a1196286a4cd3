"""Whittle's index of a model with two actions: the price of a send at which idling becomes best in a state.

For a fixed policy, what a send saves in each state is a line in the price λ. So the policy stays optimal
until the first of those lines crosses 0, and that state then switches its action. This follows the optimal
policy through all such switches, from the lowest price to the highest, as the parametric simplex method does.
The model is *indexable* if, as the price rises, no state goes back from idling to sending.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Model
from gossip_env.models.base import State
from gossip_env.models.shared import checked_user
from gossip_env.support.arrays import BoolArray, FloatArray
from gossip_env.support.progress import progress
from oracle.channels.priced_user import Evaluation, PricedUser, at_price
from oracle.errors import NotConverged
from oracle.law.listing import Listing, listing_of

FLAT = 1e-7  # A line with less slope is taken never to cross. The discount alone gives slopes below this.
FARTHEST = 1e6  # In highest costs of a slot. A switch at a higher price is made by the discount alone.
CLEAR = 1e-5  # As a share of the prices and costs. Less is a tie, and no counterexample.
SWITCHES_PER_SOLVE = 32  # After so many updates, a new factorisation is quicker than going through them all.
WORST_PIVOT = 1e4  # An update that divides by more, or by less than its inverse, would lose too many digits.
MOST_SWITCHES = 100  # For each state. An indexable model needs one.


class NotIndexable(NamedTuple):
    """In this state idling alone is best at `idle_price`, and sending alone at the higher `send_price`."""

    state: State
    idle_price: float
    send_price: float


class _Piece(NamedTuple):
    """A range of prices over which one policy is optimal. The arrays are as in its `Evaluation`."""

    start: float
    end: float
    sends: BoolArray
    savings: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class WhittleIndex:
    """What `whittle_index` returns. Call it with states (n, variables) for their indices (n,).

    A state's index is the highest price at which sending is best there. It is −inf where sending is not
    allowed or never best, and inf where it is best at any price.

    Attributes:
        counterexample: None if the model is indexable. Otherwise it has a `state`, an `idle_price` at which
            idling alone is best there, and a higher `send_price` at which sending alone is.
    """

    counterexample: NotIndexable | None
    _listing: Listing
    _indices: FloatArray

    def __repr__(self) -> str:
        verdict = "indexable" if self.indexable else str(self.counterexample)
        return f"WhittleIndex({self._listing.definition.name}, {len(self._indices):,} states, {verdict})"

    def __call__(self, states: Any) -> FloatArray:
        return self._indices[self._listing.positions_of(states)]

    @property
    def indexable(self) -> bool:
        """Whether the states in which idling is best only grow in number as the price rises."""
        return self.counterexample is None


def whittle_index(model: Model) -> WhittleIndex:
    """Whittle's index for the average cost, of any model whose action 0 idles and whose action 1 sends.

    Its work grows with the square of the number of states.
    """
    user = PricedUser(listing_of(checked_user("model", model)))
    counterexample = None
    with progress("following the price", None) as advance:
        for lowest in _pieces(user, _best_when_free(user), 0.0, -1):
            advance(f"at {lowest.start:.6g}")
        indices = np.full(len(lowest.sends), -np.inf)
        idle_prices = np.full(len(indices), np.nan)
        for piece in _pieces(user, user.evaluate(lowest.sends), -np.inf, 1):
            advance(f"at {piece.start:.6g}")
            indices[piece.sends] = piece.end
            counterexample = counterexample or _turning_back(user.listing, piece, idle_prices)
    return WhittleIndex(counterexample, user.listing, indices)


def positive_indices(user: PricedUser) -> FloatArray:
    """The index of each state of the user's listing, but −inf in place of any below 0."""
    indices = np.full(len(user.may_send), -np.inf)
    for piece in _pieces(user, _best_when_free(user), 0.0, 1):
        indices[piece.sends] = piece.end
    return indices


def _best_when_free(user: PricedUser) -> Evaluation:
    return user.best_policy(0.0, user.evaluate(user.may_send))


def _pieces(user: PricedUser, policy: Evaluation, price: float, direction: int) -> Iterator[_Piece]:
    """Follow the optimal policy from one that is optimal at this price, upward (1) or downward (−1).

    A switch changes one row of the policy's matrix. So the savings follow by the Sherman-Morrison formula,
    with the last factorisation and the updates since then.
    """
    sends = policy.sends
    savings = policy.savings
    updates: list[tuple[int, FloatArray]] = []
    for _ in range(MOST_SWITCHES * len(sends)):
        at_zero, slopes = savings.T
        will_cross = np.where(sends, -direction, direction) * slopes > FLAT
        distances = np.divide(-direction * at_zero, slopes, out=np.full(len(sends), np.inf), where=will_cross)
        state = int(distances.argmin())
        if distances[state] > FARTHEST * user.listing.highest_cost:
            yield _Piece(price, direction * np.inf, sends, savings)
            return
        end = direction * max(float(distances[state]), direction * price)
        yield _Piece(price, end, sends, savings)
        price = end

        # How the savings move if this state's cost rises by 1.
        response = user.changes @ policy.factors.solve(np.eye(1, len(sends), state)[0])
        for earlier, update in updates:
            response -= response[earlier] * update
        sign = 1 if sends[state] else -1
        pivot = 1 + sign * response[state]
        sends = sends.copy()
        sends[state] = not sends[state]
        if len(updates) < SWITCHES_PER_SOLVE and 1 / WORST_PIVOT < pivot < WORST_PIVOT:
            update = sign * response / pivot
            updates.append((state, update))
            savings = savings - np.outer(update, savings[state])
        else:
            policy = user.evaluate(sends)
            savings = policy.savings
            updates = []
    raise NotConverged(
        f"the best policy of {user.listing.definition.name} goes in a circle at the price {price:g}"
    )


def _turning_back(listing: Listing, piece: _Piece, idle_prices: FloatArray) -> NotIndexable | None:
    """A state in which this piece clearly sends, if a lower one has clearly idled there.

    `idle_prices` has a price for each state at which one has, or NaN. This piece's are added.
    """
    ends = [end for end in (piece.start, piece.end) if np.isfinite(end)] or [0.0]
    size = listing.cost_unit + np.abs(ends).max()
    if piece.end - piece.start <= CLEAR * size:
        return None
    price = (max(piece.start, ends[0] - size) + min(piece.end, ends[-1] + size)) / 2
    saving = at_price(piece.savings, price)
    turned = np.flatnonzero((saving > CLEAR * size) & ~np.isnan(idle_prices))
    if len(turned):
        return NotIndexable(
            tuple(listing.states[turned[0]].tolist()), float(idle_prices[turned[0]]), float(price)
        )
    idle_prices[saving < -CLEAR * size] = price
    return None
