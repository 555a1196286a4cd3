"""Hooks by which a benchmark keeps an agent within its budget of environment steps.

The benchmark counts the steps in its own process. It must leave out those that the oracle takes to score a
policy, and it must learn of any that the agent takes in another process, where it cannot count them.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

# Whether the steps that are taken now count against the agent's budget.
METERED: ContextVar[bool] = ContextVar("metered", default=True)

# An environment variable that a benchmark sets to "PID:PATH": the id of the process in which it counts
# steps, and a file that any other process creates if it resets an environment.
WITNESS = "GOSSIP_ENV_WITNESS"


@contextmanager
def unmetered() -> Iterator[None]:
    """Within the block, environment steps do not count against the agent's budget."""
    token = METERED.set(False)
    try:
        yield
    finally:
        METERED.reset(token)


def report_elsewhere() -> None:
    """Tell a running benchmark if this is not the process in which it counts. Every `reset` calls this."""
    owner, _, path = os.environ.get(WITNESS, "").partition(":")
    if path and owner != str(os.getpid()) and METERED.get():
        Path(path).touch()
