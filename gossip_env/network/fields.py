"""Check, count and summarise the fields of a `Network` that may hold a value for each receiver.

These are the delivery chance `p`, the gossip chance `p_v` (which may also be a matrix), `weights`, `penalty`
and `names`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gossip_env.network.costs import is_per_receiver
from gossip_env.network.graphs import MAX_RECEIVERS
from gossip_env.network.labelled import PER_RECEIVER, is_labelled
from gossip_env.support.arguments import is_list, real, require_count, whole

LONGEST_SHOWN = 60  # Characters. A longer value is summarised, so that a network's `repr` stays readable.


def is_matrix(value: Any) -> bool:
    """Whether the value is a list with lists in it."""
    return is_list(value) and any(is_list(row) for row in value)


def checked_chances(name: str, value: Any, depth: int) -> Any:
    """A probability as a float, or lists of them as tuples nested at most `depth` deep: 2 allows a matrix."""
    if hasattr(value, "toarray") and max(value.shape) <= MAX_RECEIVERS:
        value = value.toarray()
    if depth == 0 or not is_list(value):
        return real(name, value, 0, 1)
    require_count(name, len(value), MAX_RECEIVERS)
    items = value.tolist() if isinstance(value, np.ndarray) else value
    if is_matrix(items) and depth > 1 and not all(is_list(row) and len(row) == len(items) for row in items):
        raise ValueError(f"{name} as a matrix must be square: {len(items)} rows of {len(items)} numbers")
    # A valid float skips the call, which would be slow for a large matrix.
    return tuple(
        item
        if type(item) is float and 0 <= item <= 1
        else checked_chances(f"{name}[{index}]", item, depth - 1)
        for index, item in enumerate(items)
    )


def field_lengths(fields: Mapping[str, Any]) -> dict[str, int]:
    """The length of each field that is given per receiver, by the field's name."""
    counted = [name for name in ("p", "p_v", "weights", "names") if is_list(fields.get(name))]
    counted += [name for name in PER_RECEIVER if is_labelled(fields.get(name))]
    if is_per_receiver(fields.get("penalty")):
        counted.append("penalty")
    return {name: len(fields[name]) for name in counted}


def count_receivers(receivers: int | None, fields: Mapping[str, Any], nodes: int | None) -> int:
    """The number of receivers, on which `receivers`, the fields' lengths and the graph's `nodes` must agree.

    It is 2 if none of them gives it.
    """
    counts = {f"{name} has": count for name, count in field_lengths(fields).items()}
    if nodes is not None:
        counts["topology has"] = nodes
    if receivers is not None:
        counts["receivers is"] = whole("receivers", receivers, 1, MAX_RECEIVERS)
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{source} {count}" for source, count in counts.items())
        raise ValueError(f"the number of receivers must agree, but {listed}")
    return next(iter(counts.values()), 2)


def brief(value: Any) -> str:
    """A field's `repr`, or a summary in angle brackets if that is too long."""
    if not isinstance(value, tuple) or (len(value) <= LONGEST_SHOWN and len(repr(value)) <= LONGEST_SHOWN):
        return repr(value)
    return "<one for each receiver>" if is_per_receiver(value) else f"<{len(value):,} numbers{span(value)}>"


def span(numbers: Any) -> str:
    """The numbers' range as the end of a summary: ", 0.1 to 0.7", or ", 0.5" if both ends read the same."""
    if len(numbers) == 0:
        return ""
    low = f"{np.min(numbers):.3g}"
    high = f"{np.max(numbers):.3g}"
    return f", {low}" if low == high else f", {low} to {high}"
