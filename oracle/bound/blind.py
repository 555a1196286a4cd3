"""A relaxation for `feedback="none"`, in which a young level does not know its own state.

A level is the set of nodes whose age is at least some k, and a relaxation follows it by a small Markov chain.
A transmitter that hears nothing, and sees no rewards, acts independently of all arrivals and all gossip. So
given the *history* of actions since a level's first transmission, the chain's state has a distribution that
no policy can change. Here the level keeps only that history, and pays the mean charge. Once the history is
long, the level is told its state, which can only lower its cost.
"""

import numpy as np
from scipy import sparse

from gossip_env.support.arrays import FloatArray
from oracle.bound.levels import GOSSIP, TRANSMISSION, Pullback, Relaxation

LENGTHS = {GOSSIP: 1, TRANSMISSION: 2}  # What each adds to a history's length. Most slots are of gossip.
LONGEST = 12  # The number of histories grows as the Fibonacci numbers with this, and is 233 here.


class Blind:
    """A `Relaxation` whose states are the histories, each after its own beginnings, then those of `seeing`.

    Args:
        seeing: A relaxation with one move for gossip, and one for all transmissions.
    """

    def __init__(self, seeing: Relaxation) -> None:
        self._seeing = seeing
        self.parameters = seeing.parameters

        # History 0 is the empty one. There `seeing` is in its state 0, which gossip does not change.
        distributions = [np.eye(1, seeing.moves[GOSSIP].shape[0])[0]]
        lengths = [0]
        extended: dict[int, list[tuple[int, int]]] = {GOSSIP: [(0, 0)], TRANSMISSION: []}  # From and to.
        ended: dict[int, list[int]] = {GOSSIP: [], TRANSMISSION: []}  # The move would make these too long.
        for history, distribution in enumerate(distributions):  # The list grows as it is walked.
            for move in (GOSSIP, TRANSMISSION) if history else (TRANSMISSION,):
                length = lengths[history] + LENGTHS[move]
                if length > LONGEST:
                    ended[move].append(history)
                else:
                    extended[move].append((history, len(distributions)))
                    distributions.append(distribution @ seeing.moves[move])
                    lengths.append(length)

        self._distributions = np.array(distributions)  # [history, state of `seeing`]
        histories = len(distributions)
        self.moves = []
        for move, matrix in enumerate(seeing.moves):
            before, after = np.array(extended[move]).T
            to_histories = sparse.csr_array((np.ones(len(before)), (before, after)), (histories, histories))
            has_ended = np.isin(np.arange(histories), ended[move])
            to_states = sparse.csr_array(self._distributions * has_ended[:, None]) @ matrix
            self.moves.append(sparse.block_array([[to_histories, to_states], [None, matrix]], format="csr"))

    def charges(self, levels: int, parameters: FloatArray, temperature: float) -> tuple[FloatArray, Pullback]:
        """Those of `seeing`, after their mean for each history."""
        charges, pull_back = self._seeing.charges(levels, parameters, temperature)
        histories = len(self._distributions)

        def gradient(uses: FloatArray) -> FloatArray:
            return pull_back(self._distributions.T @ uses[:, :histories] + uses[:, histories:])

        return np.concatenate([self._distributions @ charges, charges], axis=1), gradient
