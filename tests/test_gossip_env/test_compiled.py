import subprocess
import sys

from gossip_env.support.compiled import kernel


def test_kernels_run_where_nothing_can_be_cached(monkeypatch):
    from numba.core.caching import CacheImpl

    monkeypatch.setattr(CacheImpl, "_locator_classes", [])  # What numba finds when no folder is writable.
    assert kernel()(lambda x: x + 1)(2) == 3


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
    assert [answer_and_hits(), answer_and_hits()] == [["2", "0"], ["2", "1"]]
    (tmp_path / "inner.py").write_text(head + "@kernel()\ndef one(): return 100")
    assert answer_and_hits() == ["200", "0"]
