"""Read untrusted NumPy files and zip archives: their size is limited, and nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from gossip_env.support.atomic import PathLike


@contextmanager
def small_archive(file: PathLike | IO[bytes], most_bytes: int) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive, unless its members would unpack to more than `most_bytes` in all."""
    with zipfile.ZipFile(file) as archive:
        require_small(sum(member.file_size for member in archive.infolist()), most_bytes)
        yield archive


def require_small(size: int, most_bytes: int) -> None:
    """Raise `ValueError` if an unpacked size in bytes is over the limit. The caller names the file."""
    if size > most_bytes:
        raise ValueError(f"it unpacks to more than the limit of {most_bytes / 2**20:,.0f} MiB")


def read_npz(file: PathLike | IO[bytes], most_bytes: int) -> dict[str, Any]:
    """The arrays of an .npz file by name. Together they may take at most `most_bytes`."""
    with small_archive(file, most_bytes) as archive:
        return {
            name.removesuffix(".npy"): read_npy(archive.open(name), most_bytes) for name in archive.namelist()
        }


def read_npy(file: IO[bytes], most_bytes: int) -> Any:
    """The array of an open .npy file, if it takes at most `most_bytes`.

    The header is checked first, because NumPy would allocate whatever shape it names.
    """
    npy = np.lib.format
    version = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError("it holds Python objects, which are never unpickled: save an array of numbers")
    require_small(math.prod(shape) * dtype.itemsize, most_bytes)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)
