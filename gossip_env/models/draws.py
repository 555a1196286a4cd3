"""The two kinds of `rng` that a model's `step` is given: one samples its draws, and one plays a script.

Both check the chances that they are given, and keep the draws of the present slot for error messages.
"""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

SUM_TOLERANCE = 1e-9  # Chances may miss a sum of 1, or the range from 0 to 1, by this much rounding.
MOST_SAMPLED_DRAWS = 1_000_000  # In one slot. The largest networks make about a tenth of that.
MOST_LISTED_DRAWS = 200  # In one slot. More cannot be listed: their outcomes are too many, or too unlikely.

Draw = tuple[Any, Any]  # Its chance or its chances, and its result.


class BadDraw(ValueError):
    """A draw's chances are none, or `step` does not ask for the same draws when it is run again."""


class TooManyDraws(BadDraw):
    """A slot makes more draws than the limit."""


class SampledDraws:
    """Samples each draw with a NumPy generator.

    Attributes:
        made: The draws of the present slot.
    """

    def __init__(self, generator: np.random.Generator) -> None:
        self._uniform = generator.random
        self.made: list[Draw] = []

    def bernoulli(self, p: float) -> bool:
        return bool(self._note(p, self._uniform() < _checked_chance(p)))

    def categorical(self, chances: Sequence[float]) -> int:
        possible = _possible_results(_checked_chances(chances))
        left = self._uniform()
        for result, chance in possible:
            left -= chance
            if left < 0:
                return int(self._note(chances, result))
        return int(self._note(chances, possible[-1][0]))  # The chances were rounded to just under 1.

    def _note(self, chances: Any, result: Any) -> Any:
        if len(self.made) >= MOST_SAMPLED_DRAWS:
            raise TooManyDraws(f"it draws without end: over {MOST_SAMPLED_DRAWS:,} times in one slot")
        self.made.append((chances, result))
        return result


class ScriptedDraws:
    """Goes through all outcomes of a slot, by a depth-first search over its draws.

    Run `step` with it, read `chance`, and call `next_script` until that returns False. The *script* holds
    each draw's result. A draw past its end takes its first result, and is appended. Results with chance 0 are
    never played, as they may lead out of range.
    """

    __slots__ = ("_made", "_script")

    def __init__(self) -> None:
        self._made = 0
        # For each draw: its chances, its result, the probability of the script up to it, and the entry that
        # is to take its place next, if any.
        self._script: list[tuple[Any, Any, float, Any]] = []

    @property
    def chance(self) -> float:
        """The probability of the draws that the present run has made."""
        return self._script[self._made - 1][2] if self._made else 1.0

    @property
    def made(self) -> list[Draw]:
        """The draws of the present run."""
        return [entry[:2] for entry in self._script[: self._made]]

    def bernoulli(self, p: float) -> bool:
        # Listing spends much of its time here, so the two usual cases make no further call.
        made = self._made
        script = self._script
        if made < len(script):
            entry = script[made]
            if entry[0] != p:
                raise BadDraw(NOT_REPEATED)
            self._made = made + 1
            return entry[1]  # type: ignore[no-any-return]
        if type(p) is float and 0.0 < p < 1.0 and made < MOST_LISTED_DRAWS:
            before = script[-1][2] if made else 1.0
            script.append((p, False, before * (1 - p), (p, True, before * p, None)))
            self._made = made + 1
            return False
        chance = _checked_chance(p)
        return bool(self._append(p, _possible_results([1 - chance, chance], bool)))

    def categorical(self, chances: Sequence[float]) -> int:
        checked = _checked_chances(chances)
        if self._made == len(self._script):
            return int(self._append(checked, _possible_results(checked)))
        scripted, result, _, _ = self._script[self._made]
        if checked != scripted:
            raise BadDraw(NOT_REPEATED)
        self._made += 1
        return int(result)

    def next_script(self) -> bool:
        """Move the last draw that has another result on to it, and drop those after. False if none has."""
        script = self._script
        if self._made != len(script):
            raise BadDraw(NOT_REPEATED)
        self._made = 0
        while script:
            following = script.pop()[3]
            if following:
                script.append(following)
                return True
        return False

    def _append(self, chances: Any, results: list[tuple[Any, float]]) -> Any:
        """Make a draw past the script's end, and return its first result."""
        if len(self._script) >= MOST_LISTED_DRAWS and len(results) > 1:
            raise TooManyDraws(
                f"it draws without end, or at least over {MOST_LISTED_DRAWS} times in one slot"
            )
        if len(self._script) >= MOST_SAMPLED_DRAWS:
            raise TooManyDraws(f"it draws without end: over {MOST_SAMPLED_DRAWS:,} times in one slot")
        before = self.chance
        entry: Any = None
        for result, chance in reversed(results):
            entry = (chances, result, before * chance, entry)
        self._script.append(entry)
        self._made += 1
        return entry[1]


NOT_REPEATED = (
    "it acts otherwise when it is run again with the same draws. All randomness must come from rng, and all "
    "memory from the state"
)


def _checked_chance(p: Any) -> float:
    if type(p) is float and 0 <= p <= 1:
        return p
    if not (isinstance(p, Real | np.bool_) and -SUM_TOLERANCE <= float(p) <= 1 + SUM_TOLERANCE):
        raise BadDraw(f"a chance must be a number from 0 to 1, got {p!r}")
    return min(max(float(p), 0.0), 1.0)


def _checked_chances(chances: Any) -> list[float]:
    if not isinstance(chances, Sequence | np.ndarray):
        raise BadDraw(f"categorical takes a list of chances, got {chances!r}")
    checked = [_checked_chance(chance) for chance in chances]
    total = math.fsum(checked)
    if abs(total - 1) > SUM_TOLERANCE:
        raise BadDraw(f"the chances {checked} add up to {total:.10g}, and not to 1")
    return [chance / total for chance in checked]


def _possible_results(chances: list[float], kind: type = int) -> list[tuple[Any, float]]:
    return [(kind(result), chance) for result, chance in enumerate(chances) if chance > 0]
