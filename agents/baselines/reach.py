"""An index policy that knows the graph: it serves the receiver whose update would save the most cost nearby.

    reach[i, j] = E[γ^T], where T is the slots of gossip that the best path from i to j takes
    coming_j    = max_m reach[m, j] · (f_j(v_j) − f_j(v_m))          what gossip will save j anyway
    index_i     = p_i Σ_j max(reach[i, j] · (f_j(v_j) − f_j(v_tx)) − coming_j, 0)

γ is a discount, and p_i the probability that a transmission to i arrives. f_j is receiver j's weighted
penalty, averaged over the next few ages, so that a deadline counts before it passes.
"""

from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np

from agents.baselines.base import Baseline
from agents.baselines.threshold_search import announce_tuning, sampling_candidates, tuning_cost
from gossip_env import Network
from gossip_env.network.parameters import costs_of
from gossip_env.network.states import feasible_states
from gossip_env.support.arguments import real, whole
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel

GAMMAS = (0.2, 0.4, 0.6, 0.8, 0.9, 0.96)  # The candidates for γ, closer together where 1 / (1 − γ) is steep.
# The candidates for θ_t, three to a doubling, as multiples of the highest index when all receivers lag by 1.
MULTIPLES = 2 ** (np.arange(-9, 19) / 3)
COARSE = 3  # The first grid takes every third of those, which is one to a doubling.
# The local search's moves in (θ_s, θ_t, γ). None changes both θ_s and γ, which saves evaluations.
MOVES = np.array([move for move in product((-1, 0, 1), repeat=3) if not (move[0] and move[2])])
LOOKAHEAD = 0.4 * 0.6 ** np.arange(12)  # The weights of the ages v, v + 1, … in f(v). They sum to nearly 1.
HIGHEST_AGE = 1_023  # Older ages count as this one, which bounds the table of f.


class Reach(Baseline):
    """Samples when v_tx ≥ theta_s; else serves the highest index, if that is above theta_t; else idles.

    `gamma` discounts a saving for each slot of gossip that it takes. Settings that are left out are tuned.
    """

    def __init__(
        self,
        network: Network,
        theta_s: int | None = None,
        theta_t: float | None = None,
        gamma: float | None = None,
    ) -> None:
        super().__init__(network, 1)
        theta_s = None if theta_s is None else whole("theta_s", theta_s)
        theta_t = None if theta_t is None else real("theta_t", theta_t)
        gamma = None if gamma is None else real("gamma", gamma, 0, 1)
        self.theta_s, self.theta_t, self.gamma = _tuned(network, theta_s, theta_t, gamma)
        self._reach, self._penalties = _tables(network, self.gamma)

    def indices(self, states: IntArray) -> FloatArray:
        """Each receiver's index in these states, shape (n, N)."""
        states = feasible_states("states", states, self.network)
        return np.asarray(self.network.delivery * _gains(self._reach, self._penalties, states))

    def act(self, states: IntArray, memory: IntArray) -> IntArray:
        indices = self.indices(states)
        serving = np.where(indices.max(axis=1) > self.theta_t, 1 + indices.argmax(axis=1), 0)
        return self._or_sample(states, self.theta_s, serving)


@lru_cache(maxsize=256)
def _tuned(
    network: Network, theta_s: int | None, theta_t: float | None, gamma: float | None
) -> tuple[int | None, float, float]:
    """(θ_s, θ_t, γ), of which any that is given is held.

    The search takes the best of a coarse grid, then moves until no step in θ_t, with or without one in θ_s or
    in γ, is better. A point of the search is a position in each one's list of candidates.
    """
    samplings = sampling_candidates(network, theta_s)
    gammas = GAMMAS if gamma is None else (gamma,)
    sizes = np.array([len(samplings), len(MULTIPLES) + 2 if theta_t is None else 1, len(gammas)])

    def settings(point: tuple[int, ...]) -> tuple[int | None, float, float]:
        threshold = _serving_candidates(network, gammas[point[2]])[point[1]] if theta_t is None else theta_t
        return samplings[point[0]], threshold, gammas[point[2]]

    @cache
    def cost(point: tuple[int, ...]) -> float:
        return tuning_cost(network, Reach(network, *settings(point)))

    def best_of(choices: Iterable[Any]) -> tuple[int, ...]:
        allowed = {tuple(np.clip(point, 0, sizes - 1).tolist()) for point in choices}
        return min(allowed, key=lambda point: (cost(point), point))

    if sizes.max() == 1:
        return settings((0, 0, 0))
    announce_tuning(network)
    best = best_of(product((1, 2), range(0, sizes[1], COARSE), [sizes[2] // 2]))
    while (better := best_of(best + MOVES)) != best:
        best = better
    return settings(best_of([best, sizes]))  # Under a low cap, doing nothing can be cheapest.


def _serving_candidates(network: Network, gamma: float) -> tuple[float, ...]:
    """Thresholds to try. No index is above the last."""
    reach, penalties = _tables(network, gamma)
    first_step = (network.delivery * (reach @ (penalties[1] - penalties[0]))).max()
    highest = (penalties[-1] - penalties[0]).sum()
    return tuple(np.r_[0, np.minimum(first_step * MULTIPLES, highest), highest].tolist())


@lru_cache(maxsize=8)
def _tables(network: Network, gamma: float) -> tuple[FloatArray, FloatArray]:
    """The matrix reach, `[i, j]`, and the table of f, `[age, j]`."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    senders, listeners = np.nonzero(network.links * gamma)
    chances = network.links[senders, listeners]
    one_link = gamma * chances / (1 - gamma * (1 - chances))  # E[γ^T] for a geometric T.
    lengths = 1e-12 - np.log(one_link)  # Never 0, which a sparse matrix could take for no link.
    reach = np.exp(-dijkstra(csr_array((lengths, (senders, listeners)), network.links.shape)))

    top = min(network.v_max, HIGHEST_AGE)
    ahead = np.minimum(np.arange(top + 1)[:, None] + np.arange(len(LOOKAHEAD)), top)
    return reach, np.ascontiguousarray((costs_of(network).up_to(top)[:, ahead] @ LOOKAHEAD).T)


@kernel(fastmath=True, nogil=True)
def _gains(reach: FloatArray, penalties: FloatArray, states: IntArray) -> FloatArray:
    """Each receiver's index without the factor p_i, shape (n, N). It is 0 for a receiver with no lag."""
    receivers = len(reach)
    top = len(penalties) - 1
    gains = np.zeros((len(states), receivers))
    own = np.zeros(receivers)
    coming = np.zeros(receivers)
    for row in range(len(states)):
        for j in range(receivers):
            own[j] = penalties[min(states[row, 1 + j], top), j]
            coming[j] = 0
        for m in range(receivers):
            theirs = penalties[min(states[row, 1 + m], top)]
            for j in range(receivers):
                coming[j] = max(coming[j], reach[m, j] * (own[j] - theirs[j]))
        newest = penalties[min(states[row, 0], top)]
        for i in range(receivers):
            gain = 0.0
            for j in range(receivers):
                gain += max(reach[i, j] * (own[j] - newest[j]) - coming[j], 0.0)
            gains[row, i] = gain * (states[row, 1 + i] > states[row, 0])
    return gains
