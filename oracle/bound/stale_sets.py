"""The relaxation that simplifies nothing within a level: its 2^N states are the sets of fresh receivers.

At level k a receiver is stale if its age is at least k, and else fresh. A delivery or gossip makes it fresh.
"""

import numpy as np
from scipy import sparse

from gossip_env import Network
from gossip_env.support.arrays import FloatArray
from oracle.bound.levels import Pullback, fixed_charges, rises

MOST_RECEIVERS = 16  # Past this, even counting the moves takes too long.
MOST_MOVES = 8_000_000  # The entries of the matrix of gossip, which then takes about 100 MB.


class ExactStaleSets:
    """A `Relaxation`, with a transmission for each receiver. Bit i of a state says that i is fresh."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.parameters = np.zeros(0)
        self._stale, hearing = _stale_and_hearing(network)
        self.moves = [_gossip(hearing)]
        states = np.arange(2**network.receivers)
        for i, p in enumerate(network.delivery):
            chances = np.repeat([p, 1 - p], len(states))
            after = np.r_[states | 1 << i, states]
            self.moves.append(sparse.csr_array((chances, (np.r_[states, states], after))))

    @staticmethod
    def suits(network: Network) -> bool:
        """Whether the network is small enough."""
        if network.receivers > MOST_RECEIVERS:
            return False
        _, hearing = _stale_and_hearing(network)
        outcomes = 2.0 ** np.count_nonzero(hearing, axis=1)
        return bool(outcomes.sum() <= MOST_MOVES)

    def charges(self, levels: int, parameters: FloatArray, temperature: float) -> tuple[FloatArray, Pullback]:
        """What the stale receivers truly cost."""
        return fixed_charges(rises(self._network, levels) @ self._stale.T)


def _stale_and_hearing(network: Network) -> tuple[FloatArray, FloatArray]:
    """`[state, receiver]`: whether it is stale, and the chance that a slot of gossip ends that."""
    fresh = (np.arange(2**network.receivers)[:, None] >> np.arange(network.receivers)) & 1
    missed = np.column_stack([np.prod(1 - fresh * into, axis=1) for into in network.links.T])
    return 1.0 - fresh, (1 - fresh) * (1 - missed)


def _gossip(hearing: FloatArray) -> sparse.csr_array:
    """`[from, to]`. Given the set, receivers hear independently, so each in turn splits every outcome."""
    states, receivers = hearing.shape
    before = after = np.arange(states)
    chances = np.ones(states)
    for i in range(receivers):
        hears = hearing[before, i]
        may_hear = hears > 0
        before = np.r_[before, before[may_hear]]
        after = np.r_[after, after[may_hear] | 1 << i]
        chances = np.r_[chances * (1 - hears), (chances * hears)[may_hear]]
    return sparse.csr_array((chances, (before, after)))
