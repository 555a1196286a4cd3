"""Find the function or class that a user names as `module:name`."""

import importlib
import inspect
import os
import pickle
import subprocess
import sys
import tempfile
from functools import reduce
from pathlib import Path
from typing import Any, NoReturn

from experiments.files.snapshot import OUR_PACKAGES, Snapshot, command_calling, local_sources, search_path

CHECKING = "GOSSIP_ENV_CHECKING"  # Set in the process that only loads a factory.
NO_FACTORY = (
    "must be a function or class that takes env and seed. "
    "For a fixed policy, write `def make(env, seed): return policy`"
)


def load_object(reference: str) -> Any:
    """Import it from the path, or else from the current folder."""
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
    """Check that a run could load and call it.

    That takes a new process. This one may hold an earlier form of the module, and is to keep no trace of it.
    """
    if CHECKING in os.environ:
        raise ValueError(
            'it starts a benchmark as it is imported: put that under `if __name__ == "__main__"`'
        )
    snapshot = Snapshot(search_path(folders), local_sources(reference, folders))
    with tempfile.TemporaryDirectory() as folder:
        verdict, quiet = Path(folder, "verdict"), subprocess.DEVNULL
        given = pickle.dumps(sys.path) + pickle.dumps((reference, snapshot, verdict))
        command, variables = command_calling(__name__, "check"), {**os.environ, CHECKING: "1"}
        done = subprocess.run(command, input=given, stdout=quiet, stderr=quiet, env=variables)
        if not verdict.exists():
            raise ValueError(
                f"cannot load {reference}: it ends its process, with exit code {done.returncode}"
            )
        if fault := verdict.read_text("utf-8"):
            raise ValueError(fault)


def check() -> NoReturn:
    """In that process: write what is wrong, if anything."""
    reference, snapshot, verdict = pickle.load(sys.stdin.buffer)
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
