"""Which states (v_tx, v_1, …, v_N) exist."""

from typing import Any, Protocol

import numpy as np

from gossip_env.model.text import state_text
from gossip_env.support.arguments import whole_array
from gossip_env.support.arrays import IntArray


class Sized(Protocol):
    """What says which states exist: a network, or a learner's task."""

    @property
    def receivers(self) -> int: ...
    @property
    def v_max(self) -> int: ...
    @property
    def samples(self) -> bool: ...


def feasible_states(name: str, values: Any, of: Sized) -> IntArray:
    """States of shape (n, 1 + N), from that shape or from a single state."""
    given, nodes, v_max = whole_array(name, values), 1 + of.receivers, of.v_max
    if given.ndim not in (1, 2) or given.shape[-1] != nodes:
        raise ValueError(
            f"{name} must hold {nodes} ages each, v_tx and one per receiver; got shape {given.shape}"
        )
    states = np.atleast_2d(given)
    if states.size and (states.min() < 0 or states.max() > v_max or (states < states[:, :1]).any()):
        wrong = ((states < 0) | (states > v_max) | (states < states[:, :1])).any(axis=1)
        raise ValueError(
            f"{name} must satisfy 0 <= v_tx <= v_i <= v_max = {v_max}, got {state_text(states[wrong][0])}"
        )
    if not of.samples and states[:, 0].any():
        first = states[states[:, 0].argmax()]
        raise ValueError(f"{name} must have v_tx = 0, as sampling is instant; got {state_text(first)}")
    return states


def probe_states(of: Sized, count: int, rng: np.random.Generator) -> IntArray:
    """Feasible states of every scale, from those that good policies visit up to the cap."""
    tops = np.rint(of.v_max ** rng.random((count, 1)) * 1.2).astype(np.int64)
    ages = np.minimum(rng.integers(tops + 1, size=(count, 1 + of.receivers)), of.v_max)
    ages[:, 0] = rng.integers(ages[:, 1:].min(axis=1) + 1) * of.samples
    return np.asarray(ages)
