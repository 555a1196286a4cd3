"""`Draws`: the interface of the `rng` through which a model's `step` makes all its random choices."""

from collections.abc import Sequence
from typing import Protocol


class Draws(Protocol):
    """To simulate, its draws are sampled. To list a slot's outcomes, each result is played in turn."""

    def bernoulli(self, p: float) -> bool:
        """True with the chance `p`."""

    def categorical(self, chances: Sequence[float]) -> int:
        """The number i with the chance `chances[i]`. They must add up to 1."""
