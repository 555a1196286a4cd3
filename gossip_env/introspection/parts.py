"""Walk the object graph of a user's policy or wrapper, to find all the mutable state that it can reach.

Each object found is a *part*: an attribute, an item of a container, a variable of a closure, a class's data,
or a global that its code names. Callers save and restore the parts, and look for random generators among
them.
"""

import sys
from collections import deque
from functools import cache, partial
from pathlib import Path
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gossip_env.introspection.layers import LIBRARIES, is_layer
from gossip_env.support.generators import is_torch

DEEPEST = 5  # References from a root. A wrapper keeps its state near, and a library leads on without end.
MOST_PARTS = 50_000  # It bounds the time of a walk that meets a large cache.
SCALARS = (str, bytes, int, float, complex, type(None), np.generic)
CLOSED_PACKAGES = {*sys.stdlib_module_names, "numba"}
KNOWN_PACKAGES = {*CLOSED_PACKAGES, *LIBRARIES, "numpy", "sb3_contrib", "scipy", "torch"}
OUR_AGENTS = (
    "agents.baselines.",
    "agents.model_based.",
    "agents.rivals.",
    "agents.shared.",
    "agents.threshold_pg.",
)
UNSET = object()


class Variable:
    """A reference to a variable that can be read and set: a module's global, a class's attribute, a closure's
    cell, or a slot of an object.
    """

    def __init__(self, holder: Any, name: str) -> None:
        self.holder = holder
        self.name = name

    def get(self) -> Any:
        if isinstance(self.holder, dict):
            return self.holder.get(self.name, UNSET)
        if isinstance(self.holder, type):  # Without binding a class method anew.
            return vars(self.holder).get(self.name, UNSET)
        try:
            return getattr(self.holder, self.name)
        except (AttributeError, ValueError):  # The slot or the cell is empty.
            return UNSET

    def set(self, value: Any) -> None:
        if isinstance(self.holder, dict):
            self.holder[self.name] = value
        else:
            setattr(self.holder, self.name, value)


class Part(NamedTuple):
    """An object that a walk has found.

    Attributes:
        in_agent: Whether it belongs to an object that acts, such as a model. It is false for what only a
            plain function keeps, such as a log of its calls.
    """

    value: Any
    in_agent: bool


def parts_of(*roots: Any, deepest: int = DEEPEST) -> dict[Any, Part]:
    """All that the roots can reach, breadth first, keyed by identity.

    Environments other than the roots are listed, but not entered.
    """
    found: dict[Any, Part] = {}
    for root in roots:
        waiting = deque([(root, False, 0)])
        while waiting and len(found) < MOST_PARTS:
            value, in_agent, depth = waiting.popleft()
            key = (id(value.holder), value.name) if isinstance(value, Variable) else id(value)
            if isinstance(value, SCALARS) or (depth and key in found):
                continue
            is_module = is_torch(value, "nn", "Module")
            in_agent |= depth == 0 or is_module or hasattr(type(value), "predict")
            in_agent &= not isinstance(value, FunctionType | MethodType | BuiltinMethodType | partial)
            found[key] = Part(value, in_agent)
            if is_module:  # However deep they lie.
                waiting.extend(
                    (one, True, depth) for one in (*value.children(), *value.buffers(recurse=False))
                )
            if depth == 0 or (depth < deepest and not is_layer(value)):
                waiting.extend((one, in_agent, depth + 1) for one in _held(value, depth == 0))
    return found


def walk(root: Any) -> list[Part]:
    """All that one object can reach, itself included."""
    return list(parts_of(root).values())


def is_installed(value: Any) -> bool:
    """Whether this class or module is a library's, and not from the user's own files."""
    name = value.__name__ if isinstance(value, ModuleType) else _module_of(value)
    package = name.partition(".")[0]
    file = getattr(sys.modules.get(name), "__file__", None)
    if _is_known(name) or name == "__main__" or file is None:
        return _is_known(name)
    return _was_installed(file, package)


@cache
def _was_installed(file: str, package: str) -> bool:
    """Whether the file lies in a folder of installed packages, or an installer has recorded its package.

    The second is for `pip install --target`, whose folder may have any name and hold the user's files too.
    """
    for path in (Path(file), *Path(file).parents):
        if path.name in ("site-packages", "dist-packages"):
            return True
    tops = [path for path in (Path(file), *Path(file).parents) if path.name.partition(".")[0] == package]
    return any(top.name in _recorded_names(top.parent) for top in tops)


@cache
def _recorded_names(folder: Path) -> set[str]:
    """The top-level files and folders that installers have put into this folder."""
    names = set()
    for record in folder.glob("*.dist-info/RECORD"):
        for line in record.read_text(encoding="utf-8", errors="replace").splitlines():
            names.add(line.partition(",")[0].partition("/")[0])
    return names


def is_users_object(value: Any) -> bool:
    """Whether its class is from none of the libraries that we know."""
    return not _is_known(_module_of(type(value)))


def has_open_attributes(value: Any) -> bool:
    """Whether an object's attributes may be walked, saved and restored.

    The standard library's are left alone, as other threads may be using its queues and loggers.
    """
    module = _module_of(type(value))
    if module.partition(".")[0] in CLOSED_PACKAGES or isinstance(value, type | Variable):
        return isinstance(value, SimpleNamespace)
    is_large = module == "stable_baselines3.common.buffers" or is_torch(value, "Tensor")
    return hasattr(value, "__dict__") and not is_large


def _module_of(kind: type) -> str:
    """Its module's name, or "__main__" for a user's class that claims to be the standard library's.

    A class from `exec` claims to be a built-in, but only it has a `__weakref__` of its own. One from `type`
    or `make_dataclass` claims the module that made it, which does not hold it.
    """
    if not kind.__module__:  # A function from `exec` has none.
        return "__main__"
    if kind.__module__ in ("abc", "types") and not hasattr(sys.modules[kind.__module__], kind.__name__):
        return "__main__"
    return "__main__" if kind.__module__ == "builtins" and hasattr(kind, "__weakref__") else kind.__module__


def _is_known(module: str | None) -> bool:
    """Whether its code keeps no state that acting depends on."""
    return (module or "").partition(".")[0] in KNOWN_PACKAGES or (module or "").startswith(OUR_AGENTS)


def _held(value: Any, is_root: bool) -> list[Any]:
    """The objects that a value refers to directly. A library class's own data count only for a root."""
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, BuiltinMethodType):
        return [value.__self__]
    if isinstance(value, property | staticmethod | classmethod):
        return [value.fget if isinstance(value, property) else value.__func__]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, FunctionType):
        return [*_with_values(_variables_of(value)), value.__defaults__, value.__kwdefaults__, vars(value)]
    if isinstance(value, dict | list | tuple | deque):
        items = list(value.values() if isinstance(value, dict) else value)
        return [] if len(items) > 100 and isinstance(items[0], (*SCALARS, tuple)) else items
    attributes = vars(value) if has_open_attributes(value) else {}
    if is_torch(value, "nn", "Module"):
        attributes = {name: one for name, one in attributes.items() if not name.startswith("_")}
    kinds = [kind for kind in type(value).__mro__ if not _is_known(_module_of(kind))]
    members = [
        Variable(kind, name) for kind in kinds if is_root or not is_installed(kind) for name in vars(kind)
    ]
    return [*attributes.values(), *_with_values([_in_slot(value, one) for one in members])]


def _in_slot(value: Any, member: Variable) -> Variable:
    """The object's own variable, where its class only declares a slot."""
    return Variable(value, member.name) if member.name in vars(member.holder).get("__slots__", ()) else member


def _variables_of(function: FunctionType) -> list[Variable]:
    cells = [Variable(cell, "cell_contents") for cell in function.__closure__ or ()]
    if _is_known(function.__module__):
        return cells
    names = _names(function.__code__)
    named = [function.__globals__.get(name) for name in names]
    modules = [vars(one) for one in named if isinstance(one, ModuleType) and not is_installed(one)]
    return [*(Variable(scope, name) for scope in (function.__globals__, *modules) for name in names), *cells]


def _with_values(variables: list[Variable]) -> list[Any]:
    return [
        one for variable in variables if variable.get() is not UNSET for one in (variable, variable.get())
    ]


def _names(code: CodeType) -> list[str]:
    inner = [name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one)]
    return [*code.co_names, *inner]
