"""Play a policy in independent lanes until its cost has settled, and estimate that cost with an interval.

After a warm-up, slots are counted in `PERIODS` batches. If the cost still drifts over those, the count
becomes part of the warm-up, and another round is played. A yardstick reduces the variance: with the exact Q,
the regret is averaged in place of the cost, and an approximate Q serves as a control variate.
"""

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Model, Network, SharedChannels
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.progress import progress
from oracle.chains.pace import rounds_left, stretched, too_few_events
from oracle.chains.settling import PERIODS, Drift
from oracle.channels.planning import IndexPlan
from oracle.errors import Unsettled
from oracle.intervals import controlled_mean, cut_cycle_error
from oracle.scoring.long_run_checks import lanes_apart_note
from oracle.scoring.policies.actor import Actor
from oracle.scoring.regret import regret_of
from oracle.scoring.simulated_score import WARM_UP, SimulatedScore
from oracle.scoring.stacks.controlled import Slot
from oracle.scoring.yardstick import Yardstick

STEPS = 256_000  # Over all lanes.
USER_STEPS = 20 * STEPS  # On shared channels, over all lanes and users,
FEWEST_STEPS = 32_000  # but no fewer steps than this, so that a drift can still be seen.
LANES = 64  # Enough independent means for Student's interval to be near the normal one.
ROUNDS = 5  # Each further round at least doubles the warm-up, so this bounds the wait.
FEWEST_EPISODES = 100  # With fewer, a kind of episode that has a chance of some percent may be missed.


class Effort(NamedTuple):
    """`simulate`'s checked arguments. `rounds` is how often the slots may be counted, each time later.

    A length that is None follows from the network's slowest chance.
    """

    steps: int | None = None
    lanes: int = LANES
    warm_up: int | None = None
    seed: int = 0
    confidence: float = 0.95
    rounds: int = ROUNDS


class _Count(NamedTuple):
    """`totals` holds the cost and the control of each period and lane, shape (2, periods, lanes).

    `first_lane` holds that lane's cost in each slot, and `sums` each variable's sum over all slots.
    """

    totals: FloatArray
    first_lane: FloatArray
    slots: IntArray
    at_cap: int
    sums: FloatArray
    drift: Drift


def lengths_for(network: Network | Model | SharedChannels, effort: Effort) -> tuple[int, int]:
    """The steps and the warm-up. Where the user gave none, they follow from the network's slowest chance."""
    steps = stretched(network, _usual_steps(network)) if effort.steps is None else effort.steps
    warm_up = stretched(network, WARM_UP) if effort.warm_up is None else effort.warm_up
    return steps, warm_up


def _usual_steps(network: Network | Model | SharedChannels) -> int:
    """A slot of many users already averages over them, and takes longer."""
    if not isinstance(network, SharedChannels):
        return STEPS
    return min(max(USER_STEPS // len(network.users), FEWEST_STEPS), STEPS)


def settled_score(actor: Actor, yardstick: Yardstick, effort: Effort) -> SimulatedScore:
    """The score without its gaps. It warns of each reason to doubt its interval, and keeps those as notes."""
    lanes = actor.stack.lanes(effort.lanes, effort.seed)
    steps, warm_up = lengths_for(actor.network, effort)
    slots = -(-steps // lanes.count)
    played = actor.slots(lanes, effort.seed)
    start = 0
    done = 0
    earlier = None
    notes = []
    for _ in range(rounds_left(actor.network, effort.rounds)):
        start = max(warm_up, 2 * start, done)
        count = _count(actor, yardstick, played, start - done, slots, lanes.count)
        done = start + slots
        if count.drift.has_settled(earlier):
            break
        earlier = count.drift
    else:
        notes.append(
            f"the cost is still drifting after {done:,} slots in each lane, so the long-run cost may lie far "
            "outside the interval: raise warm_up"
        )
    if apart := lanes_apart_note(actor, count.totals[0] / count.slots[:, None]):
        notes.append(apart)
    if missed := too_few_events(actor.network, start, slots * lanes.count):
        notes.append(missed)
    if lanes.episodes < FEWEST_EPISODES and actor.stack.episodes_may_differ():
        notes.append(
            f"the wrappers draw or count as they are reset, and {lanes.episodes} episodes may miss some "
            "kinds, so the interval may be too narrow: raise lanes or steps"
        )
    for note in notes:
        warnings.warn(note, Unsettled, stacklevel=5)

    costs, controls = count.totals.sum(axis=1) / slots
    mean, half = controlled_mean(costs, controls, effort.confidence)
    if np.ptp(costs) == 0:
        half = max(half, cut_cycle_error(count.first_lane))
    if actor.draws and slots > 1:  # One draw may serve all lanes, which then are not independent.
        costs, controls = count.totals.mean(axis=2) / count.slots
        half = max(half, controlled_mean(costs, controls, effort.confidence)[1])
    low, high = yardstick.regret_against.bounds if yardstick.regret_against else (0.0, 0.0)
    return SimulatedScore(
        average_cost=mean + (low + high) / 2,
        interval=(mean + low - half, mean + high + half),
        confidence=effort.confidence,
        steps=slots * lanes.count,
        cap_mass=count.at_cap / (slots * lanes.count),
        notes=tuple(notes),
        wrappers=actor.stack.wrappers,
        warm_up=start,
        means=dict(zip(actor.process.variables, (count.sums / (slots * lanes.count)).tolist(), strict=True)),
    )


def _count(
    actor: Actor, yardstick: Yardstick, played: Iterator[Slot], warm_up: int, slots: int, lanes: int
) -> _Count:
    """Play `warm_up` slots, and then count `slots`.

    Few slots show no drift, so then the end of the warm-up is watched for it too.
    """
    network = actor.network
    watched = max(slots, warm_up // 2)
    at_cap = 0
    drift = Drift(network, watched, lanes, independent=not actor.draws)
    sums = np.zeros(len(actor.process.variables))
    period_of = np.arange(slots) * min(PERIODS, slots) // slots
    totals = np.zeros((2, period_of[-1] + 1, lanes))
    first_lane = np.zeros(slots)
    with progress("simulating", warm_up + slots) as advance:
        for slot, (states, actions, costs) in enumerate(islice(played, warm_up + slots), start=-warm_up):
            advance()
            if slot < slots - watched:
                continue
            averaged, control = _averaged_and_control(yardstick, states, actions, costs)
            drift.add(states, costs, averaged + control)
            if slot >= 0:
                totals[0, period_of[slot]] += averaged
                totals[1, period_of[slot]] += control
                first_lane[slot] = averaged[0]
                at_cap += int(actor.process.at_the_cap(states).sum())
                sums += states.sum(axis=0)
    return _Count(totals, first_lane, np.bincount(period_of), at_cap, sums, drift)


def _averaged_and_control(
    yardstick: Yardstick, states: IntArray, actions: Any, costs: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """What is averaged, and a control: E[U(next state) | s, a] − U(s), whose long-run mean is always 0."""
    if yardstick.regret_against:
        return regret_of(yardstick.regret_against, states, actions), 0 * costs
    if yardstick.control is None:
        return costs, 0 * costs
    if isinstance(yardstick.control, IndexPlan):
        return costs, yardstick.control._cost_and_control(states, actions) - costs
    values, q = yardstick.control._u_and_q(states)
    return costs, q[np.arange(len(q)), actions] - costs - values
