"""A user's modules as they were at one moment. Every run of a benchmark imports these very bytes.

So neither an edit while it runs, nor stale bytecode, nor another module of the same name changes what is
scored, and what a result folder records is what ran.
"""

import ast
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.abc import SourceLoader
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import resolve_name, spec_from_file_location
from pathlib import Path
from typing import Any, NamedTuple

OUR_PACKAGES = ("agents", "experiments", "gossip_env", "oracle")
INSTALLED = {"site-packages", "dist-packages"}


class Source(NamedTuple):
    """`path` becomes the module's `__file__`, so that it finds the data beside it."""

    path: str
    code: bytes


Sources = dict[str, Source]  # By the path from their root, such as "my_package/agent.py".


def local_sources(reference: str, folders: tuple[str, ...]) -> Sources:
    """This object's module and what it imports from its own folder, these or the current one.

    A module in `folders` wins over any of its name that is not installed.
    """
    importlib.invalidate_caches()
    module = reference.partition(":")[0].removesuffix(".py")
    watched = {_root_of(module, folders), *(Path(folder).resolve() for folder in (*folders, "."))}
    waiting, sources = [module], Sources()
    while waiting:
        module = waiting.pop()
        root, parts = _root_of(module, folders), module.split(".")
        if root is None or root not in watched:
            continue
        stems = ["/".join(parts[: depth + 1]) for depth in range(len(parts))]
        for name in (stem + ending for stem in stems for ending in (".py", "/__init__.py")):
            if name not in sources and (root / name).is_file():
                sources[name] = Source(str(root / name), (root / name).read_bytes())
                waiting += _imports(sources[name], ".".join(Path(name).parent.parts))
    return sources


def _root_of(module: str, folders: tuple[str, ...]) -> Path | None:
    """The folder from which it is imported. None if it is missing, installed, Python's or ours."""
    top, here = module.partition(".")[0], str(Path.cwd())
    if top in OUR_PACKAGES or top in sys.stdlib_module_names or not top.isidentifier():
        return None
    usual = _found_in(top, [*sys.path, *folders, here])
    if usual is None or usual.name in INSTALLED:
        return None
    return _found_in(top, [*folders, *sys.path, here])


def _found_in(top: str, path: list[str]) -> Path | None:
    spec = PathFinder.find_spec(top, path)
    if spec is None:
        return None
    return Path(next(iter(spec.submodule_search_locations or [str(spec.origin)]))).parent.resolve()


def _imports(source: Source, package: str) -> list[str]:
    """Every module that it may import, inside functions too."""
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


@contextmanager
def importing(sources: Sources, anew: bool = False) -> Iterator[None]:
    """Meanwhile these modules come from `sources`. Afterwards they are forgotten, and the path is as it was.

    Args:
        anew: Also those that this process has imported already.
    """
    stems = {name.removesuffix(".py").removesuffix("/__init__") for name in sources}
    names = {".".join(one.parts) for stem in stems for one in (Path(stem), *Path(stem).parents)}
    finder, path = _Finder(sources), list(sys.path)
    earlier = {name: sys.modules[name] for name in names & sys.modules.keys()}
    for name in earlier if anew else ():
        del sys.modules[name]
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        for name in names:
            sys.modules.pop(name, None)
        sys.modules.update(earlier)
        sys.path[:] = path


class _Finder:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        stem = name.replace(".", "/")
        source = self._sources.get(f"{stem}/__init__.py") or self._sources.get(f"{stem}.py")
        return spec_from_file_location(name, source.path, loader=_Loader(source)) if source else None


class _Loader(SourceLoader):
    """It knows no file's time, so it neither reads nor writes bytecode."""

    def __init__(self, source: Source) -> None:
        self._source = source

    def get_filename(self, _: str) -> str:
        return self._source.path

    def get_data(self, path: str) -> bytes:
        return self._source.code if path == self._source.path else Path(path).read_bytes()
