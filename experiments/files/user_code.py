"""Find the function or class that a user names as `module:name`."""

import ast
import importlib
import re
import sys
import sysconfig
from functools import reduce
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import Any

OUR_PACKAGES = ("agents", "experiments", "gossip_env", "oracle")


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


def require_factory(reference: str, folder: str) -> None:
    """Check that it can be loaded and called, and forget the user's modules and folders again.

    Workers inherit this process's path, so a later suite would otherwise run this one's module of that name.
    """
    path, known = list(sys.path), set(sys.modules)
    try:
        if not callable(load_object(reference, (folder,))):
            raise TypeError(f"{reference} must be a function or class that takes env and seed")
    finally:
        sys.path[:] = path
        for name in sys.modules.keys() - known:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
            homes = (Path(root, name.partition(".")[0]) for root in (folder, Path.cwd()))
            is_own = any(Path(file).is_relative_to(home) or file == f"{home}.py" for home in homes)
            if is_own and file.endswith(".py") and name.partition(".")[0] not in OUR_PACKAGES:
                del sys.modules[name]


def local_sources(reference: str, folder: str) -> dict[str, bytes]:
    """The source, by relative path, of this object's module and of what it imports, unless it is installed.

    A cluster's workers are sent it, and a result folder notices when it changes.
    """
    installed = [Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")]
    roots = [Path(folder), Path.cwd()]
    spec = find_spec(re.split("[.:]", reference)[0])  # What is on the path is found before the folders.
    if spec and spec.origin and not any(map(Path(spec.origin).is_relative_to, installed)):
        roots.insert(0, Path(spec.origin).parents[1 if spec.submodule_search_locations else 0])
    waiting = [reference.partition(":")[0].removesuffix(".py")]
    sources: dict[str, bytes] = {}
    while waiting:
        parts = waiting.pop().split(".")
        if parts[0] in OUR_PACKAGES:
            continue
        stems = ["/".join(parts[: depth + 1]) for depth in range(len(parts))]
        for name in (stem + ending for stem in stems for ending in (".py", "/__init__.py")):
            path = next((root / name for root in roots if (root / name).is_file()), None)
            if path and name not in sources:
                sources[name] = path.read_bytes()
                waiting += _imports(sources[name], ".".join(Path(name).parent.parts))
    return sources


def _imports(source: bytes, package: str) -> list[str]:
    """Every module that the source may import, inside functions too."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{base}.{alias.name}" for alias in node.names]
    return names
