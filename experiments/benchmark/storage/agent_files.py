"""Save a run's trained agent as bytes, which a worker can send back with the run's scores."""

import tempfile
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from agents.shared.learner import Learner
from experiments.files.policy_file import write_table
from gossip_env import Network, SharedChannels
from oracle.law.matrices import ANY_MACHINES_MEMORY
from oracle.scoring.policies.actor import Actor

MOST_TABLED_STATES = 1_000_000  # A table has a line for each state, so a larger one is not written.
# The endings of the files' names.
OURS = ".npz"
TABLE = ".policy.csv"


def files_of(agent: Any, actor: Actor, label: str) -> dict[str, bytes]:
    """The content of each file that the agent's `save` writes, by the ending of the file's name.

    Such a file may lack the wrappers that the agent learned behind. So unless it is a built-in learner on raw
    states, a table of the policy's action in each state is added, where one can be made.

    Args:
        actor: The agent as it was scored, with its wrappers.
        label: Its name, for warnings.
    """
    with tempfile.TemporaryDirectory() as folder:
        stem = Path(folder, "agent")
        needs_table = not (isinstance(agent, Learner) and agent.takes_raw_states)
        try:
            if hasattr(agent, "save"):
                agent.save(f"{stem}{OURS if isinstance(agent, Learner) else ''}")
        except Exception as error:  # A user's method may raise anything, and the run's scores still count.
            warnings.warn(f"{label} could not be saved: {type(error).__name__}: {error}", stacklevel=1)
        if needs_table and _has_few_states(actor):
            with suppress(ValueError):  # A policy that is random, or has a memory, has no table.
                write_table(f"{stem}{TABLE}", actor)
        paths = [path for path in Path(folder).rglob("*") if path.is_file()]
        if not paths:
            warnings.warn(f"{label} was not kept: it has no save(path), and no table", stacklevel=1)
        return {
            path.relative_to(folder).as_posix().removeprefix("agent"): path.read_bytes() for path in paths
        }


def _has_few_states(actor: Actor) -> bool:
    """Whether a table can hold them. Where counting them takes long, they are too many anyway."""
    if isinstance(actor.network, Network):
        return actor.network.receivers < 20 and actor.network.state_count <= MOST_TABLED_STATES
    if isinstance(actor.network, SharedChannels):  # A table holds an action, and not priorities.
        return False
    is_listed = actor.process.is_exactly_scorable(ANY_MACHINES_MEMORY)
    return is_listed and actor.process.state_count() <= MOST_TABLED_STATES
