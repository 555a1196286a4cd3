"""States, actions, names and threshold tables as text, for messages and pictures."""

from collections.abc import Iterable, Sequence
from typing import Any


def action_name(action: int, names: Sequence[str]) -> str:
    """An action in words, given the receivers' names. A negative action stands for none yet."""
    if action <= 0:
        return "idle" if action == 0 else "none"
    return "sample" if action > len(names) else f"transmit to {names[action - 1]}"


def corners(name: str, sample: Any, transmit: Any, direction: int, ages: int = 5) -> str:
    """The `repr` of a threshold policy for two receivers: the top left corners of its tables, side by side.

    Args:
        name: The class's name, for the heading.
        sample: The thresholds for sampling, `[v_1, v_2]`. In both tables, nan shows as a dot.
        transmit: The thresholds for transmitting, `[v_tx, the smaller of v_1 and v_2]`.
        direction: +1 or −1, which the heading shows.
        ages: How many rows and columns to show.
    """
    left = _corner_rows(sample, ages)
    right = _corner_rows(transmit, ages)
    heading = f"{name}(direction={direction:+d}, ages 0 to {len(left) - 1} of 0 to {len(sample) - 1}):"
    rows = [("sample[v_1, v_2]", "transmit[v_tx, smaller age]"), *zip(left, right, strict=True)]
    return "\n".join([heading, *(f"  {one:<{6 * ages}}   {other}" for one, other in rows)])


def _corner_rows(table: Any, ages: int) -> list[str]:
    return ["".join(f"{value:6.3g}".replace("nan", "  .") for value in row[:ages]) for row in table[:ages]]


def shortened(name: str, most: int) -> str:
    """The name cut to `most` characters. Both ends stay, as names often differ only in their last letters."""
    return name if len(name) <= most else f"{name[: (most - 1) // 2]}…{name[-(most // 2) :]}"


def state_text(state: Iterable[Any]) -> str:
    """A state as messages show it: (0, 3, 1)."""
    return f"({', '.join(str(int(age)) for age in state)})"
