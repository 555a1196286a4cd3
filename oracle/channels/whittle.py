"""Whittle's index of a model with two actions: the price of a send at which idling becomes best in a state.

It is read off the optimal policy's path through all prices. The model is *indexable* if, as the price rises,
no state goes back from idling to sending.

In a transient state, both actions may have the same average cost over a whole range of prices. The index is
then the limit of the discounted one, as the discount β goes to 1.
"""

from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Model
from gossip_env.models.base import State
from gossip_env.models.shared import checked_user
from gossip_env.support.arrays import FloatArray
from gossip_env.support.progress import progress
from oracle.channels.price_path import Piece, pieces
from oracle.channels.priced_user import PricedUser, at_price
from oracle.errors import NotConverged
from oracle.law.listing import Listing, listing_of

COARSE_DISCOUNTING = 1e-6  # 1 − β, where rounding hides how the usual discount breaks a tie.
# Both are shares of the prices and costs.
CLEAR = 1e-4  # A smaller saving may be the discount's alone.
NARROW = 300  # Times 1 − β. A policy that is optimal over a smaller range of prices may be so too.


class NotIndexable(NamedTuple):
    """In this state idling alone is best at `idle_price`, and sending alone at the higher `send_price`."""

    state: State
    idle_price: float
    send_price: float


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
    _indices: FloatArray
    _listing: Listing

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
    listing = listing_of(checked_user("model", model))
    return WhittleIndex(*verdict_and_indices(listing), listing)


def verdict_and_indices(listing: Listing, from_zero: bool = False) -> tuple[NotIndexable | None, FloatArray]:
    """A counterexample if there is one, and each state's index.

    Args:
        from_zero: Leave out the negative prices, which saves time. An index below 0 is then −inf.
    """
    try:
        return _along_the_path(PricedUser(listing), from_zero)
    except NotConverged:
        # The indices are linear in a small 1 − β, so two of those give the limit.
        counterexample, nearer = _along_the_path(PricedUser(listing, 1 - COARSE_DISCOUNTING), from_zero)
        farther = _along_the_path(PricedUser(listing, 1 - 2 * COARSE_DISCOUNTING), from_zero)[1]
        are_finite = np.isfinite(nearer) & np.isfinite(farther)
        nearer[are_finite] += nearer[are_finite] - farther[are_finite]
        return counterexample, nearer


def _along_the_path(user: PricedUser, from_zero: bool) -> tuple[NotIndexable | None, FloatArray]:
    counterexample = None
    free = user.best_policy(0.0, user.evaluate(user.may_send))
    lowest = Piece(0.0, 0.0, free.sends, free.savings)
    with progress("following the price", None) as advance:
        for lowest in () if from_zero else pieces(user, free, 0.0, -1):
            advance(f"at {lowest.start:.6g}")
        upward = pieces(user, user.evaluate(lowest.sends), lowest.start, 1)
        sending = lowest.sends
        indices = np.full(len(sending), -np.inf)
        idle_prices = np.full(len(sending), np.nan)  # For each state, one at which it has clearly idled.
        for piece in chain([lowest._replace(start=lowest.end, end=lowest.start)], upward):
            advance(f"at {piece.start:.6g}")
            price, signs = _clear_signs(user, piece)
            # Where several states switch at one price, others may send in passing. That does not count.
            sending = (sending & piece.sends) | (signs > 0)
            indices[sending] = piece.end
            turned_back = np.flatnonzero((signs > 0) & ~np.isnan(idle_prices))
            if len(turned_back) and counterexample is None:
                state = tuple(user.listing.states[turned_back[0]].tolist())
                counterexample = NotIndexable(state, float(idle_prices[turned_back[0]]), price)
            idle_prices[signs < 0] = price
    return counterexample, indices


def _clear_signs(user: PricedUser, piece: Piece) -> tuple[float, FloatArray]:
    """A price within the piece, and the sign of each state's saving there, or 0 if that is not clear."""
    ends = [end for end in (piece.start, piece.end) if np.isfinite(end)] or [0.0]
    size = user.listing.cost_unit + max(map(abs, ends))
    price = float(max(piece.start, ends[0] - size) + min(piece.end, ends[-1] + size)) / 2
    saving = at_price(piece.savings, price)
    is_wide = piece.end - piece.start > NARROW * (1 - user.discount) * size
    return price, np.sign(saving) * (is_wide & (np.abs(saving) > CLEAR * size))
