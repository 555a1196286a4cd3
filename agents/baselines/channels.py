"""What the baselines do on `SharedChannels`, where an action is a priority for each user.

States have shape (n, all variables), and priorities (n, users). Those are `float32` from 0 to 1, as the
action space holds them. A user whose priority is 0 does not send.
"""

import math
import warnings
from collections.abc import Callable

import numpy as np

import oracle
from gossip_env import SharedChannels
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.law.listing import Listing
from oracle.law.shared import shared_listing

ROUNDING = 1e-12  # As a share of a user's highest cost. An index below this is taken for 0.


class UserIndices:
    """A table of indices for each kind of user, and the policy that gives the channels to the highest.

    Args:
        index: From a kind's listing to the index of each of its states.
    """

    def __init__(self, shared: SharedChannels, index: Callable[[Listing], FloatArray]) -> None:
        self._shared = shared_listing(shared)
        kinds = self._shared.kinds
        of_kinds = [np.where(kind.allowed[:, 1], index(kind), -np.inf) for kind in kinds]
        is_worth_it = [own > ROUNDING * kind.highest_cost for own, kind in zip(of_kinds, kinds, strict=True)]
        self._indices = np.concatenate(of_kinds)
        # Ranks fit the action space in any units, and stay apart in single precision.
        ranks = 1 + np.unique(self._indices, return_inverse=True)[1]
        self._priorities = (np.concatenate(is_worth_it) * ranks / ranks.max()).astype(np.float32)

    def indices(self, states: IntArray) -> FloatArray:
        """Each user's index, shape (n, users). It is −∞ where a send is not allowed."""
        return self._indices[self._shared.places_of(states)]

    def priorities(self, states: IntArray) -> FloatArray:
        """They are in the order of the indices, and 0 for an index that is not above 0."""
        return np.asarray(self._priorities[self._shared.places_of(states)])


def whittle_indices(user: Listing) -> FloatArray:
    """Whittle's index of each state. It warns if the user is not indexable."""
    index = oracle.whittle_index(user.definition.model)
    if not index.indexable:
        warnings.warn(
            f"{user.definition.name} is not indexable, so whittle ranks its states by the highest price at "
            f"which sending is best: {index.counterexample}",
            stacklevel=2,
        )
    return index(user.states)


def next_slot_savings(user: Listing) -> FloatArray:
    """What a send in each state is expected to save in this slot and the next, if the user then idles."""
    two_slots = user.costs + (user.transitions @ user.costs[:, 0]).reshape(-1, 2)
    return np.asarray(two_slots[:, 0] - two_slots[:, 1])


def cycle_of_turns(shared: SharedChannels) -> int:
    """The number of slots after which round robin's turns repeat."""
    users = len(shared.users)
    return users // math.gcd(users, min(shared.channels, users))


def turns(shared: SharedChannels, slots: IntArray) -> FloatArray:
    """The priority 1 for the `channels` users whose turn it is in each of these slots (n,) of the cycle."""
    users = len(shared.users)
    channels = min(shared.channels, users)
    places_in_line = (np.arange(users) - channels * slots[:, None]) % users
    return np.asarray(places_in_line < channels, dtype=np.float32)


def random_order(shared: SharedChannels, count: int, rng: np.random.Generator) -> FloatArray:
    """`count` rows of priorities that are all above 0, in an order that is uniformly random."""
    users = len(shared.users)
    ranks = rng.permuted(np.tile(np.arange(1, users + 1), (count, 1)), axis=1)
    return np.asarray(ranks / users, dtype=np.float32)
