"""The relaxation that keeps only how many receivers are fresh, n, and how many deliveries began that, c.

The fresh receivers form at most c connected parts, so at least n − c of their links lie among themselves.
That limits the links from them to stale ones, and so how many more a slot of gossip can reach. The chain
grows at least as fast as that allows, and the stale receivers are taken to be the cheapest. It suits sparse
and regular graphs.
"""

import numpy as np
from scipy import sparse, stats

from gossip_env import Network
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.large.relaxations.levels import Pullback, fixed_charges, rises

MOST_STATES, FEWEST_COUNTED = 6_000, 3
NEGLIGIBLE = 1e-7  # A tail that is less likely than this is taken to reach everyone.


class StaleCounts:
    """The last count of deliveries stands for any higher one too. All fresh is a single state."""

    def __init__(self, network: Network) -> None:
        self._network, self.knobs, receivers = network, np.zeros(0), network.receivers
        counted = min(
            max(min(4 + 2 * round(receivers**0.5), MOST_STATES // receivers), FEWEST_COUNTED), receivers
        )
        pairs = [(n, c) for n in range(1, receivers) for c in range(1, min(n, counted) + 1)]
        self._fresh, deliveries = np.array([(0, 0), *pairs, (receivers, counted)]).T
        size = len(self._fresh)
        number = np.full((receivers + 2, counted + 1), size - 1)
        number[self._fresh, deliveries] = np.arange(size)

        entries = [(np.ones(2), np.array([0, size - 1]), np.array([0, size - 1]))]
        for c in range(1, min(counted, receivers - 1) + 1):
            law = growth_law(network, np.arange(c, receivers), None if c == counted else c)
            before, after = np.nonzero(law)
            entries.append((law[before, after], number[c + before, c], number[after, c]))
        chances, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        p, served = network.delivery.max(), number[self._fresh + 1, np.minimum(deliveries + 1, counted)]
        delivery = np.repeat([p, 1 - p], size), (np.tile(np.arange(size), 2), np.r_[served, np.arange(size)])
        self.moves = [sparse.csr_array((chances, (rows, columns))), sparse.csr_array(delivery)]

    @staticmethod
    def suits(network: Network) -> bool:
        return True

    def charges(self, levels: int, knobs: FloatArray, softness: float) -> tuple[FloatArray, Pullback]:
        cheapest = np.pad(np.sort(rises(self._network, levels)).cumsum(axis=1), ((0, 0), (1, 0)))
        return fixed_charges(cheapest[:, self._network.receivers - self._fresh])


def growth_law(network: Network, fresh: IntArray, parts: int | None) -> FloatArray:
    """For each rising count of fresh receivers, a law of the next count, shape (len(fresh), N + 1).

    It dominates the true law of any set of at most that many receivers in at most `parts` connected parts.

    A link has the rate −ln(1 − chance), and a stale receiver is reached with chance 1 − exp(−Σ its rates).
    If f receivers share a total rate R, an even split reaches the most: the number is dominated by
    Binomial(f, 1 − exp(−R / f)).
    """
    links, receivers = network.links, network.receivers
    linked, stale, inner = links > 0, receivers - fresh, 0 * fresh if parts is None else fresh - parts
    rates = np.where(links < 1, -np.log1p(-np.minimum(links, 1 - 1e-16)), 50.0)  # exp(−50) is below rounding.
    count, rate = (_most_leaving(weights, fresh, inner) for weights in (linked.astype(np.float64), rates))
    exposed = np.clip(np.rint(count), 1, stale)[:, None]
    more = np.arange(receivers + 1) - fresh[:, None]
    each = -np.expm1(-np.minimum(rate, count * rates.max())[:, None] / exposed)
    likeliest = -np.expm1(-rates.sum(axis=0).max())
    at_least = stats.binom.sf(more - 1, exposed, np.minimum(each, likeliest))
    at_least = np.maximum.accumulate(at_least, axis=0)  # So that the chain stays ahead of a smaller set too.
    tail = np.where(at_least < NEGLIGIBLE, at_least, 0).max(axis=1, keepdims=True)
    return np.asarray(-np.diff(np.maximum(at_least, tail), axis=1, append=0))


def _most_leaving(weights: FloatArray, fresh: IntArray, inner: IntArray) -> FloatArray:
    """The most weight on links out of `fresh` receivers, among which at least `inner` pairs are linked."""
    sent, heard = (np.sort(weights.sum(axis=axis))[::-1].cumsum() for axis in (1, 0))
    both_ways = (weights + weights.T)[np.triu(weights + weights.T) > 0]
    wasted = np.r_[0, np.sort(both_ways).cumsum()][np.minimum(inner, len(both_ways))]
    return np.asarray(np.maximum(np.minimum(sent[fresh - 1] - wasted, heard[len(weights) - fresh - 1]), 0))
