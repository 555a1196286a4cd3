"""Load the function or class that a user names as `module:name`, and check that it can build an agent.

A *factory* is a callable that takes an environment and `seed=`, and returns an agent.
"""

import importlib
import inspect
import os
import subprocess
import sys
import tempfile
from functools import reduce
from pathlib import Path
from typing import IO, Any, NoReturn

from experiments.files.snapshot import OUR_PACKAGES, SourceSnapshot, local_sources, search_path
from gossip_env.support.processes import listen, start_python, stop

CHECKING = "GOSSIP_ENV_CHECKING"  # Set in the process that only loads a factory.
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


def require_factory(reference: str, folders: tuple[str, ...]) -> None:
    """Raise `ValueError` unless a run could load `module:name`, also looking in `folders`, and call it.

    The check runs in a new process, as this one may hold an older version of the module, and must not be
    changed by importing it.
    """
    if CHECKING in os.environ:
        raise ValueError(
            'it starts a benchmark as it is imported: put that under `if __name__ == "__main__"`'
        )
    snapshot = SourceSnapshot(search_path(folders), local_sources(reference, folders))
    with tempfile.TemporaryDirectory() as folder:
        verdict = Path(folder, "verdict")
        child = start_python(
            f"from {__name__} import check; check(parent, *question)",
            (reference, snapshot, verdict),
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env={**os.environ, CHECKING: "1"},
        )
        try:
            exit_code = child.wait()
        finally:
            stop(child)
        if not verdict.exists():
            raise ValueError(f"cannot load {reference}: it ends its process, with exit code {exit_code}")
        if fault := verdict.read_text("utf-8"):
            raise ValueError(fault)


def check(parent: IO[bytes], reference: str, snapshot: SourceSnapshot, verdict: Path) -> NoReturn:
    """In the new process: write what is wrong with the factory to the file `verdict`, or else nothing."""
    listen(parent)
    snapshot.install()
    try:
        fault = "" if _is_factory(load_object(reference)) else f"{reference} {NO_FACTORY}"
    except ValueError as error:
        fault = str(error)
    verdict.write_text(fault, "utf-8", "replace")
    os._exit(0)  # Without waiting for any threads that the module has started.


def _is_factory(candidate: Any) -> bool:
    try:
        inspect.signature(candidate, follow_wrapped=False).bind_partial(None, seed=0)
    except TypeError:
        return False
    except ValueError:  # A built-in may have no signature.
        pass
    return True
