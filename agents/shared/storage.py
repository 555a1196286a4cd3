"""The saved-agent file: a NumPy `.npz` archive of plain arrays, with a JSON header as one of them.

The header, which `Learner.save` fills, says which agent it is, with its settings, seed and steps. The arrays
hold what it has learned. `docs/reference/files.md` describes the format.
Files of older format versions are returned as they are, and each learner adapts them as it loads.
"""

import json
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from gossip_env.support.archives import read_npz
from gossip_env.support.atomic import PathLike, replacing

FORMAT = "gossip-env agent"
FORMAT_VERSION = 4
MAX_UNPACKED_BYTES = 2**31  # A small compressed file must not be able to fill the memory.
PACKAGES = ("gossip-env", "gymnasium", "numba", "numpy", "scipy", "stable-baselines3", "torch")

Arrays = dict[str, Any]  # By any name but "header". An array of Python objects could not be read back.


@cache
def package_versions() -> dict[str, str]:
    """The versions of the packages that results depend on."""
    return {name: version(name) for name in PACKAGES}


def check_format(path: PathLike, header: Any, name: str, newest: int) -> None:
    """Raise `ValueError` unless the header of `path` has the format `name`, in a version ≤ `newest`.

    It serves both saved agents and benchmarks' manifests.
    """
    if (
        not isinstance(header, dict)
        or header.get("format") != name
        or type(header.get("format_version")) is not int
    ):
        raise ValueError(f"{path} is not a {name} file")
    if header["format_version"] > newest:
        raise ValueError(
            f"{path} has format version {header['format_version']}, and this gossip-env reads up to "
            f"{newest}: upgrade gossip-env"
        )


def write_agent(path: PathLike, header: dict[str, Any], arrays: Arrays) -> None:
    """Write atomically, to exactly this path. The header gains the format and the package versions."""
    stamped = {"format": FORMAT, "format_version": FORMAT_VERSION, "versions": package_versions(), **header}
    with replacing(path) as file:
        np.savez_compressed(file, header=np.array(json.dumps(stamped)), **arrays)


def read_agent(path: PathLike) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays. Nothing is unpickled."""
    with open(path, "rb") as file:
        try:
            arrays = read_npz(file, MAX_UNPACKED_BYTES)
            if "header" not in arrays:
                raise ValueError("it has no header")
            header = json.loads(str(arrays.pop("header")))
        except Exception as error:  # Damage surfaces from zipfile, zlib, NumPy or json, in many types.
            raise ValueError(f"{path} is not a saved agent, or is cut off or damaged: {error}") from error
    check_format(path, header, FORMAT, FORMAT_VERSION)
    return header, arrays


def nested(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays of one component of an agent, such as its critic, each renamed to `prefix.name`."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def part(prefix: str, arrays: Arrays) -> Arrays:
    """The arrays named `prefix.name`, without that prefix. It is the inverse of `nested`."""
    return {
        name.removeprefix(f"{prefix}."): array
        for name, array in arrays.items()
        if name.startswith(f"{prefix}.")
    }
