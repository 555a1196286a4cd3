"""Keep compiled kernels on disk, so that no race, damage or failed write makes a process run other code.

numba's own cache numbers a function's files in the order of their making, and writes its index before them.
So an entry can come to name another signature's code. It also watches only the kernel's own source file.
Here a file's name is a hash of all that its code depends on. Whoever writes it writes the same kernel, so no
lock is needed, and a checksum shows any damage.
"""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize
from numba.extending import is_jitted

NullCache: Any = caching.NullCache  # It has no annotations.
HELPERS: set[Callable[..., Any]] = set()  # The plain functions that kernels call.


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's cache. Raises `RuntimeError` if numba knows no folder that can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._format: Any = caching.CompileResultCacheImpl(function)

    @property
    def cache_path(self) -> str:
        return str(self._format.locator.get_cache_path())

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            name = self._name(signature, context)
            checksum, code = self._file(name).load(name)
            if checksum != _hash(name.encode() + code):
                return None
            return self._format.rebuild(context, pickle.loads(code))
        except Exception:  # The file is missing, or damaged, and unpickling may then raise anything.
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._format.check_cachable(compiled):
            return
        with suppress(OSError):  # On a full disk the kernel still runs.
            name = self._name(signature, compiled.target_context)
            code = serialize.dumps(self._format.reduce(compiled))
            self._format.locator.ensure_cache_path()
            file = self._file(name)
            file.flush()  # A damaged index would fail the writing.
            file.save(name, (_hash(name.encode() + code), code))
            self._remove_outdated()

    def _file(self, name: str) -> Any:
        return caching.IndexDataCacheFile(self.cache_path, name, source_stamp=None)

    def _name(self, signature: Any, context: Any) -> str:
        cells = [cell.cell_contents for cell in self._function.__closure__ or ()]
        variant = repr((signature, cells, context.codegen().magic_tuple(), numba.__version__))
        return f"{self._stem()}.{_hash(variant.encode())}"

    def _stem(self) -> str:
        return f"{self._format.filename_base}.{_source_hash(self._function.__module__)}"

    def _remove_outdated(self) -> None:
        for path in Path(self.cache_path).glob(f"{self._format.filename_base}.*"):
            if not path.name.startswith(self._stem()):
                path.unlink(missing_ok=True)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


@cache
def _source_hash(name: str) -> str:
    """Of a module's source, the numbers that it imports, and the modules whose kernels or tuples it does."""
    module = sys.modules[name]
    values = list(vars(module).values())
    numbers = [value for value in values if isinstance(value, int | float)]
    imported = {value.__module__ for value in values if _is_compiled_in(value)} - {name}
    others = [_source_hash(other) for other in sorted(imported)]
    return _hash(Path(inspect.getfile(module)).read_bytes() + repr((numbers, others)).encode())


def _is_compiled_in(value: Any) -> bool:
    """Whether a kernel that uses it holds its code or its layout: a kernel, a helper or a named tuple."""
    is_named_tuple = isinstance(value, type) and issubclass(value, tuple)
    return is_named_tuple or is_jitted(value) or (inspect.isfunction(value) and value in HELPERS)
