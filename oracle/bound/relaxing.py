"""Find the best lower bound that a fixed amount of work allows.

The bound is a Lagrangian relaxation, in which each *level* (the nodes whose age is at least k) chooses its
own actions at a price. This module chooses how a level's state is simplified, how many levels count, and how
much *memory* of past slots the prices depend on. Every choice gives a true bound, so nothing here enters the
proof. Work is counted in operations, not in seconds, so that all machines make the same choices.

One choice is the bound *by parts*, which cuts each level into small problems for a few receivers each.
"""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import costs_of, effective_cap
from oracle.bound.blind import Blind
from oracle.bound.levels import NO_MEMORY, Relaxation, rises
from oracle.bound.prices import Dual, DualPoint
from oracle.bound.splitting import FIRST_LEVELS, WORTHWHILE, ByParts, refined_bound, trial_bound
from oracle.bound.spread import Spread
from oracle.bound.stale_counts import StaleCounts
from oracle.bound.stale_sets import ExactStaleSets

CHAINS = (StaleCounts, Spread, ExactStaleSets)  # These keep one state for a whole level.
RELAXATIONS = (*CHAINS, ByParts)

# Memories to try in turn, as (highest v_tx, past slots). Each holds the one before it. The key is whether
# sampling takes a slot. If it does not, v_tx is always 0.
MEMORIES = {True: ((2, 1), (3, 2), (5, 3), (12, 3)), False: ((0, 2), (0, 4), (0, 5))}
# A search cools through these, as shares of what a wholly stale level costs. A warm start skips the first.
TEMPERATURES = (0.03, 0.01, 0.003, 0.001, 0.0003)
WORK = 8e9  # The operations of one search, which then takes seconds.
STATE_WORK = 40  # The operations of a state's fixed point, for each action.
MOST_LEVELS = 400  # Limits the work where the cap is far away.
TRIAL_CALLS = 25  # Evaluations at each temperature, in a search that only compares choices.
FEWEST_CALLS = 8  # With fewer than these, even the first memory is not tried.
MOST_CALLS = 250  # So that a small network does not use all the work that is allowed.
NEAR = 0.96  # A relaxation with this share of the best trial's bound may yet pass it, given a memory.

Advance = Callable[[], None]


class _LevelsResult(NamedTuple):
    """A proven bound above Σ f_i(0), with the problem and the point that gave it."""

    bound: float
    dual: Dual
    point: DualPoint


def best_bound(
    network: Network,
    advance: Advance = lambda: None,
    relaxations: Sequence[Any] = RELAXATIONS,
    effort: float = 1,
) -> float:
    """A cost that no policy beats, even with full feedback.

    Args:
        advance: Called after each step of a search, to show progress.
        relaxations: The classes to try, where they suit the network. A single one is used on any network.
        effort: A factor on the work of the last searches.
    """
    floor, top = _floor_and_top(network)
    if not top:
        return floor
    suitable = _suitable(network, relaxations)
    chains = [kind for kind in suitable if kind in CHAINS]
    ends_exactly = ExactStaleSets in chains and len(chains) > 1
    if ends_exactly:  # The exact sets are never worse, but slow. So one other only finds their start.
        chains = chains[:1]
    trials = [_enough_levels(network, kind(network), top, advance) for kind in chains]
    bounds = [trial.bound for trial in trials]
    if ByParts in suitable:
        by_parts = trial_bound(network, top, effort, advance)
        bounds.append(by_parts.bound)

    best_trial = max(bounds)
    if ByParts in suitable and by_parts.bound == best_trial:
        bounds.append(refined_bound(by_parts, effort, advance).bound)
    for trial in trials:
        if ends_exactly or trial.bound >= NEAR * best_trial or trial.bound == best_trial:
            with_memory = _with_memory(trial, effort, advance)
            bounds.append(with_memory.bound)
    if ends_exactly:
        bounds.append(_with_exact_sets(with_memory, top, effort, advance).bound)
    return floor + max(0.0, *bounds)


def blind_bound(
    network: Network,
    advance: Advance = lambda: None,
    relaxations: Sequence[Any] = (StaleCounts, Spread),
    effort: float = 1,
) -> float:
    """A cost that no policy beats with `feedback="none"`. The arguments are those of `best_bound`."""
    floor, top = _floor_and_top(network)
    if not top:
        return floor
    trials = [
        _enough_levels(network, kind(network), top, advance) for kind in _suitable(network, relaxations)
    ]
    seeing = max(trials, key=attrgetter("bound"))
    dual = Dual(network, Blind(seeing.dual.relaxation), seeing.dual.levels, NO_MEMORY)
    start = _LevelsResult(0.0, dual, seeing.point)
    return floor + max(0.0, _with_memory(start, effort, advance).bound)


def _suitable(network: Network, relaxations: Sequence[Any]) -> list[Any]:
    return [kind for kind in relaxations if len(relaxations) == 1 or kind.suits(network)]


def _floor_and_top(network: Network) -> tuple[float, int]:
    """The cost of all ages at 0, and the highest level to consider. That is 0 if no level ever costs."""
    floor = float(costs_of(network).each(0).sum())
    top = min(effective_cap(network), MOST_LEVELS)
    can_cost = network.alpha > 0 and rises(network, top).any()
    return floor, top if can_cost else 0


def _searched(
    dual: Dual, start: _LevelsResult | None, temperatures: tuple[float, ...], calls: int, advance: Advance
) -> _LevelsResult:
    """Search for prices, from a warm start if one is given, and prove their bound."""
    prices = np.zeros(dual.shape)
    parameters = dual.relaxation.parameters
    if start is not None:
        prices = dual.warm_start(start.dual, start.point.prices)
        if start.dual.relaxation is dual.relaxation:
            parameters = start.point.parameters
    point = dual.search(DualPoint(prices, parameters), temperatures, calls, advance)
    bound = dual.proven(point)
    return _LevelsResult(bound if np.isfinite(bound) else 0.0, dual, point)


def _enough_levels(network: Network, relaxation: Relaxation, top: int, advance: Advance) -> _LevelsResult:
    """Without any memory, add half as many levels again while they are worth it. The rest cost nothing."""
    first_costly = int(np.flatnonzero(rises(network, top).any(axis=1))[0])
    levels = min(FIRST_LEVELS + first_costly, top)
    before = None
    while True:
        found = _searched(
            Dual(network, relaxation, levels, NO_MEMORY), before, TEMPERATURES, TRIAL_CALLS, advance
        )
        more_levels = min(levels * 3 // 2, top)
        gained_little = before is not None and 0 < found.bound < WORTHWHILE * before.bound
        too_long = _work(relaxation, more_levels, NO_MEMORY) * len(TEMPERATURES) * TRIAL_CALLS > WORK
        if gained_little or too_long or levels == top:
            return found
        levels = more_levels
        before = found


def _work(relaxation: Relaxation, levels: int, memory: tuple[int, int]) -> float:
    """About the operations of one evaluation."""
    highest_v_tx, slots = memory
    moves = relaxation.moves
    states = moves[0].shape[0]
    actions = len(moves) + 1
    each = sum(move.nnz for move in moves) / 2 + STATE_WORK * actions * states
    return float(levels * (highest_v_tx + 1) * 2**slots * each)


def _with_memory(found: _LevelsResult, effort: float, advance: Advance) -> _LevelsResult:
    """Enlarge the memory step by step, while that gains enough and the work allows a fair search."""
    network = found.dual.network
    relaxation = found.dual.relaxation
    levels = found.dual.levels
    temperatures = TEMPERATURES[1:]
    best = found
    for memory in MEMORIES[network.samples]:
        affordable = effort * WORK / _work(relaxation, levels, memory) / len(temperatures)
        needed = FEWEST_CALLS if found.dual.memory == NO_MEMORY else 2 * TRIAL_CALLS
        if affordable < needed:
            break
        calls = max(int(min(affordable, effort * MOST_CALLS)), FEWEST_CALLS)
        found = _searched(Dual(network, relaxation, levels, memory), found, temperatures, calls, advance)
        gained = found.bound >= WORTHWHILE * best.bound
        best = max(best, found, key=attrgetter("bound"))
        if not gained:
            break
    return best


def _with_exact_sets(start: _LevelsResult, top: int, effort: float, advance: Advance) -> _LevelsResult:
    """The bound of the exact stale sets. If they are many, it only polishes the prices of `start`'s kind."""
    network = start.dual.network
    levels = start.dual.levels
    exact = ExactStaleSets(network)
    memory = MEMORIES[network.samples][0]
    work = _work(exact, levels, memory)
    if 6 * TRIAL_CALLS * work <= WORK:  # There is room for a trial at each temperature, and to spare.
        return _with_memory(_enough_levels(network, exact, top, advance), effort, advance)
    if work > WORK / 2:  # Not even for two evaluations.
        return start
    simpler = Dual(network, start.dual.relaxation, levels, memory)
    warm_start = _searched(simpler, None, TEMPERATURES, 4 * TRIAL_CALLS, advance)
    calls = max(int(2 * effort * WORK / work), 2)
    return _searched(Dual(network, exact, levels, memory), warm_start, TEMPERATURES[1:2], calls, advance)
