"""Check that a simulated cost is that of the long run, where a user's wrappers or policy keep a state.

The usual check for drift sees only what happens within the simulated slots. These look further: at *late
play*, in which nothing is reset and all trends have been extrapolated, at the very first episode, and at
lanes that have parted from the rest. Each returns a note for the score, or None.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gossip_env.introspection.stubs import OWN_GAME
from gossip_env.support.arrays import FloatArray
from oracle.intervals import plain_mean
from oracle.scoring.policies.actor import Actor, PlayedStep
from oracle.scoring.policies.late_play import (
    WATCHED_STEPS,
    has_rare_updates,
    late_condition,
    late_play,
    lead_in,
    skip,
)

COMPARED_STEPS = 1_000  # A usual episode, so that a battery is seen both full and empty.
PHASE_STEPS = 125  # Long enough for the ages to follow a slow cycle from phase to phase.
RARE_UPDATES_STEPS = 25_000  # Their later half holds five updates, at one for each 2,048 steps.
GLANCE_LANES = 2  # Where nothing differs these have the same costs, so few will do.
GLANCE_NOISE = 0.1  # As a share of the cost: well above the noise of those few lanes.
MEASURED_LANES = 16  # For an interval of about 1%, in a few seconds.
DECIDING_LANES = 64  # Tried where those neither show a change nor rule out a large one.
EQUIVALENT = 0.05  # A large change, as a share of the cost. So many lanes' usual noise stays well under it.
NEGLIGIBLE = 0.005  # As a share of the cost. A stack of frames that is reset changes it by less.
SURELY = 0.999  # So that few of the many scores in a benchmark raise a false alarm.
FRESH_START = 0.01  # As a share of the cost. Fresh ages alone save about this much in an episode.

LASTING_PERIODS = 2  # A lane that is apart from the others for this many at the end has changed for good.
FAR_APART = 4  # In standard deviations of a period's mean.


class _Comparison(NamedTuple):
    """Each lane's mean cost in usual and in late play, with common random numbers, and the trends."""

    usual: FloatArray
    late: FloatArray
    trends: list[str]

    def is_alike(self, interval: tuple[float, float]) -> bool:
        """Whether each lane costs the same in both plays, and about what the score says."""
        noise = GLANCE_NOISE if np.ptp(self.late) > 0 else NEGLIGIBLE  # Lanes in one trap have none.
        is_near_score = _distance(self.late.mean(), interval) <= noise * abs(self.late.mean())
        return is_near_score and np.allclose(self.usual, self.late, rtol=NEGLIGIBLE, atol=0)

    def differs(self, interval: tuple[float, float]) -> bool:
        """Whether late play surely costs other than a score with this interval."""
        cost, half = plain_mean(self.late, 0.95)
        least = NEGLIGIBLE * abs(cost)
        # Against usual play, a small change shows. A large one may come in both alike.
        change, noise = plain_mean(self.late - self.usual, SURELY)
        has_changed = abs(change) > max(noise, least) and _distance(cost, interval) > half
        is_far = _distance(cost, interval) > plain_mean(self.late, SURELY)[1] + least
        return has_changed or is_far

    def is_equivalent(self) -> bool:
        """Whether a large change is ruled out. Lanes that spread widely can hide one from `differs`."""
        change, half = plain_mean(self.late - self.usual, 0.95)
        return bool(abs(change) + half <= EQUIVALENT * abs(self.usual.mean()))


def late_play_note(actor: Actor, interval: tuple[float, float], slots: int) -> str | None:
    """For a simulated cost with this interval: a note if it may rest on resets, or on a fresh start.

    Args:
        slots: How many each lane of the score has played. Only a trend that lasts until then is followed.
    """
    if not (actor.stack.has_users_code or actor.keeps_state):
        return None
    first = max(slots - WATCHED_STEPS, 0)
    try:
        with actor.running(), actor.afresh():
            if has_rare_updates(actor, actor.stack.lanes(actor.lanes_taken or 1, seed=0, endless=True)):
                first = max(first, RARE_UPDATES_STEPS)
        if _compare(actor, GLANCE_LANES, first).is_alike(interval):
            return None
        for count in (MEASURED_LANES, DECIDING_LANES):
            compared = _compare(actor, count, first)
            if compared.differs(interval):
                break
            if compared.is_equivalent():
                return None
        endless = None
        if compared.trends:
            endless = _costs_after_lead_in(actor, MEASURED_LANES, first, endless=True)
    except Exception:  # A log of a fixed size may overflow. That shows nothing about the cost.
        return None
    verdict = "seems to" if compared.differs(interval) else "may"
    note = (
        f"the score {verdict} rest on resets, or on a fresh start: in the long run, "
        f"{late_condition(compared.trends)}, the cost is {_with_interval(compared.late)}"
    )
    if endless is not None:
        note += (
            f". That is an extrapolation: as played, after {lead_in(actor, first):,} steps with no reset, "
            f"a slot costs {_with_interval(endless)}"
        )
    return f"{note}. {OWN_GAME}" if actor.stack.has_users_code else note


def _with_interval(costs: FloatArray) -> str:
    """The mean of the lanes' costs, ± half of its 95% interval."""
    mean, half = plain_mean(costs, 0.95)
    return f"{mean:.4g} ± {half:.1g}"


def _distance(cost: float, interval: tuple[float, float]) -> float:
    """How far a cost lies outside the interval. It is negative inside."""
    return max(interval[0] - cost, cost - interval[1])


def _compare(actor: Actor, count: int, first: int) -> _Comparison:
    """Usual and late play in `count` lanes each. `first` is as for `late_play`."""
    usual = _costs_after_lead_in(actor, count, first, endless=False)
    with actor.running(), actor.afresh():
        lanes = actor.stack.lanes(actor.lanes_taken or count, seed=0, endless=True)
        play, trends = late_play(actor, lanes, PHASE_STEPS, first)
        return _Comparison(usual, _mean_costs(actor, play), trends)


def _costs_after_lead_in(actor: Actor, count: int, first: int, endless: bool) -> Any:
    """Each lane's mean cost in the steps that late play counts, but with no trend followed."""
    with actor.running(), actor.afresh():
        lanes = actor.stack.lanes(actor.lanes_taken or count, seed=0, endless=endless)
        play = actor.play(lanes, seed=0)
        skip(play, lead_in(actor, first))
        return _mean_costs(actor, play)


def _mean_costs(actor: Actor, play: Iterator[PlayedStep]) -> Any:
    return np.mean([costs for step in islice(play, COMPARED_STEPS) for _, _, costs in step.slots], axis=0)


def first_episode_note(actor: Actor, interval: tuple[float, float]) -> str | None:
    """For a policy with a memory: a note if one episode from a fresh start costs other than the score says.

    A user's own loop clears the memory at each episode's end, in whatever way, and so measures that episode.
    """
    if not actor.keeps_state:
        return None
    try:
        with actor.running(), actor.afresh():
            lanes = actor.stack.lanes(actor.lanes_taken or MEASURED_LANES, seed=0)
            costs = _mean_costs(actor, actor.play(lanes, seed=0))
    except ValueError:  # It takes only the score's own number of lanes.
        return None
    cost, noise = plain_mean(costs, SURELY)
    if _distance(cost, interval) <= max(noise, FRESH_START * abs(cost)):
        return None
    return (
        f"the score is the cost after a warm-up, with the policy's memory carried on. In episodes of "
        f"{COMPARED_STEPS:,} steps, each with a new memory and fresh ages, the cost is "
        f"{_with_interval(costs)}"
    )


def lanes_apart_note(actor: Actor, means: FloatArray) -> str | None:
    """A note if some lanes have changed for good, as when a link fails. `means` has shape (periods, lanes).

    Like Gelman and Rubin's test, it compares the spread among the lanes with the spread within them.
    """
    if not (actor.stack.has_users_code or actor.keeps_state) or len(means) <= 2 * LASTING_PERIODS:
        return None
    within = np.sqrt(np.mean(np.diff(means, axis=0) ** 2) / 2)
    distances = np.abs(means[-LASTING_PERIODS:] - np.median(means))
    apart = (distances > FAR_APART * within).all(axis=0) & (within > 0)
    if not apart.any():
        return None
    return (
        f"{apart.sum()} of {len(apart)} lanes end at another cost than the rest, as if something had "
        "changed for good. If all do so in time, the long-run cost lies far outside the interval: "
        "raise warm_up"
    )
