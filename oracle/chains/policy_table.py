"""A tabular policy, which may be stochastic and may have a finite memory.

A *node* is a state together with a memory, numbered  memory · states + the state's position in `all_states`.
The *memory* is a whole number that the policy keeps between slots, such as whose turn it is. It starts at 0.
In each node the policy draws one of a few *choices*, and each choice gives an action and the next memory.
"""

from typing import Any, NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from oracle.law.transitions import Columns


class PolicyTable(NamedTuple):
    """Each choice's action, probability (`weights`) and next memory, all of shape (nodes, choices).

    Each row of `weights` adds up to 1. `Columns` is any int32 array.
    """

    actions: Columns
    weights: FloatArray
    memories: Columns

    @classmethod
    def of(cls, decisions: Any) -> "PolicyTable":
        """From a memoryless policy's actions, shape (states,), or probabilities, shape (states, actions)."""
        if decisions.ndim == 1:
            actions = decisions[:, None]
            weights = np.ones(actions.shape)
        else:
            actions = np.tile(np.arange(decisions.shape[1]), (len(decisions), 1))
            weights = decisions
        return cls(actions.astype(np.int32), weights, np.zeros(actions.shape, dtype=np.int32))

    def chance_of(self, nodes: Any, actions: Any) -> FloatArray:
        """The probability of `actions[k]` in `nodes[k]`, shape (n,). Several choices may give one action."""
        return np.asarray((self.weights[nodes] * (self.actions[nodes] == actions[:, None])).sum(axis=1))

    def likeliest(self) -> IntArray:
        """Each node's likeliest action, shape (nodes,). A tie goes to the first choice."""
        chances = np.column_stack([self.chance_of(slice(None), column) for column in self.actions.T])
        return np.take_along_axis(self.actions, chances.argmax(axis=1)[:, None], 1)[:, 0].astype(np.int64)
