"""The Lagrangian lower bound for `SharedChannels`, which lets the limit on channels hold only on average.

Let each send cost a price λ ≥ 0, and pay λ for each channel back. A policy that keeps to the limit loses
nothing by that. And without the limit, each user is on its own. So for any λ,

    optimum ≥ L(λ) = Σ_users g_user(λ) − λ · channels,

where g is a user's optimum at that price. L is concave and piecewise linear. Its top is found by cutting
planes: the next price is where a rising and a falling tangent cross. The bound adds up the users' own proven
bounds at one price, so it does not rest on that search.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gossip_env.support.progress import progress
from oracle.channels.priced_user import Evaluation, PricedUser, at_price
from oracle.law.shared import SharedListing

CLOSE = 1e-9  # The search ends when no price can raise the bound by more than this share of the costs.
MOST_PRICES = 200  # Each finds a new piece of L and about halves the range, so some twenty are usual.


class PricedChannels(NamedTuple):
    """The bound, and what it was found from.

    Attributes:
        users, policies: For each kind, its problem and its best policy at that price.
    """

    bound: float
    price: float
    users: list[PricedUser]
    policies: list[Evaluation]


class _Tangent(NamedTuple):
    """cost + λ · excess, where the excess is the users' total rate less the channels. It is never below L."""

    cost: float
    excess: float

    def at(self, price: float) -> float:
        return self.cost + price * self.excess


@lru_cache(maxsize=2)
def relaxation_of(shared: SharedListing, progress_bar: bool = True) -> PricedChannels:
    """The bound at the best price. Its work grows with the kinds of user, and not with their number."""
    users = [PricedUser(listing) for listing in shared.kinds]
    policies = [user.evaluate(np.zeros_like(user.may_send)) for user in users]
    falling = _tangent(shared, policies, 0.0)  # Nobody sends.
    rising = None
    price = 0.0
    best = PricedChannels(-np.inf, price, users, policies)
    with progress("pricing a channel", None, progress_bar) as advance:
        for _ in range(MOST_PRICES):
            advance(f"at {price:.6g}")
            policies = [user.best_policy(price, last) for user, last in zip(users, policies, strict=True)]
            bounds = [user.lower_bound(price, policy) for user, policy in zip(users, policies, strict=True)]
            bound = float(shared.counts @ bounds) - price * shared.channels
            if bound > best.bound:
                best = PricedChannels(bound, price, users, policies)

            tangent = _tangent(shared, policies, price)
            if rising is not None and _is_as_high(tangent, rising, price):
                break
            if tangent.excess > 0:
                rising = tangent
            else:
                falling = tangent
            if rising is None:  # There are channels enough, on average, even if they are free.
                break
            price = max((falling.cost - rising.cost) / (rising.excess - falling.excess), 0.0)
    return best


def _tangent(shared: SharedListing, policies: list[Evaluation], price: float) -> _Tangent:
    """The line of these policies. If one has several closed classes, the cheapest at this price counts."""
    lines = [policy.gains[at_price(policy.gains, price).argmin()] for policy in policies]
    cost, rate = shared.counts @ np.array(lines)
    return _Tangent(float(cost), float(rate) - shared.channels)


def _is_as_high(tangent: _Tangent, earlier: _Tangent, price: float) -> bool:
    """Whether L reaches the crossing of the earlier tangents, above which it cannot rise."""
    return tangent.at(price) >= earlier.at(price) - CLOSE * (abs(tangent.cost) + abs(price * tangent.excess))
