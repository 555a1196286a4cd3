"""Fit a linear value V of beliefs, by λ-policy iteration with least squares on paired rollouts.

Each round plays the policy that is greedy for the present V, in simulated beliefs. With the Bellman residual
δ = Q(b, action taken) − V(b), the λ-return

    V(b_t) + Σ_j λ^j (δ_{t + j} − mean δ)

estimates that policy's value better than V(b_t) does. Rollouts come in pairs with common random numbers, of
which one begins with the best action and one with a runner-up. It is mainly the difference of their returns
that is fitted, since it has little noise, and only differences decide between actions.
"""

import numpy as np

from gossip_env.beliefs.particles import Beliefs
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.beliefs.value import BeliefValue, Features
from oracle.planner.paired_rollouts import corrections, paired, runners_up

BATCHES = 4  # Of rollouts, in a round. This and the next trade the fit's noise against its time.
ROLLOUT_PAIRS = 128  # In a batch.
SLOTS = 10  # The length of a rollout.
FITTED_SLOTS = 5  # Only its first beliefs are fitted, since the later ones' returns are cut short.
TRACE = 0.75  # λ. A higher one relies less on the present V, and has more noise.
VALUE_SHARE = 0.005  # The weight of the returns themselves, which are noisier than their differences.
# Three penalties, as shares of the features' variances.
SMOOTHING = 1e-4  # Draws the weights of neighbouring knots together.
SHRINKAGE = 1e-4  # Draws the weights of single groups of sets, and the quadratic terms, to 0.
ANCHOR = 3e-3  # Draws each weight to its last value, so that one without data stays as it was.


class Fit:
    """A fit in progress: the normal equations so far, and the beliefs in which the last rollouts ended."""

    def __init__(self, features: Features, rng: np.random.Generator) -> None:
        self._outline = features.outline
        self._rng = rng
        size = features.outline.size
        self._gram = np.zeros((size, size))
        self._moments = np.zeros(size)
        nodes = 1 + features.network.receivers
        self._beliefs = features.tracker.start(np.zeros((ROLLOUT_PAIRS, nodes), dtype=np.int64))

    def improved(self, value: BeliefValue, decay: float) -> BeliefValue:
        """Run one round with the greedy policy of `value`, and return the newly fitted value.

        Earlier rounds' data are of earlier policies, so their weight is first multiplied by `decay`.
        """
        self._gram *= decay
        self._moments *= decay
        for _ in range(BATCHES):
            self._beliefs = self._rollouts(value, self._beliefs)
        return BeliefValue(value.features, self._weights(value.weights))

    def _rollouts(self, value: BeliefValue, start: Beliefs) -> Beliefs:
        """Add paired rollouts from these beliefs to the normal equations. Return where the first ones end."""
        pairs = len(start.seen)
        receivers = start.seen.shape[1] - 1
        q = value.v_and_q(start)[1]
        best = value.actions(start, q)
        actions = np.r_[best, runners_up(q, best, receivers, self._rng)]
        beliefs = start.of_lanes(np.tile(np.arange(pairs), 2))
        features = []
        values, residuals = np.zeros((2, SLOTS, 2 * pairs))
        for slot in range(SLOTS):
            beliefs = _paired_step(value, beliefs, actions, self._rng)
            values[slot], q = value.v_and_q(beliefs)
            actions = value.actions(beliefs, q)
            residuals[slot] = q[np.arange(len(q)), actions] - values[slot]
            if slot < FITTED_SLOTS:
                features.append(value.features.of(beliefs).astype(np.float32))

        estimates = values + corrections(residuals, TRACE)
        f = paired(np.array(features))
        targets = paired(estimates[:FITTED_SLOTS])
        self._add(f[:, 0] - f[:, 1], targets[:, 0] - targets[:, 1], 1)
        # The returns themselves count little, so a third of the first rollouts' are enough.
        f = f[::3, 0]
        targets = targets[::3, 0]
        self._add(f - f.mean(axis=0), targets - targets.mean(), VALUE_SHARE)
        return beliefs.of_lanes(slice(pairs))

    def _add(self, f: FloatArray, targets: FloatArray, weight: float) -> None:
        """Add features (n, size) and their targets (n,) to the normal equations."""
        used = np.flatnonzero(f.any(axis=0))
        f = f[:, used].astype(np.float64)
        self._gram[np.ix_(used, used)] += weight * (f.T @ f)
        self._moments[used] += weight * (targets @ f)

    def _weights(self, last: FloatArray) -> FloatArray:
        """Solve the penalised normal equations. `last` holds the weights of the round before."""
        outline = self._outline
        variances = np.diag(self._gram)
        if not variances.any():
            return last
        # Each kind of weight's mean variance, so that a feature that never varied is penalised too.
        floors = np.concatenate(
            [np.full(len(own), own.mean()) for part in outline.parts if len(own := variances[part])]
        )
        floors += 1e-9 * floors.max()
        is_shrunk = np.zeros(outline.size, dtype=bool)
        is_shrunk[outline.parts.groups] = is_shrunk[outline.parts.products] = True
        anchor = ANCHOR * (variances + floors / 100)
        ridge = SHRINKAGE * is_shrunk * (variances + floors) + anchor
        prior = SMOOTHING * outline.roughness(variances) + np.diag(ridge)
        right = self._moments + anchor * last
        return _bounded_solution(self._gram + prior, right, outline.parts.products.start)


def _paired_step(
    value: BeliefValue, beliefs: Beliefs, actions: IntArray, rng: np.random.Generator
) -> Beliefs:
    """Simulate a slot. The two lanes of a pair share their draws, for the observations and the particles."""
    tracker = value.features.tracker
    pairs = len(actions) // 2
    seen = tracker.imagined(beliefs.seen, actions, np.tile(rng.random((pairs, 2)), (2, 1)))
    keys = np.tile(rng.integers(2**63, size=pairs, dtype=np.uint64), 2)
    return tracker.after(beliefs, actions, seen)._replace(keys=keys)


def _bounded_solution(matrix: FloatArray, right: FloatArray, bounded: int) -> FloatArray:
    """Minimise  wᵀ · matrix · w / 2 − right · w,  where the first `bounded` entries of w are at least 0."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    # The order is reversed to put the free entries first. The Cholesky factor's last block is then a
    # non-negative least-squares problem for the bounded entries alone.
    units = np.sqrt(np.diag(matrix))[::-1]
    free = len(right) - bounded
    factor = cholesky(matrix[::-1, ::-1] / np.outer(units, units))
    target = solve_triangular(factor, right[::-1] / units, trans="T")
    last = nnls(factor[free:, free:], target[free:], maxiter=30 * bounded)[0]
    first = solve_triangular(factor[:free, :free], target[:free] - factor[:free, free:] @ last)
    return np.asarray((np.r_[first, last] / units)[::-1])
