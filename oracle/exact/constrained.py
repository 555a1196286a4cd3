"""The least cost when the long-run shares of the slots that some actions take are limited.

This is a constrained Markov decision process. `column_generation` finds its optimum as a mix of deterministic
policies. This file chooses a network's cap v_max to solve at, turns the mix into one stationary randomised
policy, and warns where that policy may not attain the mix's cost.
"""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Model, Network
from gossip_env.network.parameters import costs_of, effective_cap, feels_the_cap, require_full_feedback
from gossip_env.network.states import feasible_states
from gossip_env.support.arguments import one_of, real
from gossip_env.support.arrays import FloatArray
from oracle.chains.long_run import rates_by_kind
from oracle.chains.process import Process, process_of
from oracle.errors import CapWarning, NotConverged, warn_of_cap
from oracle.exact import cap_check, model_solution
from oracle.exact.column_generation import (
    AT_THE_CAP,
    COST,
    RATES,
    Limits,
    Mix,
    cheapest_mix,
    column_of,
    stationary_policy,
)
from oracle.exact.solution import TOL
from oracle.law.listing import Listing, listing_of
from oracle.law.states import index_of
from oracle.law.units import cost_text, cost_unit

NOT_ATTAINED = "The policy that is returned does not attain it, and may break the limits."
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
        prices: How fast that falls as each limit is raised, which is 0 for a slack one. A dictionary by the
            limits' names for a model or with `rates=`, and otherwise the pair (transmit, sample).
        transmit_rate, sample_rate: The shares of slots that the least cost takes. NaN for a model.
        cap_mass: Its share of time with some age held back by its cap.
        rates: Each action's share of the slots, by its name.
    """

    network: Any
    bounds: tuple[float, float]
    prices: Any
    transmit_rate: float
    sample_rate: float
    cap_mass: float
    # A model's listing, or the network, perhaps with a lower cap that was shown to make no difference.
    _solved: Network | Listing
    _chances: FloatArray  # The policy on that, shape (states, actions).
    rates: dict[str, float] | None = None

    def __repr__(self) -> str:
        if isinstance(self.prices, Prices):
            rates = f"transmit_rate={self.transmit_rate:.6f}, sample_rate={self.sample_rate:.6f}"
            named = self.prices._asdict()
        else:
            rates = "rates: " + ", ".join(f"{name} {rate:.6f}" for name, rate in (self.rates or {}).items())
            named = self.prices
        prices = ", ".join(f"{name} {cost_text(price, 6)}" for name, price in named.items()) or "none"
        cost = cost_text(self.average_cost, 9)
        return f"ConstrainedSolution(average_cost={cost}, {rates}, prices: {prices})"

    @property
    def average_cost(self) -> float:
        """The least cost, with what the actions themselves cost: the middle of the bounds."""
        return sum(self.bounds) / 2

    def policy(self, states: Any) -> FloatArray:
        """The chance of each action in states (n, variables), shape (n, actions)."""
        if isinstance(self._solved, Listing):
            return self._chances[self._solved.positions_of(states)]
        clipped = np.minimum(feasible_states("states", states, self.network), self._solved.v_max)
        return self._chances[index_of(self._solved, clipped)]


def solve_constrained(
    network: Network | Model,
    transmit_rate: float | None = None,
    sample_rate: float | None = None,
    *,
    rates: Mapping[str, float] | None = None,
) -> ConstrainedSolution:
    """The least average cost with at most these long-run shares of the slots.

    Raises `ValueError` if no policy keeps the limits. Warns with `CapWarning` if the cap distorts the answer.
    If no stationary policy is found to attain it, a network gets a warning, and a model is refused.

    Args:
        transmit_rate, sample_rate: For all of a network's transmissions together, and for its sampling.
        rates: For single actions of a network or a model, by their names, as in `{"send": 0.1}`.
    """
    if not isinstance(rates, Mapping | None):
        raise TypeError(f"rates must map actions' names to their highest shares, got {rates!r}")
    process = process_of(network)
    named = {
        one_of("action in rates", name, process.actions): real(f"rates[{name!r}]", most, 0, 1)
        for name, most in (rates or {}).items()
    }
    if not isinstance(network, Network):
        if transmit_rate is not None or sample_rate is not None:
            raise TypeError(
                f"transmit_rate and sample_rate are for a Network. Limit the actions of "
                f"{type(network).__name__} by name, as in rates={{{process.actions[-1]!r}: 0.1}}"
            )
        return _for_a_model(process, named)

    require_full_feedback(network, "solve_constrained")
    limits = _network_limits(network, transmit_rate, sample_rate, named)
    solved, mix, excess = _at_a_sufficient_cap(network, limits)
    chances, caveat = _as_one_policy(process_of(solved), limits, mix)
    prices = dict(zip(limits.names, mix.prices.tolist(), strict=True))
    is_cap_felt = solved.v_max == effective_cap(network)  # Or else the time there is too small to count.
    best = ConstrainedSolution(
        network,
        (mix.lower, float(mix.totals[COST]) + excess),
        Prices(**prices) if rates is None else prices,
        *_kinds_of_slot(network, mix),
        float(mix.totals[AT_THE_CAP]) if is_cap_felt else 0.0,
        solved,
        chances,
        _rates_by_name(process, mix),
    )
    _warn_of_limits(best, any(column.gives_up for _, column in mix.parts), caveat)
    return best


def _for_a_model(process: Process, named: dict[str, float]) -> ConstrainedSolution:
    limits = _single_limits(process.actions, named or {process.actions[0]: 1.0})
    mix = cheapest_mix(process.model, limits)
    cost = float(mix.totals[COST])
    chances, caveat = _as_one_policy(process, limits, mix)
    least = f"under these limits the least cost of {type(process.model).__name__}, {cost:.9g},"
    if caveat == NOT_ATTAINED:
        raise ValueError(
            f"{least} takes a choice at the start between policies whose states never meet, and no "
            "stationary policy was found to attain it. Give the model a way between them, however slow"
        )
    cap_mass = float(mix.totals[AT_THE_CAP])
    if cap_mass > model_solution.HARMLESS:
        message = (
            f"{least} spends {cap_mass:.2g} of the time at the top of {' or '.join(process.model.capped)}, "
            f"which distorts it: widen that range, or raise the limits. {caveat}"
        )
        warnings.warn(message.strip(), CapWarning, stacklevel=3)
    elif caveat:
        warnings.warn(f"{least} mixes cycles that never meet. {caveat}", stacklevel=3)
    return ConstrainedSolution(
        process.model,
        (mix.lower, cost),
        dict(zip(named, mix.prices.tolist(), strict=False)),
        math.nan,
        math.nan,
        cap_mass,
        listing_of(process.model),
        chances,
        _rates_by_name(process, mix),
    )


def _single_limits(actions: tuple[str, ...], named: dict[str, float]) -> Limits:
    counted = np.eye(len(actions), dtype=bool)[[actions.index(name) for name in named]]
    return Limits(list(named), counted, np.array(list(named.values())))


def _network_limits(
    network: Network, transmit_rate: float | None, sample_rate: float | None, named: dict[str, float]
) -> Limits:
    """Those on transmitting and on sampling come first, be they given or not."""
    if sample_rate is not None and not network.samples:
        raise ValueError(f"sample_rate={sample_rate} cannot be set, as this network's sampling is instant")
    if sample_rate is not None and "sample" in named:
        raise ValueError("sample_rate and rates['sample'] are the same limit: give one")
    given = {"transmit_rate": transmit_rate, "sample_rate": named.get("sample", sample_rate)}
    most = [1 if value is None else real(name, value, 0, 1) for name, value in given.items()]
    actions = np.arange(len(network.actions))
    kinds = [(actions > 0) & (actions <= network.receivers), actions > network.receivers]
    others = _single_limits(network.actions, {name: named[name] for name in named if name != "sample"})
    return Limits(
        [*Prices._fields, *others.names], np.vstack([*kinds, others.counted]), np.r_[most, others.most]
    )


def _kinds_of_slot(network: Network, mix: Mix) -> tuple[float, float]:
    """The mix's shares of transmitting and of sampling slots."""
    shares = sum(weight * np.array(rates_by_kind(network, one.totals[RATES])) for weight, one in mix.parts)
    transmitting, sampling = np.asarray(shares).tolist()
    return transmitting, sampling


def _rates_by_name(process: Process, mix: Mix) -> dict[str, float]:
    return dict(zip(process.actions, mix.totals[RATES].tolist(), strict=True))


def _at_a_sufficient_cap(network: Network, limits: Limits) -> tuple[Network, Mix, float]:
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


def _as_one_policy(process: Process, limits: Limits, mix: Mix) -> tuple[FloatArray, str]:
    """The mix as one stationary policy, shape (states, actions), and a caveat for the user or "".

    If the mix's policies visit separate sets of states, a tiny weight of the uniform policy, which goes
    everywhere, joins them.
    """
    parts = mix.parts
    shape = (process.state_count(), len(process.actions))

    def cost_and_use(totals: FloatArray) -> FloatArray:
        return np.append(totals[COST], limits.used(totals[RATES]))

    for caveat in ("", SLOW_SWITCHING):
        with suppress(NotConverged):
            if caveat:
                parts = [*parts, (BRIDGE, column_of(process, np.full(shape, 1 / shape[1])))]
            chances = stationary_policy(process, limits, parts)
            reached = column_of(process, chances).totals
            if np.allclose(cost_and_use(reached), cost_and_use(mix.totals), ATTAINED, ATTAINED / 10):
                return chances, SLOW_SWITCHING if _switches_seldom(mix, chances) else caveat
    return chances, NOT_ATTAINED


def _switches_seldom(mix: Mix, chances: FloatArray) -> bool:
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
    elif best.cap_mass > cap_check.HARMLESS:
        warn_of_cap(
            network, f"the best policy spends {best.cap_mass:.2g} of its time at the cap, which distorts"
        )
