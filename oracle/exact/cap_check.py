"""Warn if the cap v_max on the ages distorts an optimum.

The cap is harmless if the optimal policy almost never reaches it, or if a much lower cap gives the same cost.
The quick tests come first, and the policy's Markov chain is solved only if they leave a doubt.
"""

import dataclasses
from itertools import islice

from gossip_env import Network
from gossip_env.network.parameters import costs_of, feels_the_cap
from oracle.errors import NotConverged, TooLarge, warn_of_cap
from oracle.exact.solution import Solution, step_size
from oracle.exact.tables import new_values
from oracle.exact.warm_start import HalfCap

HARMLESS = 1e-6  # A share of time at the cap, or a relative change of cost, that earns no warning.


def least_cost(network: Network) -> float:
    """What a slot costs when every receiver is fresh."""
    return float(costs_of(network).each(0).sum())


def warn_if_capped(solution: Solution, half_cap: HalfCap) -> None:
    """Issue a `CapWarning` unless the cap is harmless. `half_cap` is what the warm start found, if any."""
    network = solution.network
    if not feels_the_cap(network).any():
        return
    for divisor in (2,) if half_cap.iterations else (4, 2):
        if _same_cost_under(solution, network.v_max // divisor, half_cap):
            return
    for low, high, _ in islice(solution._cap_chances(), 2 * solution.iterations + network.v_max):
        if high <= HARMLESS:
            return
        if low > HARMLESS and high - low < low / 100:  # Enough digits for the message.
            warn_of_cap(network, _time_at_the_cap((low + high) / 2))
            return
    try:
        if solution.cap_mass <= HARMLESS:
            return
        cause = _time_at_the_cap(solution.cap_mass)
    except (TooLarge, NotConverged):  # The optimum stands without it.
        cause = "half the cap gives another cost, so the cap may distort"
    warn_of_cap(network, cause)


def _time_at_the_cap(share: float) -> str:
    return f"the optimal policy spends {share:.2g} of its time at the cap, which distorts"


def _same_cost_under(solution: Solution, v_max: int, known: HalfCap) -> bool:
    """Whether the lower cap `v_max` gives the same cost, which is far cheaper to learn than `cap_mass`.

    `known` holds bounds on the cost under that cap, which may be infinite.
    """
    network = solution.network
    costs = costs_of(network)
    felt = feels_the_cap(network)
    top = costs.each(network.v_max)
    # It proves nothing if a penalty is flat between the two caps, or if a receiver may have been given up.
    given_up = least_cost(network) + (top - costs.each(0))[felt].min()
    if v_max < 2 or (top == costs.each(v_max))[felt].any() or solution.bounds[1] >= given_up:
        return False
    enough = solution.bounds[0] * (1 - HARMLESS)
    if known.low >= enough or known.high < enough:
        return known.low >= enough
    smaller = dataclasses.replace(network, v_max=v_max)
    for low, high in islice(new_values(smaller).sweeps(step_size(smaller)), 2 * solution.iterations):
        if low >= enough or high < enough:
            return low >= enough
    return False
