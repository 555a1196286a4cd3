"""Fit U to the policy that is greedy for it, in rounds.

Q is exact, so the Bellman residual δ(s) = min Q(s, ·) − U(s) has no noise, and along the policy's own play

    U(s_t) + Σ_j λ^j (δ(s_{t + j}) − mean δ)

is a better estimate of its value than U(s_t). A round moves the weights towards that by least squares. What
decides between actions is not U but its differences. So the first rounds fit differences along the play, and
the rest those between twin lanes, which meet the same chances after one of them has taken a runner-up action.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gossip_env import GossipVectorEnv
from gossip_env.features.knots import across, along
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.large.acting import CapRule, actions_of
from oracle.large.basis import Basis, Weights
from oracle.large.value import Value

ROUNDS, EXPLORING_ROUNDS, SETTLING_ROUNDS = 14, 4, 5
LANES, EXPLORING_SLOTS, EXPLORATION = 256, 70, 0.05
BRANCH_SLOTS, FITTED_SLOTS = 13, 4
FEWEST_BRANCHES, MOST_BRANCHES, BRANCHED_WORK = 16, 60, 60_000  # More where each state takes little work.
TRACE, DIFFERENCE = 0.88, 0.9
RUNNER_UP_REACH = 4.0  # In typical gaps between the best action and the next.
STEP, RIDGE, SMOOTHING, FACTOR_PRIOR = 0.6, 1e-4, 1e-3, 100
CLEARLY_WORSE = 1.02


class _Evidence(NamedTuple):
    """Differences of U's gradient, of the corrections that it should make, and the policy's cost."""

    gradients: FloatArray
    corrections: FloatArray
    cost: float


def fit(basis: Basis, seed: int, advance: Callable[[], None]) -> tuple[Value, IntArray]:
    """The last round's U, unless an earlier one was clearly better, and some states of its play."""
    rng, value = np.random.default_rng([seed, 0]), Value(basis, basis.first_weights())
    states = np.zeros((LANES, 1 + basis.network.receivers), dtype=np.int64)
    tried: list[tuple[float, Value]] = []
    for number in range(ROUNDS):
        gather = _along_the_play if number < EXPLORING_ROUNDS else _between_twins
        evidence, states = gather(value, states, rng)
        tried += [(evidence.cost, value)] * (number >= EXPLORING_ROUNDS)
        settling = max(number - (ROUNDS - SETTLING_ROUNDS - 1), 0)  # Falling steps average the last fits.
        value = Value(basis, _improved(value, evidence, 1 / (1 / STEP + settling)))
        advance()
    cost, best = min(tried, key=lambda one: one[0])
    return (best if tried[-1][0] > CLEARLY_WORSE * cost else value), states[: LANES // 2]


def _lanes(value: Value, states: IntArray, seeds: Any) -> GossipVectorEnv:
    lanes = GossipVectorEnv(len(states), network=value.basis.network, max_episode_steps=-1)
    lanes.reset(seed=seeds.tolist(), options={"state": states})
    return lanes


def _play(
    value: Value,
    lanes: GossipVectorEnv,
    states: IntArray,
    slots: int,
    deviate: Callable[[IntArray], IntArray],
) -> tuple[IntArray, FloatArray, float, IntArray]:
    """The states (slots, lanes, 1 + N), the correction for each, the mean δ, and where the lanes end."""
    visited, residuals = [], np.zeros((slots, len(states)))
    for slot in range(slots):
        values, q = value.u_and_q(states)
        actions = actions_of(value.basis, CapRule.GUARDED, states, q)
        residuals[slot] = q[np.arange(len(q)), actions] - values
        visited.append(states)
        states = lanes.step(deviate(actions))[0]
    corrections = residuals - residuals.mean()
    for slot in range(slots - 2, -1, -1):
        corrections[slot] += TRACE * corrections[slot + 1]
    return np.array(visited), corrections, float(residuals.mean()), states


def _along_the_play(value: Value, states: IntArray, rng: np.random.Generator) -> tuple[_Evidence, IntArray]:
    network = value.basis.network

    def explore(actions: IntArray) -> IntArray:
        served = rng.integers(1, network.receivers + 1, LANES)
        chosen = np.choose(rng.integers(2 + network.samples, size=LANES), [0, served, network.receivers + 1])
        return np.where(rng.random(LANES) < EXPLORATION, chosen, actions)

    lanes = _lanes(value, states, rng.integers(2**62))
    visited, corrections, cost, states = _play(value, lanes, states, EXPLORING_SLOTS, explore)
    gradients, corrections = _centred(value, visited[:-BRANCH_SLOTS], corrections[:-BRANCH_SLOTS])
    later, earlier = slice(LANES, None), slice(-LANES)
    x, y = (own[later] - DIFFERENCE * own[earlier] for own in (gradients, corrections))
    return _Evidence(x, y, cost), states


def _between_twins(value: Value, states: IntArray, rng: np.random.Generator) -> tuple[_Evidence, IntArray]:
    half = LANES // 2
    branches: list[Any] = []
    lanes = _lanes(value, states, np.tile(rng.integers(2**62, size=half), 2))
    for _ in range(np.clip(BRANCHED_WORK // value.basis.work, FEWEST_BRANCHES, MOST_BRANCHES)):
        shared = states[:half]
        q = value.u_and_q(shared)[1]
        best = actions_of(value.basis, CapRule.GUARDED, shared, q)
        lanes._jump_to(np.tile(shared, (2, 1)))
        states = lanes.step(np.r_[best, _runners_up(q, best, value.basis.network.receivers, rng)])[0]
        *branch, states = _play(value, lanes, states, BRANCH_SLOTS, lambda actions: actions)
        branches.append(branch)
    visited, corrections = (np.concatenate([one[part][:FITTED_SLOTS] for one in branches]) for part in (0, 1))
    paired = (own.reshape(-1, 2, half, *own.shape[1:]) for own in _centred(value, visited, corrections))
    x, y = (np.concatenate(own[:, 1] - DIFFERENCE * own[:, 0]) for own in paired)
    return _Evidence(x, y, float(np.mean([one[2] for one in branches]))), states


def _runners_up(q: FloatArray, best: IntArray, receivers: int, rng: np.random.Generator) -> IntArray:
    """Another action for each row, the likelier the better it is. The N transmissions count as √N actions."""
    losses = q - q.min(axis=1, keepdims=True)
    losses[np.arange(len(q)), best] = np.inf
    reach = RUNNER_UP_REACH * np.median(losses.min(axis=1)) + 1e-9 * np.abs(q).max() + 1e-200
    noisy = losses / reach - rng.gumbel(size=q.shape)
    noisy[:, 1 : 1 + receivers] += np.log(receivers) / 2
    return np.asarray(noisy.argmin(axis=1))


def _centred(value: Value, visited: IntArray, corrections: FloatArray) -> tuple[FloatArray, FloatArray]:
    gradients = value.gradient(np.concatenate(visited))
    return gradients - gradients.mean(axis=0), corrections.ravel() - corrections.mean()


def _improved(value: Value, evidence: _Evidence, step: float) -> Weights:
    """A share of the least-squares change that keeps the weights non-negative, as Lemma 2 asks."""
    weights, (x, y, _) = value.weights, evidence
    current = np.r_[weights.levels.ravel(), weights.v_tx]
    size, gram, moments = len(current), x.T @ x / len(x), x.T @ y / len(x)
    sizes = np.diag(gram)[:size].copy()
    if not sizes.any():
        return weights
    rough = _roughness(value.basis, sizes)
    gram[:size, :size] += rough + np.diag(RIDGE * (sizes + sizes.mean() / 1_000))
    moments[:size] -= rough @ current
    # The log-factors are free, and drawn towards 0. They are eliminated first.
    prior = FACTOR_PRIOR * y.var() / len(y) + 1e-9 * sizes.mean()
    moments[size:] -= 0.3 * prior * np.log(weights.factors[: len(gram) - size])
    free = np.linalg.solve(
        gram[size:, size:] + prior * np.eye(len(gram) - size), np.c_[gram[size:, :size], moments[size:]]
    )
    reduced = np.c_[gram[:size, :size], moments[:size]] - gram[:size, size:] @ free
    change = _non_negative(reduced[:, :-1], reduced[:, -1] + reduced[:, :-1] @ current) - current
    factors = weights.factors * (
        1 + step * np.clip(free[:, -1] - free[:, :-1] @ change, -0.5, 1) if len(free) else 1
    )
    levels, v_tx = np.split(current + step * change, [weights.levels.size])
    return Weights(levels.reshape(weights.levels.shape), v_tx, factors)


def _roughness(basis: Basis, sizes: FloatArray) -> FloatArray:
    """A penalty on differences between neighbouring knots, which fills in where there are no data."""
    from scipy.linalg import block_diag

    rows, lags = basis.knots
    level = across(rows, lags)
    g_knots = basis.g_steps.shape[1]
    by_class = np.diag(sizes[:-g_knots].reshape(-1, rows * lags).mean(axis=1))
    return np.asarray(
        SMOOTHING * block_diag(np.kron(by_class, level), sizes[-g_knots:].mean() * along(g_knots))
    )


def _non_negative(gram: FloatArray, moments: FloatArray) -> FloatArray:
    """The w ≥ 0 that minimises  w · gram · w / 2 − moments · w."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    units = np.diag(gram) ** -0.5
    root = cholesky(gram * units * units[:, None])
    return np.asarray(
        units * nnls(root, solve_triangular(root, units * moments, trans="T"), maxiter=100 * len(gram))[0]
    )
