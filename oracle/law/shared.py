"""List `SharedChannels`: each kind of user by itself, and all users together where that fits.

Together, a state is one state of each user, and an action is a *set* of senders. The users move
independently, so a set's transition matrix is the Kronecker product of theirs.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations
from typing import Any

import numpy as np

from gossip_env import SharedChannels
from gossip_env.models.definition import Definition
from gossip_env.models.shared_lanes import SharedDefinition
from gossip_env.support.arrays import BoolArray, IntArray
from oracle.errors import TooLarge
from oracle.law.limits import fits
from oracle.law.listing import Listing, forget_listings, listing_of, still_holds
from oracle.law.model_key import model_key

MOST_JOINT_USERS = 30  # So that a set of senders is a bit mask in an int32.
MOST_SETS = 1_000  # Each takes a Kronecker product, and a column of Q.
MOST_TRANSITIONS = 2**31 - 1  # Of all users together. The solver counts them in 32 bits.
TRANSITION_BYTES = 40  # A target and a chance, in three copies while the sets' matrices are interleaved.
UNASKED_TRANSITIONS = 10_000_000  # Some ten seconds of solving. A simulation does not start more by itself.
KEPT = 2  # For all the scores of one `SharedChannels`, and of one other beside it.

_kept: dict[Any, "SharedListing"] = {}


class SharedListing:
    """The listing of each kind of user, in the order of `SharedChannels.kinds`.

    Attributes:
        counts: How many users each kind has.
        kind_of: Each user's kind.
        firsts: Where each kind's states begin, if those of all kinds are put in a row.
    """

    def __init__(self, shared: SharedChannels, asked: bool) -> None:
        self.definition = SharedDefinition(shared)
        self.kinds = [listing_of(kind, asked) for kind in shared.kinds]
        self.counts = np.bincount(shared.kind_of)
        self.kind_of = np.array(shared.kind_of)
        self.firsts: IntArray = np.cumsum([0, *(len(kind.states) for kind in self.kinds[:-1])])
        self.channels = shared.channels

    def positions_of(self, states: Any) -> IntArray:
        """Each user's position in its kind's listing, shape (n, users), for states (n, all variables)."""
        rows = self.definition.checked_rows("states", states)
        positions = np.empty((len(rows), self.definition.users), dtype=np.int64)
        for kind, listing in zip(self.definition.kinds, self.kinds, strict=True):
            own = listing.positions_of(kind.states_in(rows))
            positions[:, kind.users] = own.reshape(len(rows), len(kind.users))
        return positions

    def places_of(self, states: Any) -> IntArray:
        """The same, among the states of all kinds in a row."""
        return np.asarray(self.positions_of(states) + self.firsts[self.kind_of])

    def is_solved_unasked(self) -> bool:
        """Whether all users together are small enough to be listed and solved in passing."""
        return self._joint_transitions() <= UNASKED_TRANSITIONS

    @cached_property
    def joint(self) -> "JointListing":
        """All users together. Raises `TooLarge` if they do not fit."""
        transitions = self._joint_transitions()
        if transitions > MOST_TRANSITIONS or not fits(transitions * TRANSITION_BYTES):
            digits = self.counts @ np.log10([len(kind.states) for kind in self.kinds])
            raise TooLarge(
                f"the {self.definition.users:,} users of these SharedChannels together have some "
                f"10^{digits:.0f} states, which with their sets of senders are too many to list: use "
                "oracle.plan, lower_bound and simulate (gossip solve --approximate)"
            )
        return _joint_listing(self)

    @cached_property
    def users(self) -> list[Listing]:
        """Each user's listing."""
        return [self.kinds[kind] for kind in self.kind_of]

    def _joint_transitions(self) -> float:
        """How many the joint listing has at most. It is infinite if there are too many users or sets."""
        if len(self.users) > MOST_JOINT_USERS:
            return math.inf
        sizes = range(self.channels + 1)[: len(self.users) + 1]
        if sum(math.comb(len(self.users), size) for size in sizes) > MOST_SETS:
            return math.inf
        # In the product of the users' (idling + sending · x), the coefficient of xᵏ counts the sets of k.
        entries = [
            np.diff(user.transitions.indptr).reshape(-1, 2).sum(axis=0, dtype=float) for user in self.users
        ]
        return float(reduce(np.convolve, entries)[: len(sizes)].sum())


def shared_listing(shared: SharedChannels, asked: bool = True) -> SharedListing:
    """It is kept until a user, or any code or data that one uses, changes. `asked` is as for `listing_of`."""
    key = tuple(map(model_key, shared.kinds)), shared.kind_of, shared.channels
    if key not in _kept or not all(map(still_holds, _kept[key].kinds, map(Definition, shared.kinds))):
        _kept[key] = SharedListing(shared, asked)
        while len(_kept) > KEPT:
            del _kept[next(iter(_kept))]
    return _kept[key]


def forget_shared_listings() -> None:
    """Free those that are kept, and their users' too."""
    _kept.clear()
    forget_listings()


def set_numbers(sent: BoolArray) -> IntArray:
    """A number (n,) for each set of senders (n, users), which fits in an int32 and is not negative.

    For the users of a joint listing it is their bit mask. For more it is a hash, which serves to compare
    sets.
    """
    weights = np.random.default_rng(0).integers(2**31, size=(sent.shape[1],))
    bits = min(len(weights), MOST_JOINT_USERS)
    weights[:bits] = 2 ** np.arange(bits)
    return np.asarray(sent @ weights % 2**31)


@dataclass(frozen=True, eq=False, repr=False)
class JointListing(Listing):
    """A `Listing` of all users together, whose actions are sets of senders. The start comes first.

    A set is allowed if all its members are. Otherwise it is played as the set of those that are.

    Attributes:
        sets: Who sends in each action, shape (A, users), in the order of their `set_numbers`. So a set comes
            after its subsets, and the first is empty.
        position_of: For each combination of the users' own positions, its position here, or −1.
    """

    shared: SharedListing
    sets: BoolArray
    position_of: IntArray

    def positions_of(self, states: Any) -> IntArray:
        positions: IntArray = self.position_of[tuple(self.shared.positions_of(states).T)]
        if (positions < 0).any():
            state = self.definition.state_text(np.atleast_2d(states)[positions.argmin()])
            raise ValueError(f"{self.definition.name} cannot reach the state {state} from its start")
        return positions

    def actions_of(self, numbers: Any) -> IntArray:
        """The actions whose sets have these `set_numbers`, in the same shape."""
        return np.asarray(np.searchsorted(set_numbers(self.sets), numbers))


def _joint_listing(shared: SharedListing) -> JointListing:
    from scipy.sparse import csr_array, kron, vstack
    from scipy.sparse.csgraph import breadth_first_order

    users = shared.users
    sets = _all_sets(len(users), shared.channels)
    shape = [len(user.states) for user in users]
    count = math.prod(shape)

    def moves_of(senders: BoolArray) -> Any:
        own = [user.transitions[int(sends) :: 2] for user, sends in zip(users, senders, strict=True)]
        return reduce(lambda left, right: kron(left, right, format="csr"), own)

    by_set = vstack([moves_of(senders) for senders in sets], format="csr")
    moves = by_set[(np.arange(count)[:, None] + count * np.arange(len(sets))).ravel()]
    del by_set

    # Users that keep step with one another, as by a clock, cannot reach every combination of their states.
    any_move = csr_array((moves.data, moves.indices, moves.indptr[:: len(sets)].copy()), shape=(count, count))
    reached = np.sort(breadth_first_order(any_move, 0, return_predecessors=False))
    if len(reached) < count:
        moves = moves[(reached[:, None] * len(sets) + np.arange(len(sets))).ravel()][:, reached]
    position_of = np.full(count, -1)
    position_of[reached] = np.arange(len(reached))

    states = []
    costs = np.zeros((len(reached), len(sets)))
    allowed = np.ones(costs.shape, dtype=bool)
    for user, positions, sends in zip(
        users, np.unravel_index(reached, shape), sets.T.astype(int), strict=True
    ):
        states.append(user.states[positions])
        costs += user.costs[positions][:, sends]
        allowed &= user.allowed[positions][:, sends]
    definition: Any = shared.definition
    return JointListing(
        definition, np.hstack(states), allowed, costs, moves, shared, sets, position_of.reshape(shape)
    )


def _all_sets(users: int, channels: int) -> BoolArray:
    """Those of up to `channels` senders, shape (sets, users), in the order of their `set_numbers`."""
    sizes = range(min(users, channels) + 1)
    sets = np.array(
        [np.isin(range(users), one) for size in sizes for one in combinations(range(users), size)]
    )
    return np.asarray(sets[np.argsort(set_numbers(sets))])
