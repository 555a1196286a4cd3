"""Estimate a plan's average cost by simulation, with a confidence interval from independent lanes.

A control variate, made from a relative value U, cuts the noise. As for any simulated score, the estimate is
checked for drift, and for too few of the network's rarest events.
"""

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

CONFIDENCE = 0.95  # The level of a plan's interval.
ROUNDS = 4  # A cost that drifts is counted at most this often, each time on the steps that follow.
LONGEST_WARM_UP = 20_000  # In steps. It is enough for a chance of 0.001 even if no slot can be skipped.


class Step(NamedTuple):
    """One step of all lanes. It is a slot, or all the slots up to the next event.

    Attributes:
        states: Shape (lanes, 1 + N).
        costs: The cost per slot, shape (lanes,).
        controls: The control variate E[U(next state)] − U(state), per slot. Its long-run mean is 0.
        slots: How many slots the step stands for: 1, or each lane's mean wait for an event.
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
        """A sentence for the user about each doubt."""
        causes = {
            Doubts.DRIFTING: "was still drifting when its simulation ended",
            Doubts.TOO_FEW_EVENTS: "rests on too few of the network's slowest events",
        }
        return tuple(
            f"the plan's cost {causes[doubt]}, so the long-run cost may lie far outside the interval"
            for doubt in self
        )


class Cost(NamedTuple):
    """An estimate of an average cost, and the half-width of its 95% interval."""

    mean: float
    half: float
    doubts: Doubts = Doubts.NONE


class CountedSteps(NamedTuple):
    """The cost of some steps, the number of slots that they stand for in all lanes, and their drift test."""

    cost: Cost
    slots: float
    drift: Drift


def settled_cost(network: Network, steps: Iterator[Step], warm_up: int, counted: int) -> Cost:
    """The average cost of an endless simulation, counted after a warm-up, and again while it drifts.

    Args:
        warm_up: The steps that are not counted. A slow network gets more, to hold enough of its rare events.
        counted: The steps in a count. It gets at least as many as the warm-up took.
    """
    needed_slots = FEWEST_WARM_UP_EVENTS / slowest_chance(network) if is_slow(network) else 0
    taken = 0
    slots = 0.0
    while taken < warm_up or (slots <= needed_slots and taken < LONGEST_WARM_UP):
        taken += 1
        slots += float(np.mean(next(steps).slots))

    earlier = None
    doubts = Doubts.NONE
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


def count_of(network: Network, steps: Iterator[Step], length: int) -> CountedSteps:
    """Estimate the average cost from the next `length` steps."""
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
    if np.ptp(costs) == 0:  # All lanes agree, so the only error is that the count ends within a cycle.
        half = max(half, cut_cycle_error(first_lane))
    return CountedSteps(Cost(mean, half), float(slots.sum()), drift)
