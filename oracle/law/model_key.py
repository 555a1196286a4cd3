"""A key under which results about a user's model can be cached, and which any edit of that model changes.

Equal fields are not enough: in a notebook, a method, a helper function or a global constant may be redefined
between two calls. So the key holds the contents of all the objects that the model's code and data can reach.
"""

from collections import deque
from collections.abc import Hashable
from types import FunctionType
from typing import Any

import numpy as np

from gossip_env import Model
from gossip_env.introspection.parts import SCALARS, Variable, has_open_attributes, parts_of

DEEPEST = 100  # References from the model, which is far more than any chain of helper functions has.


def model_key(model: Model) -> Hashable:
    """Two models with equal keys do the same."""
    parts = [part.value for part in parts_of(model, deepest=DEEPEST).values()]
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
