"""Check and draw states (v_tx, v_1, …, v_N).

A state is *feasible* if 0 ≤ v_tx ≤ v_i ≤ v_max for each receiver i, since no receiver is fresher than the
transmitter. With instant sampling, v_tx must also be 0.
"""

from typing import Any, Protocol

import numpy as np

from gossip_env.network.text import state_text
from gossip_env.support.arguments import whole_array
from gossip_env.support.arrays import IntArray

OVERSHOOT = 1.2  # Probed ages are drawn up to this multiple of the cap and clipped, so some are at the cap.


class Sized(Protocol):
    """Whatever fixes the state space, such as a `Network`. `samples` is False if sampling is instant."""

    @property
    def receivers(self) -> int: ...
    @property
    def v_max(self) -> int: ...
    @property
    def samples(self) -> bool: ...


def feasible_states(name: str, values: Any, of: Sized) -> IntArray:
    """The values as an integer array of shape (n, 1 + N), from that shape or from a single state.

    Raises an error that names the argument `name` unless each is a feasible state of `of`.
    """
    given = whole_array(name, values)
    nodes = 1 + of.receivers
    v_max = of.v_max
    if given.ndim not in (1, 2) or given.shape[-1] != nodes:
        raise ValueError(
            f"{name} must hold {nodes} ages each, v_tx and one per receiver; got shape {given.shape}"
        )
    states = np.atleast_2d(given)
    # The quick test comes first. Only an error needs to know which state is wrong.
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
    """Random feasible states, shape (count, 1 + N), on which to test how a policy or a wrapper behaves.

    Each state's scale is log-uniform, so they range from the small ages that good policies visit to the cap.
    """
    tops = np.rint(of.v_max ** rng.random((count, 1)) * OVERSHOOT).astype(np.int64)
    ages = np.minimum(rng.integers(tops + 1, size=(count, 1 + of.receivers)), of.v_max)
    ages[:, 0] = rng.integers(ages[:, 1:].min(axis=1) + 1) * of.samples
    return np.asarray(ages)
