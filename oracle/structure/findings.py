"""Try a model for a threshold of each action in each variable, and for U's monotonicity in each.

With the other variables fixed, an action has an *upward* threshold in a variable if it is never the only best
action at one value, and worse than the best at a higher one where it is allowed. *Downward* is the reverse.
For the relative value U, upward means that it never falls, and downward that it never rises.

Each claim is tried in both directions. One that holds in both says nothing, and is called *vacuous*.
"""

from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from gossip_env import Model, Network
from gossip_env.models.base import State
from gossip_env.models.definition import Definition
from gossip_env.support.arrays import IntArray
from oracle.structure.best_actions import BestActions

UP = 1
DOWN = -1
NOTHING_TO_COMPARE = "no two checked states differ in that variable alone"

# An action, or None for U, and a variable.
Subject = tuple[str | None, str]
# The positions of pairs of states on a line: the lower ones, and the higher ones.
Pairs = tuple[IntArray, IntArray]


@dataclass(frozen=True)
class Counterexample:
    """Two states that differ in one variable alone, and break a claim. `print` puts it in words.

    Attributes:
        model: The model or network in which they do.
        states: The one with the lower value of the variable, and the one with the higher.
        action: The action that has no threshold, or None if U is not monotone.
        direction: The direction that is broken: 1 for upward, and -1 for downward.
    """

    model: Network | Model
    states: tuple[State, State]
    action: str | None
    variable: str
    direction: int

    def __str__(self) -> str:
        lower, higher = map(Definition(cast(Model, self.model)).state_text, self.states)
        if self.action is None:
            return f"U {'falls' if self.direction == UP else 'rises'} from {lower} to {higher}"
        best, worse = (lower, higher) if self.direction == UP else (higher, lower)
        return f"{self.action} alone is optimal at {best}, and is not optimal at {worse}"


@dataclass(frozen=True)
class Finding:
    """What became of one claim in one model.

    Attributes:
        against: The smallest counterexample to each direction that has one.
        vacuous: If neither has one, why that is.
    """

    against: dict[int, Counterexample]
    vacuous: str | None


@dataclass(frozen=True)
class Verdict:
    """What became of one claim in all the models, given its `findings` in each."""

    findings: list[Finding]

    @property
    def direction(self) -> int | None:
        """The direction in which it holds: 0 if in both, and None if in neither."""
        holding = [direction for direction in (UP, DOWN) if not self.failing(direction)]
        return sum(holding) if holding else None

    @property
    def vacuities(self) -> Counter[str]:
        """In how many models it is vacuous, for each reason."""
        return Counter(one.vacuous for one in self.findings if one.vacuous)

    def failing(self, direction: int) -> list[int]:
        """The positions of the models that break this direction, from the smallest counterexample on."""
        positions = [position for position, one in enumerate(self.findings) if direction in one.against]
        return sorted(
            positions, key=lambda position: _size(self.findings[position].against[direction].states)
        )

    def against(self, direction: int) -> Counterexample | None:
        """The smallest counterexample to this direction, in any model."""
        failing = self.failing(direction)
        return self.findings[failing[0]].against[direction] if failing else None


class Scope(NamedTuple):
    """How many states were checked, of how many, and the greatest difference that was taken for a tie."""

    checked: int
    state_count: int
    tie: float


def findings_of(definition: Definition, best: BestActions) -> dict[Subject, Finding]:
    """The finding for each action in each variable, and for U in each."""
    findings = {}
    for action, name in [*enumerate(definition.actions), (None, None)]:
        for column, variable in enumerate(definition.variables):
            breaks = _value_breaks(best, column) if action is None else _action_breaks(best, action, column)
            against = {
                direction: Counterexample(definition.model, _smallest(best, pairs), name, variable, direction)
                for direction, pairs in breaks.items()
                if len(pairs[0])
            }
            findings[name, variable] = Finding(against, None if against else _vacuity(best, action, column))
    return findings


def _size(states: tuple[State, State]) -> tuple[int, State]:
    """What makes a counterexample small: the higher state's sum, and then its lexicographic order."""
    return sum(states[1]), states[1]


def _action_breaks(best: BestActions, action: int, column: int) -> dict[int, Pairs]:
    lines = best.lines[column]
    only_best = best.only_best(action)
    worse = best.worse(action)
    return {UP: lines.switches(only_best, worse), DOWN: lines.switches(worse, only_best)}


def _value_breaks(best: BestActions, column: int) -> dict[int, Pairs]:
    """A fall or a rise of U counts only if it is there with and without the charge at the cap."""
    lower, higher, rises = best.lines[column].rises(best.values, best.checked)
    falls = (rises < -best.tie).all(axis=0)
    grows = (rises > best.tie).all(axis=0)
    return {UP: (lower[falls], higher[falls]), DOWN: (lower[grows], higher[grows])}


def _smallest(best: BestActions, pairs: Pairs) -> tuple[State, State]:
    lower, higher = (best.states[positions] for positions in pairs)
    sums = higher.sum(axis=1, dtype=np.float64)
    least = np.flatnonzero(sums == sums.min())
    return min(((tuple(lower[k].tolist()), tuple(higher[k].tolist())) for k in least), key=_size)


def _vacuity(best: BestActions, action: int | None, column: int) -> str:
    """Why a claim has no counterexample in either direction."""
    lines = best.lines[column]
    if action is None:
        return "it is constant" if len(lines.neighbours(best.checked)[0]) else NOTHING_TO_COMPARE
    allowed = best.checked & best.allowed[:, action]
    worse = best.worse(action)
    if not best.checked.any():
        return NOTHING_TO_COMPARE
    if not allowed.any():
        return "it is never allowed"
    if not worse.any():
        return "it is always optimal" if best.allowed[:, action].all() else "it is optimal wherever allowed"
    if np.array_equal(worse, allowed):
        return "it is never optimal"
    if not best.only_best(action).any():
        return "it is never the only optimal action"
    if not len(lines.neighbours(allowed)[0]):
        return NOTHING_TO_COMPARE
    return "the other variables alone decide"
