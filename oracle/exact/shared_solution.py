"""`SharedSolution`: what `solve` returns for `SharedChannels` whose users fit in one listing."""

from typing import Any

import numpy as np

from gossip_env.support.arrays import BoolArray, IntArray
from oracle.exact.model_solution import ModelSolution
from oracle.law.shared import JointListing, set_numbers


class SharedSolution(ModelSolution):
    """A `Solution` whose policy gives priorities, and whose Q has a column for each set of senders."""

    _listing: JointListing

    def __init__(self, solved: ModelSolution) -> None:
        vars(self).update(vars(solved))

    @property
    def sets(self) -> BoolArray:
        """Who sends in each column of `q`, shape (sets, users)."""
        return self._listing.sets.copy()

    def policy(self, states: Any) -> Any:
        """An optimal action, shape (n, users): the priority 1 for those that are to send, and else 0."""
        return self._listing.sets[super().policy(states)].astype(np.float32)

    def _columns_of(self, sent: BoolArray) -> IntArray:
        """The columns of `q` (n,) for sets of senders (n, users)."""
        return self._listing.actions_of(set_numbers(sent))
