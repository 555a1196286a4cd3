"""The planner's policy: the action with the least Q, with a guard for states at the cap on ages.

Action 0 idles, i transmits to receiver i, and N + 1 samples.
"""

from enum import IntEnum

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import costs_of, effective_cap
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.law.ties import break_ties
from oracle.planner.basis import Basis


class CapRule(IntEnum):
    """How a plan acts. The fit seldom sees states at the cap, so a greedy policy may get trapped there.

    GUARDED is greedy, except that it samples when v_tx is at the cap, and serves a receiver that is at the
    cap when v_tx is 0. GREEDY has no such guard, and IDLE never acts. Those two are better if the cap is so
    low, or acting so dear, that it pays to leave a receiver there.
    """

    GUARDED, GREEDY, IDLE = range(3)


Manner = CapRule  # Its name in the pickles of release 0.2.0.


def idling_cost(network: Network) -> float:
    """The average cost of never acting: all ages end at the cap, unless the source never changes."""
    return float(costs_of(network).each(network.v_max if network.alpha else 0).sum())


def age_price(network: Network) -> float:
    """The cost per slot of one more age at all receivers, averaged over the ages at which costs grow."""
    costs = costs_of(network)
    top = effective_cap(network)
    return float((costs.each(top) - costs.each(0)).sum()) / top


def some_at_cap(states: IntArray, cap: int, samples: bool) -> IntArray:
    """A copy of the states (n, 1 + N) with half of them at the cap, so that a trial shows a trap there.

    In half of those v_tx is at the cap too, if the network `samples`.
    """
    starts = states.copy()
    starts[::2, 1:] = cap
    starts[::4, 0] = cap if samples else 0
    return starts


def actions_of(basis: Basis, cap_rule: CapRule, states: IntArray, q: FloatArray) -> IntArray:
    """The actions (n,) in states (n, 1 + N) whose Q is `q` (n, actions)."""
    if cap_rule is CapRule.IDLE:
        return np.zeros(len(states), dtype=np.int64)
    network = basis.network
    actions = break_ties(q, states, basis.cost_unit)
    if cap_rule is CapRule.GUARDED and states.max(initial=0) >= basis.top:
        costs = costs_of(network)
        transmitting = q[:, 1 : 1 + network.receivers]
        is_worth_serving = (network.delivery > 0) & (costs.each(basis.top) > costs.each(0))
        stuck = (states[:, 1:] >= basis.top) & is_worth_serving
        due = (states[:, 0] == 0) & stuck.any(axis=1)
        actions = np.where(due, 1 + np.where(stuck, transmitting, np.inf).argmin(axis=1), actions)
        actions[states[:, 0] >= basis.top] = network.receivers + 1
    return actions
