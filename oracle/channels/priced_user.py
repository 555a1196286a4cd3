"""One user by itself, which pays a price λ for each send.

Its optimal average cost is  g(λ) = min over policies of (cost + λ · rate),  where the *rate* is the share of
slots in which the policy sends. So each policy is a line in λ, and g is their lower envelope.

A policy with transitions P is evaluated by one sparse linear solve, for its costs and its sends at once:

    gain + U = cost + β P U,    U(start) = 0.

β is just under 1. That keeps the system regular if the policy has several closed classes, and changes little
otherwise. The unknown `gain` takes the place of U(start), so the matrix is I − βP with 1s in its first
column.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from gossip_env.support.arrays import BoolArray, FloatArray
from oracle.law.listing import Listing

DISCOUNT = 1 - 1e-9  # β. A nearer one would leave too few digits for a policy with several closed classes.
MOST_POLICIES = 1_000  # Policy iteration needs far fewer, unless rounding makes it go in a circle.
ROUNDING = 1e-14  # As a share of the values. An action that is better by less is not switched to.


class Evaluation(NamedTuple):
    """A policy, with its results. Each has one column for the costs, and one for the sends.

    Attributes:
        sends: The policy, shape (states,).
        gains: Its long-run cost and rate from each state, shape (states, 2).
        values: Its U, shape (states, 2).
        savings: How much less Q is with a send than without, shape (states, 2). It is 0 where none is
            allowed.
        noise: About the most that rounding has changed those, shape (2,).
        factors: SciPy's factorisation of its matrix.
    """

    sends: BoolArray
    gains: FloatArray
    values: FloatArray
    savings: FloatArray
    noise: FloatArray
    factors: Any


def at_price(columns: FloatArray, price: float) -> FloatArray:
    """costs + λ · sends, from an array whose last axis holds those two."""
    return np.asarray(columns[..., 0] + price * columns[..., 1])


class PricedUser:
    """A listed model with two actions.

    Attributes:
        may_send: Whether it is allowed in each state.
        changes: β (P_send − P_idle), shape (states, states), without the first column.
    """

    def __init__(self, listing: Listing, discount: float = DISCOUNT) -> None:
        from scipy.sparse import csr_array

        self.listing = listing
        self.discount = discount
        self.may_send = listing.allowed[:, 1]
        count = len(listing.states)
        # For each state and action, its cost and whether it is a send.
        self._rewards = np.stack([listing.costs, listing.allowed * [0, 1]], axis=-1).reshape(-1, 2)

        # Each state and action has its row of the matrix here. A policy picks one for each state.
        moves = listing.transitions.tocoo()
        rows = np.arange(2 * count)
        is_kept = moves.col > 0
        entries = np.concatenate(
            [-discount * moves.data[is_kept], np.ones(2 * count), np.ones(2 * count - 2)]
        )
        places = (
            np.concatenate([moves.row[is_kept], rows, rows[2:]]),
            np.concatenate([moves.col[is_kept], 0 * rows, rows[2:] // 2]),
        )
        self._rows = csr_array((entries, places), shape=(2 * count, count))
        self._random_costs = np.random.default_rng(0).random(count)
        self.changes = self._rows[::2] - self._rows[1::2]

    def evaluate(self, sends: BoolArray) -> Evaluation:
        """The policy that sends in these states."""
        from scipy.sparse.linalg import splu

        played = 2 * np.arange(len(sends)) + sends
        factors = splu(self._rows[played].tocsc())
        values = factors.solve(self._rewards[played])
        gain = values[0].copy()
        values[0] = 0
        savings = self._rewards[::2] - self._rewards[1::2] - self.changes @ values
        # Closed classes of equal cost leave U small, and yet amplify errors. Random costs show that.
        amplified = np.abs(factors.solve(self._random_costs)).max() * np.abs(self._rewards).max(axis=0)
        noise = ROUNDING * np.maximum(np.abs(values).max(axis=0), amplified)
        return Evaluation(sends, gain + (1 - self.discount) * values, values, savings, noise, factors)

    def best_policy(self, price: float, first: Evaluation) -> Evaluation:
        """An optimal one at this price, by policy iteration from the `first`."""
        current = first
        for _ in range(MOST_POLICIES):
            saving = at_price(current.savings, price)
            is_clear = np.abs(saving) > at_price(current.noise, abs(price))
            sends = np.where(is_clear, saving > 0, current.sends) & self.may_send
            if np.array_equal(sends, current.sends):
                break
            current = self.evaluate(sends)
        return current

    def lower_bound(self, price: float, policy: Evaluation) -> float:
        """A proven lower bound on g(λ), from any state:  min(TU − U),  which holds for any U.

        T is the Bellman operator, and has no discount. So neither β nor the policy's quality can spoil it.
        """
        values = at_price(policy.values, price)
        q = at_price(self._rewards, price) + self.listing.transitions @ values
        change = q.reshape(-1, 2).min(axis=1) - values
        magnitude = np.abs(values).max() + self.listing.highest_cost + abs(price)
        return float(change.min() - sys.float_info.epsilon * (8 + self.listing.longest_row) * magnitude)
