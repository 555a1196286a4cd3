"""The states and moves of the relaxation in `spread`, which records when a level's deliveries were made.

A level is the set of nodes whose age is at least some k. A receiver leaves it, and is then *fresh*, by a
delivery from the transmitter or by gossip. A slot has either one transmission or gossip on all links.

A state counts a transmission as delivered with the best chance of any receiver. So it can be played beside
the true level in such a way that it counts every true delivery, and perhaps more.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from oracle.bound.levels import GOSSIP, TRANSMISSION

# Any values of these give a true bound.
HORIZON = 14  # Time is counted up to here. Later slots are charged nothing.
SCHEDULES = 4  # Levels with 1, 2, 3 or more deliveries before their first gossip each have their own weights.
MOST_STATES = 500  # From about this many on, new states keep no deliveries, which limits the work.
MOST_DELIVERIES = 14  # Nor does a state with more than these, for the same reason.


class SpreadState(NamedTuple):
    """What is recorded of a level whose transmitter is fresh.

    Attributes:
        schedule: Which row of weights the level is charged by. It is fixed from the first gossip on.
        time: The slots of gossip since the first delivery, up to `HORIZON`.
        deliveries: Entry g counts those that were made g slots of gossip ago. It is empty once they are no
            longer kept. From then on every slot advances the time, also one with a transmission.
    """

    schedule: int
    time: int
    deliveries: tuple[int, ...]

    def after_gossip(self) -> "SpreadState":
        if self == NOTHING_DELIVERED:
            return self
        deliveries = (0, *self.deliveries) if self.deliveries else ()
        return SpreadState(self.schedule, min(self.time + 1, HORIZON), deliveries)

    def after_delivery(self, receivers: int) -> "SpreadState":
        """For a state that keeps its deliveries. Between two slots of gossip, at most N make a difference."""
        newest = min(self.deliveries[0] + 1, receivers)
        schedule = self.schedule if self.time > 0 else min(newest, SCHEDULES) - 1
        return SpreadState(schedule, self.time, (newest, *self.deliveries[1:]))


NOTHING_DELIVERED = SpreadState(schedule=0, time=0, deliveries=(0,))


def states_and_moves(
    receivers: int, delivery_chance: float, is_worth_keeping: Callable[[tuple[int, ...]], bool]
) -> tuple[list[SpreadState], list[sparse.csr_array]]:
    """All states that can be reached, and the matrices `[from, to]` of gossip and of a transmission.

    `NOTHING_DELIVERED` comes first, and no move leads to an earlier state.

    Args:
        is_worth_keeping: Whether a new state with these deliveries should keep them. Any answer is valid.
    """
    states = [NOTHING_DELIVERED]
    numbers = {NOTHING_DELIVERED: 0}

    def number_of(state: SpreadState) -> int:
        """Lists the state if it is new. Before the first gossip, deliveries are always kept."""
        if state not in numbers and state.deliveries and state.time > 0:
            fits = state.time < HORIZON and sum(state.deliveries) <= MOST_DELIVERIES
            if not (fits and len(states) <= MOST_STATES and is_worth_keeping(state.deliveries)):
                state = state._replace(deliveries=())
        if state not in numbers:
            numbers[state] = len(states)
            states.append(state)
        return numbers[state]

    entries: dict[int, list[tuple[int, int, float]]] = {GOSSIP: [], TRANSMISSION: []}  # From, to and chance.
    for number, state in enumerate(states):  # The list grows as it is walked.
        after_gossip = number_of(state.after_gossip())
        entries[GOSSIP].append((number, after_gossip, 1.0))
        if state.deliveries:
            after_delivery = number_of(state.after_delivery(receivers))
            entries[TRANSMISSION].append((number, after_delivery, delivery_chance))
            entries[TRANSMISSION].append((number, number, 1 - delivery_chance))
        else:
            entries[TRANSMISSION].append((number, after_gossip, 1.0))

    in_order = sorted(states, key=lambda state: (state.time, not state.deliveries, sum(state.deliveries)))
    place = np.argsort([numbers[state] for state in in_order])
    moves = []
    for move in (GOSSIP, TRANSMISSION):
        before, after, chances = map(np.array, zip(*entries[move], strict=True))
        moves.append(sparse.csr_array((chances, (place[before], place[after])), (len(states), len(states))))
    return in_order, moves
