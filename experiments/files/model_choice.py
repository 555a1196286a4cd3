"""Build the model that a command or a suite names, with some of its fields changed.

A model is named as in `gossip_env.MODELS`, or as `module:name` of a class or an object. A change's key is a
field's name, or a path such as `network.alpha` for a field of a field. Its value must fit the field's type.
"""

import dataclasses
import inspect
import reprlib
import sys
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from numbers import Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from experiments.files.graphs.fields import with_graph_read
from experiments.files.literals import parse_network_value, parse_value
from experiments.files.text import plain_key
from experiments.files.user_code import load_object
from gossip_env import MODELS, SCENARIOS, Model, Network, SharedChannels
from gossip_env.models.mistakes import ModelError, line_of_error, line_text
from gossip_env.network.parameters import with_fields
from gossip_env.support.arguments import one_of
from oracle.chains.shared_process import scored_process

Changes = Mapping[str, Any]
TYPE_NAMES = {float: "a finite number", int: "a whole number", bool: "true or false", str: "text"}


class Typed(str):
    """A value as it was typed on the command line. The field's type decides how it is read."""


def find_model(name: Any) -> Any:
    """The model, or the class of models, that a name stands for. One of those stands for itself."""
    found = name
    if isinstance(name, str) and ":" in name:
        found = load_object(name)
    elif isinstance(name, str):
        try:
            found = MODELS[one_of("model", name, MODELS)]
        except ValueError as error:
            raise ValueError(f"{error}. Name one of your own as in my_file:MyModel") from None
    if not issubclass(_class_of(found), Model | SharedChannels):
        raise TypeError(f"{name!r} must be a subclass of gossip_env.Model, or an object of one")
    return found


def build_model(model: Any, changes: Changes, folder: Path = Path()) -> Any:
    """An object of this class, or a copy of this model, with the changes. Its declarations are checked.

    Args:
        folder: What the path of a graph file is relative to, for a field that is a network.
    """
    built = _changed(model, changes, folder)
    try:
        scored_process(built)
    except ModelError:
        raise
    except Exception as error:  # A user's properties may raise anything.
        raise _mistake(type(built), error) from error
    return built


def field_names(model: Any) -> list[str]:
    """The names of the fields that can be set, of a model or its class."""
    if not (isinstance(model, type) or dataclasses.is_dataclass(model)):
        return []
    parameters = inspect.signature(_class_of(model)).parameters.values()
    return [one.name for one in parameters if one.kind in (one.POSITIONAL_OR_KEYWORD, one.KEYWORD_ONLY)]


def holders_in(value: Any) -> tuple[Any, ...]:
    """What a path through this field leads to: each model if it holds several, as `users` does, or itself."""
    return value if are_users(value) else (value,)


def are_users(value: Any) -> bool:
    """Whether it is a tuple of models, as the field `users` of shared channels is."""
    return isinstance(value, tuple) and bool(value) and all(isinstance(one, Model) for one in value)


def _class_of(model: Any) -> type:
    return model if isinstance(model, type) else type(model)


def _changed(holder: Any, changes: Changes, folder: Path) -> Any:
    """`holder` is a model, its class, or the value of a field that has fields itself."""
    if not changes and not isinstance(holder, type):
        return holder
    if isinstance(holder, Network):
        return _changed_network(holder, changes, folder)
    kind = _class_of(holder)
    values = {}
    deeper: dict[str, dict[str, Any]] = defaultdict(dict)
    for path, value in changes.items():
        key, dot, rest = path.partition(".")
        name = _spelt_as_in(holder, key)
        hint = _hint(kind, name)
        if dot:
            deeper[name][rest] = value
        elif isinstance(value, dict) and dataclasses.is_dataclass(hint):  # A table within a TOML table.
            deeper[name] |= value
        elif name in values:
            raise ValueError(f"{name} is given twice")
        else:
            values[name] = _of_type(name, value, hint)
    for name, own in deeper.items():
        inner = values[name] if name in values else _present_value(holder, name)
        changed = {}
        for one in {id(one): one for one in holders_in(inner)}.values():
            if not dataclasses.is_dataclass(one):
                raise ValueError(f"{name}.{next(iter(own))} cannot be set, as {name} has no fields")
            changed[id(one)] = _changed(one, own, folder)
        values[name] = changed.get(id(inner)) or tuple(changed[id(one)] for one in inner)
    try:
        return kind(**values) if isinstance(holder, type) else dataclasses.replace(holder, **values)
    except Exception as error:  # A user's class may raise anything.
        raise _mistake(kind, error) from error


def _changed_network(network: Network, changes: Changes, folder: Path) -> Network:
    fields = {}
    for key, value in changes.items():
        name = key.replace("-", "_")
        fields[name] = parse_network_value(name, str(value)) if isinstance(value, Typed) else value
    return with_fields(network, with_graph_read(fields, folder))


def _spelt_as_in(holder: Any, key: str) -> str:
    """The field that a key names. Case, dashes and underscores may differ, unless two fields then fit."""
    names = field_names(holder)
    alike = [name for name in names if plain_key(name) == plain_key(key)]
    return alike[0] if len(alike) == 1 else one_of(f"{_class_of(holder).__name__} field", key, names)


def _present_value(holder: Any, name: str) -> Any:
    """A field's value, or its default if `holder` is a class."""
    field = getattr(holder, "__dataclass_fields__", {}).get(name)
    if isinstance(holder, type) and field and field.default_factory is not dataclasses.MISSING:
        return field.default_factory()
    return getattr(holder, name, None)


def _hint(kind: type, name: str) -> Any:
    """A field's declared type. `Any` if it has none, or one that cannot be looked up."""
    declared = inspect.signature(kind).parameters[name].annotation
    if isinstance(declared, str):
        with suppress(Exception):  # Annotations are code, which may raise anything.
            return get_type_hints(kind)[name]
        return next((one for one in TYPE_NAMES if one.__name__ == declared), Any)
    return Any if declared is inspect.Parameter.empty else declared


def _of_type(name: str, value: Any, hint: Any) -> Any:
    """The value as one of the declared type, or of the first among several that it fits."""
    choices = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    for choice in sorted(choices, key=lambda one: one is str):  # Whatever is typed is text, so that is last.
        with suppress(TypeError):
            return _converted(name, value, choice)
    allowed = " or ".join(TYPE_NAMES.get(one) or inspect.formatannotation(one) for one in choices)
    raise ValueError(
        f"{name} must be {allowed}, got {reprlib.repr(str(value) if type(value) is Typed else value)}"
    )


def _converted(name: str, value: Any, hint: Any) -> Any:
    """Raises `TypeError` if the value does not fit. For an unknown type it is left as it is."""
    if isinstance(value, Typed):
        value = str(value) if hint is str else parse_value(str(value))
    origin = get_origin(hint) or hint
    is_number = _is_finite_number(value)
    if hint is float and is_number:
        return float(value)
    if hint is int and is_number and value == int(value):
        return int(value)
    if hint in (bool, str, NoneType) and isinstance(value, hint):
        return value
    if origin is Literal and value in get_args(hint):
        return value
    if origin is Literal or hint in (*TYPE_NAMES, NoneType):
        raise TypeError
    if origin in (tuple, list):
        return origin(_items(name, value, get_args(hint)))
    if isinstance(value, str) and isinstance(hint, type):
        if issubclass(hint, Enum):
            return hint[one_of(name, value, hint.__members__)]
        if hint is Network:
            return SCENARIOS[one_of(f"scenario for {name}", value, SCENARIOS)]
        if issubclass(hint, Model):
            return build_model(find_model(value), {})
    return value


def _is_finite_number(value: Any) -> bool:
    """A whole number that is too large for a float is none."""
    is_real: bool = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and abs(value) <= sys.float_info.max


def _items(name: str, value: Any, hints: tuple[Any, ...]) -> list[Any]:
    """A list's items, for `hints` as in tuple[float, ...] or tuple[int, str]. One value is a list of one."""
    items = list(value) if isinstance(value, list | tuple) else [value]
    if len(hints) < 2 or hints[1] is Ellipsis:
        hints = (hints[:1] or (Any,)) * len(items)
    if len(hints) != len(items):
        raise TypeError
    return [_of_type(f"each of {name}", item, hint) for item, hint in zip(items, hints, strict=True)]


def _mistake(kind: type, error: Exception) -> ModelError:
    line = line_of_error(error, getattr(kind, "step", None))
    return ModelError(f"cannot build {kind.__name__}: {type(error).__name__}: {error}{line_text(line)}")
