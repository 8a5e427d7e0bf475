import importlib
import sys

import pytest

from kalrx.compiled import ahead
from kalrx.compiled.linkage import Entry

SOURCE = """
@entry
def give_{0}(table, port):
    port.made = {0}
"""


@pytest.fixture
def entries(tmp_path, monkeypatch):
    """Three that are in no cache, on a machine with a core to spare."""
    source = "from kalrx.compiled.linkage import entry\n" + "".join(map(SOURCE.format, range(3)))
    (tmp_path / "fresh_stages.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(Entry, "every", [])
    monkeypatch.setattr(ahead, "_spare_cores", lambda: 1)
    importlib.import_module("fresh_stages")
    yield Entry.every
    del sys.modules["fresh_stages"]


def loaded(entries):
    assert all(entry.address for entry in entries)
    return sum(len(entry.compiled.stats.cache_hits) for entry in entries)


def test_what_a_worker_compiles_is_loaded_here(entries):
    assert all(entry.uncached for entry in entries)
    ahead.compile_all(entries)
    assert not any(entry.uncached for entry in entries)
    assert loaded(entries) >= 1


def test_what_a_worker_fails_to_compile_is_compiled_here(entries, monkeypatch):
    monkeypatch.setattr(ahead, "_WORKER", "input(); raise MemoryError")
    ahead.compile_all(entries)
    assert loaded(entries) == 0
