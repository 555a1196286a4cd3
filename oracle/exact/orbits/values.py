"""The relative values U with symmetry reduction: one entry is *kept* for each orbit of states.

The methods take ordinary states, of shape (n, 1 + N), and look up their orbits. T is the Bellman operator, G
= E[U after gossip], and W = E[U after the source's change].
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.exact.orbits.kernels import Choices, choose, follow, update
from oracle.exact.orbits.patterns import positions_of
from oracle.exact.orbits.size import Size
from oracle.exact.orbits.space import Space
from oracle.law.limits import require_room
from oracle.law.states import all_states, states_at
from oracle.law.ties import TIE
from oracle.law.units import cost_unit

STATES_PER_CALL = 2**16  # U is expanded in batches, so that all states are never in memory at once.


class KeptValues:
    """U for each orbit, in `kept`. It starts from 0, or from a symmetric `start` of shape (states,)."""

    def __init__(self, network: Network, size: Size, start: FloatArray | None = None) -> None:
        self._network = network
        self._size = size
        self.kept = np.zeros(size.states)
        self._start = start

    @cached_property
    def space(self) -> Space:
        """The reduced state space. It is built on first use, as that may take a while."""
        return Space(self._network, self._size)

    @cached_property
    def _oldest(self) -> int:
        """The position of the state with the greatest ages, where U is greatest."""
        network = self._network
        oldest = [[network.v_max * network.samples, *[network.v_max] * network.receivers]]
        return int(self._positions(np.array(oldest))[0])

    def sweeps(self, step: float) -> Iterator[tuple[float, float]]:
        """Update U for ever, yielding each time the least and greatest TU − U."""
        if self._start is not None:
            self.kept[self._positions(all_states(self._network))] = self._start
        ahead = np.empty((2, len(self.kept)))
        while True:
            self.space.look_ahead(self.kept, ahead)
            yield _widest(self.space.with_deliveries(update, ahead, self.kept, step, self.kept[0]))

    @property
    def magnitude(self) -> float:
        """The scale of the rounding error in TU − U: U's greatest entry, and more for longer sums."""
        return float(self.kept[self._oldest]) * math.sqrt(max(self._size.moves / 8, 1))

    def finished(self) -> "KeptValues":
        """Shift U so that U(0, …, 0) = 0, once the sweeps are over."""
        self.kept -= self.kept[0]
        return self

    def value(self, states: IntArray) -> FloatArray:
        return self.kept[self._positions(states)]

    def q(self, states: IntArray) -> FloatArray:
        """Q(s, a), shape (n, actions). The equations are those of `kernels.update`."""
        network = self._network
        costs, older, sampled, _ = self.space.aging
        g, w = self._ahead
        here = self._positions(states)
        alpha = network.alpha
        columns = [(1 - alpha) * g[here] + alpha * g[older[here]]]
        for i, p in enumerate(network.delivery, start=1):
            delivered = states.copy()
            delivered[:, i] = states[:, 0]
            columns.append(w[here] + p * (w[self._positions(delivered)] - w[here]))
        if network.samples:
            columns.append((1 - alpha) * g[sampled[here]] + alpha * g[sampled[older[here]]])
        return np.asarray(costs[here, None] + network.action_costs + np.column_stack(columns))

    def expanded(self) -> FloatArray:
        """U for each state of `all_states`."""
        network = self._network
        values = np.empty(require_room(network, 8))
        for first in range(0, len(values), STATES_PER_CALL):
            some = values[first : first + STATES_PER_CALL]
            some[:] = self.value(states_at(network, np.arange(first, first + len(some))))
        values.flags.writeable = False
        return values

    def cap_chances(self, step: float) -> Iterator[tuple[float, float, float]]:
        """Yield the greedy policy's probability of being at the cap, after ever more slots.

        Each item is the least over all start states, the greatest, and that from the all-zero state. The
        long-run share of time at the cap lies between the first two, and is the limit of the third.
        """
        count = len(self.kept)
        choices = Choices(np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count))
        ahead = np.empty((2, count))
        chances = self.space.aging.capped.astype(np.float64)
        self.space.look_ahead(self.kept, ahead)
        self.space.with_deliveries(choose, ahead, TIE * cost_unit(self._network), choices)
        while True:
            self.space.look_ahead(chances, ahead)
            ends = _widest(self.space.each_span(follow, None, choices, ahead.ravel(), chances, step))
            yield *ends, float(chances[0])

    @cached_property
    def _ahead(self) -> FloatArray:
        """G and W, shape (2, orbits)."""
        ahead = np.empty((2, len(self.kept)))
        self.space.look_ahead(self.kept, ahead)
        return ahead

    def _positions(self, states: IntArray) -> IntArray:
        return positions_of(self.space.patterns, np.ascontiguousarray(states))


def _widest(ranges: list[tuple[float, float]]) -> tuple[float, float]:
    return min(low for low, _ in ranges), max(high for _, high in ranges)
