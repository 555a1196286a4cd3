"""Seed all that a user's agent may draw from, so that one which ignores its seed still repeats."""

import random
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import numpy as np

from experiments.files.snapshot import usual_spec


def seed_everything(env: Any, seed: int) -> None:
    """torch takes seconds to load. So it is seeded now if the agent's module has it, or else as it loads."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    env.reset(seed=seed)
    env.action_space.seed(seed)
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed)
    else:
        sys.meta_path.insert(0, _TorchSeeder(seed))


class _TorchSeeder:
    """An import hook, for the rest of the process. A user's run has one to itself."""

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
