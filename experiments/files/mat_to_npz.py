"""Copy a MATLAB file's arrays into an `.npz` file: `python mat_to_npz.py SOURCE TARGET`.

It runs as a program of its own, because SciPy's reader can crash on a damaged file.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np


def flattened(prefix: str, variables: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Each variable with its name, and a struct's fields as `name.field`. Other objects become "no array"."""
    for name, value in variables.items():
        is_array = type(value) is np.ndarray
        if is_array and value.dtype.names and value.size == 1:
            yield from flattened(f"{prefix}{name}.", dict(zip(value.dtype.names, value.item(), strict=True)))
        elif not name.startswith("__"):
            yield prefix + name, value if is_array and not value.dtype.hasobject else np.array("no array")


if __name__ == "__main__":
    from scipy.io import loadmat

    arrays = flattened("", loadmat(sys.argv[1], appendmat=False))
    # With the ending, a variable called `file` is not taken for that argument of `savez`.
    named: dict[str, Any] = {f"{name}.npy": array for name, array in arrays}
    np.savez(sys.argv[2], **named)
