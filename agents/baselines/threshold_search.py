"""Tune a baseline's two thresholds."""

import warnings
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import product
from typing import Any

import oracle
from gossip_env import Network
from gossip_env.support.progress import announce
from oracle.errors import Unsettled
from oracle.law.matrices import is_exactly_scorable
from oracle.law.units import cost_unit

REACH = 2
PLACES = 10  # Of a cost in `cost_unit`. Rounding makes ties, which go to the lower thresholds.
# No score uses this seed.
SIMULATION: dict[str, Any] = {"lanes": 32, "steps": 32_000, "warm_up": 250, "seed": 2**31}


@lru_cache(maxsize=1_024)
def best_thresholds(
    baseline: Callable[..., Any], network: Network, theta_s: int | None, theta_t: Any, ladder: Sequence[Any]
) -> tuple[int | None, Any]:
    """The best (θ_s, θ_t), with either held if it is given. θ_s is None where sampling is instant.

    The search takes the best of a doubling grid, then moves until no pair within `REACH` is better.

    Args:
        ladder: The rising values that θ_t may take. At the last, nothing is ever sent.
    """
    ladders = (
        [None] if not network.samples else range(network.v_max + 2) if theta_s is None else [theta_s],
        ladder if theta_t is None else [theta_t],
    )
    if len(ladders[0]) == len(ladders[1]) == 1:
        return ladders[0][0], ladders[1][0]
    announce_tuning(network)

    @cache
    def cost(rungs: tuple[int, ...]) -> float:
        return tuning_cost(network, baseline(network, ladders[0][rungs[0]], ladders[1][rungs[1]]))

    def best_of(choices: list[list[int]]) -> tuple[int, ...]:
        return min(product(*choices), key=lambda rungs: (cost(rungs), rungs))

    def near(rungs: tuple[int, ...]) -> list[list[int]]:
        return [
            list(range(len(own))[max(rung - REACH, 0) : rung + REACH + 1])
            for rung, own in zip(rungs, ladders, strict=True)
        ]

    best = best_of(
        [[0, *(2**power for power in range(((len(own) - 1) // 2).bit_length()))] for own in ladders]
    )
    while (better := best_of(near(best))) != best:
        best = better
    given_up = tuple(len(own) - 1 for own in ladders)  # Under a low cap, doing nothing can be cheapest.
    best = given_up if cost(given_up) < cost(best) else best
    return ladders[0][best[0]], ladders[1][best[1]]


def announce_tuning(network: Network) -> None:
    if not is_exactly_scorable(network):
        announce("tuning the baseline's thresholds by simulation")


def tuning_cost(network: Network, policy: Any) -> float:
    """Exact where it can be, and otherwise simulated with the same random numbers for every policy."""
    if is_exactly_scorable(network):
        unit = cost_unit(network)
        return unit * round(oracle.evaluate(network, policy).average_cost / unit, PLACES)
    with warnings.catch_warnings(action="ignore", category=Unsettled):  # Poor policies only have to lose.
        return oracle.simulate(network, policy, regret=False, **SIMULATION).average_cost
