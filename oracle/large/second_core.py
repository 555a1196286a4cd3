"""Prove a network's bound on a second core, while the first one plans.

That takes a process, as both searches run much Python. It is a plain subprocess, which unlike those of
`multiprocessing` does not run the user's script again. If it fails, the bound is simply proven afterwards.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from gossip_env import Network
from gossip_env.support.progress import progress
from oracle.large.bound import bound_file, relaxed_bound
from oracle.large.cache import stored
from oracle.large.planner import plan_file
from oracle.law.limits import thread_count

POLL_SECONDS = 0.2
PROGRAM = f"from {__name__} import _serve; _serve()"


@contextmanager
def bound_meanwhile(network: Network) -> Iterator[Callable[[], float]]:
    """Yields a function that gives `relaxed_bound(network)`. Plan before it is called."""
    with ExitStack() as stack:
        child = None
        if thread_count() > 1 and stored(plan_file(network)) is None and stored(bound_file(network)) is None:
            with suppress(OSError):
                child = stack.enter_context(_started(network))
        yield lambda: relaxed_bound(network) if child is None else _awaited(child, network)


@contextmanager
def _started(network: Network) -> Iterator["subprocess.Popen[bytes]"]:
    same_modules = os.environ | {"PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path)}
    with tempfile.TemporaryFile() as question:
        pickle.dump(network, question)
        question.seek(0)
        with subprocess.Popen(
            [sys.executable, "-P", "-c", PROGRAM],
            stdin=question,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=same_modules,
        ) as child:
            try:
                yield child
            finally:
                child.kill()


def _awaited(child: "subprocess.Popen[bytes]", network: Network) -> float:
    with progress("proving a lower bound", None) as advance:
        while True:
            try:
                answer = child.communicate(timeout=POLL_SECONDS)[0]
                break
            except subprocess.TimeoutExpired:
                advance()
    with suppress(ValueError):
        if child.returncode == 0:
            return float(answer)
    return relaxed_bound(network)


def _serve() -> None:
    print(repr(relaxed_bound(pickle.load(sys.stdin.buffer), progress_bar=False)))
