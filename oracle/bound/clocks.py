"""A level's *clock*: counts that follow from the actions and the source's changes alone.

Level k is the set of nodes whose age is at least k. In the bound by parts, each part of a level chooses its
own actions at a price (Lagrange multiplier). A *part* is a small Markov decision process for a few receivers.
All parts read the same clock, so their prices may depend on its *reading*, which is one value of its counts.
"""

from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import IntArray
from oracle.bound.levels import SAMPLE, TRANSMIT, coarser_memories, shared_memory


class ClockLimits(NamedTuple):
    """The most that a clock counts of each. `v_tx` and past `slots` limit the memory that levels share."""

    v_tx: int
    slots: int
    gossips: int
    transmissions: int


class ClockReading(NamedTuple):
    """What a clock shows.

    Attributes:
        level: The source's changes since the level was born.
        fresh: 1 if the transmitter is fresh at this level, and else 0.
        gossips: The slots of gossip since the first of the `transmissions`.
        transmissions: Those since the transmitter became fresh.
        memory: The number of the memory that all levels share.
    """

    level: int
    fresh: int
    gossips: int
    transmissions: int
    memory: int


class Clock:
    """All readings that can occur, numbered so that a slot leads to a later one, unless a count is full.

    Attributes:
        readings: Each `ClockReading`, in the order of their numbers.
        level, fresh, memory: Those fields of the readings, each of shape (readings,).
        next_memory: The next shared memory, `[memory, kind of action, whether the source changes]`.
        next_reading: The next reading's number, `[reading, kind, change]`. Past the last level it is
            `len(readings)`.
        born: The reading of a level that is born in a slot, `[memory, kind]`.
    """

    def __init__(self, network: Network, levels: int, limits: ClockLimits) -> None:
        self.limits = limits
        kinds = range(2 + network.samples)
        self.next_memory = shared_memory(np.array(kinds), limits.v_tx, limits.slots)
        is_fresh = [int(kind == SAMPLE or not network.samples) for kind in kinds]
        born = [
            [ClockReading(0, is_fresh[kind], 0, 0, after_change[kind]) for kind in kinds]
            for after_change in self.next_memory[..., 1].tolist()
        ]

        # If the source changes in every slot, a slot without a change needs no reading of its own.
        changes = (1, 1) if network.alpha == 1 else (0, 1)
        successors: dict[ClockReading, list[list[ClockReading]]] = {}  # Each is [kind][change].
        waiting = [reading for row in born for reading in row]
        while waiting:
            reading = waiting.pop()
            if reading.level < levels and reading not in successors:
                table = [[self._after(reading, kind, change) for change in changes] for kind in kinds]
                successors[reading] = table
                waiting += [successor for row in table for successor in row]

        self.readings = sorted(successors)
        self._numbers = {reading: number for number, reading in enumerate(self.readings)}
        self.next_reading = np.array([self._numbered(successors[reading]) for reading in self.readings])
        self.born = self._numbered(born)
        self.level, self.fresh, _, _, self.memory = np.array(self.readings).T.copy()

    def seen_by(self, coarser: "Clock") -> IntArray:
        """The number of each reading in a clock with the same levels and lower limits."""
        limits = coarser.limits
        memories = self.memories_seen_by(coarser).tolist()
        seen = [
            ClockReading(
                one.level,
                one.fresh,
                min(one.gossips, limits.gossips),
                min(one.transmissions, limits.transmissions),
                memories[one.memory],
            )
            for one in self.readings
        ]
        return np.asarray(coarser._numbered([seen])[0])

    def memories_seen_by(self, coarser: "Clock") -> IntArray:
        """The number of each shared memory in a clock with lower limits."""
        own = self.limits
        lower = coarser.limits
        return coarser_memories((own.v_tx, own.slots), (lower.v_tx, lower.slots))

    def _after(self, reading: ClockReading, kind: int, change: int) -> ClockReading:
        level, fresh, gossips, transmissions, memory = reading
        if kind == TRANSMIT:
            transmissions = min(transmissions + fresh, self.limits.transmissions)
        elif transmissions:
            gossips = min(gossips + 1, self.limits.gossips)
        memory = int(self.next_memory[memory, kind, change])
        return ClockReading(level + change, int(fresh or kind == SAMPLE), gossips, transmissions, memory)

    def _numbered(self, table: list[list[ClockReading]]) -> IntArray:
        return np.array([[self._numbers.get(one, len(self.readings)) for one in row] for row in table])
