"""Whatever happens to the cache, it costs a compilation and nothing else."""

import ctypes
from concurrent.futures import ThreadPoolExecutor

import pytest

from ratelaw.compiler.backend import machine
from ratelaw.compiler.backend.cache import cached


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RATELAW_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_an_entry_is_built_once(folder):
    assert [cached("key", lambda: b"first"), cached("key", lambda: b"second")] == [b"first"] * 2
    assert cached("other", lambda: b"second") == b"second"


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"X", lambda b: b"\0" * len(b)]
)
def test_a_damaged_entry_is_rebuilt(folder, damage):
    cached("key", lambda: b"old code")
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [cached("key", lambda: b"new code"), cached("key", lambda: b"again")] == [b"new code"] * 2


def test_an_entry_under_the_name_of_another_is_not_used(folder):
    cached("a", lambda: b"a")
    (first,) = folder.iterdir()
    cached("b", lambda: b"b")
    (second,) = set(folder.iterdir()) - {first}
    second.write_bytes(first.read_bytes())
    assert cached("b", lambda: b"b") == b"b"


def test_a_cache_that_cannot_be_written_is_bypassed(folder):
    folder.write_text("a file where the folder should be")
    assert cached("key", lambda: b"code") == b"code"


def test_concurrent_writers_leave_one_whole_entry(folder):
    content = bytes(range(256)) * 4000
    with ThreadPoolExecutor(8) as threads:
        assert set(threads.map(lambda _: cached("key", lambda: content), range(32))) == {content}
    assert len(list(folder.iterdir())) == 1


def test_code_is_not_shared_between_processors(folder, monkeypatch):
    text = "define double @answer() { ret double 42.0 }"
    library = machine.Library.from_text(text)
    assert ctypes.CFUNCTYPE(ctypes.c_double)(library.address("answer"))() == 42
    triple, _, _ = machine.host()
    monkeypatch.setattr(machine, "host", lambda: (triple, "generic", ""))
    machine.Library.from_text(text)
    assert len(list(folder.iterdir())) == 2
