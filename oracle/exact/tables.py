"""The ways to store and sweep the relative values U, and the choice of the quickest for a network.

A *sweep* is one Bellman update U ← U + step · (TU − U) of all states. There are three implementations:

- `PairValues`, for two receivers with a sampling action.
- `KeptValues`, which keeps one entry for all states that are equal up to the network's symmetry (an orbit).
- `LawValues`, which goes state by state through the transition probabilities.

Each has the array that it updates, `kept`, and the methods `sweeps` and `finished`. Each answers `value` and
`q` for states of shape (n, 1 + N). *Work* is estimated in additions, of which a core does about 10⁹ a second.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import checked_network, is_limited, require_full_feedback
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.exact import sweep_law
from oracle.exact.orbits.size import Size, size_of
from oracle.exact.orbits.values import KeptValues
from oracle.exact.sweep_pair import Work, kept_count, sweep_pair, unfold, work_space
from oracle.exact.warm_start import LOWEST_CAP, HalfCap, RviSettings, warm_start
from oracle.law.limits import MAX_STATES, fits, require_room, rough_state_count, too_large
from oracle.law.matrices import ANY_MACHINES_MEMORY
from oracle.law.states import index_of
from oracle.law.transitions import Law, law_of, q_values

PAIR_BYTES = 12  # Of memory for each state: 8 for U, and room for the work arrays.
MOST_WORK = 2e11  # Of one sweep: a solve of a few hours.
UNASKED_WORK = 3e9  # About two minutes. A simulated score does not start a longer solve by itself.


class RawValues:
    """U for each state of `all_states`, with no reduction by symmetry."""

    def __init__(self, network: Network, values: FloatArray) -> None:
        self._network = network
        self._values = values

    def value(self, states: IntArray) -> FloatArray:
        return self._values[index_of(self._network, states)]

    def q(self, states: IntArray) -> FloatArray:
        return q_values(self._law, self._values, states)

    def expanded(self) -> FloatArray:
        return self._values

    @cached_property
    def _law(self) -> Law:
        return law_of(self._network)


class PairValues(RawValues):
    """U with the sweep for two receivers.

    If they are interchangeable, only half of the states are swept. That half lies at the array's end, and
    `finished` spreads it over the whole array.
    """

    def __init__(self, network: Network, start: FloatArray | None) -> None:
        super().__init__(network, np.zeros(require_room(network, PAIR_BYTES)) if start is None else start)
        self._half = start is None and network.symmetric
        self.kept = self._values[-kept_count(network.v_max, True) :] if self._half else self._values

    def warm_start(self, settings: RviSettings) -> HalfCap:
        """Estimate U before the first sweep, if the cap is high enough for that to save time."""
        if self._network.v_max < LOWEST_CAP or self._network.alpha == 0:
            return HalfCap()
        return warm_start(self._work, self.kept, self._half, settings)

    def sweeps(self, step: float) -> Iterator[tuple[float, float]]:
        """Update U for ever, yielding each time the least and greatest TU − U."""
        while True:
            yield sweep_pair(self._work, self.kept, step, self._half)

    @cached_property
    def _work(self) -> Work:
        return work_space(self._law, self._half)

    @property
    def magnitude(self) -> float:
        """The scale of the rounding error in TU − U: U's greatest entry."""
        return float(self.kept[-1])

    def finished(self) -> "PairValues":
        if self._half:
            unfold(self._values, len(self._values) - len(self.kept), self._network.v_max)
        vars(self).pop("_work", None)  # It is no part of a solution.
        self._values.flags.writeable = False
        return self


class LawValues(RawValues):
    """U with the sweep that goes state by state, for any network."""

    def __init__(self, network: Network, start: FloatArray | None) -> None:
        super().__init__(network, np.zeros(network.state_count) if start is None else start)
        self.kept = self._values

    def sweeps(self, step: float) -> Iterator[tuple[float, float]]:
        return sweep_law.sweeps(self._law, self.kept, step)

    @property
    def magnitude(self) -> float:
        """The scale of the rounding error in TU − U: U's greatest entry, and more for longer sums."""
        return float(self.kept[-1]) * math.sqrt(max(self._law.most / 8, 1))

    def finished(self) -> "LawValues":
        self._values.flags.writeable = False
        return self


Values = PairValues | LawValues | KeptValues


class _Route(NamedTuple):
    """A way to solve a network: a sweep's work, the bytes needed, and its orbits' size if it uses them."""

    work: float
    memory: float
    size: Size | None


def _is_pair(network: Network) -> bool:
    return checked_network(network).receivers == 2 and network.samples


def new_values(network: Network, start: FloatArray | None = None) -> Values:
    """U in the form that is quickest to sweep: all 0, or `start` of shape (states,). Raises `TooLarge`."""
    require_full_feedback(network, "a value for each state")
    if _is_pair(network):
        return PairValues(network, start)
    size = _quickest(network).size
    return LawValues(network, start) if size is None else KeptValues(network, size, start)


def _routes(network: Network, has_room: Callable[[float], bool]) -> Iterator[_Route]:
    """The route by orbits, and the one state by state if that may be quicker or the only one to fit."""
    size = size_of(network)
    states = rough_state_count(network)
    if size is not None:
        yield _Route(size.work, size.memory, size)
    if states <= MAX_STATES and (
        size is None or size.work > sweep_law.least_work(network) or not has_room(size.memory)
    ):
        yield _Route(sweep_law.sweep_work(network), sweep_law.BYTES_PER_STATE * float(states), None)


def _quickest(network: Network) -> _Route:
    """The route with the least work among those that fit in memory. Raises `TooLarge` if there is none."""
    routes = sorted(_routes(network, fits), key=lambda route: (not fits(route.memory), route.work))
    if not routes:
        raise too_large(network, rough_state_count(network) * 32, ", and its symmetries do not save enough")
    work, memory, size = routes[0]
    after = f" for the {size.states:,} that differ up to symmetry" if size else ""
    if not fits(memory):
        raise too_large(network, memory, after)
    if work > MOST_WORK:
        raise too_large(network, memory, f"{after}, and about {work / 1e9 / 60:,.0f} minutes a sweep")
    return routes[0]


def is_solved_unasked(network: Network, on_any_machine: bool = False) -> bool:
    """Whether an exact solve is quick enough to start without the user asking for it.

    Args:
        on_any_machine: Also ask that it needs under 8 GB, so that all machines agree on the answer.
    """
    if is_limited(network):
        return False
    if _is_pair(network):
        return rough_state_count(network) <= MAX_STATES

    def has_room(memory: float) -> bool:
        return memory <= ANY_MACHINES_MEMORY or not on_any_machine

    return any(route.work <= UNASKED_WORK and has_room(route.memory) for route in _routes(network, has_room))
