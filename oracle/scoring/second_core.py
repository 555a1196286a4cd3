"""Compute a network's lower bound in a child process, while this process runs the planner.

A thread would not help, since both spend much time in Python. If the child fails, this process computes the
bound afterwards, with the same result.
"""

import subprocess
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO

from gossip_env import Network
from gossip_env.support.processes import listen, start_python, stop
from gossip_env.support.progress import progress
from oracle.bound.cached import bound_file, relaxed_bound
from oracle.cache import stored
from oracle.law.limits import thread_count
from oracle.planner.planning import plan_file

POLL_SECONDS = 0.2  # How often the progress bar moves while we wait for the child.
# The child's code. `start_python` defines `parent`, a pipe from this process, and `question`, the network.
PROGRAM = f"from {__name__} import _serve; _serve(parent, question)"


@contextmanager
def bound_meanwhile(network: Network) -> Iterator[Callable[[], float]]:
    """Yield a function that returns `relaxed_bound(network)`. Plan inside the block, and then call it.

    A child starts only if a second core may be used, and neither the plan nor the bound is stored yet.
    """
    with ExitStack() as stack:
        child = None
        if thread_count() > 1 and stored(plan_file(network)) is None and stored(bound_file(network)) is None:
            with suppress(OSError):
                child = stack.enter_context(_started(network))
        yield lambda: relaxed_bound(network) if child is None else _awaited(child, network)


@contextmanager
def _started(network: Network) -> Iterator["subprocess.Popen[bytes]"]:
    """Start the child, and stop it when the block ends."""
    with start_python(PROGRAM, network, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        try:
            yield child
        finally:
            stop(child)


def _awaited(child: "subprocess.Popen[bytes]", network: Network) -> float:
    """Wait for the bound that the child prints. If it prints none, compute it here."""
    with progress("proving a lower bound", None) as advance:
        while True:
            try:
                child.wait(POLL_SECONDS)
                break
            except subprocess.TimeoutExpired:
                advance()
    with suppress(ValueError):
        if child.returncode == 0 and child.stdout is not None:
            return float(child.stdout.read())
    return relaxed_bound(network)


def _serve(parent: IO[bytes], network: Network) -> None:
    """The child's work: print the bound. `listen` ends the child if its parent ends first."""
    listen(parent)
    print(repr(relaxed_bound(network, progress_bar=False)))
