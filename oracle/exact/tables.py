"""The two forms of U that the solver works on, and what each takes."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gossip_env import Network
from gossip_env.arrays import FloatArray, IntArray
from gossip_env.network import checked_network
from oracle.exact.orbits.size import Size, size_of
from oracle.exact.orbits.values import KeptValues
from oracle.exact.sweep_pair import half_count, sweep_pair, unfold, work_space
from oracle.law.limits import MAX_STATES, fits, require_room, rough_state_count, too_large
from oracle.law.matrices import ANY_MACHINES_MEMORY
from oracle.law.states import index_of
from oracle.law.transitions import Law, law_of, q_values

PAIR_BYTES = 12
MOST_WORK = 2e11  # Of one sweep: a solve of a few hours.
UNASKED_WORK = 3e9  # About two minutes. A simulated score does not start a longer solve by itself.


class RawValues:
    """U for each state of `all_states`."""

    def __init__(self, network: Network, values: FloatArray) -> None:
        self._network, self._values = network, values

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
    """The same, with the sweep for two receivers. If they are alike, it runs on a half at the array's end."""

    def __init__(self, network: Network, start: FloatArray | None) -> None:
        super().__init__(network, np.zeros(require_room(network, PAIR_BYTES)) if start is None else start)
        self._half = start is None and network.symmetric
        self.kept = self._values[-half_count(network.v_max) :] if self._half else self._values

    def sweeps(self, step: float) -> Iterator[tuple[float, float]]:
        """Update U for ever, yielding each time the least and greatest TU − U."""
        work = work_space(self._law, self._half)
        while True:
            yield sweep_pair(work, self.kept, step, self._half)

    @property
    def magnitude(self) -> float:
        """What TU − U is rounded in proportion to: U's greatest entry."""
        return float(self.kept[-1])

    def finished(self) -> "PairValues":
        if self._half:
            unfold(self._values, len(self._values) - len(self.kept), self._network.v_max)
        self._values.flags.writeable = False
        return self


def _is_pair(network: Network) -> bool:
    return checked_network(network).receivers == 2 and network.samples


def new_values(network: Network, start: FloatArray | None = None) -> PairValues | KeptValues:
    """U = 0, or `start` for each state of `all_states`. Raises `TooLarge`."""
    return PairValues(network, start) if _is_pair(network) else KeptValues(network, _allowed(network), start)


def _allowed(network: Network) -> Size:
    size = size_of(network)
    if size is None:
        raise too_large(network, rough_state_count(network) * 32, ", and its symmetries do not save enough")
    after = f" for the {size.states:,} that differ up to symmetry"
    if not fits(size.memory):
        raise too_large(network, size.memory, after)
    if size.work > MOST_WORK:
        raise too_large(
            network, size.memory, f"{after}, and about {size.work / 1e9 / 60:,.0f} minutes a sweep"
        )
    return size


def is_solved_unasked(network: Network, on_any_machine: bool = False) -> bool:
    """Whether solving is quick enough to be done in passing.

    Args:
        on_any_machine: Also ask that it needs under 8 GB, so that all machines agree on the answer.
    """
    if _is_pair(network):
        return rough_state_count(network) <= MAX_STATES
    size = size_of(network)
    return bool(
        size and size.work <= UNASKED_WORK and (size.memory <= ANY_MACHINES_MEMORY or not on_any_machine)
    )
