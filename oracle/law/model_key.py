"""A key under which results about a user's model can be cached, and which any edit of that model changes.

Equal fields are not enough: in a notebook, a method, a helper function or a global constant may be redefined
between two calls. So the key holds the contents of all the objects that the model's code and data can reach.
"""

from collections import deque
from collections.abc import Hashable
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from gossip_env import Model
from gossip_env.introspection.parts import SCALARS, Variable, has_open_attributes, is_installed, parts_of

DEEPEST = 100  # References from the model, which is far more than any chain of helper functions has.
DATACLASS_METHODS = ("__delattr__", "__eq__", "__repr__", "__setattr__")


def model_key(model: Model) -> Hashable:
    """Two models with equal keys do the same."""
    parts = _reached(model)
    place_of = {id(part): place for place, part in enumerate(parts)}

    def reference(value: Any) -> Any:
        """Another part counts by its place, as its contents are in the key too."""
        if isinstance(value, SCALARS):
            return type(value), value
        return place_of[id(value)] if id(value) in place_of else contents(value)

    def contents(value: Any) -> Any:
        if isinstance(value, Variable):
            return value.name, reference(value.get())
        if isinstance(value, FunctionType):
            return value.__code__
        if isinstance(value, np.ndarray):
            return value.shape, value.dtype, value.tobytes()
        if isinstance(value, dict):
            return tuple((reference(name), reference(item)) for name, item in value.items())
        if isinstance(value, list | tuple | deque | set):
            return type(value), tuple(map(reference, value))
        if has_open_attributes(value):
            return type(value), contents(vars(value))
        return value if isinstance(value, Hashable) else id(value)

    return type(model).step, type(model).allowed, tuple(map(contents, parts))


def code_of(model: Model) -> list[CodeType]:
    """The user's own functions that the model can reach, without those that `dataclass` has written."""
    functions = [part for part in _reached(model) if isinstance(part, FunctionType)]
    own = [function for function in functions if not is_installed(function)]
    return [function.__code__ for function in own if function.__name__ not in DATACLASS_METHODS]


def _reached(model: Model) -> list[Any]:
    """All that the model can reach. That includes what the user's classes hold, as in `Config.weight`."""
    reached: dict[Any, Any] = {}
    roots: list[Any] = [model]
    while roots:
        new = {
            key: part.value for key, part in parts_of(*roots, deepest=DEEPEST).items() if key not in reached
        }
        reached |= new
        classes = [kind for value in new.values() if isinstance(value, type) for kind in value.__mro__]
        roots = [_members(kind) for kind in classes if not is_installed(kind)]
    return list(reached.values())


def _members(kind: type) -> dict[str, Any]:
    return {name: member for name, member in vars(kind).items() if not name.startswith("__")}
