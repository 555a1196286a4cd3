"""The greedy policy of a semi-Markov decision process, in which an action is repeated until the next event.

An event is anything that moves an age. Where those are rare, Q(s, idle) is almost the relative value U(s)
itself. So the smallest error in U(s) would decide whether to act now or to wait a thousand slots. With the
policy's average cost ρ, and the mean wait τ for an event, this policy minimises

    advantage(s, a) = τ(s, a) · (Q(s, a) − U(s) − ρ)
                    = τ(s, a) · (cost(s, a) − ρ) + E[U(state after the event)] − U(s)

In the second line U(s) is the same for all actions, so its error does not matter. For the optimal U and ρ,
the least advantage and the least Q belong to the same actions.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.acting import CapRule, actions_of
from oracle.planner.events.skipping import EventRates, mean_waits
from oracle.planner.value import Value


class ChosenActions(NamedTuple):
    """The actions in n states, and the numbers from which they were chosen.

    Attributes:
        actions: Shape (n,).
        values: U(s), shape (n,).
        advantages: Shape (n, actions).
        residuals: Q(s, a) − U(s) for the chosen actions, shape (n,).
        waits: τ(s, a) for the chosen actions, shape (n,).
    """

    actions: IntArray
    values: FloatArray
    advantages: FloatArray
    residuals: FloatArray
    waits: FloatArray


class EventPolicy(NamedTuple):
    """The policy that takes the action with the least advantage. `average_cost` is its ρ."""

    value: Value
    rates: EventRates
    average_cost: float

    def choose(self, cap_rule: CapRule, states: IntArray) -> ChosenActions:
        """Choose the actions in states (n, 1 + N). `cap_rule` says whether a guard acts at the cap."""
        states = np.minimum(states, self.rates.top)
        values, q = self.value.u_and_q(states)
        residuals = q - values[:, None]
        waits = mean_waits(self.rates, states)
        advantages = waits * (residuals - self.average_cost)

        # A transmission that cannot help only holds up gossip, which a U with errors may take for a gain.
        is_useless = np.zeros(q.shape, dtype=bool)
        is_useless[:, 1 : states.shape[1]] = (states[:, 1:] == states[:, :1]) | (self.rates.delivery == 0)
        worst = np.where(is_useless, -np.inf, advantages).max(axis=1, keepdims=True)
        advantages = np.where(is_useless, worst, advantages)

        actions = actions_of(self.value.basis, cap_rule, states, advantages)
        chosen = np.arange(len(states)), actions
        return ChosenActions(actions, values, advantages, residuals[chosen], waits[chosen])
