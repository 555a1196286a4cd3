"""Follow one user's optimal policy as the price λ of a send moves, as the parametric simplex method does.

For a fixed policy, what a send saves in each state is a line in λ. So the policy stays optimal until the
first of those lines crosses 0, and that state then *switches* its action.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import BoolArray, FloatArray
from oracle.channels.priced_user import DISCOUNT, Evaluation, PricedUser, at_price
from oracle.errors import NotConverged

NOISE = 1e-11  # What updates add to a slope's rounding. The discount alone makes more, and so breaks ties.
OVERDUE = 10  # In that noise. A state that would gain more has missed its switch, and makes it at once.
FARTHEST = 1e-3  # In highest costs / (1 − β). A switch at a higher price is made by the discount alone.
NUDGE = 1e-6  # As a share of the price and the costs. It gets past a price at which rounding makes a circle.
SWITCHES_PER_SOLVE = 32  # After so many updates, a new factorisation is quicker than going through them all.
WORST_PIVOT = 1e4  # An update that divides by more, or by less than its inverse, would lose too many digits.
MOST_SWITCHES = 100  # For each state. An indexable model needs one.


class Piece(NamedTuple):
    """A range of prices over which one policy is optimal. The arrays are as in its `Evaluation`."""

    start: float
    end: float
    sends: BoolArray
    savings: FloatArray


def pieces(user: PricedUser, policy: Evaluation, price: float, direction: int) -> Iterator[Piece]:
    """From a policy that is optimal at this price, upward (1) or downward (−1). The last piece has no end.

    A switch changes one row of the policy's matrix. So the savings follow by the Sherman-Morrison formula,
    with the last factorisation and the updates since then.
    """
    updates: list[tuple[int, FloatArray]] = []
    seen = set()
    for _ in range(MOST_SWITCHES * len(policy.sends)):
        if hash(policy.sends.tobytes()) in seen:  # Without rounding, no policy would come twice.
            price += direction * NUDGE * (user.listing.cost_unit + abs(price))
            policy = user.best_policy(price, user.evaluate(policy.sends))
            updates = []
        seen.add(hash(policy.sends.tobytes()))
        state, end = _next_switch(user, policy, price, direction)
        if abs(end) > FARTHEST * user.listing.highest_cost / (1 - user.discount):
            yield Piece(price, direction * np.inf, policy.sends, policy.savings)
            return
        yield Piece(price, end, policy.sends, policy.savings)
        price = end

        # How far the savings fall if this state's cost rises by 1.
        response = user.changes @ policy.factors.solve(np.eye(1, len(policy.sends), state)[0])
        for earlier, update in updates:
            response -= response[earlier] * update
        sign = 1 if policy.sends[state] else -1
        pivot = 1 + sign * response[state]
        sends = policy.sends.copy()
        sends[state] = not sends[state]
        if len(updates) < SWITCHES_PER_SOLVE and 1 / WORST_PIVOT < pivot < WORST_PIVOT:
            update = sign * response / pivot
            updates.append((state, update))
            policy = policy._replace(
                sends=sends, savings=policy.savings - np.outer(update, policy.savings[state])
            )
        else:
            policy = user.evaluate(sends)
            updates = []
    raise NotConverged(
        f"the best policy of {user.listing.definition.name} goes in a circle at the price {price:g}"
    )


def _next_switch(user: PricedUser, policy: Evaluation, price: float, direction: int) -> tuple[int, float]:
    """The state whose saving is the next to change its sign, and the price at which it does."""
    at_zero, slopes = policy.savings.T
    cost_noise, slope_noise = policy.noise + NOISE * np.array([user.listing.highest_cost, 1])
    is_tied = user.may_send & (np.abs(at_zero) <= cost_noise) & (np.abs(slopes) <= slope_noise)
    if is_tied.any() and user.discount == DISCOUNT:
        raise NotConverged("with this discount, rounding hides which action is better in some state")
    sides = np.where(policy.sends, -1, 1)  # Times its saving, this is what a state would gain by switching.
    gains = sides * at_price(policy.savings, price)
    if gains.max() > OVERDUE * (cost_noise + abs(price) * slope_noise):
        return int(gains.argmax()), price
    will_cross = direction * sides * slopes > slope_noise
    crossings = np.divide(-at_zero, slopes, out=np.full(len(slopes), direction * np.inf), where=will_cross)
    state = int((direction * crossings).argmin())
    return state, direction * max(float(direction * crossings[state]), direction * price)
