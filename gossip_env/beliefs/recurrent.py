"""Stable-Baselines3's `predict` for recurrent policies, for those of ours that remember."""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from gossip_env.model.states import Sized, feasible_states
from gossip_env.support.arrays import BoolArray, IntArray


class Memory(NamedTuple):
    """What `predict` returns as its state: what the policy knows, and the actions that it has just chosen."""

    knowledge: Any
    actions: IntArray


def checked_call(
    of: Sized, observation: Any, state: Any, episode_start: Any, kind: type
) -> tuple[IntArray, Memory | None, BoolArray]:
    """`predict`'s arguments, with a row for each lane. The policy's knowledge is of this kind."""
    seen = feasible_states("observations", observation, of)
    if state is not None:
        is_own = isinstance(state, Memory) and isinstance(state.knowledge, kind)
        if not is_own or state.knowledge.seen.shape[1] != seen.shape[1]:
            raise TypeError(f"state must be None, or what this policy's predict returned; got {type(state)}")
        if len(state.actions) != len(seen):
            raise ValueError(f"state is of {len(state.actions)} lanes, but observations are of {len(seen)}")
    if episode_start is not None and np.size(episode_start) not in (1, len(seen)):
        raise ValueError(f"episode_start must have one entry for each of {len(seen)} lanes")
    return seen, state, np.zeros(len(seen), dtype=bool) | np.ravel(episode_start).astype(bool)


def as_asked(observation: Any, actions: IntArray, state: Memory | None = None) -> tuple[Any, Any]:
    """`predict`'s answer: one action for one observation."""
    return actions[0] if np.ndim(observation) == 1 else actions.copy(), state


def greedy_prediction(value: Any, observation: Any, state: Any, episode_start: Any) -> tuple[Any, Any]:
    """`BeliefValue.predict`."""
    answer: tuple[Any, Any] = value.predict(observation, state, episode_start)
    return answer


def refuse_states(feedback: str, owner: str) -> NoReturn:
    raise ValueError(
        f"with feedback={feedback!r}, the {owner}'s actions and values are no functions of a state: "
        "call predict(observations, state=memory, episode_start=starts), which carries a memory"
    )
