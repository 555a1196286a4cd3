"""A relaxation for `feedback="none"`, in which a young level does not know its own state.

Such a transmitter's actions are independent of all arrivals and all gossip. So given the *word* of actions
since a level's first transmission, the state of any relaxation has a law that the policy cannot change. Here
the level keeps only that word, and pays the mean charge. Once the word is long, it is told the state.
"""

import numpy as np
from scipy import sparse

from gossip_env.support.arrays import FloatArray
from oracle.large.relaxations.levels import Pullback, Relaxation

GOSSIP, TRANSMISSION = range(2)
LENGTHS, LONGEST = (1, 2), 12  # What each of the two adds to a word's length, and the most that is kept.


class Blind:
    """The words come first, each after those that it begins with, and then the states of `seeing`.

    Args:
        seeing: It has one move for gossip, and one for all transmissions.
    """

    def __init__(self, seeing: Relaxation) -> None:
        self._seeing, self.knobs, states = seeing, seeing.knobs, seeing.moves[0].shape[0]
        laws, lengths = [np.eye(1, states)[0]], [0]
        longer: list[list[tuple[int, int]]] = [[(0, 0)], []]  # For each move, from a word to the next.
        told: list[list[int]] = [[], []]  # The words that have no next one.
        for word, law in enumerate(laws):  # The list grows as it is walked.
            for move in (GOSSIP, TRANSMISSION) if word else (TRANSMISSION,):
                if lengths[word] + LENGTHS[move] > LONGEST:
                    told[move].append(word)
                    continue
                longer[move].append((word, len(laws)))
                laws.append(law @ seeing.moves[move])
                lengths.append(lengths[word] + LENGTHS[move])

        self._laws, words = np.array(laws), len(laws)
        self.moves = []
        for matrix, steps, last in zip(seeing.moves, longer, told, strict=True):
            onward = sparse.csr_array((np.ones(len(steps)), tuple(np.array(steps).T)), (words, words))
            telling = sparse.csr_array(self._laws * np.isin(np.arange(words), last)[:, None]) @ matrix
            self.moves.append(sparse.block_array([[onward, telling], [None, matrix]], format="csr"))

    def charges(self, levels: int, knobs: FloatArray, softness: float) -> tuple[FloatArray, Pullback]:
        charges, pull_back = self._seeing.charges(levels, knobs, softness)
        words = len(self._laws)
        return (
            np.concatenate([self._laws @ charges, charges], axis=1),
            lambda used: pull_back(self._laws.T @ used[:, :words] + used[:, words:]),
        )
