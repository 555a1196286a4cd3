"""The graph critic's fit of V."""

from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray

# V is drawn to its last fit, so one fit looks only about 1 / ANCHOR slots ahead and cannot run away.
ANCHOR = 0.1
FIRMER, NEAR_ENOUGH = np.array([1, 4, 16]), 0.01  # Multiples of it, for a fit that has no solution.
MOST_PIVOTS = 12


class Effects(NamedTuple):
    """The fits that are the same for every policy: u = kinds[kind] · w, and the weights of the cost."""

    kinds: list[FloatArray]
    state_costs: FloatArray
    action_costs: FloatArray


class Projection(NamedTuple):
    """The fit of V in n states: what all policies share, and the sums of the last policy's actions.

    Attributes:
        f: The centred features, shape (n, size).
        matrix: The part of `value_weights`' left side that holds no f(s').
        onward: For each kind of action, the matrix that takes x to E[f(s')].
        moments: For each kind, Σ x fᵀ over the states in which `actions` is of that kind.
        actions: Shape (n,), and −1 before the first policy.
        loose: Whether the priors have begun to fade, so that they no longer hold a fit that has no solution.
    """

    effects: Effects
    states: IntArray
    f: FloatArray
    state_costs: FloatArray
    gram: FloatArray
    matrix: FloatArray
    discount: float
    onward: list[FloatArray]
    moments: list[FloatArray]
    actions: IntArray
    loose: bool


def value_weights(fit: Projection, last: FloatArray) -> FloatArray:
    """The w ≥ 0 with  Σ f (f − γ E[f(s')])ᵀ w + prior · w + ANCHOR · Σ f fᵀ (w − last) = Σ f cost."""
    ahead = np.vstack(fit.moments).T @ np.vstack(fit.onward)
    costs = fit.f.T @ (fit.state_costs + fit.effects.action_costs[fit.actions])
    for anchor in ANCHOR * FIRMER:
        matrix = fit.matrix + (anchor - ANCHOR) * fit.gram - fit.discount * ahead
        right = costs + anchor * fit.gram @ last
        w = complementary(matrix, right)
        if not fit.loose or _is_solution(w, matrix, right):
            return w
    return last


def _is_solution(w: FloatArray, matrix: FloatArray, right: FloatArray) -> bool:
    """If the policy leads far from the fit's states, there may be none, and pivoting ends anywhere."""
    units = np.sqrt(np.abs(np.diag(matrix)))
    violations = np.minimum(w * units, (matrix @ w - right) / units)
    return bool(np.linalg.norm(violations) <= NEAR_ENOUGH * np.linalg.norm(w * units))


def complementary(matrix: FloatArray, right: FloatArray) -> FloatArray:
    """The w with  matrix · w = right,  except that an entry which would be negative is held at 0 instead.

    Pivoting may cycle. After `MOST_PIVOTS` the last w is clipped.
    """
    free = np.ones(len(right), dtype=bool)
    for _ in range(MOST_PIVOTS):
        w = np.zeros(len(right))
        w[free] = np.linalg.solve(matrix[np.ix_(free, free)], right[free])
        wanted = np.where(free, w > 0, matrix @ w < right)
        if (wanted == free).all():
            break
        free = wanted
    return np.maximum(w, 0)
