"""Find the function or class that a user names as `module:name`."""

import importlib
import sys
from functools import reduce
from pathlib import Path
from typing import Any

from experiments.files.snapshot import OUR_PACKAGES, importing, local_sources


def load_object(reference: str, folders: tuple[str, ...] = ()) -> Any:
    """Import it from the installed packages, the given folders or the current one."""
    module, _, name = reference.partition(":")
    if not all(word.isidentifier() for word in (*module.split("."), *name.split("."))):
        raise ValueError(f"{reference!r} must have the form module:name, such as my_agent:make")
    sys.path += [folder for folder in (*folders, str(Path.cwd())) if folder not in sys.path]
    importlib.invalidate_caches()
    try:
        return reduce(getattr, name.split("."), importlib.import_module(module.removesuffix(".py")))
    except Exception as error:  # The user's module may raise anything.
        ours = module.split(".")[0] in OUR_PACKAGES
        hint = f" ({module.split('.')[0]} is also one of gossip-env's packages: rename yours)" if ours else ""
        raise ValueError(f"cannot load {reference}: {type(error).__name__}: {error}{hint}") from error


def require_factory(reference: str, folders: tuple[str, ...]) -> None:
    """Check that it can be loaded and called, and leave no trace of that in this process."""
    sources = local_sources(reference, folders)
    try:
        with importing(sources):
            factory = load_object(reference, folders)
    except ValueError:  # A notebook may hold an earlier form of the module.
        with importing(sources, anew=True):
            factory = load_object(reference, folders)
    if not callable(factory):
        raise TypeError(f"{reference} must be a function or class that takes env and seed")
