"""A content-addressed disk cache for functions compiled by numba ("kernels"), in place of numba's own.

numba's cache can make a process run the wrong code. It numbers a function's files in the order in which they
are made, and writes its index before them, so after a race or a failed write an entry can name another
signature's code. It also watches only the kernel's own source file, and not those of the functions that the
kernel calls.

Here a file's name is a hash of all that its code depends on. Any process that writes it writes the same
kernel, so no lock is needed, and a checksum shows any damage.

The hash is of the code that this process imported. The source files may have changed since, as in an upgrade
under an open notebook, so none is read after the import.
"""

import hashlib
import inspect
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from numbers import Number
from pathlib import Path
from types import CodeType
from typing import Any

import numba
from numba.core import caching, serialize
from numba.extending import is_jitted

NullCache: Any = caching.NullCache  # It has no annotations.
_SOURCE_HASHES: dict[Callable[..., Any], str] = {}  # Of each kernel and helper, from when it was defined.


def record_source(function: Callable[..., Any]) -> None:
    """Hash the source of a kernel, or of a function that kernels call, as its module is imported."""
    try:
        source = Path(inspect.getfile(function)).read_bytes()
    except OSError:  # It was typed at a prompt.
        source = b""
    # The file can change even while it is being imported, so the bytecode that was loaded counts too.
    _SOURCE_HASHES[function] = _hash(source + repr(_bytecode(function.__code__)).encode())


class KernelCache(NullCache):  # type: ignore[misc]
    """One kernel's cache, with the methods that numba calls. An "overload" is its code for one signature.

    Making it raises `RuntimeError` if numba knows no folder that can be written.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._format: Any = caching.CompileResultCacheImpl(function)

    @property
    def cache_path(self) -> str:
        return str(self._format.locator.get_cache_path())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled code, or None if it is missing or damaged. numba then compiles it."""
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
        """Store the compiled code with its checksum, and delete that of the kernel's other versions."""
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
        """The file's name: the stem, then a hash of the signature, closure, processor and numba version."""
        cells = [cell.cell_contents for cell in self._function.__closure__ or ()]
        variant = repr((signature, cells, context.codegen().magic_tuple(), numba.__version__))
        return f"{self._stem}.{_hash(variant.encode())}"

    @cached_property
    def _stem(self) -> str:
        """What the file names of this version of the kernel share: its name, and a hash of its code."""
        code = _SOURCE_HASHES[self._function] + _globals_hash(self._function.__globals__, {})
        return f"{self._format.filename_base}.{_hash(code.encode())}"

    def _remove_outdated(self) -> None:
        for path in Path(self.cache_path).glob(f"{self._format.filename_base}.*"):
            if not path.name.startswith(self._stem):
                path.unlink(missing_ok=True)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _bytecode(code: CodeType) -> tuple[Any, ...]:
    """A function's instructions, names and constants, whose `repr` is the same in every process."""
    constants = [_bytecode(value) if inspect.iscode(value) else value for value in code.co_consts]
    return code.co_code, code.co_names, constants


def _globals_hash(module_globals: dict[str, Any], known: dict[str, str]) -> str:
    """Hash what numba may compile in from a module: its numbers, named tuples, kernels and helpers.

    Args:
        module_globals: The module's variables.
        known: The hashes of the modules that were already met, by name. This one's is added.
    """
    module = module_globals["__name__"]
    if module in known:
        return known[module]
    known[module] = ""  # Its own kernels lead back here.
    found: dict[str, Any] = {}
    for name, value in list(module_globals.items()):
        function = value.py_func if is_jitted(value) else value
        if isinstance(value, Number):
            found[name] = value
        elif isinstance(value, type) and hasattr(value, "_field_defaults"):
            named_tuple: Any = value
            found[name] = (value.__module__, named_tuple._fields, named_tuple._field_defaults)
        elif inspect.isfunction(function) and function in _SOURCE_HASHES:
            found[name] = (_SOURCE_HASHES[function], _globals_hash(function.__globals__, known))
    known[module] = _hash(repr(found).encode())
    return known[module]
