"""`ModelRecord`: all that tells one model from another, as plain data that opens without the model's code.

A benchmark's suite holds a record for each model, and only the processes that carry out runs hold the model
itself. Besides the fields and the source, a record has a hash of some seeded play. That notices what those
two do not show, such as an edited data file that the model reads.
"""

import dataclasses
import hashlib
import inspect
import json
import math
import pickle
import random
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, partial
from pathlib import PurePath
from types import FunctionType
from typing import Any

import numpy as np

from experiments.files.snapshot import Sources
from gossip_env import Model, Network, SharedChannels
from gossip_env.models.definition import Definition
from gossip_env.models.draws import NOT_REPEATED, SampledDraws
from gossip_env.models.mistakes import ModelError, TooManyOutcomes
from gossip_env.network.parameters import as_fields

Json = dict[str, Any]

# Result folders hold the hash of this play, so a change to these needs a new format version.
PLAYED_SLOTS = 2_000  # Some hundredths of a second, as every run plays them again.
SLOTS_PER_HABIT = 200  # Then the share of slots with action 0 is drawn anew, so that ages also grow high.
HASHED_DIGITS = 9  # Of a chance or a cost. Machines may differ in the last few of a float's sixteen.

MOST_WRITTEN_VALUES = 1_000  # A larger array in a field is recorded by its hash.
SHOWN_LENGTH = 60  # The characters of a field's value in a message.


@dataclass(frozen=True, eq=False)
class ModelRecord:
    """A model as a benchmark records it.

    Attributes:
        name: The name of its class.
        fields: Their values, as JSON.
        variables, actions: Their names.
        play: A hash of the states, chances and costs in some seeded play, for each of `models_in`.
        source: The text of each of the user's files that it needs, by the file's name.
        shipped_source: The same for a class that ships. A release may reword that, so it is not compared.
        pickled, files: The model and the user's files, for a run's process. A stored record has neither.
    """

    name: str
    fields: Json
    variables: list[str]
    actions: list[str]
    play: str
    source: dict[str, str] = field(default_factory=dict, repr=False)
    shipped_source: dict[str, str] = field(default_factory=dict, repr=False)
    pickled: bytes = field(default=b"", repr=False)
    files: Sources = field(default_factory=dict, repr=False)

    @cached_property
    def fingerprint(self) -> str:
        """A hash that is equal for equal models, whatever their files are named."""
        identity = [self.name, self.fields, self.play, sorted(self.source.values())]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()

    def as_json(self) -> Json:
        """What a manifest holds. A source file is a list of lines there, so that a person can read it."""
        sources = {
            key: {name: text.split("\n") for name, text in getattr(self, key).items()}
            for key in ("source", "shipped_source")
        }
        names = {"variables": self.variables, "actions": self.actions}
        return {"class": self.name, "fields": self.fields, **names, "play": self.play, **sources}

    @classmethod
    def from_json(cls, stored: Json) -> "ModelRecord":
        """The inverse of `as_json`. Nothing is imported or run."""
        for key, kind in (("class", str), ("fields", dict), ("variables", list), ("play", str)):
            if not isinstance(stored[key], kind):
                raise TypeError(f"a model's {key} must be a {kind.__name__}, got {stored[key]!r}")
        source, shipped = (
            {name: "\n".join(lines) for name, lines in stored[key].items()}
            for key in ("source", "shipped_source")
        )
        names = stored["variables"], stored["actions"]
        return cls(stored["class"], stored["fields"], *names, stored["play"], source, shipped)

    def changes_in(self, other: "ModelRecord") -> list[str]:
        """How the other model differs from this one, in words. Empty if their fingerprints are equal."""
        if self.name != other.name:
            return [f"the class was {self.name} and is {other.name}"]
        changes = list(_changed_fields(self.fields, other.fields))
        if sorted(self.source.values()) != sorted(other.source.values()):
            files = [
                name for name in self.source | other.source if self.source.get(name) != other.source.get(name)
            ]
            changes += [f"{name} was edited" for name in files]
        if not changes and self.fingerprint != other.fingerprint:
            changes.append("it plays differently, so some data or installed code that it uses has changed")
        return changes

    def changes_in_model(self, model: Any) -> list[str]:
        """The same for a model itself, whose source is not looked at."""
        return self.changes_in(dataclasses.replace(record_of(model), source=self.source))

    def load(self) -> Any:
        """The model itself, in a process that imports `files`. Raises if it is not the recorded one there."""
        model = pickle.loads(self.pickled)
        if changes := self.changes_in_model(model):
            raise ValueError(f"{self.name} is not as it was when the benchmark began: {'; '.join(changes)}")
        return model


def record_of(model: Model | SharedChannels) -> ModelRecord:
    """A record without any source. Raises `ModelError` for a mistake that shows in the seeded play."""
    fields = {name: _as_json(value, (model,)) for name, value in fields_of(model).items()}
    plays = [_hash_of_play(Definition(kind)) for kind in models_in(model)]
    actions = list(model.actions) if isinstance(model, Model) else []
    return ModelRecord(type(model).__name__, fields, list(model.variables), actions, " ".join(plays))


def models_in(model: Model | SharedChannels) -> tuple[Model, ...]:
    """Those with a `step`: the model itself, or the kinds of users that share channels."""
    return model.kinds if isinstance(model, SharedChannels) else (model,)


def _changed_fields(was: Json, now: Json, path: str = "") -> Iterator[str]:
    for name in was | now:
        old = was.get(name, "not set")
        new = now.get(name, "not set")
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _changed_fields(old, new, f"{path}{name}.")
        elif old != new:
            yield f"{path}{name} was {str(old)[:SHOWN_LENGTH]} and is {str(new)[:SHOWN_LENGTH]}"


def fields_of(holder: Any) -> dict[str, Any]:
    """A dataclass's fields, or another object's attributes but for private ones that are no arguments."""
    if dataclasses.is_dataclass(holder):
        return {one.name: getattr(holder, one.name) for one in dataclasses.fields(holder) if one.init}
    arguments = inspect.signature(type(holder).__init__).parameters
    attributes = getattr(holder, "__dict__", {})
    private = {name: attributes[f"_{name}"] for name in arguments if f"_{name}" in attributes}
    return private | {name: value for name, value in attributes.items() if not name.startswith("_")}


def _as_json(value: Any, holders: tuple[Any, ...]) -> Any:
    """A field's value, alike in every process. `holders` lead to it, and tell a circle of references."""
    if any(value is holder for holder in holders):
        return "a reference back"
    inner = partial(_as_json, holders=(*holders, value))
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, np.ndarray) and value.size > MOST_WRITTEN_VALUES and value.dtype != object:
        return f"an array of shape {value.shape}, SHA-256 {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, np.ndarray | np.generic):
        return inner(value.tolist())
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)  # So 1.0 and 1 make the same model.
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if value is None or isinstance(value, int | str):
        return value
    if isinstance(value, Mapping):
        return {str(inner(key)): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(inner, value), key=str)
    if isinstance(value, Network):
        return inner(as_fields(value))
    if isinstance(value, FunctionType):
        return {"function": value.__qualname__, "closure": inner(inspect.getclosurevars(value).nonlocals)}
    if isinstance(value, partial):
        return inner({"function": value.func, "arguments": value.args, "keywords": value.keywords})
    if isinstance(value, PurePath | range | complex | bytes):
        return str(value)
    if callable(value) and hasattr(value, "__name__"):  # A class, a method or a built-in function.
        return value.__name__
    return {"class": type(value).__name__, **inner(fields_of(value))}


def _hash_of_play(definition: Definition) -> str:
    """The play is done twice, as a model with randomness of its own would get a new hash each time."""
    first = list(_seeded_play(definition))
    for slot, again in zip(first, _seeded_play(definition), strict=True):
        if slot != again:
            with suppress(TooManyOutcomes):
                definition.require_repeatable([slot[:2]])  # It names the user's line, if it finds the fault.
            raise ModelError(
                f"{definition.name}.step, in state {definition.state_text(slot[0])}: {NOT_REPEATED}"
            )
    ranges = {name: (own.start, own[-1], own.step) for name, own in definition.variables.items()}
    return hashlib.sha256(json.dumps([ranges, definition.actions, first]).encode()).hexdigest()


def _seeded_play(definition: Definition) -> Iterator[tuple[Any, ...]]:
    """Each slot's state, action, mask, next state, and its cost and its draws' chances as text."""
    generator: Any = random.Random(0)  # Python promises the same numbers in all its versions, and NumPy not.
    state = definition.start
    for _ in range(PLAYED_SLOTS // SLOTS_PER_HABIT):
        eagerness = generator.random() ** 2
        for _ in range(SLOTS_PER_HABIT):
            mask = definition.mask(state)
            action = int(generator.random() * len(mask))
            if generator.random() > eagerness or not mask[action]:
                action = 0
            draws = SampledDraws(generator)
            following, cost = definition.play(state, action, draws)
            numbers = [cost]
            for chances, _ in draws.made:
                numbers.extend(chances if np.iterable(chances) else [chances])
            yield state, action, mask, following, [f"{float(one):.{HASHED_DIGITS}g}" for one in numbers]
            state = following
