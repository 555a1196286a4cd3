"""The least cost when the long-run shares of transmitting and of sampling slots are limited.

This is a constrained Markov decision process. `column_generation` finds its optimum as a mix of deterministic
policies. This file chooses the cap v_max to solve at, turns the mix into one stationary randomised policy,
and warns where that policy may not attain the mix's cost.
"""

import dataclasses
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import (
    checked_network,
    costs_of,
    effective_cap,
    feels_the_cap,
    require_full_feedback,
)
from gossip_env.network.states import feasible_states
from gossip_env.support.arguments import real
from gossip_env.support.arrays import FloatArray
from oracle.errors import CapWarning, NotConverged, warn_of_cap
from oracle.exact.cap_check import HARMLESS
from oracle.exact.column_generation import AT_THE_CAP, Mix, cheapest_mix, column_of, stationary_policy
from oracle.exact.solution import TOL
from oracle.law.states import index_of
from oracle.law.units import cost_text, cost_unit

SLOW_SWITCHING = (
    "The policy that is returned passes between the two so seldom that no simulation shows its cost."
)
ATTAINED = 1e-7  # The relative tolerance within which a policy's cost and rates count as the mix's.
BRIDGE = 1e-11  # The uniform policy's weight in a mix: far below ATTAINED, so that the cost stays as it is.
SELDOM = 1e-5  # A policy that leaves a trap with less than this probability per slot earns a warning.
FIRST_CAP = 32  # The first cap to try, as lower caps are quicker to solve.
FIRST_STATES = 50_000  # That cap is halved while it has more states than this.


class Prices(NamedTuple):
    """Each limit's Lagrange multiplier: how fast the least cost falls as that limit is raised."""

    transmit: float
    sample: float


@dataclass(frozen=True, eq=False, repr=False)
class ConstrainedSolution:
    """What `solve_constrained` returns. It is a policy, usually a randomised one.

    Attributes:
        bounds: (lower, upper) on the least cost within the limits.
        prices: 0 for a limit that is left out or is slack.
        transmit_rate, sample_rate: The shares of slots that the least cost takes.
        cap_mass: Its share of time with some age held back by `v_max`.
    """

    network: Network
    bounds: tuple[float, float]
    prices: Prices
    transmit_rate: float
    sample_rate: float
    cap_mass: float
    _solved: Network  # The network, perhaps with a lower cap that was shown to make no difference.
    _chances: FloatArray  # The policy on that network, shape (states, actions).

    def __repr__(self) -> str:
        rates = f"transmit_rate={self.transmit_rate:.6f}, sample_rate={self.sample_rate:.6f}"
        transmit, sample = (cost_text(price, 6) for price in self.prices)
        prices = f"prices: transmit {transmit}, sample {sample}"
        return f"ConstrainedSolution(average_cost={cost_text(self.average_cost, 9)}, {rates}, {prices})"

    @property
    def average_cost(self) -> float:
        """The least cost, `c_tx` and `c_s` included: the middle of the bounds."""
        return sum(self.bounds) / 2

    def policy(self, states: Any) -> FloatArray:
        """The chance of each action in states (n, 1 + N), shape (n, actions)."""
        clipped = np.minimum(feasible_states("states", states, self.network), self._solved.v_max)
        return self._chances[index_of(self._solved, clipped)]


def solve_constrained(
    network: Network, transmit_rate: float | None = None, sample_rate: float | None = None
) -> ConstrainedSolution:
    """The least average cost with at most these long-run shares of transmitting and of sampling slots.

    Warns with `CapWarning` if the cap distorts the answer, or if no stationary policy was found to attain it.
    """
    require_full_feedback(network, "solve_constrained")
    given = {"transmit_rate": transmit_rate, "sample_rate": sample_rate}
    limits = np.array([1 if value is None else real(name, value, 0, 1) for name, value in given.items()])
    if sample_rate is not None and not checked_network(network).samples:
        raise ValueError(f"sample_rate={sample_rate} cannot be set, as this network's sampling is instant")
    solved, mix, excess = _at_a_sufficient_cap(checked_network(network), limits)
    cost, transmitting, sampling, cap_mass = mix.totals.tolist()
    chances, caveat = _as_one_policy(solved, mix)
    best = ConstrainedSolution(
        network,
        (mix.lower, cost + excess),
        Prices(*mix.prices.tolist()),
        transmitting,
        sampling,
        cap_mass if solved.v_max == effective_cap(network) else 0.0,  # Or else it is too small to count.
        solved,
        chances,
    )
    _warn_of_limits(best, any(column.gives_up for _, column in mix.parts), caveat)
    return best


def _at_a_sufficient_cap(network: Network, limits: FloatArray) -> tuple[Network, Mix, float]:
    """Double the cap until it makes no difference. Returns that network, its mix, and the cost's error bound.

    Ages clipped at a lower cap follow the lower cap's model. So its least cost is a lower bound, and its
    policy has the same rates here, at a cost that is higher only while some age is at that cap.
    """
    costs = costs_of(network)
    cap = FIRST_CAP
    top = effective_cap(network)
    while cap > 2 and dataclasses.replace(network, v_max=cap).state_count > FIRST_STATES:
        cap //= 2
    while True:
        solved = dataclasses.replace(network, v_max=top if 3 * cap > 2 * top else cap)
        mix = cheapest_mix(solved, limits)
        excess = float(mix.totals[AT_THE_CAP] * (costs.each(network.v_max) - costs.each(solved.v_max)).sum())
        if excess <= TOL * cost_unit(network):
            return solved, mix, excess
        cap *= 2


def _as_one_policy(network: Network, mix: Mix) -> tuple[FloatArray, str]:
    """The mix as one stationary policy, shape (states, actions), and a caveat for the user or "".

    If the mix's policies visit separate sets of states, a tiny weight of the uniform policy, which goes
    everywhere, joins them.
    """
    parts = mix.parts
    shape = (network.state_count, len(network.action_costs))
    for caveat in ("", SLOW_SWITCHING):
        with suppress(NotConverged):
            if caveat:
                parts = [*parts, (BRIDGE, column_of(network, np.full(shape, 1 / shape[1])))]
            chances = stationary_policy(network, parts)
            reached = column_of(network, chances).totals
            if np.allclose(reached[:AT_THE_CAP], mix.totals[:AT_THE_CAP], ATTAINED, ATTAINED / 10):
                return chances, SLOW_SWITCHING if _switches_seldom(network, mix, chances) else caveat
    return chances, "The policy that is returned does not attain it, and may break the limits."


def _switches_seldom(network: Network, mix: Mix, chances: FloatArray) -> bool:
    """Whether the stationary policy only very seldom leaves a trap that is part of the mix."""
    for _, column in mix.parts:
        taken = chances[column.positions, column.table.actions[column.positions, 0]]
        if column.gives_up and len(mix.parts) > 1 and column.share @ (1 - taken) < SELDOM:
            return True
    return False


def _warn_of_limits(best: ConstrainedSolution, gives_up: bool, caveat: str) -> None:
    network = best.network
    least = f"under these limits the least cost, {best.average_cost:.9g},"
    if gives_up and (caveat or feels_the_cap(network).any()):
        advice = "raise v_max or the limits" if feels_the_cap(network).any() else "raise the limits"
        message = (
            f"{least} mixes work with giving up at the cap v_max={network.v_max} for ever, and no stationary "
            f"policy from the all-zero state need reach it: {advice}. {caveat}"
        )
        warnings.warn(message.strip(), CapWarning, stacklevel=3)
    elif caveat:
        warnings.warn(f"{least} mixes cycles that never meet. {caveat}", stacklevel=3)
    elif best.cap_mass > HARMLESS:
        warn_of_cap(
            network, f"the best policy spends {best.cap_mass:.2g} of its time at the cap, which distorts"
        )
