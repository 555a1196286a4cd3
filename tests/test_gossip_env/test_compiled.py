import errno
import importlib
import subprocess
import sys

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from gossip_env.support.compiled import kernel


def test_kernels_run_where_nothing_can_be_cached(monkeypatch):
    from numba.core.caching import CacheImpl

    monkeypatch.setattr(CacheImpl, "_locator_classes", [])  # What numba finds when no folder is writable.
    assert kernel()(lambda x: x + 1)(2) == 3


@pytest.mark.slow
def test_a_cache_is_used_until_it_is_damaged_or_a_called_kernel_changes(tmp_path):
    head = "from gossip_env.support.compiled import kernel\n"
    (tmp_path / "inner.py").write_text(head + "@kernel()\ndef one(): return 1")
    (tmp_path / "outer.py").write_text(head + "from inner import one\n@kernel()\ndef two(): return 2 * one()")

    def answer_and_hits():
        code = "from outer import two; print(two(), len(two.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()

    assert answer_and_hits() == ["2", "0"]
    for index in tmp_path.glob("__pycache__/*.nbi"):
        index.write_bytes(b"")
    assert answer_and_hits() == ["2", "0"]
    assert answer_and_hits() == ["2", "1"]
    (tmp_path / "inner.py").write_text(head + "@kernel()\ndef one(): return 100")
    assert answer_and_hits() == ["200", "0"]


SOURCES = {
    "outer.py": """
from gossip_env.support.compiled import kernel
from called import called
from helping import helping
from layout import FACTOR, Pair
@kernel()
def answer(): return 1 * called() * helping() * FACTOR * Pair(1, 7).first
""",
    "called.py": "from gossip_env.support.compiled import kernel\n@kernel()\ndef called(): return 1",
    "helping.py": "from gossip_env.support.compiled import helper\n@helper\ndef helping(): return 1",
    "layout.py": "import collections, numpy\nFACTOR = numpy.uint8(1)\n"
    "Pair = collections.namedtuple('Pair', 'first second')",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "late"),
    [
        ("outer.py", "return 1", "return 7", True),
        ("outer.py", "return 1", "return 7", False),
        ("called.py", "return 1", "return 7", True),
        ("helping.py", "return 1", "return 7", True),
        ("layout.py", "uint8(1)", "uint8(7)", True),
        ("layout.py", "first second", "second first", True),
    ],
)
def test_an_upgrade_under_a_running_process_leaves_later_ones_the_new_code(tmp_path, file, old, new, late):
    """The upgrade comes between the import and the first call if `late`, and else during the import."""
    for name, source in SOURCES.items():
        (tmp_path / name).write_text(source)
    upgrade = f"import pathlib; pathlib.Path({file!r}).write_text({SOURCES[file].replace(old, new)!r})"
    (tmp_path / "upgrade.py").write_text(upgrade)
    if not late:
        (tmp_path / file).write_text("import upgrade" + SOURCES[file])
        (tmp_path / "upgrade.py").write_text(upgrade.replace("write_text(", "write_text('import upgrade' + "))

    def answer(code):
        return int(subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path))

    assert answer("import outer, upgrade; print(outer.answer())") == 1
    assert answer("import outer; print(outer.answer())") == 7


LAYOUTS = {"C": np.arange(6.0).reshape(2, 3), "F": np.asfortranarray(np.arange(6.0).reshape(2, 3))}


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Gives one kernel as each new process would find it: not compiled, with a cache in common."""
    (tmp_path / "corner.py").write_text("def corner(table):\n    return table[0, 1]\n")
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda: kernel()(importlib.import_module("corner").corner)
    del sys.modules["corner"]


def test_two_that_compile_for_two_layouts_at_once_leave_each_its_own_code(new_process, monkeypatch):
    save_data = IndexDataCacheFile._save_data
    waiting = []
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_load_index", lambda _: {})  # Neither sees the other's entry.
        patch.setattr(IndexDataCacheFile, "_save_data", lambda *arguments: waiting.append(arguments))
        for table in LAYOUTS.values():
            new_process()(table)
    for arguments in reversed(waiting):
        save_data(*arguments)
    later = new_process()
    assert [later(table) for table in LAYOUTS.values()] == [1, 1]
    assert len(later.stats.cache_hits) == 2


def test_an_empty_index_and_then_a_full_disk_leave_no_other_layouts_code(new_process, monkeypatch, tmp_path):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    new_process()(LAYOUTS["C"])
    (index,) = tmp_path.glob("__pycache__/*.nbi")
    index.write_bytes(b"")
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full_disk)
        assert new_process()(LAYOUTS["F"]) == 1
    assert [new_process()(table) for table in LAYOUTS.values()] == [1, 1]


def test_code_with_a_flipped_bit_is_never_loaded(new_process, tmp_path):
    new_process()(LAYOUTS["C"])
    (data,) = tmp_path.glob("__pycache__/*.nbc")
    content = bytearray(data.read_bytes())
    content[len(content) // 2] ^= 1
    data.write_bytes(content)
    later = new_process()
    assert later(LAYOUTS["C"]) == 1
    assert len(later.stats.cache_hits) == 0
