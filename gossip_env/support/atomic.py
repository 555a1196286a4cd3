"""Atomic writes: a file is written under a temporary name and then renamed, so it is never half written."""

import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` when the block ends without an error.

    Until then, an earlier file at `path` stays whole. Missing folders are made, and symbolic links followed.
    """
    try:
        with _replacing(Path(os.path.realpath(path))) as file:
            yield file
    except OSError as error:  # Name the user's path: the error has the temporary file's, or none.
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error


@contextmanager
def _replacing(target: Path) -> Iterator[BinaryIO]:
    if target.exists() and not target.is_file():  # A device or a pipe must not be replaced.
        with target.open("wb") as file:
            yield file
        return
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Replace the file with this text, in UTF-8."""
    with replacing(path) as file:
        file.write(text.encode())


def require_writable(path: PathLike, *, folder: bool = False) -> None:
    """Raise `ValueError` if the file, or the `folder`, cannot be written. Makes missing folders.

    Call it before long work, so that the result is not lost at the end.
    """
    target = Path(path)
    try:
        if not folder and target.is_dir():
            raise IsADirectoryError(0, "it is a folder")
        home = target if folder else target.parent
        if home.exists() and not home.is_dir():
            raise NotADirectoryError(0, f"{home} is a file")
        home.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=home):
            pass
    except OSError as error:
        raise ValueError(f"cannot write to {target}: {error.strerror}") from error
