"""Twin lanes, which meet the same chances after one of them has taken a runner-up action.

What decides between actions is not a value but its differences, and those between twins have little noise.
"""

from typing import Any

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray

RUNNER_UP_REACH = 4.0  # In typical gaps between the best action and the next.


def corrections(residuals: FloatArray, trace: float) -> FloatArray:
    """Σ_j λ^j (δ_{t + j} − mean δ), for Bellman residuals δ of shape (slots, lanes)."""
    return traced(residuals - residuals.mean(), trace)


def traced(terms: FloatArray, trace: float) -> FloatArray:
    """Σ_j λ^j x_{t + j}, for terms x of shape (slots, lanes)."""
    sums = terms.copy()
    for slot in range(len(sums) - 2, -1, -1):
        sums[slot] += trace * sums[slot + 1]
    return sums


def paired(by_lane: Any) -> Any:
    """From (slots, 2 · twins, …) to (slots · twins, 2, …)."""
    paired = np.stack(np.split(by_lane, 2, axis=1), axis=2)
    return paired.reshape(-1, *paired.shape[2:])


def runners_up(q: FloatArray, best: IntArray, receivers: int, rng: np.random.Generator) -> IntArray:
    """Another action for each row, the likelier the better it is. The N transmissions count as √N actions."""
    losses = q - q.min(axis=1, keepdims=True)
    losses[np.arange(len(q)), best] = np.inf
    reach = RUNNER_UP_REACH * np.median(losses.min(axis=1)) + 1e-9 * np.abs(q).max() + 1e-200
    noisy = losses / reach - rng.gumbel(size=q.shape)
    noisy[:, 1 : 1 + receivers] += np.log(receivers) / 2
    return np.asarray(noisy.argmin(axis=1))
