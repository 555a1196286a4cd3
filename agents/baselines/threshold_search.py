"""Tune a baseline's two thresholds by a grid search and then a local search.

θ_s is the v_tx from which the baseline samples, and θ_t the lag or the index from which it transmits. Each
has a rising list of candidates, and a *point* of the search is a position in each list.
"""

import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from itertools import product
from typing import Any

import oracle
from gossip_env import Network
from gossip_env.support.progress import announce
from oracle.errors import Unsettled
from oracle.law.matrices import is_exactly_scorable
from oracle.law.units import cost_unit

RADIUS = 2  # The local search looks this many positions each way, so that it can cross a small bump.
PLACES = 10  # Decimals kept of a cost in `cost_unit`. Rounding makes ties, which go to the lower thresholds.
# The effort for each candidate where there is no exact score. No reported score uses this seed.
SIMULATION: dict[str, Any] = {"lanes": 32, "steps": 32_000, "warm_up": 250, "seed": 2**31}


@lru_cache(maxsize=1_024)
def best_thresholds(
    baseline: Callable[..., Any],
    network: Network,
    theta_s: int | None,
    theta_t: Any,
    candidates: Sequence[Any],
) -> tuple[int | None, Any]:
    """The best (θ_s, θ_t), with either held if it is given. θ_s is None where sampling is instant.

    The search takes the best of a doubling grid, then moves until no point within `RADIUS` is better.

    Args:
        baseline: Builds the policy from (network, θ_s, θ_t).
        candidates: The rising values that θ_t may take. At the last, nothing is ever sent.
    """
    sampling = sampling_candidates(network, theta_s)
    serving = candidates if theta_t is None else [theta_t]
    sizes = len(sampling), len(serving)
    if sizes == (1, 1):
        return sampling[0], serving[0]
    announce_tuning(network)

    @cache
    def cost(point: tuple[int, ...]) -> float:
        return tuning_cost(network, baseline(network, sampling[point[0]], serving[point[1]]))

    def best_of(axes: Iterable[Iterable[int]]) -> tuple[int, ...]:
        return min(product(*axes), key=lambda point: (cost(point), point))

    def near(position: int, size: int) -> range:
        return range(max(position - RADIUS, 0), min(position + RADIUS + 1, size))

    def doubling(size: int) -> list[int]:
        return [0, *(2**power for power in range(((size - 1) // 2).bit_length()))]

    best = best_of(map(doubling, sizes))
    while (better := best_of(map(near, best, sizes))) != best:
        best = better
    always_idle = tuple(size - 1 for size in sizes)  # Under a low cap, doing nothing can be cheapest.
    best = min(best, always_idle, key=cost)
    return sampling[best[0]], serving[best[1]]


def sampling_candidates(network: Network, theta_s: int | None) -> Sequence[int | None]:
    """The values of θ_s to try: None if sampling is instant, or the one given, or all up to "never"."""
    if not network.samples:
        return [None]
    return range(network.v_max + 2) if theta_s is None else [theta_s]


def announce_tuning(network: Network) -> None:
    """Tell the user if the search will simulate, which is slow."""
    if not is_exactly_scorable(network):
        announce("tuning the baseline's thresholds by simulation")


def tuning_cost(network: Network, policy: Any) -> float:
    """A policy's average cost: exact if possible, and otherwise simulated with common random numbers."""
    if is_exactly_scorable(network):
        unit = cost_unit(network)
        return unit * round(oracle.evaluate(network, policy).average_cost / unit, PLACES)
    with warnings.catch_warnings(action="ignore", category=Unsettled):  # A poor candidate may be inexact.
        return oracle.simulate(network, policy, regret=False, **SIMULATION).average_cost
