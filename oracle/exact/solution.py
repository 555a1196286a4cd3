"""`Solution`: a network's optimal average cost ρ*, with its policy, relative values U and Q-values.

The defaults of Relative Value Iteration, `TOL` and `step_size`, are here too. N is the number of receivers.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar

import numpy as np

from gossip_env import Network
from gossip_env.beliefs.recurrent import as_asked
from gossip_env.network.parameters import describe
from gossip_env.network.states import feasible_states
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.progress import progress
from oracle.chains.long_run import long_run
from oracle.chains.policy_table import PolicyTable
from oracle.errors import NotConverged
from oracle.exact.orbits.values import KeptValues
from oracle.exact.tables import RawValues
from oracle.law.limits import require_room
from oracle.law.matrices import is_exactly_scorable
from oracle.law.states import states_at
from oracle.law.ties import break_ties
from oracle.law.units import cost_text, cost_unit

TOL = 1e-9  # How far apart the bounds are by default, as a share of `cost_unit`.
CAP_DIGITS = 1e-4  # The relative width of the bounds at which an iterated `cap_mass` is accepted.
CAP_SETTLED = 1e-7  # It is also accepted once its relative change in a sweep is this small.
MOST_CAP_SWEEPS = 100_000  # Ends that iteration if it does not converge.
STATES_PER_CALL = 2**14  # The policy is tabulated in batches, so that Q is never held for all states.
TABLE_BYTES = 48  # Of memory for each state, to tabulate the policy and search its chain.


def step_size(network: Network) -> float:
    """The step of the update U ← U + step · (TU − U), where T is the Bellman operator.

    A step below 1 makes every chain aperiodic, and leaves ρ* and U as they are. A slot without a change has
    the same effect, so only a source that nearly always changes needs a much smaller step.
    """
    return 1 - network.alpha**8 / 4


class _Values:
    """The descriptor of `Solution.values`. It stores U in the solver's form, and expands it when it is read.

    The solver may keep one entry for many states that are equal up to symmetry.
    """

    def __get__(self, solution: "Solution | None", _: Any = None) -> FloatArray:
        if solution is None:
            raise AttributeError("values has no default")
        return solution._expanded

    def __set__(self, solution: "Solution", values: FloatArray | RawValues | KeptValues) -> None:
        is_table = isinstance(values, RawValues | KeptValues)
        vars(solution)["_table"] = values if is_table else RawValues(solution.network, values)  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """What `solve` returns. Its methods take states of shape (n, 1 + N).

    With limited feedback it is the optimum over beliefs, and acts through `predict` alone.

    Attributes:
        bounds: Proven (lower, upper) bounds on the optimal average cost.
        iterations: The number of Bellman updates made, or that of the warm start if it is greater.
        values: The relative value U of each state of `all_states`, with U(0, …, 0) = 0. It raises
            `TooLarge` where only symmetry made the network fit: `value` works there too.
    """

    network: Network
    bounds: tuple[float, float]
    iterations: int
    values: _Values = _Values()
    _table: ClassVar[RawValues | KeptValues]  # Set by `values`. ClassVar only keeps it from being a field.
    _is_memoryless: ClassVar[bool] = True

    def __repr__(self) -> str:
        cost = f"average_cost={cost_text(self.average_cost, 9)} ± {(self.bounds[1] - self.bounds[0]) / 2:.1g}"
        return f"Solution({cost}, iterations={self.iterations}; {describe(self.network)})"

    @property
    def average_cost(self) -> float:
        """The optimal average cost ρ*: the middle of the bounds, or 0 if it cannot be told from that."""
        low, high = self.bounds
        return 0.0 if low <= 0 and high <= 2 * TOL * cost_unit(self.network) else (low + high) / 2

    @cached_property
    def cap_mass(self) -> float:
        """The share of time that the optimal policy spends with some age held back by `v_max`.

        Where its chain is too large to build, this has about three digits, or raises `NotConverged`.
        """
        if not isinstance(self._table, KeptValues) or is_exactly_scorable(self.network):
            return long_run(self.network, self._policy_table()).cap_mass(self.network)
        before = 0.0
        for slots, (low, high, from_zero) in enumerate(islice(self._cap_chances(), MOST_CAP_SWEEPS)):
            # With several closed classes the bounds never meet, and only `from_zero` converges.
            is_late = slots > self.network.v_max + self.iterations
            settled = is_late and abs(from_zero - before) <= CAP_SETTLED * before
            if settled or high - low <= CAP_DIGITS * high:
                return from_zero
            before = from_zero
        raise NotConverged(
            f"the optimal policy's time at the cap did not settle in {MOST_CAP_SWEEPS:,} sweeps"
        )

    def value(self, states: Any) -> FloatArray:
        """U(s), shape (n,)."""
        return self._table.value(self._checked(states))

    def q(self, states: Any) -> FloatArray:
        """Q(s, a) = cost(s, a) + E[U(next state)], shape (n, actions)."""
        return self._table.q(self._checked(states))

    def policy(self, states: Any) -> IntArray:
        """An optimal action, shape (n,).

        Actions within 1e-9 in Q are tied, or in proportion if all costs are far from 1. A tie goes to
        idling over transmitting, to either over sampling, and among receivers to the oldest, then the first.
        This keeps the threshold structure.
        """
        states = self._checked(states)
        return break_ties(self._table.q(states), states, cost_unit(self.network))

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """The actions, and a memory to pass back as `state`: Stable-Baselines3's call for recurrent policies.

        `state=None` starts afresh, and `episode_start` does so lane by lane. With full feedback the memory
        is None.
        """
        return as_asked(observation, self.policy(observation))

    def _u_and_q(self, states: IntArray) -> tuple[FloatArray, FloatArray]:
        return self.value(states), self.q(states)

    def _policy_table(self) -> PolicyTable:
        actions = np.empty(require_room(self.network, TABLE_BYTES), dtype=np.int32)
        firsts = range(0, len(actions), STATES_PER_CALL)
        with progress("asking the policy", len(firsts)) as advance:
            for first in firsts:
                advance()
                positions = np.arange(first, min(first + STATES_PER_CALL, len(actions)))
                actions[positions] = self.policy(states_at(self.network, positions))
        return PolicyTable.of(actions)

    def _cap_chances(self) -> Iterator[tuple[float, float, float]]:
        """`KeptValues.cap_chances`, or nothing if U has another form."""
        if isinstance(self._table, KeptValues):
            yield from self._table.cap_chances(step_size(self.network))

    @cached_property
    def _expanded(self) -> FloatArray:
        return self._table.expanded()

    def _checked(self, states: Any) -> IntArray:
        return feasible_states("states", states, self.network)
