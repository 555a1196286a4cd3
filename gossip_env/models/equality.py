"""Tell whether one model is a copy of another.

A model's own `==` will not do: its class may have none, and a dataclass's raises if a field is an array.
"""

import dataclasses
from functools import cached_property
from types import FunctionType
from typing import Any

import numpy as np

from gossip_env.models.base import Model
from gossip_env.network.parameters import Network


def same_model(one: Any, other: Any) -> bool:
    """Whether they are of one class and have equal attributes. Either may also be a network, or None."""
    try:
        return _are_equal(one, other)
    except (TypeError, ValueError, RecursionError):  # Some attribute cannot be compared.
        return False


def _are_equal(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    if type(one) is not type(other) or isinstance(one, Network | type):
        return bool(one == other)
    if isinstance(one, dict):
        return one.keys() == other.keys() and all(_are_equal(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple):
        return len(one) == len(other) and all(map(_are_equal, one, other))
    if isinstance(one, FunctionType | Model) or dataclasses.is_dataclass(one):
        return _are_equal(_contents(one), _contents(other))
    return bool(one == other)


def _contents(holder: Any) -> Any:
    """What makes up a function or an object. A value that it has only cached is no part of that."""
    if isinstance(holder, FunctionType):  # A pickled lambda comes back as another object.
        return holder.__code__, holder.__defaults__, [cell.cell_contents for cell in holder.__closure__ or ()]
    kind = type(holder)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = [*fields, *getattr(holder, "__dict__", ()), *getattr(kind, "__slots__", ())]
    kept = [name for name in names if not isinstance(getattr(kind, name, None), cached_property)]
    return {name: getattr(holder, name, None) for name in kept}
