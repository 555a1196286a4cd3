"""The forms that a policy may take, and their translation into checked decisions."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from gossip_env import Network
from gossip_env.arguments import state_text, whole
from gossip_env.arrays import BoolArray, FloatArray, IntArray
from oracle.law.limits import MAX_STATES, require_room, too_large
from oracle.law.states import states_at
from oracle.law.transitions import Columns

STATES_PER_CALL = 16_384
RECHECKED_EVERY = 17
SUM_TOLERANCE = 1e-5  # A float32 softmax is this far from summing to 1.

Policy = Any  # A function of states, an object with `predict`, a `FiniteMemoryPolicy` or a `Solution`.


@runtime_checkable
class FiniteMemoryPolicy(Protocol):
    """A policy that also remembers a number from 0 to `memory_size` − 1, which starts at 0."""

    @property
    def memory_size(self) -> int: ...

    def act(self, states: IntArray, memory: IntArray) -> IntArray | FloatArray:
        """Actions (n,) or probabilities (n, N + 2), for states (n, 1 + N) and memories (n,)."""

    def next_memory(self, states: IntArray, memory: IntArray, actions: IntArray) -> IntArray:
        """The memories (n,) after taking these actions."""


class Rule(NamedTuple):
    """Any non-recurrent policy in the form of a finite-memory one."""

    memory_size: int
    act: Callable[[IntArray, IntArray], Any]
    next_memory: Callable[[IntArray, IntArray, IntArray], Any]


class Table(NamedTuple):
    """A policy's choices in every node, as `search.explore` takes them. Shapes (nodes, choices)."""

    actions: Columns
    weights: FloatArray
    memories: Columns

    def likeliest(self) -> IntArray:
        """Each node's likeliest action."""
        return np.take_along_axis(self.actions, self.weights.argmax(axis=1)[:, None], 1)[:, 0].astype(
            np.int64
        )


def uses_predict(policy: Policy) -> bool:
    """Whether the policy is to be asked through Stable-Baselines3's `predict`."""
    return hasattr(policy, "predict") and not isinstance(policy, FiniteMemoryPolicy)


def is_recurrent(network: Network, policy: Policy) -> bool:
    """Whether `predict` returns a hidden state, so that the policy has no table."""
    if not uses_predict(policy):
        return False
    check_spaces(network, policy)
    return (
        policy.predict(np.zeros((1, 1 + network.receivers), dtype=np.int64), deterministic=True)[1]
        is not None
    )


def as_rule(network: Network, policy: Policy, deterministic: bool) -> Rule:
    """`deterministic` chooses between the greedy and the stochastic form of an object with `predict`."""
    if isinstance(policy, FiniteMemoryPolicy):
        return Rule(whole("memory_size", policy.memory_size, 1), policy.act, policy.next_memory)
    if uses_predict(policy):
        check_spaces(network, policy)
        function: Any = _greedy(policy) if deterministic else stochastic_form(policy)
        if function is None:
            raise TypeError(
                f"deterministic=False needs action probabilities, which {type(policy).__name__} does not "
                "give: pass a function that returns them, or use oracle.simulate"
            )
    else:
        function = policy if callable(policy) else getattr(policy, "policy", None)
    if not callable(function):
        raise TypeError(
            "policy must be a function of states, an object with predict(), a FiniteMemoryPolicy "
            f"or a Solution; got {policy!r}"
        )
    return Rule(1, lambda states, _: function(states), lambda _, memory, __: memory)


def check_spaces(network: Network, policy: Policy) -> None:
    """Refuse an agent that cannot take this network's raw states. One built for a higher cap can."""
    observed, chosen = (getattr(policy, name, None) for name in ("observation_space", "action_space"))
    highest = (
        observed.nvec - 1 if isinstance(observed, spaces.MultiDiscrete) else getattr(observed, "high", None)
    )
    if (
        highest is not None
        and (np.shape(highest) != (1 + network.receivers,) or np.min(highest) < network.v_max)
    ) or (isinstance(chosen, spaces.Discrete) and chosen.n != network.receivers + 2):
        raise ValueError(
            f"the policy was built for {observed} and {chosen}, but the network has "
            f"receivers={network.receivers} and v_max={network.v_max}. If it takes transformed states, "
            "pass a function that transforms them"
        )
    if getattr(getattr(policy, "get_vec_normalize_env", lambda: None)(), "norm_obs", False):
        raise ValueError("the policy takes normalised states: pass a function that normalises them")


def _greedy(agent: Any) -> Callable[[IntArray], Any]:
    def predict(states: IntArray) -> Any:
        actions, hidden = agent.predict(states, deterministic=True)
        if hidden is not None:
            raise ValueError("the policy is recurrent, so it has no table: score it with oracle.simulate")
        return actions

    return predict


def stochastic_form(agent: Any) -> Callable[[IntArray], Any] | None:
    """The agent's action probabilities as a function of states, if it gives them."""
    if hasattr(agent, "probabilities"):
        return lambda states: agent.probabilities(states)
    inner = getattr(agent, "policy", agent)
    if hasattr(inner, "get_distribution") and not hasattr(inner, "lstm_actor"):
        return lambda states: (
            inner.get_distribution(inner.obs_to_tensor(states)[0]).distribution.probs.detach().cpu().numpy()
        )
    return None


def checked_decisions(network: Network, states: IntArray, answer: Any) -> Any:
    """A policy's answer as integer actions (n,), or as probabilities (n, N + 2) that sum to 1."""
    answer, count = np.asarray(answer), network.receivers + 2
    if answer.dtype.kind not in "iuf" or answer.shape not in ((len(states),), (len(states), count)):
        raise ValueError(
            f"the policy must return numbers of shape ({len(states)},) for actions or "
            f"({len(states)}, {count}) for probabilities, but returned {answer.dtype} of shape "
            f"{answer.shape} for the states from {state_text(states[0])} on"
        )
    if answer.ndim == 1:
        return _checked_range("action", states, answer, count)
    totals = answer.sum(axis=1, dtype=np.float64)
    wrong = ~(np.abs(totals - 1) <= SUM_TOLERANCE) | (answer < 0).any(axis=1)
    _refuse_first(wrong, states, answer, "probabilities must be non-negative and sum to 1")
    return answer / totals[:, None]


def checked_memory(rule: Rule, states: IntArray, memory: IntArray, actions: IntArray) -> IntArray:
    """The rule's next memories, shape (n,)."""
    answer = np.asarray(rule.next_memory(states, memory, actions))
    if answer.shape != memory.shape:
        raise ValueError(f"next_memory must return shape {memory.shape}, but returned {answer.shape}")
    return _checked_range("next memory", states, answer, rule.memory_size)


def _checked_range(name: str, states: IntArray, answer: Any, count: int) -> IntArray:
    wrong = ~((answer >= 0) & (answer < count))
    if answer.dtype.kind == "f":
        wrong |= answer != np.floor(answer)
    _refuse_first(wrong, states, answer, f"{name} must be a whole number from 0 to {count - 1}")
    return np.asarray(answer, dtype=np.int64)


def _refuse_first(wrong: BoolArray, states: IntArray, answer: Any, rule: str) -> None:
    if wrong.any():
        first = int(wrong.argmax())
        raise ValueError(
            f"the policy's {rule}, but in state {state_text(states[first])} it gave {answer[first]}"
        )


def tabulate(network: Network, policy: Policy, deterministic: bool) -> Table:
    """Ask the policy about every state, with every memory."""
    states_count, rule = require_room(network, 32), as_rule(network, policy, deterministic)
    if states_count * rule.memory_size > MAX_STATES:
        raise too_large(network, f"needs {rule.memory_size:,} times as many, for the policy's memory")
    parts: list[Table] = []
    for remembered in range(rule.memory_size):
        for first in range(0, states_count, STATES_PER_CALL):
            states = states_at(network, np.arange(first, min(first + STATES_PER_CALL, states_count)))
            parts.append(_table_part(network, rule, states, np.full(len(states), remembered)))
            if len(parts) == 1:
                require_room(network, rule.memory_size * (16 + 32 * parts[0].actions.shape[1]))
    width = max(part.actions.shape[1] for part in parts)  # A policy may answer in both forms.
    return Table(
        *(np.concatenate([_widened(one, width) for one in column]) for column in zip(*parts, strict=True))
    )


def _table_part(network: Network, rule: Rule, states: IntArray, memory: IntArray) -> Table:
    decisions = checked_decisions(network, states, rule.act(states.copy(), memory.copy()))
    if decisions.ndim == 1:
        _require_repeatable(network, rule, states, memory, decisions)
        actions, weights = decisions[:, None], np.ones((len(states), 1))
    else:
        actions, weights = np.tile(np.arange(decisions.shape[1]), (len(states), 1)), decisions
    memories = np.zeros(actions.shape, dtype=np.int32)
    if rule.memory_size > 1:
        memories[:] = np.column_stack([checked_memory(rule, states, memory, taken) for taken in actions.T])
    return Table(actions.astype(np.int32), weights, memories)


def _require_repeatable(
    network: Network, rule: Rule, states: IntArray, memory: IntArray, first: IntArray
) -> None:
    """One draw of a random policy, taken for its table, would be scored exactly and wrongly."""
    some = slice(None, None, RECHECKED_EVERY if states[0].any() else 1)
    if np.array_equal(first[some], rule.act(states[some].copy(), memory[some].copy())):
        return
    # A network may round differently on a batch of another size, so only the same call is proof.
    again = checked_decisions(network, states, rule.act(states.copy(), memory.copy()))
    if not np.array_equal(first, again):
        raise ValueError(
            f"the policy gave two actions in state {state_text(states[(first != again).argmax()])}: "
            "return probabilities rather than draws, or score it with oracle.simulate"
        )


def _widened(column: Any, width: int) -> Any:
    return column if column.shape[1] == width else np.pad(column, ((0, 0), (0, width - column.shape[1])))


def memoryless_table(network: Network, policy: Policy) -> Table:
    """The greedy table of a policy without a memory, with a row for each state of `all_states`."""
    if as_rule(network, policy, True).memory_size > 1:
        raise ValueError("the policy has a memory, so it has no single action for each state")
    return tabulate(network, policy, deterministic=True)


def likeliest_actions(network: Network, policy: Policy) -> IntArray:
    """A memoryless policy's likeliest action in each state of `all_states`."""
    return memoryless_table(network, policy).likeliest()
