"""Stubs, which replace a file, a lock or a logger in a copied stack, and the errors of playing in a stack."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NoReturn

# The methods that only hand something over. No other can be answered truly.
WRITES = re.compile(r"(write|flush|close|add_|log|record|put|send|update|acquire|release|notify|set_).*")
USES = "call eq ne lt le gt ge getitem contains iter next len array index float"
NO_COPY = ". Pass as env= a function that wraps the environment that it is given, which needs no copy"
OWN_GAME = (
    "To score that game against its own optimum, write it as a gossip_env.Model. To score the policy on the "
    "network as it is, leave that part out of env="
)

_misuses: ContextVar[list[str]] = ContextVar("misuses")


class Stub:
    """Replaces an object that cannot be copied. It ignores writes, and raises on any other use.

    Args:
        place: Names that object, for the error.
        is_answer: Whether it replaces what a write returned, whose truth is not known either.
    """

    def __init__(self, place: str, is_answer: bool = False) -> None:
        self._place = place
        self._is_answer = is_answer

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        cause = f"{self._place} cannot be copied, and is used for more than writing to"
        _misuses.get([]).append(cause)  # In case the wrapper catches the error.
        raise TypeError(cause)

    def _swallow(self, *_: Any, **__: Any) -> "Stub":
        return Stub(self._place, is_answer=True)

    def __getattr__(self, name: str) -> Callable[..., "Stub"]:
        if name.startswith("__"):
            raise AttributeError(name)
        return self._swallow if WRITES.match(name) else self._refuse()

    def __bool__(self) -> bool:
        return self._refuse() if self._is_answer else True

    def __exit__(self, *_: Any) -> None:
        pass

    __enter__ = _swallow


for _use in USES.split():
    setattr(Stub, f"__{_use}__", Stub._refuse)


class AnotherGame(ValueError):
    """A stack plays by other rules than the network's, so a score on that network would not be its own."""

    def __str__(self) -> str:
        return f"{self.args[0]}. That is another game than the network's, and has no score here. {OWN_GAME}"


@contextmanager
def blaming_the_stack(is_copy: bool = True) -> Iterator[None]:
    """A context that turns any error of a user's wrappers, or misuse of a stub, into a `ValueError`.

    Args:
        is_copy: Whether they are a copy, so that the copying may be the cause.
    """
    misuses: list[str] = []
    token = _misuses.set(misuses)
    try:
        yield
        if misuses:
            raise TypeError(misuses[0])
    except AnotherGame:
        raise
    except Exception as error:
        message = f"cannot play in the policy's environment: {type(error).__name__}: {error}"
        if is_copy:
            message += NO_COPY
        raise ValueError(message) from error
    finally:
        _misuses.reset(token)
