"""What all parts of one level know alike, as it follows from the actions and the source's changes alone."""

from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import IntArray
from oracle.large.relaxations.levels import SAMPLE, TRANSMIT, shared_memory


class Limits(NamedTuple):
    """How far a clock counts. The first two are of the memory that all levels share."""

    v_tx: int
    slots: int
    gossips: int
    transmissions: int


class Reading(NamedTuple):
    """Transmissions count once the transmitter is fresh, and slots of gossip from the first of those on."""

    level: int
    fresh: int
    gossips: int
    transmissions: int
    memory: int


class Clock:
    """All readings that can occur, numbered so that a slot leads to a later one, unless a count is full.

    Attributes:
        memories: The next shared memory, `[memory, kind of action, whether the source changes]`.
        following: The next reading's number, `[reading, kind, change]`. One past the end is past all levels.
        born: That of a level which is born in a slot, `[memory, kind]`.
    """

    def __init__(self, network: Network, levels: int, limits: Limits) -> None:
        self.limits, kinds = limits, range(2 + network.samples)
        self.memories = shared_memory(np.array(kinds), limits.v_tx, limits.slots)
        born = [
            [Reading(0, int(kind == SAMPLE or not network.samples), 0, 0, row[kind][1]) for kind in kinds]
            for row in self.memories.tolist()
        ]
        waiting, after = [reading for row in born for reading in row], {}
        changes = (int(network.alpha == 1), 1)  # What cannot happen needs no reading.
        while waiting:
            reading = waiting.pop()
            if reading.level < levels and reading not in after:
                after[reading] = [
                    [self._after(reading, kind, change) for change in changes] for kind in kinds
                ]
                waiting += [one for row in after[reading] for one in row]

        self.readings = sorted(after)
        self._numbers = {reading: number for number, reading in enumerate(self.readings)}
        self.following = np.array([self._numbered(after[reading]) for reading in self.readings])
        self.born = self._numbered(born)
        self.level, self.fresh, _, _, self.memory = np.array(self.readings).T.copy()

    def seen_by(self, coarser: "Clock") -> IntArray:
        """The number of each reading in a clock with the same levels and lower limits."""
        limits, memories = coarser.limits, self.memories_seen_by(coarser).tolist()
        seen = [
            Reading(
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
        v_tx, past = np.divmod(np.arange(len(self.memories)), 2**self.limits.slots)
        patterns = 2**coarser.limits.slots
        return np.asarray(np.minimum(v_tx, coarser.limits.v_tx) * patterns + past % patterns)

    def _after(self, reading: Reading, kind: int, change: int) -> Reading:
        level, fresh, gossips, transmissions, memory = reading
        if kind == TRANSMIT:
            transmissions = min(transmissions + fresh, self.limits.transmissions)
        elif transmissions:
            gossips = min(gossips + 1, self.limits.gossips)
        memory = int(self.memories[memory, kind, change])
        return Reading(level + change, int(fresh or kind == SAMPLE), gossips, transmissions, memory)

    def _numbered(self, table: list[list[Reading]]) -> IntArray:
        return np.array([[self._numbers.get(one, len(self.readings)) for one in row] for row in table])
