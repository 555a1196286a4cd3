"""Keep the old names of modules that have moved, as users' pickles name each class by its module."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def keep_old_names(moved: Mapping[str, str]) -> None:
    """Make an import of each old name give the module of the new name. Nothing is loaded until then.

    A package that has moved needs an entry of its own, beside those of its modules.
    """
    # First in line, or a moved package's files would be loaded a second time under the old name.
    sys.meta_path.insert(0, _OldNames(moved))


class _OldNames(MetaPathFinder, Loader):
    """An import hook that answers each old name with the module of the new name."""

    def __init__(self, moved: Mapping[str, str]) -> None:
        self._moved = moved

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in self._moved else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(self._moved[module.__name__])
