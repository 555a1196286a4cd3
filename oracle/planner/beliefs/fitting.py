"""Fit a belief's value to the policy that is greedy for it, by least squares on twin lanes.

Along that policy's play, V(b_t) + Σ_j λ^j (δ_{t + j} − mean δ) is a better estimate than V(b_t), where
δ = min Q − V. A round plays a few short branches, and fits the differences of those estimates between twins.
"""

import numpy as np

from gossip_env.beliefs.particles import Beliefs
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.beliefs.value import BeliefValue, Features
from oracle.planner.paired_rollouts import corrections, paired, runners_up

BRANCHES, TWINS, SLOTS, FITTED_SLOTS, TRACE = 4, 128, 10, 5, 0.75
LEVEL_SHARE = 0.005  # Of the values themselves in the fit, beside their differences.
SMOOTHING, SHRINKAGE, ANCHOR = 1e-4, 1e-4, 3e-3  # As shares of each feature's own variance.


class Fit:
    """The sums of the rounds so far, and the beliefs in which their play has ended."""

    def __init__(self, features: Features, rng: np.random.Generator) -> None:
        self._outline, self._rng, size = features.outline, rng, features.outline.size
        self._gram, self._moments = np.zeros((size, size)), np.zeros(size)
        nodes = 1 + features.network.receivers
        self._beliefs = features.tracker.start(np.zeros((TWINS, nodes), dtype=np.int64))

    def improved(self, value: BeliefValue, fade: float) -> BeliefValue:
        """After one more round. `fade` is the share kept of the past, which is of earlier policies."""
        self._gram *= fade
        self._moments *= fade
        for _ in range(BRANCHES):
            self._beliefs = self._branch(value, self._beliefs, self._rng)
        return BeliefValue(value.features, self._weights(value.weights))

    def _branch(self, value: BeliefValue, start: Beliefs, rng: np.random.Generator) -> Beliefs:
        """Play twins from these beliefs. Returns where the first twins end."""
        twins, receivers = len(start.seen), start.seen.shape[1] - 1
        q = value.v_and_q(start)[1]
        best = value.actions(start, q)
        actions = np.r_[best, runners_up(q, best, receivers, rng)]
        beliefs, features = start.of_lanes(np.tile(np.arange(twins), 2)), []
        values, residuals = np.zeros((2, SLOTS, 2 * twins))
        for slot in range(SLOTS):
            beliefs = _slot_of_twins(value, beliefs, actions, rng)
            values[slot], q = value.v_and_q(beliefs)
            actions = value.actions(beliefs, q)
            residuals[slot] = q[np.arange(len(q)), actions] - values[slot]
            if slot < FITTED_SLOTS:
                features.append(value.features.of(beliefs).astype(np.float32))

        estimates = values + corrections(residuals, TRACE)
        f, targets = paired(np.array(features)), paired(estimates[:FITTED_SLOTS])
        self._add(f[:, 0] - f[:, 1], targets[:, 0] - targets[:, 1], 1)
        some = slice(None, None, 3)
        self._add(
            f[some, 0] - f[some, 0].mean(axis=0), targets[some, 0] - targets[some, 0].mean(), LEVEL_SHARE
        )
        return beliefs.of_lanes(slice(twins))

    def _add(self, f: FloatArray, targets: FloatArray, weight: float) -> None:
        used = np.flatnonzero(f.any(axis=0))
        f = f[:, used].astype(np.float64)
        self._gram[np.ix_(used, used)] += weight * (f.T @ f)
        self._moments[used] += weight * (targets @ f)

    def _weights(self, last: FloatArray) -> FloatArray:
        """Those that fit best. What the branches do not show stays as it was."""
        outline, variances = self._outline, np.diag(self._gram)
        if not variances.any():
            return last
        floors = np.concatenate(
            [np.full(len(own), own.mean()) for part in outline.parts if len(own := variances[part])]
        )
        floors += 1e-9 * floors.max()
        is_extra = np.zeros(outline.size, dtype=bool)
        is_extra[outline.parts.groups] = is_extra[outline.parts.products] = True
        anchor = ANCHOR * (variances + floors / 100)
        prior = SMOOTHING * outline.roughness(variances) + np.diag(
            SHRINKAGE * is_extra * (variances + floors) + anchor
        )
        return _bounded_solution(
            self._gram + prior, self._moments + anchor * last, outline.parts.products.start
        )


def _slot_of_twins(
    value: BeliefValue, beliefs: Beliefs, actions: IntArray, rng: np.random.Generator
) -> Beliefs:
    """Both meet the same chances, in their copies too."""
    tracker, twins = value.features.tracker, len(actions) // 2
    seen = tracker.imagined(beliefs.seen, actions, np.tile(rng.random((twins, 2)), (2, 1)))
    keys = np.tile(rng.integers(2**63, size=twins, dtype=np.uint64), 2)
    return tracker.after(beliefs, actions, seen)._replace(keys=keys)


def _bounded_solution(matrix: FloatArray, right: FloatArray, bounded: int) -> FloatArray:
    """The w with the least wᵀ · matrix · w / 2 − right · w, whose first `bounded` entries are at least 0."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    # With the free entries first, the factor's last block is the problem that is left for the others.
    units, free = np.sqrt(np.diag(matrix))[::-1], len(right) - bounded
    factor = cholesky(matrix[::-1, ::-1] / np.outer(units, units))
    target = solve_triangular(factor, right[::-1] / units, trans="T")
    last = nnls(factor[free:, free:], target[free:], maxiter=30 * bounded)[0]
    first = solve_triangular(factor[:free, :free], target[:free] - factor[:free, free:] @ last)
    return np.asarray((np.r_[first, last] / units)[::-1])
