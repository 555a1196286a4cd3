"""`plan` for `SharedChannels`: the cheaper of two index policies.

An index policy gives each state of each kind of user a number, and the channels go to the highest. One index
is Whittle's. The other is a send's *advantage*: what it saves if all later sends cost the relaxation's price
λ,

    Q_λ(idle) − Q_λ(send) + λ.

Neither has to be of an indexable model. Whittle's is usually better with few users. With many, the advantage
is already next to the lower bound, and Whittle's is not computed.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.progress import progress
from oracle.chains.long_run import listed_long_run
from oracle.chains.policy_table import PolicyTable
from oracle.channels.occupancy import WIDTH, PlanCost, estimated_cost
from oracle.channels.priced_user import at_price
from oracle.channels.relaxation import PricedChannels, relaxation_of
from oracle.channels.whittle import verdict_and_indices
from oracle.law.shared import SharedListing, set_numbers
from oracle.planner.plans import Plan

NEAR_ENOUGH = (
    2 * WIDTH
)  # As a share of the cost. So near the bound, no other index could be shown to be better.
MOST_WHITTLE_STATES = 10_000  # Of one kind. Its index then takes some ten seconds.
EXACT = 1e-9  # In highest costs of a slot: an allowance for the error of a stationary distribution.


class IndexPlan(Plan):
    """A `Plan` for `SharedChannels`, which is its `network`. Its methods take states (n, all variables).

    Attributes:
        index: Which one it ranks users by, in words.
    """

    index: str
    _shared: SharedListing
    _ranks: IntArray
    _values: FloatArray
    _q: FloatArray

    def __init__(
        self, shared: SharedListing, index: str, ranks: IntArray, values: FloatArray, cost: PlanCost
    ) -> None:
        """`ranks` and `values` have an entry for each state of each kind in turn."""
        own_values = np.split(values, shared.firsts[1:])
        q = [
            kind.costs + (kind.transitions @ own).reshape(-1, 2)
            for kind, own in zip(shared.kinds, own_values, strict=True)
        ]
        vars(self).update(
            network=shared.definition.model,
            average_cost=cost.cost,
            interval=(cost.cost - cost.half, cost.cost + cost.half),
            notes=cost.notes,
            index=index,
            _has_exact_cost=cost.is_exact,
            _shared=shared,
            _ranks=ranks,
            _values=values,
            _q=np.concatenate(q),
        )

    def __repr__(self) -> str:
        return f"Plan(by {self.index}, {self._cost_and_notes()}, for {self.network})"

    def policy(self, states: Any) -> Any:
        """Each user's priority, shape (n, users): its index's rank among all states', scaled to the `Box`."""
        return (self._ranks[self._shared.places_of(states)] / len(self._ranks)).astype(np.float32)

    def value(self, states: Any) -> FloatArray:
        """An approximate U, shape (n,): the sum of the users' own at the relaxation's price."""
        return np.asarray(self._values[self._shared.places_of(states)].sum(axis=1))

    def q(self, states: Any) -> FloatArray:
        """Each user's cost + E[its next U] if it idles and if it sends, shape (n, users, 2)."""
        return self._q[self._shared.places_of(states)]

    def _cost_and_control(self, states: IntArray, sent: BoolArray) -> FloatArray:
        """Q − U for these senders (n, users), shape (n,). Its long-run mean is any policy's cost."""
        places = self._shared.places_of(states)
        return np.asarray((self._q.ravel()[2 * places + sent] - self._values[places]).sum(axis=1))


@lru_cache(maxsize=2)
def index_plan(shared: SharedListing, seed: int = 0, progress_bar: bool = True) -> IndexPlan:
    """The best index policy that is found, with its cost."""
    relaxed = relaxation_of(shared, progress_bar)
    values = np.concatenate([at_price(policy.values, relaxed.price) for policy in relaxed.policies])
    may_send = np.concatenate([user.may_send for user in relaxed.users])
    trials = []
    with progress("trying indices", None, progress_bar) as advance:
        for name, indices in _candidates(relaxed):
            advance(name)
            ranks = _ranks(np.where(may_send, np.concatenate(indices), -np.inf))
            tried = _exact_cost(shared, ranks) or estimated_cost(
                shared, ranks, values, [seed, 0], relaxed.bound
            )
            trials.append((tried, name, ranks))
            if not tried.notes and tried.cost - relaxed.bound <= NEAR_ENOUGH * abs(tried.cost):
                break
    cost, name, ranks = min(trials, key=lambda trial: trial[0].cost)
    is_rough = 2 * cost.half > WIDTH * abs(cost.cost)
    if not cost.is_exact and (is_rough or len(trials) > 1):  # The least of several estimates is too low.
        cost = estimated_cost(shared, ranks, values, [seed, 1])
    return IndexPlan(shared, name, ranks, values, cost)


def _exact_cost(shared: SharedListing, ranks: IntArray) -> PlanCost | None:
    """From the chain of all users together, if that is small. Few users would take long to simulate."""
    if not shared.is_solved_unasked():
        return None
    joint = shared.joint
    # An index is above 0 only where a send is allowed.
    priorities = ranks[shared.places_of(joint.states)].astype(np.float64)
    actions = joint.actions_of(set_numbers(shared.definition.senders(priorities, priorities > 0)))
    run = listed_long_run(joint, PolicyTable.of(actions))
    cost = float(run.share @ joint.costs[joint.positions_of(run.states), run.actions[:, 0]])
    return PlanCost(cost, EXACT * joint.highest_cost, is_exact=True)


def _candidates(relaxed: PricedChannels) -> Iterator[tuple[str, list[FloatArray]]]:
    """Each index's name, and its values for each kind. The quickest to find comes first."""
    price = relaxed.price
    yield "a send's advantage", [at_price(policy.savings, price) + price for policy in relaxed.policies]
    if max(len(user.may_send) for user in relaxed.users) <= MOST_WHITTLE_STATES:
        yield (
            "Whittle's index",
            [verdict_and_indices(user.listing, from_zero=True)[1] for user in relaxed.users],
        )


def _ranks(indices: FloatArray) -> IntArray:
    """Different whole numbers in the indices' order, but 0 for each index that is not above 0."""
    ranks = 1 + np.argsort(np.argsort(indices, kind="stable"))
    return np.where(indices > 0, ranks, 0)
