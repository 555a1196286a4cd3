"""Choose the relaxation, the number of levels and the shared memory, within a fixed amount of work.

Every choice gives a true bound, so nothing here enters the proof. Work is counted in operations, not in
seconds, so that all machines make the same choices.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network import costs_of, effective_cap
from oracle.large.relaxations.blind import Blind
from oracle.large.relaxations.levels import rises
from oracle.large.relaxations.prices import SOFTNESS, Dual, Prices
from oracle.large.relaxations.splitting import Parts, refined, tried
from oracle.large.relaxations.spread import Spread
from oracle.large.relaxations.stale_counts import StaleCounts
from oracle.large.relaxations.stale_sets import StaleSets

CHAINS = (StaleCounts, Spread, StaleSets)  # These keep one state for a whole level.
RELAXATIONS = (*CHAINS, Parts)
FIRST_LEVELS, MOST_LEVELS, WORTHWHILE = 6, 400, 1.002
# (highest v_tx, slots) with a sampling slot, and with instant sampling. Each holds the one before it.
MEMORIES = {True: ((2, 1), (3, 2), (5, 3), (12, 3)), False: ((0, 2), (0, 4), (0, 5))}
WORK, TRIAL_CALLS, FEWEST_CALLS, MOST_CALLS = 8e9, 25, 8, 250
NEAR = 0.96


class _Found(NamedTuple):
    bound: float
    dual: Dual
    prices: Prices


def best_bound(
    network: Network,
    advance: Callable[[], None] = lambda: None,
    relaxations: Sequence[Any] = RELAXATIONS,
    effort: float = 1,
) -> float:
    """The best bound that these relaxations give. Given just one, that is used on any network."""
    floor, top = _floor_and_top(network)
    if not top:
        return floor
    suitable = [kind for kind in relaxations if len(relaxations) == 1 or kind.suits(network)]
    chains = [kind for kind in suitable if kind in CHAINS]
    # The stale sets are never worse, but slow, so the others find their start.
    exact = StaleSets in chains and len(chains) > 1
    trials = [_enough_levels(network, kind(network), top, advance) for kind in chains[: 1 if exact else None]]
    bounds = [found.bound for found in trials]
    if Parts in suitable:
        split = tried(network, top, effort, advance)
        bounds.append(split.bound)
    best = max(bounds)
    if Parts in suitable and split.bound == best:
        bounds.append(refined(split, effort, advance).bound)
    for found in trials:
        if exact or found.bound >= NEAR * best or found.bound == best:
            with_memory = _with_memory(found, effort, advance)
            bounds.append(with_memory.bound)
    if exact:
        bounds.append(_exactly(with_memory, top, effort, advance).bound)
    return floor + max(0.0, *bounds)


def blind_bound(
    network: Network,
    advance: Callable[[], None] = lambda: None,
    relaxations: Sequence[Any] = (StaleCounts, Spread),
    effort: float = 1,
) -> float:
    """For `feedback="none"` alone: the best of these relaxations, made blind."""
    floor, top = _floor_and_top(network)
    if not top:
        return floor
    suitable = [kind(network) for kind in relaxations if len(relaxations) == 1 or kind.suits(network)]
    seeing = max(
        (_enough_levels(network, one, top, advance) for one in suitable), key=lambda found: found.bound
    )
    dual = Dual(network, Blind(seeing.dual.relaxation), seeing.dual.shape[0], (0, 0))
    start = _Found(0.0, dual, seeing.prices)
    return floor + max(0.0, _with_memory(start, effort, advance).bound)


def _floor_and_top(network: Network) -> tuple[float, int]:
    """Σ f_i(0), and the highest level to consider. That is 0 if no level can ever cost anything."""
    floor, top = float(costs_of(network).each(0).sum()), min(effective_cap(network), MOST_LEVELS)
    return floor, top if network.alpha > 0 and rises(network, top).any() else 0


def _climb(
    dual: Dual, start: _Found | None, softnesses: tuple[float, ...], calls: int, advance: Callable[[], None]
) -> _Found:
    levels = np.zeros(dual.shape) if start is None else dual.carried_over(start.dual, start.prices)
    knobs = (
        start.prices.knobs if start and start.dual.relaxation is dual.relaxation else dual.relaxation.knobs
    )
    prices = dual.search(Prices(levels, knobs), softnesses, calls, advance)
    bound = dual.proven(prices)
    return _Found(bound if np.isfinite(bound) else 0.0, dual, prices)


def _enough_levels(network: Network, relaxation: Any, top: int, advance: Callable[[], None]) -> _Found:
    """Without any memory, add levels while they are worth it. Those that are left out count as fresh."""
    costly = np.flatnonzero(rises(network, top).any(axis=1))
    levels, found = min(FIRST_LEVELS + int(costly[0]), top), None
    while True:
        more = _climb(Dual(network, relaxation, levels, (0, 0)), found, SOFTNESS, TRIAL_CALLS, advance)
        following = min(levels * 3 // 2, top)
        enough = found is not None and 0 < more.bound < WORTHWHILE * found.bound
        if (
            enough
            or levels == top
            or _work(relaxation, following, (0, 0)) * len(SOFTNESS) * TRIAL_CALLS > WORK
        ):
            return more
        levels, found = following, more


def _work(relaxation: Any, levels: int, memory: tuple[int, int]) -> float:
    """About the operations of one evaluation. A state's fixed point costs as much as many moves."""
    moves, actions = relaxation.moves, len(relaxation.moves) + 1
    each = sum(move.nnz for move in moves) / 2 + 40 * actions * moves[0].shape[0]
    return float(levels * (memory[0] + 1) * 2 ** memory[1] * each)


def _with_memory(found: _Found, effort: float, advance: Callable[[], None]) -> _Found:
    """Give the levels more to share, step by step, for as long as the work allows a fair search."""
    network, relaxation, levels = found.dual.network, found.dual.relaxation, found.dual.shape[0]
    best = found
    for memory in MEMORIES[network.samples]:
        calls = effort * WORK / _work(relaxation, levels, memory) / len(SOFTNESS[1:])
        if calls < (2 * TRIAL_CALLS if found.dual.memory != (0, 0) else FEWEST_CALLS):
            break
        limit = max(int(min(calls, effort * MOST_CALLS)), FEWEST_CALLS)
        found = _climb(Dual(network, relaxation, levels, memory), found, SOFTNESS[1:], limit, advance)
        best, gained = max(best, found, key=lambda one: one.bound), found.bound >= WORTHWHILE * best.bound
        if not gained:
            break
    return best


def _exactly(start: _Found, top: int, effort: float, advance: Callable[[], None]) -> _Found:
    """The true stale sets. Where they are too many for a search of their own, it goes on from `start`."""
    network, levels = start.dual.network, start.dual.shape[0]
    relaxation, memory = StaleSets(network), MEMORIES[network.samples][0]
    work = _work(relaxation, levels, memory)
    if 6 * TRIAL_CALLS * work <= WORK:
        return _with_memory(_enough_levels(network, relaxation, top, advance), effort, advance)
    if work > WORK / 2:
        return start
    simpler = _climb(
        Dual(network, start.dual.relaxation, levels, memory), None, SOFTNESS, 4 * TRIAL_CALLS, advance
    )
    calls = max(int(2 * effort * WORK / work), 2)
    return _climb(Dual(network, relaxation, levels, memory), simpler, SOFTNESS[1:2], calls, advance)
