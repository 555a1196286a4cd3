"""The two checkers on which the lower bound rests. The manual's "Why the bound holds" has the argument.

Each takes prices and values from a search, evaluates a Bellman inequality in every state, and takes the
greatest violation ε off the bound. So any numbers give a true bound, if perhaps a poor one. A checker relies
on nothing that a search computes, and gives −∞ for what proves nothing.

    k = 1 … K   a level: the nodes whose age is at least k. It becomes level k + 1 when the source changes.
    α           the chance of that, in each slot. A new level 1 is then born.
    x, a        a level's or a part's state, and an action, which costs C(a)
    z           a memory of the last few slots, which all levels share
    λ, μ        the prices (Lagrange multipliers) that a level and a part pay for an action

Both bounds leave out a constant: the cost of all ages at 0.

A *part* is a small Markov decision process for a few of a level's receivers. Its prices depend on the
*reading* of a *clock*, which is a few counts of past actions.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import FloatArray
from oracle.bound.clocks import Clock
from oracle.bound.levels import (
    TRANSMIT,
    Relaxation,
    action_kinds,
    action_matrices,
    birth_states,
    chain_charges,
    rises,
    shared_memory,
    stale_level_cost,
)
from oracle.bound.parts import LevelPart

ROUNDING = 1e-10  # Far above what double precision loses in one backup, relative to the size of its terms.
CHANCE_ROUNDING = 1e-11  # How far a row of chances may be from a distribution. `ROUNDING` covers that.
MEMORY_ROUNDING = 1e-14  # The same as `ROUNDING`, for a backup of the shared memory, which has four terms.
MEMORY_SWEEPS = 300  # Of value iteration on the shared memory, which forgets its start in far fewer slots.
COLD = 1e-9  # A temperature, in costs of a wholly stale level, at which a soft maximum is all but exact.


def bound_by_levels(
    network: Network,
    relaxation: Relaxation,
    memory: tuple[int, int],
    prices: FloatArray,
    parameters: FloatArray,
    values: FloatArray,
) -> float:
    """Check  V_k(x, z) ≤ charge_k(x, a) + λ_k(z, a) + E[(1 − α) V_k(x', z') + α V_{k+1}(x', z')] + ε_k.

    Returns  min_{z, a} [C(a) − Σ_k λ_k(z, a) + α V_1(born, z')] − Σ_k ε_k.

    Args:
        memory: The limits of the shared memory z: the highest v_tx, and the number of past slots.
        prices: λ, shape (K, memories, actions).
        parameters: The relaxation's own. They are clipped to the range from 0 to 1.
        values: V_1 to V_K, shape (K, states, memories). V_{K+1} is 0.
    """
    alpha = network.alpha
    levels = len(prices)
    matrices = action_matrices(network, relaxation)
    kinds = action_kinds(network, len(relaxation.moves) - 1)
    next_memory = shared_memory(kinds, *memory)
    _require_shape("prices", prices, (levels, len(next_memory), len(kinds)))
    _require_shape("values", values, (levels, matrices[0].shape[0], len(next_memory)))
    if not _are_finite(prices, parameters, values) or not all(map(_is_stochastic, matrices)):
        return -np.inf

    temperature = COLD * stale_level_cost(network, levels)
    charges, _ = chain_charges(network, relaxation, levels, np.clip(parameters, 0, 1), temperature)
    prices = np.asarray(prices, np.float64)
    values = _with_zeros_past_the_last_level(values)
    violation = 0.0
    for k in range(levels):
        right_side = np.full(values[k].shape, np.inf)
        for action, (matrix, kind) in enumerate(zip(matrices, kinds, strict=True)):
            unchanged, changed = next_memory[:, action].T
            ahead = matrix @ ((1 - alpha) * values[k][:, unchanged] + alpha * values[k + 1][:, changed])
            charge = charges[k, :, int(kind == TRANSMIT), None]
            right_side = np.minimum(right_side, charge + prices[k, :, action] + ahead)
        size = np.abs(values[k]).max() + np.abs(charges[k]).max() + np.abs(prices[k]).max()
        violation += (values[k] - right_side).max() + ROUNDING * size

    action_costs = np.array([0, network.c_tx, network.c_s])[kinds]
    newborn = values[0][birth_states(network, kinds), next_memory[..., 1]]
    leftover = action_costs - prices.sum(axis=0) + alpha * newborn
    return _finite_or_nothing(leftover.min() - violation)


def bound_by_parts(
    network: Network,
    parts: Sequence[LevelPart],
    clock: Clock,
    prices: Sequence[Any],
    values: Sequence[Any],
    spare_prices: FloatArray,
) -> float:
    """Check  V_P(x, y) ≤ charge(x, y) + μ_P(y, a) + E V_P(x', y') + ε  for each part P and clock reading y.

    With λ_k(z, a) the greatest Σ_P μ_P(y, a) among level k's readings with the memory z, it returns the least
    long-run average of  C(a) − Σ_k λ_k(z, a) + α Σ_P V_P(born),  less the ε of each part and level.

    Args:
        prices: μ_P for each part, shape (readings, actions).
        values: V_P for each part, shape (readings, its states). Past the last level it is 0.
        spare_prices: λ for the memories that a level never has, shape (K, memories, actions).
    """
    kinds = action_kinds(network, network.receivers)
    readings = len(clock.readings)
    _require_shape("spare_prices", spare_prices, (clock.level.max() + 1, len(clock.next_memory), len(kinds)))
    if not _are_finite(*prices, *values, spare_prices) or not _are_proper(parts):
        return -np.inf

    rise = rises(network, len(spare_prices))
    total_prices = np.zeros((readings, len(kinds)))
    newborn = []
    violation = allowance = 0.0
    for part, part_prices, part_values in zip(parts, prices, values, strict=True):
        _require_shape("a part's prices", part_prices, total_prices.shape)
        _require_shape("a part's values", part_values, (readings, len(part.stale)))
        mu = np.asarray(part_prices, np.float64)
        v = _with_zeros_past_the_last_level(part_values)
        if part.is_countdown:  # Lower V until it never falls as the countdown grows.
            v = np.minimum.accumulate(v[:, ::-1], axis=1)[:, ::-1]
        charges = rise @ part.stale.T
        rounding = ROUNDING * (np.abs(v).max() + np.abs(mu).max() + charges.max())
        violation += float((_violation_by_level(network, part, clock, charges, mu, v) + rounding).sum())
        allowance += rounding
        total_prices += mu
        newborn.append(v[clock.born[:, kinds], -1])

    level_prices = np.array(spare_prices, np.float64)
    level_prices[clock.level, clock.memory] = -np.inf
    np.maximum.at(level_prices, (clock.level, clock.memory), total_prices)
    leftover = network.action_costs - level_prices.sum(axis=0) + network.alpha * np.sum(newborn, axis=0)
    average, memory_rounding = _least_average(leftover, clock.next_memory[:, kinds], network.alpha)
    # The parts' allowance has room for the memory's too, unless a spare price is of quite another size.
    return _finite_or_nothing(average - violation - max(memory_rounding - allowance / 2, 0))


def _violation_by_level(
    network: Network,
    part: LevelPart,
    clock: Clock,
    charges: FloatArray,
    prices: FloatArray,
    values: FloatArray,
) -> FloatArray:
    """The most by which a part's V passes the right side of its inequality at each level, shape (K,)."""
    alpha = network.alpha
    ahead = (1 - alpha) * values[clock.next_reading[..., 0]] + alpha * values[clock.next_reading[..., 1]]
    right_side = np.full(values[:-1].shape, np.inf)
    for action, kind in enumerate(action_kinds(network, network.receivers)):
        if kind == TRANSMIT:  # It only changes the part if the transmitter is fresh.
            delivered = ahead[:, kind] @ part.deliveries[part.move_of[action - 1]].T
            mean = np.where(clock.fresh[:, None], delivered, ahead[:, kind])
        else:
            mean = ahead[:, kind] @ part.gossip.T
        right_side = np.minimum(right_side, charges[clock.level] + prices[:, action, None] + mean)
    by_level = np.full(len(charges), -np.inf)
    np.maximum.at(by_level, clock.level, (values[:-1] - right_side).max(axis=1))
    return by_level


def _least_average(costs: FloatArray, next_memory: Any, alpha: float) -> tuple[float, float]:
    """Bound the long-run average of `costs[memory, action]` from below, by relative value iteration.

    Returns min (Tg − g), which is such a bound for any g, and what rounding may have added to it.
    """
    g = change = np.zeros(len(costs))
    for _ in range(MEMORY_SWEEPS):
        g = g + (change - change[0]) / 2  # Half steps, as the memory may move in a cycle.
        change = (costs + g[next_memory] @ [1 - alpha, alpha]).min(axis=1) - g
    return float(change.min()), float(MEMORY_ROUNDING * np.abs(g).max())


def _with_zeros_past_the_last_level(values: Any) -> FloatArray:
    """V_{K+1} = 0 is what makes the sum over the levels telescope, so it is never taken from a search."""
    return np.concatenate([values, np.zeros_like(values[:1])], dtype=np.float64)


def _are_proper(parts: Sequence[LevelPart]) -> bool:
    """Whether no receiver is charged in two parts, and all of their moves are distributions."""
    owners = np.sum([part.stale.max(axis=0) for part in parts], axis=0)
    moves = (move for part in parts for move in (part.gossip, *part.deliveries))
    return bool(owners.max() <= 1) and all(map(_is_stochastic, moves))


def _is_stochastic(matrix: Any) -> bool:
    """Whether each row of a dense or sparse matrix is a distribution."""
    adds_up = np.abs(matrix.sum(axis=1) - 1).max() <= CHANCE_ROUNDING
    return bool(adds_up and matrix.min() >= -CHANCE_ROUNDING)


def _are_finite(*arrays: Any) -> bool:
    return all(np.isfinite(array).all() for array in arrays)


def _finite_or_nothing(bound: float) -> float:
    """An overflow proves nothing."""
    return float(bound) if np.isfinite(bound) else -np.inf


def _require_shape(name: str, array: Any, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, got {array.shape}")
