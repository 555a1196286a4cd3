"""Paired rollouts with common random numbers, and the λ-returns along them. All the planner's fits use these.

The two rollouts of a pair start in the same state. The first takes the best action, and the second a
runner-up. Then both follow the policy, with the same random draws. Only differences in value decide between
actions, and the difference within a pair has little noise.

With n pairs, lanes 0 to n − 1 hold the first rollouts, and lanes n to 2n − 1 the second ones.
"""

from typing import Any

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray

TEMPERATURE = (
    4.0  # In median losses of the second-best action. The higher, the more often poor ones are tried.
)


def corrections(residuals: FloatArray, trace: float) -> FloatArray:
    """The λ-return less the value:  Σ_j λ^j (δ_{t + j} − mean δ),  with λ = `trace`.

    The Bellman residuals δ have the shape (slots, lanes). Their mean estimates the average cost.
    """
    return traced(residuals - residuals.mean(), trace)


def traced(terms: FloatArray, trace: float) -> FloatArray:
    """Σ_j λ^j x_{t + j} for each slot t, with λ = `trace`, for terms x of shape (slots, lanes)."""
    sums = terms.copy()
    for slot in range(len(sums) - 2, -1, -1):
        sums[slot] += trace * sums[slot + 1]
    return sums


def paired(by_lane: Any) -> Any:
    """Put the two rollouts of each pair side by side: from (slots, 2 · pairs, …) to (slots · pairs, 2, …)."""
    paired = np.stack(np.split(by_lane, 2, axis=1), axis=2)
    return paired.reshape(-1, *paired.shape[2:])


def runners_up(q: FloatArray, best: IntArray, receivers: int, rng: np.random.Generator) -> IntArray:
    """Draw an action other than `best` (n,) for each row of `q` (n, actions), from a softmax of −Q.

    It uses the Gumbel-max trick. The N transmissions together count as √N actions, so that they do not crowd
    out idling and sampling.
    """
    losses = q - q.min(axis=1, keepdims=True)
    losses[np.arange(len(q)), best] = np.inf
    # The small terms keep it above 0 where actions tie.
    temperature = TEMPERATURE * np.median(losses.min(axis=1)) + 1e-9 * np.abs(q).max() + 1e-200
    noisy = losses / temperature - rng.gumbel(size=q.shape)
    noisy[:, 1 : 1 + receivers] += np.log(receivers) / 2
    return np.asarray(noisy.argmin(axis=1))
