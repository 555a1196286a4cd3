"""Validate what a user's policy returns: actions, probabilities or next memories."""

from typing import Any

import numpy as np
from gymnasium import spaces

from gossip_env.network.text import state_text
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.generators import is_torch
from oracle.scoring.policies.forms import PREDICT

SUM_TOLERANCE = 1e-5  # A float32 softmax is this far from summing to 1.
ONE_AT_A_TIME = "For a function f of one state, pass `lambda states: np.array([f(s) for s in states])`"
SEVERAL_VALUES = (
    "If it is a model's method, pass the model itself. Otherwise pick out the actions, as in `lambda rows: "
    "net(torch.as_tensor(rows).float())[0]`. If one value is a memory, pass an object with "
    f"`{PREDICT}: logits, state = net(torch.as_tensor(observations).float(), state); "
    "return logits.argmax(1), state`"
)
SCORES = "For logits or Q-values, return their softmax(1) or their argmax(1)"


def checked_decisions(space: Any, states: IntArray, answer: Any) -> Any:
    """A policy's answer as whole actions (n,), or as probabilities (n, actions) that sum to 1.

    Args:
        space: The actions that the policy chooses from. If they are not `Discrete`, any answer passes.
    """
    if is_torch(answer, "Tensor"):
        answer = answer.detach().cpu().numpy()
    if isinstance(answer, tuple) and not isinstance(space, spaces.Tuple):
        is_row_by_row = len(answer) == len(states) != 2
        if not is_row_by_row and any(np.ndim(part) for part in answer[:1]):
            raise ValueError(f"the policy returned {len(answer)} values. {SEVERAL_VALUES}")
    if not isinstance(space, spaces.Discrete):
        return answer
    answer = np.asarray(answer)
    count = int(space.n)
    if answer.dtype.kind not in "iuf" or answer.shape not in ((len(states),), (len(states), count)):
        raise ValueError(
            f"the policy must return numbers of shape ({len(states)},) for actions or "
            f"({len(states)}, {count}) for probabilities, but returned {answer.dtype} of shape "
            f"{answer.shape} for the states from {state_text(states[0])} on. {ONE_AT_A_TIME}"
        )
    if answer.ndim == 1:
        return _checked_range("action", states, answer, int(space.start), int(space.start) + count)
    totals = answer.sum(axis=1, dtype=np.float64)
    wrong = ~(np.abs(totals - 1) <= SUM_TOLERANCE) | (answer < 0).any(axis=1)
    _refuse_first(wrong, states, answer, "probabilities must be non-negative and sum to 1", f". {SCORES}")
    return answer / totals[:, None]


def checked_memory(size: int, states: IntArray, answer: Any) -> IntArray:
    """A policy's next memories, shape (n,)."""
    answer = np.asarray(answer)
    if answer.shape != (len(states),):
        raise ValueError(f"next_memory must return shape ({len(states)},), but returned {answer.shape}")
    return _checked_range("next memory", states, answer, 0, size)


def _checked_range(name: str, states: IntArray, answer: Any, first: int, end: int) -> IntArray:
    wrong = ~((answer >= first) & (answer < end))
    if answer.dtype.kind == "f":
        wrong |= answer != np.floor(answer)
    _refuse_first(wrong, states, answer, f"{name} must be a whole number from {first} to {end - 1}")
    return np.array(answer, dtype=np.int64)


def _refuse_first(wrong: BoolArray, states: IntArray, answer: Any, rule: str, hint: str = "") -> None:
    if wrong.any():
        first = int(wrong.argmax())
        raise ValueError(
            f"the policy's {rule}, but in state {state_text(states[first])} it gave {answer[first]}{hint}"
        )
