"""Relative Value Iteration.

    ρ* + U(s) = (TU)(s) = min_a [ cost(s, a) + Σ P(s' | s, a) U(s') ]

For any U,  min(TU − U) ≤ ρ* ≤ max(TU − U),  and the policy that is greedy for U costs at most that maximum.
"""

import dataclasses
import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice

import numpy as np

from gossip_env import Network
from gossip_env.arguments import positive, whole
from gossip_env.arrays import FloatArray
from gossip_env.network import checked_network, costs_of, feels_the_cap
from oracle.errors import CapWarning, NotConverged, TooLarge
from oracle.exact.solution import Solution
from oracle.exact.sweep_general import sweep_general
from oracle.exact.sweep_pair import half_count, sweep_pair, unfold
from oracle.law.limits import require_room
from oracle.law.transitions import law_of

SMALL_COST = 1e-2
HARMLESS = 1e-6  # A share of time at the cap, or a relative change of cost, that earns no warning.


def solve(network: Network, tol: float = 1e-9, max_iterations: int = 100_000) -> Solution:
    """The optimal average cost, between proven bounds at most `tol` apart, with its policy, U and Q.

    Where double precision cannot resolve `tol`, the bounds are as close as it allows, and still true.
    Raises `NotConverged` if `max_iterations` updates are too few, and `TooLarge` if the network does not
    fit in memory. Warns with `CapWarning` if the cap `v_max` distorts the answer.
    """
    tol, max_iterations = positive("tol", tol), whole("max_iterations", max_iterations, 1)
    values = np.zeros(require_room(network, 12 if _is_pair(checked_network(network)) else 32))
    _require_one_answer(network)
    for iteration, (low, high) in enumerate(islice(iterate(network, values), max_iterations), start=1):
        rounding = rounding_error(values, high)
        bounds = max(low - rounding, 0.0), high + rounding
        if bounds[1] - bounds[0] <= max(tol, 4 * rounding):
            if _halves(network):
                unfold(values, len(values) - half_count(network.v_max), network.v_max)
            values.flags.writeable = False
            solution = Solution(
                network, bounds if network.alpha else (least_cost(network),) * 2, iteration, values
            )
            _warn_if_capped(solution)
            return solution
    raise NotConverged(
        f"after max_iterations={max_iterations:,} the optimal cost is only known to lie between "
        f"{bounds[0]:.12g} and {bounds[1]:.12g}, more than tol={tol:g} apart: raise max_iterations or tol",
        bounds,
    )


def rounding_error(values: FloatArray, cost: float) -> float:
    """The rounding in TU − U, which grows with U's greatest entry, its last."""
    return 8 * sys.float_info.epsilon * (float(values[-1]) + cost)


def iterate(network: Network, values: FloatArray, may_halve: bool = True) -> Iterator[tuple[float, float]]:
    """Update `values` in place for ever, yielding each update's bounds on ρ*.

    For a symmetric pair and `may_halve`, U is left at the end of `values` as a half, for `unfold`.
    """
    # A step below 1 makes every chain aperiodic, and leaves ρ* and U as they are. A slot without a change
    # has the same effect, so only a source that nearly always changes needs much of it.
    step = 1 - network.alpha**8 / 4
    law, half = law_of(network), may_halve and _halves(network)
    if half:
        values = values[-half_count(network.v_max) :]
    while True:
        yield (sweep_pair(law, values, step, half) if _is_pair(network) else sweep_general(law, values, step))


def _is_pair(network: Network) -> bool:
    return network.receivers == 2 and network.samples


def least_cost(network: Network) -> float:
    """What a slot costs when every receiver is fresh."""
    return float(costs_of(network).each(0).sum())


def _halves(network: Network) -> bool:
    return _is_pair(network) and network.symmetric


def optimal_cost(network: Network) -> float:
    """ρ* from the all-zero state, to enough digits for a relative gap."""
    if network.alpha == 0:
        return least_cost(network)
    best = solve(network)
    if best.average_cost < SMALL_COST:  # A gap is relative, so it needs more digits of a small cost.
        with suppress(NotConverged):
            best = solve(network, 1e-13, 4 * best.iterations)
    return best.average_cost


@lru_cache(maxsize=256)
def remembered_cost(network: Network) -> float:
    """`optimal_cost(network)`, shared among scores on the same network."""
    return optimal_cost(network)


@lru_cache(maxsize=2)
def remembered_solution(network: Network) -> Solution:
    """`solve(network)`, shared among wrappers of the same network."""
    return solve(network)


def _require_one_answer(network: Network) -> None:
    """If the source never changes, a receiver that no update can reach keeps its first age for ever."""
    if network.alpha > 0:
        return
    reached, links = network.delivery > 0, network.links
    for _ in range(network.receivers):
        reached |= reached @ links > 0
    reached |= costs_of(network).each(network.v_max) == costs_of(network).each(0)  # Its age does not matter.
    if not reached.all():
        raise ValueError(
            f"with alpha=0 and p=0 no update reaches RX{int(reached.argmin()) + 1}, so the best cost "
            "depends on the start state and U does not exist. "
            f"From the all-zero state, idling is optimal and costs {least_cost(network):g}."
        )


def _warn_if_capped(solution: Solution) -> None:
    network = solution.network
    if not feels_the_cap(network).any() or any(
        _same_cost_under(solution, network.v_max // divisor) for divisor in (4, 2)
    ):
        return
    try:
        if solution.cap_mass <= HARMLESS:
            return
        cause = f"the optimal policy spends {solution.cap_mass:.2g} of its time at the cap, which distorts"
    except TooLarge:
        cause = "half the cap gives another cost, so the cap may distort"
    warn_of_cap(network, cause)


def warn_of_cap(network: Network, cause: str) -> None:
    """Called two levels below the user's own code."""
    message = f"{cause} the answer: raise v_max={network.v_max} to approach the uncapped model"
    warnings.warn(message, CapWarning, stacklevel=4)


def _same_cost_under(solution: Solution, v_max: int) -> bool:
    """Whether a much lower cap gives the same cost, which is far cheaper to learn than `cap_mass`."""
    network, costs = solution.network, costs_of(solution.network)
    felt, top = feels_the_cap(network), costs.each(network.v_max)
    # It proves nothing if a penalty is flat between the two caps, or if a receiver may have been given up.
    given_up = least_cost(network) + (top - costs.each(0))[felt].min()
    if v_max < 2 or (top == costs.each(v_max))[felt].any() or solution.bounds[1] >= given_up:
        return False
    smaller, enough = dataclasses.replace(network, v_max=v_max), solution.bounds[0] * (1 - HARMLESS)
    for low, high in islice(iterate(smaller, np.zeros(smaller.state_count)), 2 * solution.iterations):
        if low >= enough or high < enough:
            return low >= enough
    return False
