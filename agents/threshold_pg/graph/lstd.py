"""Least-squares temporal difference learning (LSTD) with weights that are not negative, for the graph critic.

The value is V(s) = f(s)·w, for features f. In a sample of states, a learned linear model gives the cost and
E[f(s')] of the policy's action, from features x(s, a). LSTD's equations for w are linear, and with w ≥ 0 they
become a linear complementarity problem, which is solved by pivoting.
"""

from typing import Any, NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray

# The weight of a proximal term, which draws V to its last fit. So one fit looks only about 1 / ANCHOR slots
# ahead, and cannot diverge.
ANCHOR = 0.1
FIRMER = np.array([1, 4, 16])  # The multiples of that weight which are tried until there is a solution.
NEAR_ENOUGH = 0.01  # The relative violation of the equations up to which weights count as a solution.
MOST_PIVOTS = 12  # Pivoting may cycle, so it must stop somewhere.


class Effects(NamedTuple):
    """The learned model, which is the same for every policy.

    Attributes:
        kinds: For each kind of action, the matrix that takes x to the correction of a prior model's f(s').
        state_costs, action_costs: A slot's cost is f(s) · state_costs + action_costs[a].
    """

    kinds: list[FloatArray]
    state_costs: FloatArray
    action_costs: FloatArray


class Projection(NamedTuple):
    """The terms of LSTD's equations in n states: those that all policies share, and those of the last policy.

    Attributes:
        f: The centred features, shape (n, features).
        state_costs: The cost of each state without its action's, shape (n,).
        gram: Σ f fᵀ.
        matrix: (1 + ANCHOR) · gram + the prior: the part of the left side that holds no f(s').
        onward: For each kind of action, the matrix that takes x to E[f(s')]. It may be sparse.
        moments: For each kind, Σ x fᵀ over the states in which `actions` is of that kind.
        actions: The policy, shape (n,). They are −1 before the first policy.
        loose: Whether the prior has begun to fade, so that a result must be checked to be a solution.
        means: What centring took off the features.
    """

    effects: Effects
    states: IntArray
    f: FloatArray
    state_costs: FloatArray
    gram: FloatArray
    matrix: FloatArray
    discount: float
    onward: list[Any]
    moments: list[FloatArray]
    actions: IntArray
    loose: bool
    means: FloatArray | float = 0.0


def value_weights(fit: Projection, last: FloatArray) -> FloatArray:
    """The w ≥ 0 with  Σ f (f − γ E[f(s')])ᵀ w + prior · w + ANCHOR · Σ f fᵀ (w − last) = Σ f cost.

    If no weight of the proximal term gives a solution, it is `last`, the weights of the last fit.
    """
    ahead = sum(map(_ahead, fit.moments, fit.onward))
    costs = fit.f.T @ (fit.state_costs + fit.effects.action_costs[fit.actions])
    for anchor in ANCHOR * FIRMER:
        matrix = fit.matrix + (anchor - ANCHOR) * fit.gram - fit.discount * ahead
        right = costs + anchor * fit.gram @ last
        w = complementary(matrix, right, last)
        if not fit.loose or _is_solution(w, matrix, right):
            return w
    return last


def _ahead(moments: FloatArray, onward: Any) -> FloatArray:
    """Σ f E[f(s')]ᵀ for one kind of action. It leaves out the many entries of x that were always 0."""
    used = np.flatnonzero(moments.any(axis=1))
    return np.asarray(onward[used].T @ moments[used]).T


def _is_solution(w: FloatArray, matrix: FloatArray, right: FloatArray) -> bool:
    """Whether w solves the complementarity problem. A policy that leaves the sample may allow no solution."""
    units = np.sqrt(np.abs(np.diag(matrix)))
    violations = np.minimum(w * units, (matrix @ w - right) / units)
    return bool(np.linalg.norm(violations) <= NEAR_ENOUGH * np.linalg.norm(w * units))


def complementary(matrix: FloatArray, right: FloatArray, start: FloatArray) -> FloatArray:
    """The w with  matrix · w = right,  except that an entry which would be negative is held at 0 instead.

    Pivoting begins with the zeros of `start`, unless that is all 0. It may cycle, so after `MOST_PIVOTS`
    the last w is clipped.
    """
    free = (start > 0) | (not start.any())
    for _ in range(MOST_PIVOTS):
        w = np.zeros(len(right))
        w[free] = np.linalg.solve(matrix[np.ix_(free, free)], right[free])
        wanted = np.where(free, w > 0, matrix @ w < right)
        if (wanted == free).all():
            break
        free = wanted
    return np.maximum(w, 0)
