"""The random generators of Python, NumPy and torch, behind one set of functions."""

import pickle
import random
import sys
from typing import Any

import numpy as np


class GlobalGenerators:
    """While entered, `random`, `np.random` and torch draw from this object's own streams."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._own: list[Any] | None = None
        self._outer: list[list[Any]] = []

    def __enter__(self) -> None:
        self._outer.append([state_of(one) for one in global_generators()])
        for index, generator in enumerate(global_generators()):
            if self._own is None:
                reseed(generator, [self._seed, index])
            elif index < len(self._own):
                set_state(generator, self._own[index])

    def __exit__(self, *_: Any) -> None:
        self._own = [state_of(one) for one in global_generators()]
        # Not strict, as torch may have been imported meanwhile.
        for generator, state in zip(global_generators(), self._outer.pop(), strict=False):
            set_state(generator, state)


def fingerprint(generators: list[Any]) -> bytes:
    """Changes whenever one of them draws."""
    states = [state_of(one) for one in generators]
    return pickle.dumps([state.numpy() if is_torch(state, "Tensor") else state for state in states])


def is_torch(value: Any, *path: str) -> bool:
    """Whether it is of this class of torch, which is not imported for the question."""
    kind: Any = sys.modules.get("torch")
    for name in path:
        kind = getattr(kind, name, None)
    return kind is not None and isinstance(value, kind)


def is_generator(value: Any) -> bool:
    """Whether it is a random generator of Python, NumPy or torch, with a state."""
    ours = isinstance(value, np.random.Generator | np.random.RandomState | random.Random)
    return (ours and not isinstance(value, random.SystemRandom)) or is_torch(value, "Generator")


def global_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    return [random._inst, np.random.mtrand._rand, *([torch.default_generator] if torch else [])]


def state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        (generator.setstate if isinstance(generator, random.Random) else generator.set_state)(state)


def reseed(generator: Any, entropy: list[int]) -> None:
    seed = int(np.random.SeedSequence([*entropy, 3]).generate_state(1)[0])
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(seed).state
    else:
        (generator.manual_seed if is_torch(generator, "Generator") else generator.seed)(seed)
