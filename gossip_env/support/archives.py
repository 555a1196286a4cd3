"""Open NumPy arrays and zip archives within a limit on their size. Nothing is unpickled."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from gossip_env.support.atomic import PathLike


@contextmanager
def small_archive(file: PathLike | IO[bytes], most_bytes: int) -> Iterator[zipfile.ZipFile]:
    """The open archive. Its members may be far larger than it is."""
    with zipfile.ZipFile(file) as archive:
        require_small(sum(member.file_size for member in archive.infolist()), most_bytes)
        yield archive


def require_small(size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise ValueError(f"it unpacks to more than the limit of {most_bytes / 2**20:,.0f} MiB")


def read_npz(file: PathLike | IO[bytes], most_bytes: int) -> dict[str, Any]:
    """Its arrays by name."""
    with small_archive(file, most_bytes) as archive:
        return {
            name.removesuffix(".npy"): read_npy(archive.open(name), most_bytes) for name in archive.namelist()
        }


def read_npy(file: IO[bytes], most_bytes: int) -> Any:
    """The header is read first, as NumPy would make room for whatever shape it names."""
    form = np.lib.format
    read_header = (
        form.read_array_header_1_0 if form.read_magic(file) == (1, 0) else form.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise ValueError("it holds Python objects, which are never unpickled: save an array of numbers")
    require_small(math.prod(shape) * dtype.itemsize, most_bytes)
    file.seek(0)
    return form.read_array(file, allow_pickle=False)
