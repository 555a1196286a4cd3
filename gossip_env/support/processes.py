"""Start a child Python process that has this one's import path, and that ends when this one does.

It is a plain subprocess, which unlike those of `multiprocessing` does not run the user's script again. The
parent holds a pipe to it open. The system closes that pipe however the parent ends, even by SIGKILL, and a
child that has called `listen` then kills itself.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import psutil

# The child reads a copy of its standard input, and leaves the original empty. On Windows, a thread that waits
# on the original can hang the loading of SciPy. Nor can other code that reads it steal a message.
PREAMBLE = """
import os, pickle, sys
parent = os.fdopen(os.dup(0), "rb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
sys.path[:], question = pickle.load(parent)
question = pickle.loads(question)
"""


def start_python(program: str, question: Any, **options: Any) -> "subprocess.Popen[bytes]":
    """Start a child that runs `program`, and return its `Popen`.

    Args:
        program: Python source. It finds two variables set: `question`, and the pipe `parent` to pass to
            `listen`.
        question: The child's input, which may be anything that can be pickled.
        options: Passed to `subprocess.Popen`.
    """
    # Without -P, a file such as types.py in the current folder would replace Python's own module.
    command = [sys.executable, "-P", "-c", PREAMBLE + program]
    child = subprocess.Popen(command, stdin=subprocess.PIPE, **options)
    # Pickled twice, so that the child empties the pipe before it spends time on imports.
    send(child, (sys.path, pickle.dumps(question)))
    return child


def send(child: "subprocess.Popen[Any]", message: Any) -> None:
    """Send a message to a child's `listen`. If the child has died, that shows when it is polled."""
    assert child.stdin is not None
    with suppress(OSError, ValueError):
        pickle.dump(message, child.stdin)
        child.stdin.flush()


def listen(parent: IO[bytes], on_message: Callable[[Any], None] = lambda _: None) -> None:
    """In a child: start a thread that passes on each message, and ends this process with its parent."""

    def receive() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                on_message(pickle.load(parent))
        kill_with_children(os.getpid())

    threading.Thread(target=receive, daemon=True).start()


def stop(child: "subprocess.Popen[Any]") -> None:
    """End a child if it still runs, with all that it has started, and close the pipe to it."""
    if child.poll() is None:
        kill_with_children(child.pid)
        child.wait()
    assert child.stdin is not None
    with suppress(OSError):
        child.stdin.close()


def kill_with_children(pid: int) -> None:
    """Kill a process, which may be this one, after all that it has started."""
    with suppress(psutil.Error):
        for process in [*psutil.Process(pid).children(recursive=True), psutil.Process(pid)]:
            with suppress(psutil.Error):
                process.kill()
