"""Say where a model's `step` went wrong: the state, the action, the draws and the user's own line."""

import linecache
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

from gossip_env.models import draws
from gossip_env.models.draws import Draw
from gossip_env.support.generators import fingerprint, global_generators

SHOWN_DRAWS = 8  # The last ones. More would bury the cause.

Line = tuple[str, int]  # A file's name, and a line's number in it.


class ModelError(ValueError):
    """A model's own code breaks a rule of `Model`."""


class TooManyOutcomes(ModelError):
    """A slot can be sampled, but has too many outcomes to list."""


def draws_text(made: Sequence[Draw]) -> str:
    """Such as "after bernoulli(0.8) → True"."""
    shown = [
        f"{'categorical' if hasattr(chances, '__len__') else 'bernoulli'}({chances}) → {result}"
        for chances, result in made[-SHOWN_DRAWS:]
    ]
    if len(made) > SHOWN_DRAWS:
        shown.insert(0, "…")
    return f"after {', '.join(shown)}" if shown else "before any draw"


def line_text(line: Line | None) -> str:
    """The line's place and its code, to go below a message."""
    if line is None:
        return ""
    file, number = line
    return f"\n  {Path(file).name}, line {number}: {linecache.getline(file, number).strip()}"


def line_of_error(error: BaseException, function: Any) -> Line | None:
    """The innermost line of the error's traceback that is in the file of this function of the user's."""
    frames = [
        frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != draws.__file__
    ]
    own_file = getattr(getattr(function, "__code__", None), "co_filename", None)
    own = [frame for frame in frames if frame.filename == own_file] or frames[1:]
    return (own[-1].filename, own[-1].lineno or 0) if own else None


def last_line(step: Callable[..., Any], state: Any, action: int, made: Sequence[Draw]) -> Line | None:
    """Run a slot again with the same results of its draws, and find the line of `step` that is to blame.

    That is the first one to use a global random generator, or else the one that returns.
    """
    generators = global_generators()
    before = fingerprint(generators)
    lines: list[Line] = []
    outermost: list[FrameType] = []

    def trace(frame: FrameType, event: str, _: Any) -> Any:
        outermost[:] = outermost or [frame]
        if frame is not outermost[0]:
            return None
        if event == "line" and fingerprint(generators) == before:
            lines.append((frame.f_code.co_filename, frame.f_lineno))
        return trace

    replayed = _Replayed(made)
    usual = sys.gettrace()
    with suppress(Exception):  # It is only for a message.
        sys.settrace(trace)
        try:
            step(state, action, replayed)
        finally:
            sys.settrace(usual)
    return lines[-1] if lines else None


class _Replayed:
    """An `rng` that gives these draws' results again."""

    def __init__(self, made: Sequence[Draw]) -> None:
        self._results = (result for _, result in made)

    def bernoulli(self, _: Any) -> Any:
        return next(self._results)

    categorical = bernoulli
