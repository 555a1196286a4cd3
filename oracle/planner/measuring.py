"""A plan's simulated cost. It goes through the same checks as any simulated score."""

from collections.abc import Iterator
from enum import IntFlag
from itertools import islice
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.chains.pace import FEWEST_WARM_UP_EVENTS, is_slow, slowest_chance, too_few_events
from oracle.chains.settling import Drift
from oracle.intervals import controlled_mean, cut_cycle_error

CONFIDENCE = 0.95
ROUNDS = 4  # How often a drifting cost is counted, each time later.
LONGEST_WARM_UP = 20_000  # In steps. It is enough for a chance of 0.001 even if no slot can be skipped.


class Step(NamedTuple):
    """A state of each lane, and the slots that it stays there.

    Attributes:
        costs: Of one such slot.
        controls: E[U(next state)] − U(state) for one such slot. Its long-run mean is 0.
        slots: 1, or the mean wait for an event.
    """

    states: IntArray
    costs: FloatArray
    controls: FloatArray
    slots: FloatArray | float = 1.0


class Doubts(IntFlag):
    """Why a cost may lie outside its interval."""

    NONE = 0
    DRIFTING = 1
    TOO_FEW_EVENTS = 2

    @property
    def notes(self) -> tuple[str, ...]:
        causes = {
            Doubts.DRIFTING: "was still drifting when its simulation ended",
            Doubts.TOO_FEW_EVENTS: "rests on too few of the network's slowest events",
        }
        return tuple(
            f"the plan's cost {causes[doubt]}, so the long-run cost may lie far outside the interval"
            for doubt in self
        )


class Cost(NamedTuple):
    """A mean cost, and half of its 95% interval."""

    mean: float
    half: float
    doubts: Doubts = Doubts.NONE


class Count(NamedTuple):
    """The cost of a stretch of steps, the slots that they stand for in all lanes, and how it drifted."""

    cost: Cost
    slots: float
    drift: Drift


def settled_cost(network: Network, steps: Iterator[Step], warm_up: int, counted: int) -> Cost:
    """The cost of some play, once it has settled.

    Args:
        warm_up, counted: In steps. On a slow network both grow, until they hold enough of its slowest events.
    """
    needed_slots = FEWEST_WARM_UP_EVENTS / slowest_chance(network) if is_slow(network) else 0
    taken, slots = 0, 0.0
    while taken < warm_up or (slots <= needed_slots and taken < LONGEST_WARM_UP):
        taken += 1
        slots += float(np.mean(next(steps).slots))

    earlier, doubts = None, Doubts.NONE
    for _ in range(ROUNDS):
        count = count_of(network, steps, max(counted, taken))
        if count.drift.has_settled(earlier):
            break
        earlier = count.drift
    else:
        doubts |= Doubts.DRIFTING
    if too_few_events(network, int(np.ceil(slots)), int(count.slots)):
        doubts |= Doubts.TOO_FEW_EVENTS
    return count.cost._replace(doubts=doubts)


def count_of(network: Network, steps: Iterator[Step], length: int) -> Count:
    """Count the next steps."""
    first_lane = np.zeros(length)
    for number, step in enumerate(islice(steps, length)):
        if number == 0:
            drift = Drift(network, length, len(step.states), independent=True)
            costs, controls, slots = np.zeros((3, len(step.states)))
        costs += step.slots * step.costs
        controls += step.slots * step.controls
        slots += step.slots
        drift.add(step.states, step.costs, step.costs + step.controls, step.slots)
        first_lane[number] = step.costs[0]

    # Lanes that skip slots cover unequal times. This is the delta method for the ratio of cost to time.
    ratio = costs.sum() / slots.sum()
    means = costs / slots.mean() - ratio * (slots / slots.mean() - 1)
    mean, half = controlled_mean(means, controls / slots.mean(), CONFIDENCE)
    if np.ptp(costs) == 0:
        half = max(half, cut_cycle_error(first_lane))
    return Count(Cost(mean, half), float(slots.sum()), drift)
