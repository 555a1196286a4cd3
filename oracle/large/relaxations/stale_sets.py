"""The relaxation that keeps a level's very set of fresh receivers. It has 2^N states."""

import numpy as np
from scipy import sparse

from gossip_env import Network
from gossip_env.support.arrays import FloatArray
from oracle.large.relaxations.levels import Pullback, fixed_charges, rises

MOST_RECEIVERS, MOST_MOVES = 16, 8_000_000


class StaleSets:
    """Bit i of a state says that receiver i is fresh."""

    def __init__(self, network: Network) -> None:
        states, self._network, self.knobs = np.arange(2**network.receivers), network, np.zeros(0)
        self._stale, hits = _stale_and_hit(network)
        rows, columns, chances = states, states, np.ones(len(states))
        for i in range(network.receivers):  # Given the set, stale receivers hear the news independently.
            hit = hits[rows, i]
            may = hit > 0
            rows, columns = np.r_[rows, rows[may]], np.r_[columns, columns[may] | 1 << i]
            chances = np.r_[chances * (1 - hit), (chances * hit)[may]]
        self.moves = [sparse.csr_array((chances, (rows, columns)))]
        for i, p in enumerate(network.delivery):
            outcomes = (
                np.repeat([p, 1 - p], len(states)),
                (np.r_[states, states], np.r_[states | 1 << i, states]),
            )
            self.moves.append(sparse.csr_array(outcomes))

    @staticmethod
    def suits(network: Network) -> bool:
        if network.receivers > MOST_RECEIVERS:
            return False
        return bool((2.0 ** np.count_nonzero(_stale_and_hit(network)[1], axis=1)).sum() <= MOST_MOVES)

    def charges(self, levels: int, knobs: FloatArray, softness: float) -> tuple[FloatArray, Pullback]:
        return fixed_charges(rises(self._network, levels) @ self._stale.T)


def _stale_and_hit(network: Network) -> tuple[FloatArray, FloatArray]:
    """`[state, receiver]`: whether it is stale, and the chance that a slot of gossip ends that."""
    fresh = (np.arange(2**network.receivers)[:, None] >> np.arange(network.receivers)) & 1
    missed = np.column_stack([np.prod(1 - fresh * into, axis=1) for into in network.links.T])
    return 1.0 - fresh, (1 - fresh) * (1 - missed)
