"""A disk cache for plans and lower bounds. Each is a file of named arrays, with a checksum.

A plan's arrays hold its fitted weights and its simulated cost, and a bound's hold one number.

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
from gossip_env.network.costs import distinct_penalties
from gossip_env.network.parameters import costs_of
from gossip_env.support.archives import read_npz
from gossip_env.support.atomic import replacing

# Versions, which go into the files' names. A change to the bound, or to the planner's features or to how it
# fits their weights, needs a new number and new shipped files.
BOUND_METHOD = 2
PLAN_METHOD = 4
MOST_BYTES = 2**28  # A file that unpacks to more counts as damaged, so that it cannot fill the memory.
SHIPPED = Path(__file__).with_name("shipped")

Arrays = dict[str, Any]  # NumPy arrays, by name.


def cache_folder() -> Path:
    """The folder for new files. It may not exist yet."""
    if chosen := os.environ.get("GOSSIP_ENV_CACHE"):
        return Path(chosen)
    caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(caches or os.path.expanduser("~/.cache"), "gossip-env")


def file_name(kind: str, network: Network, method: int = BOUND_METHOD) -> str:
    """The name of a network's file: `kind`, and a hash of the version `method` and the network's parameters.

    `kind` is such as "bound" or "plan0-direct". It must tell the kinds of feedback apart where they matter,
    as the hash leaves feedback out. Instant sampling shows in the number of `action_costs`. For a plan, pass
    `PLAN_METHOD`.

    The hash is of values, so p=0.8 and p=(0.8, 0.8) share a file. A penalty is hashed by its definition, not
    by its values up to the cap, since the planner scales its features by the penalty's rise at later ages.
    """
    costs = costs_of(network)
    numbers = {
        "scalars": np.array([method, network.alpha, network.v_max]),
        "delivery": network.delivery,
        "links": network.links,
        "action_costs": network.action_costs,
        "weights": costs.weights,
        "curve_of": costs.curve_of,
    }
    return f"{kind}-{_digest(repr(distinct_penalties(network.penalty)), numbers)[:24]}.npz"


def _digest(text: str, arrays: Arrays) -> str:
    """The SHA-256 of a text and of some arrays' names, shapes and values."""
    digest = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        digest.update(repr((name, arrays[name].shape)).encode())
        digest.update(arrays[name].astype("<f8").tobytes())
    return digest.hexdigest()


def stored(name: str) -> Arrays | None:
    """The arrays of the shipped or cached file with this name, or None if there is none that is intact."""
    for folder in (SHIPPED, cache_folder()):
        with suppress(Exception):  # Damage surfaces from zipfile, zlib or NumPy, in many types.
            arrays = read_npz(folder / name, MOST_BYTES)
            if str(arrays.pop("checksum")) == _digest(name, arrays):
                return arrays
    return None


def remembered(name: str, compute: Callable[[], Arrays]) -> Arrays:
    """The arrays stored under `name`, or else those from `compute`, which are then stored.

    If several processes need them at once, one computes and the others wait.
    """
    from filelock import FileLock

    if (arrays := stored(name)) is not None:
        return arrays
    with ExitStack() as stack:
        with suppress(OSError, NotImplementedError):  # Without a lock, each process computes for itself.
            cache_folder().mkdir(parents=True, exist_ok=True)
            stack.enter_context(FileLock(cache_folder() / f"{name}.lock"))
        if (arrays := stored(name)) is None:
            arrays = compute()
            with suppress(OSError):
                store(cache_folder() / name, arrays)
    return arrays


def store(path: Path, arrays: Arrays) -> None:
    """Write the arrays atomically, with a checksum that also covers the file's name."""
    with replacing(path) as file:
        np.savez_compressed(file, checksum=_digest(path.name, arrays), **arrays)
