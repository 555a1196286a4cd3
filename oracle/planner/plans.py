"""The policies that `plan` returns: `Plan` for full feedback, and `BeliefPlan` for limited feedback."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from gossip_env import Network
from gossip_env.beliefs.recurrent import as_asked, refuse_states
from gossip_env.network.states import feasible_states
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.acting import CapRule, actions_of
from oracle.planner.beliefs.value import BeliefValue
from oracle.planner.events.policy import EventPolicy
from oracle.planner.value import Value


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A planned policy, with an approximate relative value U and its Q. It is used like a `Solution`.

    Its methods take states of shape (n, 1 + N). With limited feedback it tracks a belief, and acts through
    `predict` alone.

    Attributes:
        average_cost: The policy's simulated cost.
        interval: A 95% confidence interval for that.
        notes: Any reasons why the long-run cost may lie outside it.
    """

    network: Network
    average_cost: float
    interval: tuple[float, float]
    _value: Value = field(repr=False)
    _cap_rule: CapRule = field(repr=False)
    notes: tuple[str, ...] = ()
    _event_policy: EventPolicy | None = field(default=None, repr=False)
    _is_memoryless: ClassVar[bool] = True
    _has_exact_cost = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_manner" in state:  # Its name in release 0.2.0.
            state["_cap_rule"] = state.pop("_manner")
        vars(self).update(state)

    def __repr__(self) -> str:
        return f"Plan({self._cost_and_notes()}, for {self.network})"

    def _cost_and_notes(self) -> str:
        low, high = self.interval
        method = "exact" if self._has_exact_cost else f"simulated, 95% interval {low:.4f} to {high:.4f}"
        return "; ".join([f"cost {self.average_cost:.4f}, {method}", *self.notes])

    def value(self, states: Any) -> FloatArray:
        """An approximate U(s), which is 0 in the all-zero state. Shape (n,)."""
        return self._u_and_q(self._checked(states))[0]

    def q(self, states: Any) -> FloatArray:
        """Q(s, a) = cost(s, a) + E[U(next state)], exactly for that U. Shape (n, actions)."""
        return self._u_and_q(self._checked(states))[1]

    def policy(self, states: Any) -> IntArray:
        """The action with the least Q, unless a guard against traps at the cap overrules it. Shape (n,).

        On a slow network it compares the actions as if each were repeated until the next event. Its action
        then need not have the least Q.
        """
        states = self._checked(states)
        if self._event_policy is not None:
            return self._event_policy.choose(self._cap_rule, states).actions
        return actions_of(self._value.basis, self._cap_rule, states, self._value.u_and_q(states)[1])

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """Stable-Baselines3's `predict`: the actions for one observation or a batch, and the state None."""
        return as_asked(observation, self.policy(observation))

    def _u_and_q(self, states: IntArray) -> tuple[FloatArray, FloatArray]:
        return self._value.u_and_q(states)

    def _checked(self, states: Any) -> IntArray:
        return feasible_states("states", states, self.network)


class BeliefPlan(Plan):
    """A plan for limited feedback, which is greedy for the value of its belief. If `value` is None, it idles.

    `predict` returns the belief as its state, which the next call must be given. The methods that take true
    states raise an error.
    """

    _is_memoryless = False
    _belief_value: BeliefValue | None

    def __init__(
        self,
        network: Network,
        average_cost: float,
        interval: tuple[float, float],
        value: BeliefValue | None,
        notes: tuple[str, ...] = (),
    ) -> None:
        vars(self).update(
            network=network, average_cost=average_cost, interval=interval, notes=notes, _belief_value=value
        )

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        if self._belief_value is None:
            seen = feasible_states("observations", observation, self.network)
            return as_asked(observation, 0 * seen[:, 0])
        return self._belief_value.predict(observation, state, episode_start)

    def _checked(self, states: Any) -> IntArray:
        refuse_states(self.network.feedback, "plan")
