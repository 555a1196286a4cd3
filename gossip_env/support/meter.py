"""Lets a benchmark tell an agent's slots from those that the oracle plays, in any process."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

METERED: ContextVar[bool] = ContextVar("metered", default=True)

# During a benchmark's run: its process id, a colon, and a file to create if another process plays.
WITNESS = "GOSSIP_ENV_WITNESS"


@contextmanager
def unmetered() -> Iterator[None]:
    """The slots that are played meanwhile are not the agent's."""
    token = METERED.set(False)
    try:
        yield
    finally:
        METERED.reset(token)


def report_elsewhere() -> None:
    """Tell a running benchmark if this process is not the one whose slots it counts."""
    owner, _, path = os.environ.get(WITNESS, "").partition(":")
    if path and owner != str(os.getpid()) and METERED.get():
        Path(path).touch()
