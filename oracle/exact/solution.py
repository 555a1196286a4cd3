"""The optimum of one network."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from gossip_env import Network
from gossip_env.arguments import feasible_states
from gossip_env.arrays import FloatArray, IntArray
from oracle.chains.long_run import long_run
from oracle.chains.table import tabulate
from oracle.law.states import index_of
from oracle.law.ties import break_ties
from oracle.law.transitions import Law, law_of, q_values


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` returns. Its methods take states of shape (n, 1 + N).

    Attributes:
        bounds: Proven (lower, upper) bounds on the optimal average cost.
        iterations: The number of Bellman updates made.
        values: The relative value U of each state of `all_states`, with U(0, …, 0) = 0.
    """

    network: Network
    bounds: tuple[float, float]
    iterations: int
    values: FloatArray = field(repr=False)

    @property
    def average_cost(self) -> float:
        """The optimal average cost ρ*: the middle of the bounds."""
        return sum(self.bounds) / 2

    @cached_property
    def cap_mass(self) -> float:
        """The share of time that the optimal policy spends with some age held back by `v_max`."""
        return long_run(self.network, tabulate(self.network, self)).cap_mass(self.network)

    def value(self, states: Any) -> FloatArray:
        """U(s), shape (n,)."""
        return self.values[index_of(self.network, self._checked(states))]

    def q(self, states: Any) -> FloatArray:
        """Q(s, a) = cost(s, a) + E[U(next state)], shape (n, actions)."""
        return q_values(self._law, self.values, self._checked(states))

    def policy(self, states: Any) -> IntArray:
        """An optimal action, shape (n,).

        Actions within 1e-9 in Q are tied. A tie goes to idling over transmitting, to either over
        sampling, and among receivers to the oldest, then the first. This keeps the threshold structure.
        """
        states = self._checked(states)
        return break_ties(q_values(self._law, self.values, states), states)

    @cached_property
    def _law(self) -> Law:
        return law_of(self.network)

    def _checked(self, states: Any) -> IntArray:
        return feasible_states("states", states, self.network)
