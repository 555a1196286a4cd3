"""What the critic and the threshold actor need from a description of states."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.threshold_pg.table.splines import Matrix, Rows
from gossip_env.support.arrays import FloatArray, IntArray


def anyone(states: IntArray) -> IntArray:
    """The `receivers` for features that do not depend on them."""
    return np.ones((len(states), 1), dtype=np.int64)


class Basis(NamedTuple):
    """Features of a state and, where it matters, of the receiver that is served.

    Attributes:
        rows: From states (n, 1 + N) and c receivers for each, (n, c), to n · c rows of features.
        roughness: The prior's penalty on their coefficients, shape (size, size).
    """

    rows: Callable[[IntArray, IntArray], Rows]
    roughness: Matrix

    @property
    def size(self) -> int:
        return int(self.roughness.shape[0])

    def matrix(self, states: IntArray, receivers: IntArray | None = None) -> Matrix:
        """The features, shape (n · c, size)."""
        return self.rows(states, anyone(states) if receivers is None else receivers).matrix(self.size)


class Rule(NamedTuple):
    """A decision of the form  slope · (quantity − threshold) ≥ 0.

    Attributes:
        quantity: From states and receivers to what is compared, shape (n · c,).
        basis: The threshold's features. They form equal groups, one for each slope, and a row uses one.
        start_slopes, start_thresholds: Shapes (groups,) and (groups, size / groups).
    """

    quantity: Callable[[IntArray, IntArray], IntArray]
    basis: Basis
    start_slopes: FloatArray
    start_thresholds: FloatArray


class Features(NamedTuple):
    """A task's features.

    Attributes:
        value: For the critic's V.
        idle, transmit, sample: For the critic's Q of each kind of action.
        trust: The weight of the critic's first guess at the next state. 0 spares the work.
    """

    value: Basis
    idle: Basis
    transmit: Basis
    sample: Basis
    sampling_rule: Rule
    serving_rule: Rule
    trust: float = 0.0
