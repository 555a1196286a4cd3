"""The relaxation that keeps only how many receivers are fresh, n, and how many deliveries began that, c.

At level k a receiver is stale if its age is at least k, and else fresh. A delivery or gossip makes it fresh.
The chain follows one version as it spreads, so n never falls. `levels` adds samples and the source's changes.
A slot makes one of two `moves`: gossip, or a transmission.

The fresh receivers form at most c connected groups, so at least n − c of their links lie among themselves.
That limits the links from them to stale ones, and so how many more a slot of gossip can reach. The chain
grows at least as fast as that allows (stochastic dominance), and the stale receivers are taken to be the
cheapest. It suits sparse and regular graphs.
"""

import numpy as np
from scipy import sparse, stats

from gossip_env import Network
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.bound.levels import Pullback, fixed_charges, rises

MOST_STATES = 6_000  # Fewer deliveries are counted if there would be more, which limits the work.
FEWEST_COUNTED = 3  # But never fewer than these, as the last c stands for any number of groups.
NEGLIGIBLE = 1e-7  # A tail that is less likely than this is taken to reach everyone, to keep moves sparse.
SURE_RATE = 50.0  # The rate of a link that never fails: exp(−50) is below rounding.


class StaleCounts:
    """A `Relaxation` with the states (n, c). The last c stands for any higher one. All fresh is one state.

    It has no `parameters` to tune, so its charges ignore those and the temperature.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self.parameters = np.zeros(0)
        receivers = network.receivers
        most_counted = _most_counted(receivers)
        between = [(n, c) for n in range(1, receivers) for c in range(1, min(n, most_counted) + 1)]
        self._fresh, deliveries = np.array([(0, 0), *between, (receivers, most_counted)]).T
        states = np.arange(len(self._fresh))
        all_fresh = states[-1]
        number = np.full((receivers + 2, most_counted + 1), all_fresh)  # [n, c]
        number[self._fresh, deliveries] = states

        # Chances, from and to. Gossip changes nothing if nobody is fresh, or everybody.
        ends = np.array([0, all_fresh])
        entries = [(np.ones(2), ends, ends)]
        for c in range(1, min(most_counted, receivers - 1) + 1):
            growth = growth_law(network, np.arange(c, receivers), groups=None if c == most_counted else c)
            row, n_after = np.nonzero(growth)
            entries.append((growth[row, n_after], number[c + row, c], number[n_after, c]))
        chances, before, after = map(np.concatenate, zip(*entries, strict=True))
        gossip = sparse.csr_array((chances, (before, after)))

        # A transmission makes one more fresh, with the best chance of any receiver.
        p = network.delivery.max()
        delivered = number[self._fresh + 1, np.minimum(deliveries + 1, most_counted)]
        chances = np.repeat([p, 1 - p], len(states))
        transmission = sparse.csr_array((chances, (np.r_[states, states], np.r_[delivered, states])))
        self.moves = [gossip, transmission]

    @staticmethod
    def suits(network: Network) -> bool:
        """No network is too large."""
        return True

    def charges(self, levels: int, parameters: FloatArray, temperature: float) -> tuple[FloatArray, Pullback]:
        """What the N − n cheapest receivers cost at each level."""
        cheapest = np.pad(np.sort(rises(self._network, levels)).cumsum(axis=1), ((0, 0), (1, 0)))
        return fixed_charges(cheapest[:, self._network.receivers - self._fresh])


def _most_counted(receivers: int) -> int:
    """The highest c. Any gives a true bound. On a ring, a good policy makes some √N deliveries to a level."""
    wanted = 4 + 2 * round(receivers**0.5)
    affordable = max(MOST_STATES // receivers, FEWEST_COUNTED)
    return int(min(wanted, affordable, receivers))


def growth_law(network: Network, fresh: IntArray, groups: int | None) -> FloatArray:
    """A distribution of the number of fresh receivers after a slot of gossip, shape (len(fresh), N + 1).

    Each row dominates the true one of any set of at most that many receivers, in at most `groups` groups.

    A link has the rate −ln(1 − chance), and a stale receiver is reached with chance 1 − exp(−Σ its rates).
    If f receivers share a total rate R, an even split reaches the most: the number is dominated by
    Binomial(f, 1 − exp(−R / f)). So it is by Binomial(f, the highest chance that any receiver can have), and
    the lower of the two chances is taken.

    Args:
        fresh: The numbers of fresh receivers before the slot, rising, from 1 to N − 1.
        groups: The most connected groups that they form, or None if that is not known.
    """
    links = network.links
    receivers = network.receivers
    rates = np.where(links < 1, -np.log1p(-np.minimum(links, np.nextafter(1, 0))), SURE_RATE)
    inner_links = np.zeros_like(fresh) if groups is None else fresh - groups
    links_out = _most_leaving((links > 0).astype(np.float64), fresh, inner_links)
    rate_out = np.minimum(_most_leaving(rates, fresh, inner_links), links_out * rates.max())

    exposed = np.clip(np.rint(links_out), 1, receivers - fresh)[:, None]  # f: those who can hear a fresh one.
    even_chance = -np.expm1(-rate_out[:, None] / exposed)
    highest_chance = -np.expm1(-rates.sum(axis=0).max())  # That of a receiver with only fresh neighbours.
    gained = np.arange(receivers + 1) - fresh[:, None]
    at_least = stats.binom.sf(gained - 1, exposed, np.minimum(even_chance, highest_chance))
    at_least = np.maximum.accumulate(at_least, axis=0)  # So that the chain stays ahead of a smaller set too.
    tail = np.where(at_least < NEGLIGIBLE, at_least, 0).max(axis=1, keepdims=True)
    return np.asarray(-np.diff(np.maximum(at_least, tail), axis=1, append=0))


def _most_leaving(weights: FloatArray, fresh: IntArray, inner_links: IntArray) -> FloatArray:
    """The most weight on links out of `fresh` receivers, among which `inner_links` pairs or more are linked.

    That is at most what the greatest senders send, less the lightest pairs. And it is at most what the
    greatest listeners hear, of whom there are as many as are stale.
    """
    most_sent = np.sort(weights.sum(axis=1))[::-1].cumsum()[fresh - 1]
    most_heard = np.sort(weights.sum(axis=0))[::-1].cumsum()[len(weights) - fresh - 1]
    both_ways = weights + weights.T
    pairs = np.sort(both_ways[np.triu(both_ways) > 0])
    least_inside = np.r_[0, pairs.cumsum()][np.minimum(inner_links, len(pairs))]
    return np.asarray(np.maximum(np.minimum(most_sent - least_inside, most_heard), 0))
