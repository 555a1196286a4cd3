"""Seed every random generator that a user's agent may use, so that one which ignores its seed repeats."""

import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np

from experiments.files.snapshot import usual_spec


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators, and all of NumPy's that are made within this context."""
    torch_seeder = _TorchSeeder(seed)
    sys.meta_path.insert(0, torch_seeder)
    try:
        seed_globals(seed)
        with repeatable_entropy(f"training {seed}"):
            yield
    finally:
        sys.meta_path.remove(torch_seeder)


def seed_globals(seed: int) -> None:
    """Seed the global generators of Python and NumPy, and torch's if it is loaded."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)


@contextmanager
def repeatable_entropy(stream: str) -> Iterator[None]:
    """Within this, a NumPy generator without a seed takes one from a sequence that `stream` determines.

    That covers `default_rng()`, and the generator of every Gymnasium space and environment.
    """
    with patch.object(np.random.bit_generator, "randbits", random.Random(stream).getrandbits, create=True):
        yield


class _TorchSeeder:
    """An import hook that seeds torch when it is imported. Importing it up front would cost seconds."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec: Any = usual_spec(name, path, asking=self) if name == "torch" else None
        if spec is None:
            return None
        load = spec.loader.exec_module

        def load_and_seed(torch: ModuleType) -> None:
            load(torch)
            torch.manual_seed(self._seed)

        spec.loader.exec_module = load_and_seed
        return spec  # type: ignore[no-any-return]
