"""From Q to an action, without giving up at the cap."""

from enum import IntEnum

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import costs_of, effective_cap
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.law.ties import break_ties
from oracle.planner.basis import Basis


class CapRule(IntEnum):
    """States at the cap are seldom seen, so Q is a guess there, and one wrong action is a trap.

    GUARDED samples once v_tx is at the cap, and with a fresh sample it serves a receiver that is. The other
    two are for a cap so low that this is a waste.
    """

    GUARDED, GREEDY, IDLE = range(3)


Manner = CapRule  # Its name in the pickles of release 0.2.0.


def idling_cost(network: Network) -> float:
    """The average cost of never acting."""
    return float(costs_of(network).each(network.v_max if network.alpha else 0).sum())


def age_price(network: Network) -> float:
    """What one more age at all receivers costs in a slot, on average over the ages at which costs grow."""
    costs, top = costs_of(network), effective_cap(network)
    return float((costs.each(top) - costs.each(0)).sum()) / top


def actions_of(basis: Basis, cap_rule: CapRule, states: IntArray, q: FloatArray) -> IntArray:
    """The action in each state, given its Q."""
    if cap_rule is CapRule.IDLE:
        return np.zeros(len(states), dtype=np.int64)
    network, actions = basis.network, break_ties(q, states, basis.cost_unit)
    if cap_rule is CapRule.GUARDED and states.max(initial=0) >= basis.top:
        costs, transmitting = costs_of(network), q[:, 1 : 1 + network.receivers]
        stuck = (
            (states[:, 1:] >= basis.top) & (network.delivery > 0) & (costs.each(basis.top) > costs.each(0))
        )
        due = (states[:, 0] == 0) & stuck.any(axis=1)
        actions = np.where(due, 1 + np.where(stuck, transmitting, np.inf).argmin(axis=1), actions)
        actions[states[:, 0] >= basis.top] = network.receivers + 1
    return actions
