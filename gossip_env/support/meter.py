"""Lets a benchmark tell an agent's slots from those that the oracle plays, in any process."""

import os
from contextvars import ContextVar
from pathlib import Path

METERED: ContextVar[bool] = ContextVar("metered", default=True)

# During a benchmark's run: its process id, a colon, and a file to create if another process plays.
WITNESS = "GOSSIP_ENV_WITNESS"


def report_elsewhere() -> None:
    """Tell a running benchmark if this process is not the one whose slots it counts."""
    owner, _, path = os.environ.get(WITNESS, "").partition(":")
    if path and owner != str(os.getpid()) and METERED.get():
        Path(path).touch()
