"""Seed, save and restore the random generators of Python, NumPy and torch through one set of functions.

torch is never imported here. Its generators count only once something else has imported it.
"""

import pickle
import random
import sys
from typing import Any

import numpy as np


class GlobalGenerators:
    """A context manager within which `random`, `np.random` and torch draw from private, seeded streams.

    Leaving it restores the caller's streams. Entering it again continues the private ones.
    """

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._own: list[Any] | None = None  # The generators' states when the block was last left.
        self._outer: list[list[Any]] = []  # The states to restore: a stack, since blocks may nest.

    def __enter__(self) -> None:
        self._outer.append(_global_states())
        for index, generator in enumerate(global_generators()):
            if self._own is None:
                reseed(generator, [self._seed, index])
            elif index < len(self._own):
                set_state(generator, self._own[index])

    def __exit__(self, *_: Any) -> None:
        self._own = _global_states()
        # Not strict, as torch may have been imported meanwhile.
        for generator, state in zip(global_generators(), self._outer.pop(), strict=False):
            set_state(generator, state)


def fingerprint(generators: list[Any]) -> bytes:
    """The generators' states as bytes, which change whenever one of them draws."""
    states = [state_of(one) for one in generators]
    return pickle.dumps([state.numpy() if is_torch(state, "Tensor") else state for state in states])


def is_torch(value: Any, *path: str) -> bool:
    """Whether the value is an instance of a torch class, such as `is_torch(value, "nn", "Module")`."""
    kind: Any = sys.modules.get("torch")
    for name in path:
        kind = getattr(kind, name, None)
    return kind is not None and isinstance(value, kind)


def is_generator(value: Any) -> bool:
    """Whether it is a random generator of Python, NumPy or torch, with a state."""
    is_known = isinstance(value, np.random.Generator | np.random.RandomState | random.Random)
    return (is_known and not isinstance(value, random.SystemRandom)) or is_torch(value, "Generator")


def global_generators() -> list[Any]:
    """The generators behind the module-level functions of `random`, `np.random` and, if loaded, torch."""
    torch = sys.modules.get("torch")
    return [random._inst, np.random.mtrand._rand, *([torch.default_generator] if torch else [])]


def _global_states() -> list[Any]:
    return [state_of(one) for one in global_generators()]


def state_of(generator: Any) -> Any:
    """A snapshot of the generator's state, for `set_state`."""
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def set_state(generator: Any, state: Any) -> None:
    """Put the generator back in a state that `state_of` gave."""
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    elif isinstance(generator, random.Random):
        generator.setstate(state)
    else:
        generator.set_state(state)


def reseed(generator: Any, entropy: list[int]) -> None:
    """Seed the generator in place, from a list of non-negative integers."""
    seed = int(np.random.SeedSequence([*entropy, 3]).generate_state(1)[0])
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    elif is_torch(generator, "Generator"):
        generator.manual_seed(seed)
    else:
        generator.seed(seed)
