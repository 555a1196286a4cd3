"""The types that describe linear features to the critic and to the threshold actor.

The critic's V and Q, and the actor's thresholds, are each linear in features of a state (v_tx, v_1, …, v_N).
Other modules fill these types in for two receivers, for three, and for any number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.threshold_pg.table.splines import Matrix, Rows
from gossip_env.support.arrays import FloatArray, IntArray


def no_receiver(states: IntArray) -> IntArray:
    """A placeholder for the argument `receivers`, shape (n, 1), for features that do not depend on it."""
    return np.ones((len(states), 1), dtype=np.int64)


class FeatureMap(NamedTuple):
    """Features of a state and, where it matters, of the receiver that is served.

    Attributes:
        rows: From states (n, 1 + N) and c receivers for each, (n, c), to n · c rows of features.
        roughness: The matrix R of the penalty wᵀRw on their coefficients, shape (size, size).
    """

    rows: Callable[[IntArray, IntArray], Rows]
    roughness: Matrix

    @property
    def size(self) -> int:
        return int(self.roughness.shape[0])

    def matrix(self, states: IntArray, receivers: IntArray | None = None) -> Matrix:
        """The features, shape (n · c, size)."""
        return self.rows(states, no_receiver(states) if receivers is None else receivers).matrix(self.size)


class Rule(NamedTuple):
    """A decision of the form  slope · (quantity − threshold) ≥ 0.

    Attributes:
        quantity: From states and receivers to what is compared, shape (n · c,).
        basis: The threshold's features. They form equal groups, one for each slope, and a row uses one.
        start_slopes, start_thresholds: Shapes (groups,) and (groups, size / groups).
    """

    quantity: Callable[[IntArray, IntArray], IntArray]
    basis: FeatureMap
    start_slopes: FloatArray
    start_thresholds: FloatArray


class TableFeatures(NamedTuple):
    """All the features of one task.

    Attributes:
        value: For the critic's V.
        idle, transmit, sample: For the critic's Q of each kind of action.
        sampling_rule, serving_rule: The threshold actor's two decisions.
        trust: The weight of the critic's prior model, which predicts the next state without gossip. With 0
            it has none.
    """

    value: FeatureMap
    idle: FeatureMap
    transmit: FeatureMap
    sample: FeatureMap
    sampling_rule: Rule
    serving_rule: Rule
    trust: float = 0.0
