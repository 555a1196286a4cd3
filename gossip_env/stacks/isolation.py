"""Use an agent without leaving a trace in it, or in any random generator."""

import copy
import logging
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import gymnasium as gym
import numpy as np

from gossip_env.stacks.layers import LIBRARIES, is_layer, layers
from gossip_env.support.generators import (
    GlobalGenerators,
    global_generators,
    is_generator,
    is_torch,
    reseed,
    set_state,
    state_of,
)
from gossip_env.support.meter import METERED

DEEPEST, MOST_OBJECTS, MOST_BYTES = 5, 50_000, 2**26
METHODS = ("predict", "act", "forward", "__call__", "reset", "step", "observation", "action", "reward")
SCALARS = (str, bytes, int, float, complex, type(None), np.generic, type, ModuleType)


@contextmanager
def unnoticed(agent: Any = None, seed: int = 0, env: Any = None) -> Iterator[list[Any]]:
    """Afterwards the agent, its torch modules and all generators are as they were, and no slot is counted.

    Meanwhile they draw from `seed`, so that a random agent repeats too. Yields those generators. What a plain
    function keeps, such as a log of its calls, is its own affair, unless that is an agent or a generator.
    """
    with ExitStack() as stack:
        stack.callback(METERED.reset, METERED.set(False))
        stack.enter_context(GlobalGenerators(seed))
        generators = global_generators()
        if env is not None:  # Copies of wrappers still share what their classes and modules hold.
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable(logging.WARNING)
            for generator in generators_in(env):
                stack.callback(set_state, generator, state_of(generator))
            for kind in {kind for layer in layers(env) for kind in type(layer).__mro__ if _is_users(kind)}:
                _keep_class(kind, stack)
        for value, owned in reachable(agent):
            if isinstance(value, gym.Space) or owned:
                _keep(value, stack)
            if isinstance(value, gym.Space):  # It would seed itself from the system on first use.
                space, value = value, np.random.default_rng()
                space._np_random = value
            if is_generator(value):
                stack.callback(set_state, value, state_of(value))
                reseed(value, [seed, len(generators)])
                generators.append(value)
        yield generators


def _is_users(kind: type) -> bool:
    return kind.__module__.partition(".")[0] not in (*LIBRARIES, *sys.stdlib_module_names)


def _keep_class(kind: type, stack: ExitStack) -> None:
    """Put back the class's own data, and what its methods name in their module."""
    for name, value in vars(kind).items():
        if isinstance(value, FunctionType):
            data = [value.__globals__.get(used) for used in _names(value.__code__)]
        elif name.startswith(("__", "_abc")) or hasattr(value, "__get__"):
            continue
        else:
            data = [value]
            stack.callback(setattr, kind, name, value)
        for part, owned in (
            found for one in data if not is_layer(one) and not callable(one) for found in reachable(one)
        ):
            if owned:
                _keep(part, stack)


def generators_in(env: Any) -> list[Any]:
    """The generators from which a stack's wrappers may draw, beside the global ones."""
    held = [] if env is None else [value for layer in layers(env) for value, _ in reachable(layer)]
    return list({id(value): value for value in held if is_generator(value)}.values())


def reachable(root: Any) -> Iterator[tuple[Any, bool]]:
    """What an agent or a function holds, outside environments, and whether it is part of an agent."""
    waiting = deque([(root, False, 0)])
    seen: set[int] = set()
    while waiting and len(seen) < MOST_OBJECTS:
        value, owned, depth = waiting.popleft()
        if isinstance(value, SCALARS) or id(value) in seen or (depth and is_layer(value)):
            continue
        seen.add(id(value))
        is_code = isinstance(value, FunctionType | MethodType | partial)
        is_agent = depth == 0 or hasattr(type(value), "predict") or is_torch(value, "nn", "Module")
        owned = (owned or is_agent) and not is_code
        yield value, owned
        if is_torch(value, "nn", "Module"):  # However deep they lie.
            waiting.extend((one, True, depth) for one in (*value.children(), *value.buffers(recurse=False)))
        if depth < DEEPEST:
            waiting.extend((part, owned, depth + 1) for part in _parts(value))


def _parts(value: Any) -> list[Any]:
    if isinstance(value, MethodType):
        return [value.__self__, value.__func__]
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, FunctionType):
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        cells = [cell.cell_contents for cell in value.__closure__ or () if not repr(cell).endswith("empty>")]
        return [*named, *cells, value.__defaults__, value.__kwdefaults__]
    if isinstance(value, dict | list | tuple | deque):
        items = list(value.values() if isinstance(value, dict) else value)
        return [] if len(items) > 100 and isinstance(items[0], (*SCALARS, tuple)) else items
    if not _may_enter(value):
        return []
    library = is_torch(value, "nn", "Module")
    own = [part for name, part in vars(value).items() if not (library and name.startswith("_"))]
    return [*own, *(getattr(type(value), name, None) for name in METHODS)]


def _names(code: CodeType) -> list[str]:
    inner = [name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one)]
    return [*code.co_names, *inner]


def _may_enter(value: Any) -> bool:
    """The standard library's objects are left alone: other threads may be using its queues and loggers."""
    package = type(value).__module__.partition(".")[0]
    standard = package in sys.stdlib_module_names and not isinstance(value, SimpleNamespace)
    if type(value).__module__ == "stable_baselines3.common.buffers":  # Large, and no part of acting.
        return False
    return (
        hasattr(value, "__dict__") and not standard and package != "numba" and not is_torch(value, "Tensor")
    )


def _keep(value: Any, stack: ExitStack) -> None:
    """Put this object's own contents back on exit."""
    if isinstance(value, np.ndarray):
        if value.flags.writeable and value.nbytes <= MOST_BYTES:
            stack.callback(_copy_back, value, value.copy())
    elif is_torch(value, "Tensor"):
        if not value.requires_grad and not value.is_inference() and value.nbytes <= MOST_BYTES:
            stack.callback(value.data.copy_, value.clone())
    elif isinstance(value, dict | list | deque | set):
        stack.callback(_refill, value, dict(value) if isinstance(value, dict) else list(value))
    elif _may_enter(value):
        stack.callback(_refill, vars(value), copy.copy(vars(value)))


def _copy_back(array: Any, contents: Any) -> None:
    """Only if it has changed, as writing would give memory to the unused pages of a large buffer."""
    if array.dtype.kind == "O" or not np.array_equal(array, contents):
        array[...] = contents


def _refill(container: Any, contents: Any) -> None:
    now, then = (
        [*one, *one.values()] if isinstance(one, dict) else list(one) for one in (container, contents)
    )
    if len(now) != len(then) or any(one is not other for one, other in zip(now, then, strict=True)):
        container.clear()
        (container.extend if isinstance(container, list | deque) else container.update)(contents)
