"""A simulated score, for policies that have no table and networks that are too large to solve."""

from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.arguments import real, whole
from gossip_env.arrays import FloatArray
from gossip_env.network import checked_network
from oracle.chains.long_run import at_the_cap
from oracle.errors import TooLarge
from oracle.exact.rvi import remembered_solution
from oracle.policies.forms import Policy
from oracle.policies.home import at_home
from oracle.scoring.evaluation import relative_gap
from oracle.scoring.regret import regret_of

PERIODS = 10


@dataclass(frozen=True)
class SimulatedScore:
    """An estimate of a policy's average cost. No simulation shows a trap that takes long to fall into.

    Attributes:
        interval: A Student-t confidence interval for `average_cost`, over the independent lanes.
        steps: The slots counted, over all lanes.
        cap_mass: The share of them with some age held back by `v_max`.
        optimal_cost, gap, gap_interval: None unless the estimate is by regret.
        notes: Why the score is no better than it is, in words.
    """

    average_cost: float
    interval: tuple[float, float]
    confidence: float
    steps: int
    cap_mass: float
    optimal_cost: float | None = None
    gap: float | None = None
    gap_interval: tuple[float, float] | None = None
    notes: tuple[str, ...] = ()


def simulate(
    network: Network,
    policy: Policy,
    steps: int = 256_000,
    *,
    lanes: int = 64,
    warm_up: int = 1_000,
    seed: int = 0,
    deterministic: bool = True,
    regret: bool | None = None,
    confidence: float = 0.95,
    env: Any = None,
) -> SimulatedScore:
    """Estimate the average cost of any policy that `evaluate` takes, or of one without a table.

    Args:
        steps: The slots to count, over all lanes. Lanes start at all zeros and are never reset.
        warm_up: The slots that each lane plays first, uncounted.
        regret: Whether to estimate ρ* plus the mean regret, which is far more precise than the mean cost
            and gives a gap. By default, whenever the network can be solved.
        env: As for `evaluate`. Its episodes end for its wrappers and the policy, while the network runs on.
    """
    lanes, warm_up, seed = whole("lanes", lanes, 2), whole("warm_up", warm_up), whole("seed", seed)
    steps, confidence = whole("steps", steps, 1), real("confidence", confidence, 0.5, 0.999999)
    best = None
    if regret is not False:
        try:
            best = remembered_solution(checked_network(network))
        except TooLarge:
            if regret:
                raise

    with at_home(network, policy, deterministic, env, seed) as actor:
        playing = actor.stage.lanes(lanes, seed)
        slots, at_cap = -(-steps // playing.count), 0
        totals = np.zeros((min(PERIODS, slots), playing.count))
        played = chain.from_iterable(turn.slots for turn in actor.play(playing, seed))
        for slot, (states, actions) in enumerate(islice(played, warm_up, warm_up + slots)):
            own = (
                regret_of(best, states, actions)
                if best
                else network.age_cost(states) + network.action_costs[actions]
            )
            totals[slot * len(totals) // slots] += own
            at_cap += int(at_the_cap(network, states).sum())

    mean, half = (
        float(totals.sum()) / totals.shape[1] / slots,
        _half_width(totals.sum(axis=0) / slots, confidence),
    )
    if actor.draws and len(totals) > 1:  # One draw may serve all lanes, which then are not independent.
        lengths = np.bincount(np.arange(slots) * len(totals) // slots)
        half = max(half, _half_width(totals.mean(axis=1) / lengths, confidence))
    low, high = best.bounds if best else (0.0, 0.0)
    cost, interval = mean + (low + high) / 2, (mean + low - half, mean + high + half)
    measured = cost, interval, confidence, slots * playing.count, at_cap / (slots * playing.count)
    if best is None:
        return SimulatedScore(*measured)
    gap, gap_low, gap_high = (relative_gap(value, best.average_cost) for value in (cost, *interval))
    return SimulatedScore(*measured, best.average_cost, gap, (gap_low, gap_high))


def _half_width(means: FloatArray, confidence: float) -> float:
    """Of Student's interval for the mean of independent means."""
    from scipy.special import stdtrit

    return float(stdtrit(len(means) - 1, (1 + confidence) / 2) * means.std(ddof=1) / np.sqrt(len(means)))
