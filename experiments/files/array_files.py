"""The numeric arrays in a `.npy`, `.npz` or `.mat` file. Nothing is unpickled."""

import struct
import subprocess
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

from experiments.files.cells import read_as
from gossip_env.support.archives import read_npy, read_npz, require_small
from gossip_env.support.atomic import PathLike

MAX_ARRAY_BYTES = 2**29  # Unpacked. It bounds the memory that a small file can ask for.
MAT_HEADER_BYTES = 128
MAT_COMPRESSED = 15  # miCOMPRESSED, the type of a variable that zlib has packed.
CHUNK_BYTES = 2**16  # zlib unpacks to about 1,000 times as much at most, which fits in memory.


def npy_arrays(path: PathLike) -> dict[str, Any]:
    """The file's one array, under the file's name."""
    with read_as(path, "a NumPy array"), open(path, "rb") as file:
        return {Path(path).stem: read_npy(file, MAX_ARRAY_BYTES)}


def npz_arrays(path: PathLike) -> dict[str, Any]:
    """The file's arrays by name."""
    with read_as(path, "NumPy arrays"):
        return read_npz(path, MAX_ARRAY_BYTES)


def mat_arrays(path: PathLike) -> dict[str, Any]:
    """The file's variables by name, and the fields of its structs as `name.field`.

    SciPy reads them in another process, because it can crash on a damaged file.
    """
    require_small_mat(path)
    with read_as(path, "a MATLAB file"), tempfile.TemporaryDirectory() as folder:
        program = Path(__file__).with_name("mat_to_npz.py")
        target = Path(folder, "arrays.npz")
        command: list[PathLike] = [sys.executable, "-P", "-W", "ignore", program, path, target]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode:
            raise ValueError(". ".join(["it is damaged", *done.stderr.splitlines()[-1:]])[:200])
        return {name.removesuffix(".npy"): array for name, array in npz_arrays(target).items()}


def require_small_mat(path: PathLike) -> None:
    """Refuse a MATLAB file that is of another version, is cut off, or unpacks to more than the limit.

    Compressed variables are unpacked only to count their bytes.
    """
    with read_as(path, "a MATLAB file"), open(path, "rb") as file:
        header = file.read(MAT_HEADER_BYTES)
        if header.startswith(b"MATLAB 7.3"):
            raise ValueError("version 7.3 is HDF5: save it again with save(…, '-v7')")
        if header[-2:] not in (b"IM", b"MI"):
            raise ValueError("it is not of version 5 to 7: save it with save(…, '-v7')")
        tag_format = "<II" if header[-2:] == b"IM" else ">II"  # The header ends by showing the byte order.
        total = 0
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(tag_format, tag)
            unpacker = zlib.decompressobj()
            while size and total <= MAX_ARRAY_BYTES and (packed := file.read(min(size, CHUNK_BYTES))):
                size -= len(packed)
                total += len(unpacker.decompress(packed) if kind == MAT_COMPRESSED else packed)
            require_small(total, MAX_ARRAY_BYTES)
            if size:
                raise ValueError("it is cut off")
