"""Keep a run's trained agent, as files that travel back with its rows."""

import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from agents.shared.learner import Learner
from experiments.files.policy_file import write_table
from oracle.scoring.policies.actor import Actor

MOST_TABLED_STATES = 1_000_000
OURS, TABLE = ".npz", ".policy.csv"


def files_of(agent: Any, actor: Actor, label: str) -> dict[str, bytes]:
    """What the agent's `save` writes, by the ending of each file's name.

    Another library's file may lack the wrappers that it learned behind, so the table that was scored is
    added.
    """
    network = actor.network
    with tempfile.TemporaryDirectory() as folder:
        stem, is_whole = Path(folder, "agent"), isinstance(agent, Learner) and agent.takes_raw_states
        try:
            if hasattr(agent, "save"):
                agent.save(f"{stem}{OURS if isinstance(agent, Learner) else ''}")
        except Exception as error:  # A user's method may raise anything, and the run's scores still count.
            warnings.warn(f"{label} could not be saved: {type(error).__name__}: {error}", stacklevel=1)
        if not is_whole and network.receivers < 20 and network.state_count <= MOST_TABLED_STATES:
            with suppress(ValueError):  # It is random, or has a memory.
                write_table(f"{stem}{TABLE}", actor)
        paths = [path for path in Path(folder).rglob("*") if path.is_file()]
        if not paths:
            warnings.warn(f"{label} was not kept: it has no save(path), and no table", stacklevel=1)
        return {
            path.relative_to(folder).as_posix().removeprefix("agent"): path.read_bytes() for path in paths
        }
