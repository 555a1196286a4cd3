"""Load the function or class that a user names as `module:name`, and check that it can build an agent.

A *factory* is a callable that takes an environment and `seed=`, and returns an agent.
"""

import importlib
import inspect
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import IO, Any, NoReturn, TypeVar

import cloudpickle

from experiments.files.snapshot import OUR_PACKAGES, Sources, SourceSnapshot, local_sources, search_path
from gossip_env.support.processes import listen, start_python, stop

Answer = TypeVar("Answer")

CHECKING = "GOSSIP_ENV_CHECKING"  # Set in the process that only loads a factory or a model.
NO_FACTORY = (
    "must be a function or class that takes env and seed. "
    "For a fixed policy, write `def make(env, seed): return policy`"
)


def load_object(reference: str) -> Any:
    """The object that `module:name` stands for, imported from Python's path or else the current folder."""
    module, _, name = reference.partition(":")
    if not all(word.isidentifier() for word in (*module.split("."), *name.split("."))):
        raise ValueError(f"{reference!r} must have the form module:name, such as my_agent:make")
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    importlib.invalidate_caches()
    try:
        return reduce(getattr, name.split("."), importlib.import_module(module.removesuffix(".py")))
    except Exception as error:  # The user's module may raise anything.
        ours = module.split(".")[0] in OUR_PACKAGES
        hint = f" ({module.split('.')[0]} is also one of gossip-env's packages: rename yours)" if ours else ""
        raise ValueError(f"cannot load {reference}: {type(error).__name__}: {error}{hint}") from error


def require_importable(reference: str) -> None:
    """Refuse what a script or a notebook defines itself."""
    if reference.startswith("__main__:"):
        raise ValueError(f"a run has its own process, which cannot see {reference}: put it in a module")


def require_factory(reference: str, folders: tuple[str, ...]) -> None:
    """Raise `ValueError` unless a run could load `module:name`, also looking in `folders`, and call it."""
    require_importable(reference)
    call_in_new_process(reference, local_sources(reference, folders), folders, _check_factory, reference)


def call_in_new_process(
    reference: str, files: Sources, folders: tuple[str, ...], function: Callable[..., Answer], *arguments: Any
) -> Answer:
    """Call a function that loads a user's code. Its result, its warnings or its refusal come back.

    This process may hold an older version of that code, and must not be changed by importing it.

    Args:
        reference: The `module:name` that it loads, for messages.
        files: The user's source files, as the new process is to import them.
        folders: Where modules are looked for, besides Python's path.
    """
    if CHECKING in os.environ:
        raise ValueError(
            'it starts a benchmark as it is imported: put that under `if __name__ == "__main__"`'
        )
    with tempfile.TemporaryDirectory() as folder:
        reply = Path(folder, "reply")
        child = start_python(
            f"from {__name__} import answer; answer(parent, *question)",
            (SourceSnapshot(search_path(folders), files), cloudpickle.dumps((function, arguments)), reply),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={**os.environ, CHECKING: "1"},
        )
        try:
            exit_code = child.wait()
        finally:
            stop(child)
        if not reply.exists():
            raise ValueError(f"cannot load {reference}: it ends its process, with exit code {exit_code}")
        result: Answer
        result, fault, notes = pickle.loads(reply.read_bytes())
    if fault is not None:
        raise ValueError(fault)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return result


def answer(parent: IO[bytes], snapshot: SourceSnapshot, call: bytes, reply: Path) -> NoReturn:
    """In the new process: make the pickled call, and write what came of it to the file `reply`."""
    listen(parent)
    snapshot.install()
    result = fault = None
    with warnings.catch_warnings(record=True) as caught:
        try:
            function, arguments = pickle.loads(call)
            result = function(*arguments)
        except (TypeError, ValueError, OSError) as error:
            fault = str(error)
        except Exception as error:  # The parent sees nothing of this process but the reply.
            fault = f"{type(error).__name__}: {error}"
    reply.write_bytes(pickle.dumps((result, fault, [str(one.message) for one in caught])))
    os._exit(0)  # Without waiting for any threads that the module has started.


def _check_factory(reference: str) -> None:
    with warnings.catch_warnings(action="ignore"):  # Each run imports it again, and reports its warnings.
        if not _is_factory(load_object(reference)):
            raise ValueError(f"{reference} {NO_FACTORY}")


def _is_factory(candidate: Any) -> bool:
    try:
        inspect.signature(candidate, follow_wrapped=False).bind_partial(None, seed=0)
    except TypeError:
        return False
    except ValueError:  # A built-in may have no signature.
        pass
    return True
