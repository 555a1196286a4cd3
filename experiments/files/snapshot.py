"""Freeze a user's source files when a benchmark starts, so that every run imports the same code.

`local_sources` reads the files, and `SourceSnapshot.install` adds an import hook in each worker. Python
still decides which file a name stands for. Only that file's content is pinned, so neither an edit during the
benchmark nor stale bytecode changes what is scored.
"""

import ast
import importlib
import os
import sys
import sysconfig
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple
from unittest.mock import patch

OUR_PACKAGES = ("agents", "experiments", "gossip_env", "oracle")


class Source(NamedTuple):
    """A file's real path, and its content."""

    path: str
    code: bytes


Sources = dict[str, Source]  # By the path from their root, such as "my_package/agent.py".


class SourceSnapshot(NamedTuple):
    """Frozen source files, and the `sys.path` with which to import them."""

    path: list[str]
    sources: Sources

    def install(self) -> None:
        """Make all later imports in this process use this path and these contents."""
        sys.path[:] = self.path
        sys.meta_path.insert(0, _Finder(dict(self.sources.values())))


def search_path(folders: tuple[str, ...]) -> list[str]:
    """The `sys.path` for a user's code: Python's own, then these folders, then the current one.

    A script or a notebook has its own folder early on the path. That is moved behind `folders`, so that it
    finds the same modules as the `gossip` command does.
    """
    script = getattr(sys.modules.get("__main__"), "__file__", None) or "script"
    asked = {Path(entry).resolve() for entry in os.environ.get("PYTHONPATH", "").split(os.pathsep) if entry}
    own = {Path.cwd().resolve(), Path(script).resolve().parent} - asked if folders else set()
    later = [entry for entry in sys.path if Path(entry).resolve() in own]
    return [*(entry for entry in sys.path if entry not in later), *folders, *later, str(Path.cwd())]


def local_sources(reference: str, folders: tuple[str, ...]) -> Sources:
    """The files of the module in `module:name`, and of all that it imports in turn, except installed ones.

    `folders` are searched besides Python's path. A cluster's workers are sent these files, and a result
    folder notices when they change.
    """
    module = reference.partition(":")[0].removesuffix(".py")
    roots = [*_roots_of(module.partition(".")[0], folders), *map(Path, folders), Path.cwd()]
    waiting = [module]
    sources = Sources()
    while waiting:
        parts = waiting.pop().split(".")
        if parts[0] in OUR_PACKAGES or not _roots_of(parts[0], folders):
            continue
        stems = ["/".join(parts[: depth + 1]) for depth in range(len(parts))]
        for name in (stem + ending for stem in stems for ending in (".py", "/__init__.py")):
            path = next((root / name for root in roots if (root / name).is_file()), None)
            if path and name not in sources:
                sources[name] = Source(str(path.resolve()), path.read_bytes())
                waiting += _imports(sources[name], ".".join(Path(name).parent.parts))
    return sources


def _roots_of(top: str, folders: tuple[str, ...]) -> list[Path]:
    """The folders in which a new process would find the top-level module `top`, unless it is installed.

    Only a namespace package can have several.
    """
    importlib.invalidate_caches()
    with patch.object(sys, "path", search_path(folders)):
        spec = usual_spec(top, None) if top.isidentifier() else None
        places = [] if spec is None else list(spec.submodule_search_locations or [spec.origin or ""])
    found = (Path(place) for place in places if Path(place).is_absolute())
    return [place.parent for place in found if not is_installed(place)]


def is_installed(path: Path) -> bool:
    """Whether the file or folder belongs to Python itself, or to a package in `site-packages`."""
    return any(path.is_relative_to(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib"))


def _imports(source: Source, package: str) -> list[str]:
    """The name of every module that the file may import, inside functions too."""
    try:
        tree = ast.parse(source.code, source.path)
    except SyntaxError as error:
        raise ValueError(f"cannot load {source.path}: SyntaxError: {error}") from error
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            base = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{base}.{alias.name}" for alias in node.names]
    return names


def usual_spec(name: str, path: Any, asking: Any = None) -> ModuleSpec | None:
    """What Python would find without a snapshot, and without the finder that is `asking`."""
    others = (finder for finder in sys.meta_path if finder is not asking and type(finder) is not _Finder)
    finders = (finder for finder in others if hasattr(finder, "find_spec"))
    return next((spec for finder in finders if (spec := finder.find_spec(name, path, None))), None)


class _Finder:
    """An import hook that loads the given files from their frozen contents, `codes`, by their real paths."""

    def __init__(self, codes: dict[str, bytes]) -> None:
        self._codes = codes

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = usual_spec(name, path)
        if spec and type(spec.loader) is SourceFileLoader:
            code = self._codes.get(os.path.realpath(spec.loader.path))
            spec.loader = spec.loader if code is None else _Pinned(name, spec.loader.path, code)
        return spec


class _Pinned(SourceFileLoader):
    """Loads a module from the given bytes, whatever its file and its cached bytecode now hold."""

    def __init__(self, name: str, path: str, code: bytes) -> None:
        super().__init__(name, path)
        self._code = code

    def get_code(self, _: str) -> CodeType:
        return compile(self._code, self.path, "exec", dont_inherit=True)
