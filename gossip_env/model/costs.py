"""What ages cost:  Σ weights[i] · penalty_i(v_i).  Every simulator, solver and scorer reads this table."""

import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gossip_env.model.graphs import MAX_RECEIVERS
from gossip_env.support.arguments import is_list, one_of, real
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel

PENALTIES: dict[str, Callable[[FloatArray], FloatArray]] = {
    "linear": np.positive,
    "square": np.square,
    "log": np.log1p,
}
LONGEST_PENALTY, MOST_COST = 1_000_001, 1e100

Penalty = str | tuple[float, ...]


class CostTable(NamedTuple):
    """Receiver i at age v costs  weights[i] · curves[curve_of[i], v].  Equal penalties share a curve.

    A curve's last value holds for all higher ages.
    """

    weights: FloatArray
    curves: FloatArray
    curve_of: IntArray

    def each(self, ages: Any) -> FloatArray:
        """What each receiver costs at these ages, which broadcast to shape (…, N)."""
        return np.asarray(
            self.weights * self.curves[self.curve_of, np.minimum(ages, self.curves.shape[1] - 1)]
        )

    def of(self, states: IntArray) -> FloatArray:
        """The age cost of states (n, 1 + N), shape (n,)."""
        return _total(*self, states)

    def up_to(self, top: int) -> FloatArray:
        """The table itself for the ages 0 to `top`, shape (N, top + 1)."""
        return np.ascontiguousarray(self.each(np.arange(top + 1)[:, None]).T)


@kernel()
def _total(weights: FloatArray, curves: FloatArray, curve_of: IntArray, states: IntArray) -> FloatArray:
    costs, last = np.zeros(len(states)), curves.shape[1] - 1
    for row in range(len(states)):
        for i in range(len(weights)):
            costs[row] += weights[i] * curves[curve_of[i], min(states[row, 1 + i], last)]
    return costs


def cost_table(weights: Any, penalty: Any, receivers: int, v_max: int) -> CostTable:
    """The table of checked fields, for ages up to `v_max`."""
    own = penalty if is_per_receiver(penalty) else (penalty,)
    number = {one: index for index, one in enumerate(distinct_penalties(penalty))}
    length = min(max(v_max + 1 if isinstance(one, str) else len(one) for one in number), v_max + 1)
    curves = np.array([_curve(one, length) for one in number])
    table = CostTable(
        np.full(receivers, weights, dtype=np.float64),
        curves,
        np.full(receivers, [number[one] for one in own]),
    )
    for array in table:
        array.flags.writeable = False
    return table


def distinct_penalties(penalty: Any) -> list[Penalty]:
    """Those of a checked field, in the order of the table's curves."""
    return list(dict.fromkeys(penalty)) if is_per_receiver(penalty) else [penalty]


def _curve(penalty: Penalty, length: int) -> FloatArray:
    if isinstance(penalty, str):
        return PENALTIES[penalty](np.arange(float(length)))
    return np.array(penalty)[np.minimum(np.arange(length), len(penalty) - 1)]


def rises_past(penalty: Any, receivers: int, age: int) -> BoolArray:
    """For each receiver, whether its penalty would still grow if ages could pass this one."""
    own = penalty if is_per_receiver(penalty) else (penalty,)
    return np.full(receivers, [isinstance(one, str) or one[-1] > one[min(age, len(one) - 1)] for one in own])


def is_per_receiver(penalty: Any) -> bool:
    """Whether it holds a penalty for each receiver."""
    return is_list(penalty) and any(is_list(one) or isinstance(one, str) for one in penalty)


def checked_weights(value: Any) -> float | tuple[float, ...]:
    """A number of at least 0, or one for each receiver."""
    if not is_list(value):
        return real("weights", value, 0, MOST_COST)
    _require_length("weights", value, MAX_RECEIVERS)
    return tuple(real(f"weights[{index}]", item, 0, MOST_COST) for index, item in enumerate(value))


def checked_penalty(value: Any, name: str = "penalty") -> Penalty | tuple[Penalty, ...]:
    """A name, a list f(0), f(1), …, or one of those for each receiver."""
    if not is_per_receiver(value):
        return _one_penalty(name, value)
    _require_length("penalty", value, MAX_RECEIVERS)
    return tuple(_one_penalty(f"penalty[{index}]", one) for index, one in enumerate(value))


def _one_penalty(name: str, value: Any) -> Penalty:
    if isinstance(value, str):
        return one_of(name, str(value), PENALTIES)
    if not is_list(value):
        hint = ". For a function f, give [f(v) for v in range(v_max + 1)]" * callable(value)
        raise TypeError(
            f"{name} must be {', '.join(PENALTIES)} or a list of costs, got {reprlib.repr(value)}{hint}"
        )
    _require_length(name, value, LONGEST_PENALTY)
    costs = tuple(real(f"{name}[{age}]", cost, 0, MOST_COST) for age, cost in enumerate(value))
    for age in np.flatnonzero(np.diff(costs) < 0)[:1]:
        raise ValueError(
            f"{name} must never fall, but goes from {costs[age]:g} at age {age} to {costs[age + 1]:g}"
        )
    return costs


def _require_length(name: str, value: Any, most: int) -> None:
    if not 1 <= len(value) <= most:
        raise ValueError(f"{name} must have from 1 to {most:,} entries, got {len(value):,}")
