"""Keep plans and bounds, so that nobody waits for the same one twice.

Those of the named scenarios ship in the package. Others go to the folder `GOSSIP_ENV_CACHE`, or else to the
user's cache folder. A file that cannot be read or written only costs the time to compute it again.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.network import costs_of
from gossip_env.support.atomic import replacing

# A change to the planner's form or fit, or to the bound, needs a new number and new shipped files.
METHOD = 1
SHIPPED = Path(__file__).with_name("shipped")

Arrays = dict[str, Any]


def cache_folder() -> Path:
    home = (
        os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    )
    return Path(os.environ.get("GOSSIP_ENV_CACHE") or Path(home, "gossip-env"))


def file_name(kind: str, network: Network) -> str:
    """By the network's numbers, so that it does not matter in which form they were given."""
    costs = costs_of(network)
    numbers: list[Any] = [
        [METHOD, network.alpha, network.v_max],
        network.delivery,
        network.links,
        network.action_costs,
        *costs,
    ]
    digest = hashlib.sha256(
        b"".join(repr(np.shape(one)).encode() + np.asarray(one, "<f8").tobytes() for one in numbers)
    )
    return f"{kind}-{digest.hexdigest()[:24]}.npz"


def stored(name: str) -> Arrays | None:
    for folder in (SHIPPED, cache_folder()):
        # Damage surfaces from zipfile, zlib or NumPy, in many types.
        with suppress(Exception), (folder / name).open("rb") as file:
            return dict(np.load(file, allow_pickle=False))
    return None


def remembered(name: str, compute: Callable[[], Arrays]) -> Arrays:
    """The stored arrays, or else new ones. If several processes need them, one computes and the rest wait."""
    from filelock import FileLock

    if (arrays := stored(name)) is not None:
        return arrays
    with ExitStack() as stack:
        with suppress(OSError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(cache_folder() / f"{name}.lock"))
        if (arrays := stored(name)) is None:
            arrays = compute()
            with suppress(OSError):
                store(cache_folder() / name, arrays)
    return arrays


def store(path: Path, arrays: Arrays) -> None:
    with replacing(path) as file:
        np.savez_compressed(file, **arrays)
