"""States, actions and threshold tables in words."""

from collections.abc import Iterable, Sequence
from typing import Any


def action_name(action: int, names: Sequence[str]) -> str:
    """An action in words, given the receivers' names. A negative one stands for none yet."""
    if action <= 0:
        return "idle" if action == 0 else "none"
    return "sample" if action > len(names) else f"transmit to {names[action - 1]}"


def corners(name: str, sample: Any, transmit: Any, direction: int, ages: int = 5) -> str:
    """The first ages of two threshold tables, side by side."""
    left, right = (
        ["".join(f"{value:6.3g}".replace("nan", "  .") for value in row[:ages]) for row in table[:ages]]
        for table in (sample, transmit)
    )
    titles = "sample[v_1, v_2]", "transmit[v_tx, smaller age]"
    rows = (f"  {one:<{6 * ages}}   {other}" for one, other in (titles, *zip(left, right, strict=True)))
    return "\n".join(
        [f"{name}(direction={direction:+d}, ages 0 to {len(left) - 1} of 0 to {len(sample) - 1}):", *rows]
    )


def shortened(name: str, most: int) -> str:
    """For a picture. Both ends stay, as names often differ only in their last letters."""
    return name if len(name) <= most else f"{name[: (most - 1) // 2]}…{name[-(most // 2) :]}"


def state_text(state: Iterable[Any]) -> str:
    """A state as messages show it: (0, 3, 1)."""
    return f"({', '.join(str(int(age)) for age in state)})"
