"""Choose an action by what it costs to hold it until the next event.

On a slow network, Q(s, idle) is almost U(s) itself. So the smallest error in U(s) decides whether to act now
or to wait a thousand slots. With the policy's average cost ρ, and the mean wait τ for an event,

    advantage(s, a) = τ(s, a) · (Q(s, a) − U(s) − ρ)
                    = τ(s, a) · (cost(s, a) − ρ) + E[U(state after the event)] − U(s)

in which U(s) is the same for all actions. For the optimal U and ρ, the least advantage and the least Q belong
to the same actions.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.acting import CapRule, actions_of
from oracle.planner.events.skipping import Events, mean_waits
from oracle.planner.value import Value


class Choice(NamedTuple):
    """The actions in n states, and what they rest on.

    Attributes:
        values: U(s), shape (n,).
        advantages: Shape (n, actions).
        residuals, waits: Q(s, a) − U(s) and τ(s, a), for the chosen actions. Shape (n,).
    """

    actions: IntArray
    values: FloatArray
    advantages: FloatArray
    residuals: FloatArray
    waits: FloatArray


class Holding(NamedTuple):
    """The policy that takes the action with the least advantage. `average_cost` is its ρ."""

    value: Value
    events: Events
    average_cost: float

    def choose(self, cap_rule: CapRule, states: IntArray) -> Choice:
        states = np.minimum(states, self.events.top)
        values, q = self.value.u_and_q(states)
        residuals, waits = q - values[:, None], mean_waits(self.events, states)
        advantages = waits * (residuals - self.average_cost)

        # A transmission that cannot help only holds up gossip, which a U with errors may take for a gain.
        is_useless = np.zeros(q.shape, dtype=bool)
        is_useless[:, 1 : states.shape[1]] = (states[:, 1:] == states[:, :1]) | (self.events.delivery == 0)
        worst = np.where(is_useless, -np.inf, advantages).max(axis=1, keepdims=True)
        advantages = np.where(is_useless, worst, advantages)

        actions = actions_of(self.value.basis, cap_rule, states, advantages)
        chosen = np.arange(len(states)), actions
        return Choice(actions, values, advantages, residuals[chosen], waits[chosen])
