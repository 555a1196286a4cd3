"""Spot-check a model's listing against its Python, after compiling it, and before using one that was kept."""

import math
from collections.abc import Iterable

import numpy as np

from gossip_env.models.base import State
from gossip_env.models.definition import Definition, SlotOutcome
from oracle.law.search import Found

DRAWN_STATES = 30  # Checking them takes a few milliseconds.
ROUNDING = 1e-12  # By this share the results may differ, as their sums are in another order.


def agrees_with_python(definition: Definition, found: Found, positions: Iterable[int] = ()) -> bool:
    """Whether `step` and `allowed` give what is listed, in the start, these positions and a few others."""
    count = len(found.states)
    drawn = np.random.default_rng(0).choice(count, min(DRAWN_STATES, count), replace=False)
    for position in {0, *positions, *drawn.tolist()}:
        slots = definition.slots(tuple(found.states[position].tolist()))
        if found.allowed[position].tolist() != [outcomes is not None for outcomes in slots]:
            return False
        for action, outcomes in enumerate(slots):
            if outcomes is not None and not _slot_agrees(found, position, action, outcomes):
                return False
    return True


def _slot_agrees(found: Found, position: int, action: int, outcomes: list[SlotOutcome]) -> bool:
    expected: dict[State, float] = {}
    for chance, following, _ in outcomes:
        expected[following] = expected.get(following, 0.0) + chance
    listed = _row(found, position * found.costs.shape[1] + action)
    if listed.keys() != expected.keys():
        return False
    if not all(math.isclose(listed[state], expected[state], rel_tol=ROUNDING) for state in listed):
        return False
    terms = [chance * cost for chance, _, cost in outcomes]
    return bool(abs(found.costs[position, action] - sum(terms)) <= ROUNDING * sum(map(abs, terms)))


def _row(found: Found, row: int) -> dict[State, float]:
    """The chance of each next state."""
    matrix = found.transitions
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    following = found.states[matrix.indices[entries]].tolist()
    return dict(zip(map(tuple, following), matrix.data[entries].tolist(), strict=True))
