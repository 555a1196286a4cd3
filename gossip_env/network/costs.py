"""The age cost of a state (v_tx, v_1, …, v_N):  Σ weights[i] · penalty_i(v_i),  over the N receivers.

A penalty is a function of the age that never falls. It is given by a name in `PENALTIES`, or as its values
f(0), f(1), …, of which the last holds for all higher ages. This module checks a `Network`'s fields `weights`
and `penalty`, and turns them into the table that every simulator, solver and scorer reads.
"""

import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gossip_env.network.graphs import MAX_RECEIVERS
from gossip_env.support.arguments import is_list, one_of, real, require_count
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel

PENALTIES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "linear": np.positive,
    "square": np.square,
    "log": np.log1p,
}
LONGEST_PENALTY = 1_000_001  # A value for each age up to the highest cap that a network may have.
MOST_COST = 1e100  # A weight times a penalty, summed over receivers and slots, is then far from overflow.

Penalty = str | tuple[float, ...]


class CostTable(NamedTuple):
    """Receiver i at age v costs  weights[i] · curves[curve_of[i], v].  Here i counts from 0.

    Attributes:
        weights: Shape (N,).
        curves: The values of each distinct penalty, shape (penalties, ages). The last value of a row holds
            for all higher ages.
        curve_of: The row of `curves` that is each receiver's penalty, shape (N,).
    """

    weights: FloatArray
    curves: FloatArray
    curve_of: IntArray

    def each(self, ages: Any) -> FloatArray:
        """What each receiver costs at these ages, which broadcast to shape (…, N)."""
        last = self.curves.shape[1] - 1
        return np.asarray(self.weights * self.curves[self.curve_of, np.minimum(ages, last)])

    def of(self, states: IntArray) -> FloatArray:
        """The age cost of states (n, 1 + N), shape (n,)."""
        return _total(*self, states)

    def up_to(self, top: int) -> FloatArray:
        """What each receiver costs at each age from 0 to `top`, shape (N, top + 1)."""
        return np.ascontiguousarray(self.each(np.arange(top + 1)[:, None]).T)


@kernel()
def _total(weights: FloatArray, curves: FloatArray, curve_of: IntArray, states: IntArray) -> FloatArray:
    costs = np.zeros(len(states))
    last = curves.shape[1] - 1
    for row in range(len(states)):
        for i in range(len(weights)):
            costs[row] += weights[i] * curves[curve_of[i], min(states[row, 1 + i], last)]
    return costs


def cost_table(weights: Any, penalty: Any, receivers: int, v_max: int) -> CostTable:
    """The read-only table for ages up to `v_max`, from `weights` and `penalty` as a `Network` holds them."""
    curve_of = {one: index for index, one in enumerate(distinct_penalties(penalty))}
    longest = max(v_max + 1 if isinstance(one, str) else len(one) for one in curve_of)
    table = CostTable(
        np.full(receivers, weights, dtype=np.float64),
        np.array([_curve(one, min(longest, v_max + 1)) for one in curve_of]),
        np.full(receivers, [curve_of[one] for one in _listed(penalty)]),
    )
    for array in table:
        array.flags.writeable = False
    return table


def distinct_penalties(penalty: Any) -> list[Penalty]:
    """The different penalties in a `Network`'s `penalty`, in the order of `CostTable.curves`."""
    return list(dict.fromkeys(_listed(penalty)))


def _listed(penalty: Any) -> Any:
    """Each receiver's penalty, or a list of the one that they share."""
    return penalty if is_per_receiver(penalty) else [penalty]


def _curve(penalty: Penalty, length: int) -> FloatArray:
    """The penalty's values at the ages 0 to `length` − 1."""
    if isinstance(penalty, str):
        return PENALTIES[penalty](np.arange(float(length)))
    return np.array(penalty)[np.minimum(np.arange(length), len(penalty) - 1)]


def rises_past(penalty: Any, receivers: int, age: int) -> BoolArray:
    """Whether each receiver's penalty still grows beyond this age, shape (N,)."""
    rises = [isinstance(one, str) or one[-1] > one[min(age, len(one) - 1)] for one in _listed(penalty)]
    return np.full(receivers, rises)


def is_per_receiver(penalty: Any) -> bool:
    """Whether the field lists a penalty for each receiver, and is not one penalty for all."""
    return is_list(penalty) and any(is_list(one) or isinstance(one, str) for one in penalty)


def checked_weights(value: Any) -> float | tuple[float, ...]:
    """A user's `weights` in standard form: a number of at least 0, or a tuple with one per receiver."""
    if not is_list(value):
        return real("weights", value, 0, MOST_COST)
    require_count("weights", len(value), MAX_RECEIVERS)
    return tuple(real(f"weights[{index}]", item, 0, MOST_COST) for index, item in enumerate(value))


def checked_penalty(value: Any, name: str = "penalty") -> Penalty | tuple[Penalty, ...]:
    """A user's `penalty` in standard form: a name, a tuple f(0), f(1), …, or one of those per receiver."""
    if not is_per_receiver(value):
        return _one_penalty(name, value)
    require_count("penalty", len(value), MAX_RECEIVERS)
    return tuple(_one_penalty(f"penalty[{index}]", one) for index, one in enumerate(value))


def _one_penalty(name: str, value: Any) -> Penalty:
    if isinstance(value, str):
        return one_of(name, str(value), PENALTIES)
    if not is_list(value):
        hint = ". For a function f, give [f(v) for v in range(v_max + 1)]" if callable(value) else ""
        raise TypeError(
            f"{name} must be {', '.join(PENALTIES)} or a list of costs, got {reprlib.repr(value)}{hint}"
        )
    require_count(name, len(value), LONGEST_PENALTY)
    costs = tuple(real(f"{name}[{age}]", cost, 0, MOST_COST) for age, cost in enumerate(value))
    falls = np.diff(costs) < 0
    if falls.any():
        age = falls.argmax()
        raise ValueError(
            f"{name} must never fall, but goes from {costs[age]:g} at age {age} to {costs[age + 1]:g}"
        )
    return costs
