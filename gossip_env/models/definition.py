"""`Definition`: a user's `Model` with its declarations checked, which plays or lists one slot at a time.

Every result of a model's `step` and `allowed` is checked here. The oracle's searches call them more quickly,
and come back here to have a mistake named.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import FrozenInstanceError
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_differing_spaces

from gossip_env.models.base import Model, State
from gossip_env.models.draws import NOT_REPEATED, BadDraw, Draw, SampledDraws, ScriptedDraws, TooManyDraws
from gossip_env.models.mistakes import (
    Line,
    ModelError,
    TooManyOutcomes,
    draws_text,
    last_line,
    line_of_error,
    line_text,
)
from gossip_env.support.arguments import one_of, whole_array
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.generators import fingerprint, global_generators

MOST_OUTCOMES = 100_000  # Of one slot. Listing that many takes about a second, for each state and action.
HIGHEST_VALUE = 2**62  # Of a variable, so that an observation's space holds it.


class ModelStates(spaces.MultiDiscrete):
    """The space of a model's states. Its class tells others that they are no network's ages."""


# Gymnasium asks for the exact class here, as when lanes of other processes are copied into one.
batch_differing_spaces.register(ModelStates, batch_differing_spaces.dispatch(spaces.MultiDiscrete))


class SlotOutcome(NamedTuple):
    """One way in which a slot can go."""

    chance: float
    state: State
    cost: float


def checked_model(model: Any) -> Model:
    """The argument, if it is a `Model` or a `Network`."""
    if isinstance(model, type) and issubclass(model, Model):
        raise TypeError(f"{model.__name__} is a class: give an object of it, as in {model.__name__}()")
    if not isinstance(model, Model):
        raise TypeError(
            f"network must be a gossip_env.Network or Model, such as SCENARIOS[name] or MODELS['fading']; "
            f"got {model!r}"
        )
    return model


class Definition:
    """Raises `ModelError` if the model's `actions`, `variables`, `start` or `capped` is of the wrong form.

    Attributes:
        actions: Their names.
        variables: Each one's values, by its name.
        capped: The positions in a state of the variables that the model calls capped.
    """

    def __init__(self, model: Model) -> None:
        self.model = checked_model(model)
        self.name = type(model).__name__
        self.actions = self._checked_names("actions", model.actions)
        if not self.actions:
            raise ModelError(f"{self.name}.actions must name at least one action")
        self.variables = self._checked_variables(model.variables)
        self._ranges = tuple(self.variables.values())
        try:
            self.start = self.checked_state(model.start)
        except ValueError as error:
            raise ModelError(f"{self.name}.start is no state: {error}") from None
        names = list(self.variables)
        capped = self._checked_names("capped", model.capped)
        self.capped = [names.index(one_of(f"a name in {self.name}.capped", name, names)) for name in capped]

    def spaces(self) -> tuple[spaces.MultiDiscrete, spaces.Discrete]:
        """New observation and action spaces of one lane. Both start at 0, as Stable-Baselines3 needs."""
        sizes = [values[-1] + 1 for values in self._ranges]
        return ModelStates(sizes), spaces.Discrete(len(self.actions))

    def checked_states(self, name: str, values: Any) -> IntArray:
        """A user's argument as states (n, variables), from that shape or from a single state."""
        given = whole_array(name, values)
        if given.ndim not in (1, 2) or given.shape[-1] != len(self._ranges):
            raise ValueError(f"{name} must hold ({', '.join(self.variables)}) each; got shape {given.shape}")
        states = np.atleast_2d(given)
        for column, (variable, allowed) in zip(states.T, self.variables.items(), strict=True):
            wrong = (
                (column < allowed[0]) | (column > allowed[-1]) | ((column - allowed[0]) % allowed.step > 0)
            )
            if wrong.any():
                raise ValueError(f"in {name}, {variable} must be in {allowed}, got {column[wrong.argmax()]}")
        return states

    def at_the_top(self, states: IntArray, columns: list[int]) -> BoolArray:
        """Whether each of the states (n, variables) has the highest value in any of these columns."""
        tops = np.array([self._ranges[column][-1] for column in columns], dtype=np.int64)
        return np.asarray((states[:, columns] == tops).any(axis=1))

    def state_text(self, state: Iterable[int]) -> str:
        """Such as "(age=3, battery=0)"."""
        return f"({', '.join(f'{name}={value}' for name, value in zip(self.variables, state, strict=True))})"

    def mask(self, state: State) -> list[bool]:
        """Whether each action is allowed in the state."""
        mask = [True]
        for action in range(1, len(self.actions)):
            try:
                allowed = self.model.allowed(state, action)
            except Exception as error:  # A user's code may raise anything.
                line = line_of_error(error, self.model.allowed)
                raise self._mistake("allowed", state, action, _cause(error), line) from error
            if not (type(allowed) is bool or (isinstance(allowed, Real | np.bool_) and allowed in (0, 1))):
                raise self._mistake(
                    "allowed", state, action, f"it must return True or False, got {allowed!r}"
                )
            mask.append(bool(allowed))
        return mask

    def play(self, state: State, action: int, rng: SampledDraws | ScriptedDraws) -> tuple[State, float]:
        """The next state and the cost of one slot, for an action that is allowed."""
        try:
            result = self.model.step(state, action, rng)
        except Exception as error:  # A user's code may raise anything.
            raise self._failed(error, state, action, rng.made) from error
        try:
            return self._checked_result(result)
        except ValueError as error:
            raise self._wrong(str(error), state, action, rng.made) from None

    def slots(self, state: State) -> list[list[SlotOutcome] | None]:
        """Each action's `outcomes`, or None if it is not allowed."""
        mask = self.mask(state)
        return [self.outcomes(state, action) if mask[action] else None for action in range(len(mask))]

    def outcomes(self, state: State, action: int, most: int = MOST_OUTCOMES) -> list[SlotOutcome]:
        """Every way in which the slot can go, for an action that is allowed. Several may give one state."""
        rng = ScriptedDraws()
        found = []
        while True:
            following, cost = self.play(state, action, rng)
            found.append(SlotOutcome(rng.chance, following, cost))
            if len(found) > most:
                cause = f"the slot has over {most:,} outcomes, which are too many to list"
                raise self._mistake("step", state, action, cause, kind=TooManyOutcomes)
            if not self._next_script(state, action, rng):
                return found

    def require_repeatable(self, slots: Sequence[tuple[State, int]]) -> None:
        """Raise `ModelError` if `step` has randomness or a memory of its own in any of these slots.

        Each is listed twice, after different other slots. No global generator may be used meanwhile.
        """
        generators = global_generators()
        before = fingerprint(generators)
        first = [(self.mask(state), self.outcomes(state, action)) for state, action in slots]
        if fingerprint(generators) != before:
            for state, action in slots:
                self._require_no_global_draw(state, action)
        for (state, action), (mask, outcomes) in reversed(list(zip(slots, first, strict=True))):
            if self.mask(state) != mask:
                raise self._mistake("allowed", state, action, NOT_REPEATED)
            self._require_outcomes(state, action, outcomes)

    def _require_outcomes(self, state: State, action: int, outcomes: list[SlotOutcome]) -> None:
        rng = ScriptedDraws()
        for outcome in outcomes:
            result = self.play(state, action, rng)
            if outcome != (rng.chance, *result):
                raise self._wrong(NOT_REPEATED, state, action, rng.made)
            self._next_script(state, action, rng)

    def _next_script(self, state: State, action: int, rng: ScriptedDraws) -> bool:
        try:
            return rng.next_script()
        except BadDraw as error:
            raise self._wrong(str(error), state, action, rng.made) from None

    def _require_no_global_draw(self, state: State, action: int) -> None:
        generators = global_generators()
        before = fingerprint(generators)
        rng = ScriptedDraws()
        while True:
            self.play(state, action, rng)
            if fingerprint(generators) != before:
                cause = "it uses a global random generator. All randomness must come from rng"
                raise self._wrong(cause, state, action, rng.made)
            if not self._next_script(state, action, rng):
                return

    def _checked_result(self, result: Any) -> tuple[State, float]:
        if not (isinstance(result, tuple | list) and len(result) == 2):
            raise ValueError(f"it must return the next state and the cost, got {result!r}")
        following, cost = result
        is_number = type(cost) in (int, float) or isinstance(cost, Real | np.bool_)
        if not (is_number and math.isfinite(cost)):
            raise ValueError(f"the cost must be a finite number, got {cost!r}")
        return self.checked_state(following), float(cost)

    def checked_state(self, state: Any) -> State:
        """One state as a tuple of `int`. Raises `ValueError` if it is none, or is out of range."""
        ranges = self._ranges
        if type(state) is tuple and len(state) == len(ranges):  # The usual case, in the least time.
            for value, values in zip(state, ranges):  # noqa: B905
                if type(value) is not int or value not in values:
                    break
            else:
                return state
        if not isinstance(state, tuple | list | np.ndarray) or np.shape(state) != (len(ranges),):
            raise ValueError(f"a state must be a tuple of ({', '.join(self.variables)}), got {state!r}")
        for value, (name, values) in zip(state, self.variables.items(), strict=True):
            is_whole = isinstance(value, Real | np.bool_) and float(value).is_integer()
            if not (is_whole and int(value) in values):
                raise ValueError(f"{name} must be a whole number in {values}, got {value!r}")
        return tuple(map(int, state))

    def _checked_names(self, member: str, names: Any) -> tuple[str, ...]:
        is_list = isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)
        if not is_list or len(set(names)) < len(names):
            raise ModelError(f"{self.name}.{member} must be a tuple of different names, got {names!r}")
        return tuple(names)

    def _checked_variables(self, variables: Any) -> dict[str, range]:
        if not (isinstance(variables, Mapping) and variables):
            raise ModelError(
                f"{self.name}.variables must be a property that gives a dict from names to ranges, got "
                f"{variables!r}"
            )
        self._checked_names("variables' keys", list(variables))
        for name, values in variables.items():
            is_rising = isinstance(values, range) and bool(values) and values.step > 0
            if not (is_rising and values[0] >= 0 and values[-1] < HIGHEST_VALUE):
                raise ModelError(
                    f"{self.name}.variables[{name!r}] must be a rising range that is not empty and has no "
                    f"negative value, got {values!r}"
                )
        return dict(variables)

    def _failed(self, error: Exception, state: State, action: int, made: Sequence[Draw]) -> ModelError:
        """For an error that `step` raised."""
        kind = TooManyOutcomes if isinstance(error, TooManyDraws) else ModelError
        cause = f"{draws_text(made)}, {_cause(error)}"
        return self._mistake("step", state, action, cause, line_of_error(error, self.model.step), kind)

    def _wrong(self, cause: str, state: State, action: int, made: Sequence[Draw]) -> ModelError:
        """For a run of `step` that ended."""
        line = last_line(self.model.step, state, action, made)
        return self._mistake("step", state, action, f"{draws_text(made)}, {cause}", line)

    def _mistake(
        self,
        method: str,
        state: State,
        action: int,
        cause: str,
        line: Line | None = None,
        kind: type[ModelError] = ModelError,
    ) -> ModelError:
        where = f"in state {self.state_text(state)} with action {action} ({self.actions[action]})"
        return kind(f"{self.name}.{method}, {where}: {cause}{line_text(line)}")


def _cause(error: Exception) -> str:
    if isinstance(error, FrozenInstanceError):
        return f"it changes the model ({error}). All memory must be in the state"
    return str(error) if isinstance(error, BadDraw) else f"it raised {type(error).__name__}: {error}"
