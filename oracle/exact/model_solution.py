"""`ModelSolution`: what `solve` returns for a `Model` that is no `Network`."""

import dataclasses
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.chains.long_run import listed_long_run
from oracle.chains.policy_table import PolicyTable
from oracle.errors import CapWarning
from oracle.exact.solution import Solution
from oracle.law.listing import Listing
from oracle.law.ties import TIE
from oracle.law.units import cost_text

HARMLESS = 1e-5  # A smaller share of time at a cap leaves about five digits of the cost as they are.


class ModelSolution(Solution):
    """A `Solution` whose methods take the model's states, of shape (n, variables). `network` is the model.

    U is 0 in the start state. An action that is not allowed has the Q of action 0, as which it is played.
    """

    _listing: Listing

    def __init__(
        self, listing: Listing, bounds: tuple[float, float], iterations: int, values: FloatArray
    ) -> None:
        values.flags.writeable = False
        model = listing.definition.model
        vars(self).update(
            network=model, bounds=bounds, iterations=iterations, _expanded=values, _listing=listing
        )

    def __repr__(self) -> str:
        cost = f"average_cost={cost_text(self.average_cost, 9)} ± {(self.bounds[1] - self.bounds[0]) / 2:.1g}"
        model = self.network if dataclasses.is_dataclass(self.network) else self._listing.definition.name
        return f"Solution({cost}, iterations={self.iterations}; {model})"

    @property
    def average_cost(self) -> float:
        """The optimal average cost: the middle of the bounds, or 0 if it cannot be told from that."""
        low, high = self.bounds
        return 0.0 if low <= 0 <= high else (low + high) / 2

    @cached_property
    def cap_mass(self) -> float:
        """The share of time that the optimal policy spends with a capped variable at its top."""
        return self._time_at(self._listing.definition.capped)

    def value(self, states: Any) -> FloatArray:
        return self._expanded[self._listing.positions_of(states)]

    def q(self, states: Any) -> FloatArray:
        return self._all_q[self._listing.positions_of(states)]

    def policy(self, states: Any) -> IntArray:
        """An optimal action that is allowed, shape (n,). A tie goes to the first."""
        return self._all_actions[self._listing.positions_of(states)]

    def warn_if_capped(self) -> None:
        """Issue a `CapWarning` if the policy spends time at the top of a capped variable."""
        definition = self._listing.definition
        if not definition.capped or self.cap_mass <= HARMLESS:
            return
        names = list(definition.variables)
        felt = [names[column] for column in definition.capped if self._time_at([column]) > 0]
        warnings.warn(
            f"the optimal policy spends {self.cap_mass:.2g} of its time at the top of {' or '.join(felt)}, "
            "which distorts the answer: widen that range to approach the uncapped model",
            CapWarning,
            stacklevel=4,
        )

    def _time_at(self, columns: list[int]) -> float:
        run = self._long_run
        return min(float(run.share[self._listing.definition.at_the_top(run.states, columns)].sum()), 1.0)

    @cached_property
    def _long_run(self) -> Any:
        return listed_long_run(self._listing, PolicyTable.of(self._all_actions))

    @cached_property
    def _all_q(self) -> FloatArray:
        listing = self._listing
        return np.asarray(listing.costs + (listing.transitions @ self._expanded).reshape(listing.costs.shape))

    @cached_property
    def _all_actions(self) -> IntArray:
        q = self._all_q
        is_best = q <= q.min(axis=1, keepdims=True) + TIE * self._listing.cost_unit
        return np.asarray(is_best.argmax(axis=1), dtype=np.int64)


def is_clear_of_caps(listing: Listing, policy: Any, most_slots: int) -> bool:
    """A quick proof that a policy, one action for each state, spends a harmless share of time at the caps.

    For any t, that share is at most the highest chance, from any state, of being at a cap t slots later. If
    no t up to `most_slots` shows that, the answer is False, and the policy's chain must be solved.
    """
    definition = listing.definition
    matrix = listing.transitions
    at_a_cap = definition.at_the_top(listing.states, definition.capped).astype(np.float32)
    a_slot_before = np.empty_like(at_a_cap)
    for _ in range(most_slots):
        if at_a_cap.max() <= HARMLESS:
            return True
        _expect(matrix.indptr, matrix.indices, matrix.data, policy, at_a_cap, a_slot_before)
        at_a_cap, a_slot_before = a_slot_before, at_a_cap
    return False


@kernel(allocates=False)
def _expect(starts: Any, targets: Any, chances: FloatArray, policy: Any, values: Any, expected: Any) -> None:
    """Write each state's expectation of the next one's value. The first three are a listing's CSR matrix."""
    actions = (len(starts) - 1) // len(policy)
    for state in range(len(policy)):
        row = state * actions + policy[state]
        total = 0.0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            total += chances[entry] * values[np.uint32(targets[entry])]
        expected[state] = total
