"""A simulated score, for policies that have no table and networks that are too large to solve."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network import costs_of, with_full_feedback
from gossip_env.support.arguments import real, whole
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.progress import progress
from oracle.chains.long_run import at_the_cap
from oracle.chains.pace import rounds_left, stretched, too_few_events
from oracle.chains.settling import PERIODS, Drift
from oracle.errors import Caveat, Unsettled
from oracle.intervals import controlled_mean, cut_cycle_error
from oracle.law.units import cost_text
from oracle.scoring.bracket import gap_to_bound, under_the_bound
from oracle.scoring.game import game_notes, lanes_apart_note, late_play_note
from oracle.scoring.gaps import percent, relative_gap
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.adapting import admit
from oracle.scoring.policies.forms import Policy
from oracle.scoring.regret import regret_of
from oracle.scoring.yardstick import Yardstick, exact_yardstick, yardstick_of

STEPS, LANES, WARM_UP, ROUNDS = 256_000, 64, 1_000, 5
FEWEST_EPISODES = 100

Slots = Iterator[tuple[IntArray, IntArray]]  # Each one's states and actions, over the lanes.


@dataclass(frozen=True, repr=False)
class SimulatedScore:
    """An estimate of a policy's average cost. No simulation shows a trap that takes long to fall into.

    Attributes:
        interval: A Student-t confidence interval for `average_cost`, over the independent lanes.
        steps: The slots counted, over all lanes.
        cap_mass: The share of them with some age held back by `v_max`.
        optimal_cost, gap, gap_interval: None unless the exact optimum is known.
        best_known_cost, lower_bound: Otherwise the planner's cost, and a cost that no policy beats.
        notes: Why the score is no better than it is, or that the policy beats the best known cost.
        wrappers: As for `Score`.
        warm_up: The slots that each lane played uncounted.
        feedback: That of the yardstick. It is the network's own, or "full" if the wrappers let the policy
            see the hidden ages.
    """

    average_cost: float
    interval: tuple[float, float]
    confidence: float
    steps: int
    cap_mass: float
    optimal_cost: float | None = None
    gap: float | None = None
    gap_interval: tuple[float, float] | None = None
    best_known_cost: float | None = None
    lower_bound: float | None = None
    notes: tuple[str, ...] = ()
    wrappers: tuple[str, ...] = field(default=(), compare=False)
    warm_up: int = WARM_UP
    feedback: str = "full"

    def __repr__(self) -> str:
        mean, low, high = (cost_text(cost, 4) for cost in (self.average_cost, *self.interval))
        lines = [f"simulated, average_cost={mean}, {self.confidence:.0%} interval {low} to {high}"]
        for gap, cost in (
            ("gap", "optimal_cost"),
            ("gap_to_best_known", "best_known_cost"),
            ("gap_at_most", "lower_bound"),
        ):
            if getattr(self, gap) is not None:
                lines.append(
                    f"{gap}={percent(getattr(self, gap))}, {cost}={cost_text(getattr(self, cost), 4)}"
                )
        if self.feedback != "full":
            lines.append(f"feedback={self.feedback!r}")
        if self.wrappers:
            lines.append(f"wrappers={self.wrappers}")
        return "SimulatedScore(" + ",\n               ".join([*lines, *self.notes]) + ")"

    @property
    def gap_to_best_known(self) -> float | None:
        """average_cost / best_known_cost − 1. The true gap is at least about this."""
        return None if self.best_known_cost is None else relative_gap(self.average_cost, self.best_known_cost)

    @property
    def gap_at_most(self) -> float | None:
        """average_cost / lower_bound − 1: the most that the true gap can be, up to simulation error."""
        return None if self.lower_bound is None else gap_to_bound(self.average_cost, self.lower_bound)


def simulate(
    network: Network,
    policy: Policy,
    steps: int | None = None,
    *,
    lanes: int = LANES,
    warm_up: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    regret: bool | None = None,
    confidence: float = 0.95,
    env: Any = None,
) -> SimulatedScore:
    """Estimate the average cost of any policy that `evaluate` takes, or of one without a table.

    Args:
        steps: The slots to count, over all lanes. By default 256,000. Lanes start at all zeros and are never
            reset.
        warm_up: The slots that each lane plays first, uncounted. By default 1,000, and more while the
            cost drifts, in up to four further rounds. One that still drifts earns a note and a warning.
            Both defaults grow, up to twentyfold, if the network's slowest chance is under 0.05. A score
            that still saw too few of those events earns a note and a warning too.
        regret: Whether to use a yardstick, which gives gaps and a far narrower interval: the exact solution,
            or past its reach a plan and a lower bound. False gives the plain mean cost. True insists on the
            first.
        env: As for `evaluate`. Its episodes end for its wrappers and the policy, while the network runs on.
            With limited feedback they never end, so that no memory is wiped.
    """
    effort = Effort(
        steps=None if steps is None else whole("steps", steps, 1),
        lanes=whole("lanes", lanes, 2),
        seed=whole("seed", seed),
        confidence=real("confidence", confidence, 0.5, 0.999999),
    )
    if warm_up is not None:
        effort = effort._replace(warm_up=whole("warm_up", warm_up), rounds=1)
    actor = admit(network, policy, deterministic, env)
    if regret is None:
        return simulated_score(actor, yardstick_of, effort)
    return simulated_score(actor, exact_yardstick if regret else lambda _: Yardstick(), effort)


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

    `first_lane` holds that lane's cost in each slot.
    """

    totals: FloatArray
    first_lane: FloatArray
    slots: IntArray
    at_cap: int
    drift: Drift


def simulated_score(
    actor: Actor, yardstick_for: Callable[[Network], Yardstick], effort: Effort
) -> SimulatedScore:
    """Against the yardstick of the feedback that the policy really has."""
    # First, so that a policy of the wrong form is refused without a wait.
    with actor.running(effort.seed, effort.lanes):
        steps, warm_up = _lengths(actor.network, effort)
        slots = steps // effort.lanes + 1
        leak = actor.stack.hidden_ages_shown(warm_up + slots)
        score, yardstick = _score_as_seen(actor, yardstick_for, effort, leak)
        if not leak and score.warm_up > warm_up:  # It has played in slots that were not checked.
            leak = actor.stack.hidden_ages_shown(score.warm_up + slots)
            if leak:
                with actor.afresh():
                    score, yardstick = _score_as_seen(actor, yardstick_for, effort, leak)

    caveats = []
    if leak:
        caveats.append(f"scored as with full feedback, not feedback={actor.network.feedback!r}: {leak}")
    if rests_on_resets := late_play_note(actor, score.interval, score.warm_up + slots):
        caveats.append(rests_on_resets)
    for caveat in caveats:
        warnings.warn(caveat, Caveat, stacklevel=3)
    notes = (*caveats, *game_notes(actor, score.interval), *score.notes)
    return _against(replace(score, notes=notes), yardstick)


def _lengths(network: Network, effort: Effort) -> tuple[int, int]:
    """The steps and the warm-up. Where the user gave none, they follow from the network's slowest chance."""
    steps = stretched(network, STEPS) if effort.steps is None else effort.steps
    warm_up = stretched(network, WARM_UP) if effort.warm_up is None else effort.warm_up
    return steps, warm_up


def _score_as_seen(
    actor: Actor, yardstick_for: Callable[[Network], Yardstick], effort: Effort, leak: str | None
) -> tuple[SimulatedScore, Yardstick]:
    """A policy to which the hidden ages leak has full feedback."""
    network = with_full_feedback(actor.network) if leak else actor.network
    yardstick = yardstick_for(network)
    return replace(_settled_score(actor, yardstick, effort), feedback=network.feedback), yardstick


def _settled_score(actor: Actor, yardstick: Yardstick, effort: Effort) -> SimulatedScore:
    """Play until the cost has settled."""
    lanes = actor.stack.lanes(effort.lanes, effort.seed)
    steps, warm_up = _lengths(actor.network, effort)
    slots = -(-steps // lanes.count)
    played = actor.slots(lanes, effort.seed)
    start, done, earlier, notes = 0, 0, None, []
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
    if lanes.episodes < FEWEST_EPISODES and actor.stack.draws_at_reset():
        notes.append(
            f"the wrappers draw as they are reset, and {lanes.episodes} episodes may miss some kinds, so the "
            "interval may be too narrow: raise lanes or steps"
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
    )


def _count(actor: Actor, yardstick: Yardstick, played: Slots, warm_up: int, slots: int, lanes: int) -> _Count:
    """Few slots show no drift, so then the end of the warm-up is watched too."""
    network, watched, at_cap = actor.network, max(slots, warm_up // 2), 0
    drift = Drift(network, watched, lanes, independent=not actor.draws)
    age_costs, action_costs = costs_of(network), network.action_costs
    period_of = np.arange(slots) * min(PERIODS, slots) // slots
    totals = np.zeros((2, period_of[-1] + 1, lanes))
    first_lane = np.zeros(slots)
    with progress("simulating", warm_up + slots) as advance:
        for slot, (states, actions) in enumerate(islice(played, warm_up + slots), start=-warm_up):
            advance()
            if slot < slots - watched:
                continue
            costs = age_costs.of(states) + action_costs[actions]
            averaged, control = _averaged_and_control(yardstick, states, actions, costs)
            drift.add(states, costs, averaged + control)
            if slot >= 0:
                totals[0, period_of[slot]] += averaged
                totals[1, period_of[slot]] += control
                first_lane[slot] = averaged[0]
                at_cap += int(at_the_cap(network, states).sum())
    return _Count(totals, first_lane, np.bincount(period_of), at_cap, drift)


def _averaged_and_control(
    yardstick: Yardstick, states: IntArray, actions: IntArray, costs: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """What is averaged, and a control: E[U(next state) | s, a] − U(s), whose long-run mean is always 0."""
    if yardstick.regret_against:
        return regret_of(yardstick.regret_against, states, actions), 0 * costs
    if yardstick.control is None:
        return costs, 0 * costs
    values, q = yardstick.control._u_and_q(states)
    return costs, q[np.arange(len(q)), actions] - costs - values


def _against(score: SimulatedScore, yardstick: Yardstick) -> SimulatedScore:
    if yardstick.solution:
        optimum, (least, most) = yardstick.solution.average_cost, yardstick.solution.bounds
        gaps = relative_gap(score.interval[0], most), relative_gap(score.interval[1], least)
        return replace(
            score, optimal_cost=optimum, gap=relative_gap(score.average_cost, optimum), gap_interval=gaps
        )
    planned, notes = yardstick.plan, (*score.notes, *yardstick.notes)
    if fault := under_the_bound(score.interval, yardstick.lower_bound):
        warnings.warn(fault, Unsettled, stacklevel=4)
        return replace(score, notes=(*notes, fault))
    if planned and score.interval[1] < planned.interval[0]:
        notes += (
            f"this policy beats the best known cost, {planned.average_cost:.4f}, beyond both intervals",
        )
        warnings.warn(notes[-1], stacklevel=4)
    return replace(
        score,
        best_known_cost=planned.average_cost if planned else None,
        lower_bound=yardstick.lower_bound,
        notes=notes,
    )
