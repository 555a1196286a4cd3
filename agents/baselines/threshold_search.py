"""Tune a baseline's two thresholds."""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any

import oracle
from gossip_env import Network
from oracle.law.matrices import is_exactly_scorable

REACH = 2
SIMULATION = {"lanes": 32, "steps": 32_000, "warm_up": 250, "seed": 2**31}  # A seed that no score uses.


def best_thresholds(
    network: Network, build: Callable[[int, int], Any], theta_s: int | None, theta_t: int | None
) -> tuple[int, int]:
    """The best (θ_s, θ_t), with either held if it is given.

    The search takes the best of a doubling grid, then moves until no pair within `REACH` is better. Costs are
    exact, or else simulated with the same random numbers for every pair.
    """
    exact, never = is_exactly_scorable(network), network.v_max + 1

    @cache
    def cost(pair: tuple[int, int]) -> float:
        if exact:
            return round(
                oracle.evaluate(network, build(*pair)).average_cost, 10
            )  # Ties go to the lower pair.
        return oracle.simulate(network, build(*pair), regret=False, **SIMULATION).average_cost  # type: ignore[arg-type]

    def best_of(for_sampling: list[int], for_transmitting: list[int]) -> tuple[int, int]:
        pairs = product(
            for_sampling if theta_s is None else [theta_s], for_transmitting if theta_t is None else [theta_t]
        )
        return min(pairs, key=lambda pair: (cost(pair), pair))

    def near(value: int) -> list[int]:
        return list(range(max(value - REACH, 0), min(value + REACH, never) + 1))

    grid = [0, *(2**power for power in range((never // 2).bit_length()))]
    best = best_of(grid, grid)
    while (better := best_of(near(best[0]), near(best[1]))) != best:
        best = better
    given_up = best_of([never], [never])  # Under a low cap, doing nothing can be cheapest.
    return given_up if cost(given_up) < cost(best) else best
