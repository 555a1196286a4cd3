"""Shared parts of `predict` for our policies that keep a memory, as those for limited feedback do.

They follow Stable-Baselines3's interface for recurrent policies:  `actions, state = predict(observation,
state, episode_start)`.  Here `state` is the policy's memory, and not the network's ages.
"""

from typing import Any, NamedTuple, NoReturn

import numpy as np

from gossip_env.network.states import Sized, feasible_states
from gossip_env.support.arrays import BoolArray, IntArray


class Memory(NamedTuple):
    """The recurrent state that `predict` returns, and takes back at the next call.

    Attributes:
        knowledge: The policy's summary of the past, such as its beliefs. Its attribute `seen` holds the last
            observations, shape (lanes, 1 + N).
        actions: The actions that the policy has just chosen, shape (lanes,).
    """

    knowledge: Any
    actions: IntArray


def checked_call(
    of: Sized, observation: Any, state: Any, episode_start: Any, kind: type
) -> tuple[IntArray, Memory | None, BoolArray]:
    """Check `predict`'s arguments, for the network `of` and a policy whose knowledge has type `kind`.

    Returns the observations (lanes, 1 + N), the memory or None, and whether each lane starts an episode,
    shape (lanes,).
    """
    seen = feasible_states("observations", observation, of)
    if state is not None:
        is_own = isinstance(state, Memory) and isinstance(state.knowledge, kind)
        if not is_own or state.knowledge.seen.shape[1] != seen.shape[1]:
            raise TypeError(f"state must be None, or what this policy's predict returned; got {type(state)}")
        if len(state.actions) != len(seen):
            raise ValueError(f"state is of {len(state.actions)} lanes, but observations are of {len(seen)}")
    if episode_start is not None and np.size(episode_start) not in (1, len(seen)):
        raise ValueError(f"episode_start must have one entry for each of {len(seen)} lanes")
    starts = np.ravel(episode_start).astype(bool)  # None becomes False.
    return seen, state, np.full(len(seen), starts)


def as_asked(observation: Any, actions: IntArray, state: Memory | None = None) -> tuple[Any, Any]:
    """`predict`'s result: the actions (lanes,), or one action for a single observation, and the state."""
    return actions[0] if np.ndim(observation) == 1 else actions.copy(), state


def refuse_states(feedback: str, owner: str) -> NoReturn:
    """Raise `ValueError`, as the `owner`, such as "plan", was asked about a state but acts on a memory."""
    raise ValueError(
        f"with feedback={feedback!r}, the {owner}'s actions and values are no functions of a state: "
        "call predict(observations, state=memory, episode_start=starts), which carries a memory"
    )
