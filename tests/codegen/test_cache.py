import ctypes
import errno
import os
import subprocess
import sys

import pytest

from sensifit import CompilerError
from sensifit.codegen.cache import load_model_code

SOURCE = "const int sensifit_model = 42;\n"
LOAD = (
    "import ctypes; from sensifit.codegen.cache import load_model_code;"
    f"print(ctypes.c_int.from_address(load_model_code({SOURCE!r})).value)"
)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SENSIFIT_CACHE", str(tmp_path / "a cache"))
    return tmp_path / "a cache"


def loaded(source):
    return ctypes.c_int.from_address(load_model_code(source)).value


def load_in_new_process():
    return subprocess.Popen([sys.executable, "-c", LOAD], stdout=subprocess.PIPE, text=True)


def test_a_second_load_uses_the_first_library(cache):
    assert loaded(SOURCE) == 42
    (library,) = cache.glob("*/*")
    built = library.stat().st_ino
    assert loaded(SOURCE) == 42
    assert [path.stat().st_ino for path in cache.glob("*/*")] == [built]


@pytest.mark.parametrize("has_hard_links", [True, False])
def test_a_process_that_finishes_building_later_leaves_the_library_in_place(
    cache, monkeypatch, has_hard_links
):
    def refuse(*paths):
        raise OSError(errno.EPERM, os.strerror(errno.EPERM))

    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    # Both find the cache empty.
    monkeypatch.setattr("sensifit.codegen.cache._intact_library", lambda entry: None)
    assert loaded(SOURCE) == 42
    inodes = {path: path.stat().st_ino for path in cache.glob("*/*")}
    assert loaded(SOURCE) == 42
    assert inodes and {path: path.stat().st_ino for path in inodes} == inodes


def test_another_source_compiler_or_cpu_gets_another_entry(cache, monkeypatch):
    loaded(SOURCE)
    assert loaded(SOURCE.replace("42", "43")) == 43
    monkeypatch.setenv("CC", "cc -DOTHER")
    loaded(SOURCE)
    monkeypatch.setattr("sensifit.codegen.compiler._cpu", lambda: "another CPU")
    loaded(SOURCE)
    assert len(list(cache.iterdir())) == 4


def test_processes_may_build_the_same_model_at_once():
    processes = [load_in_new_process() for _ in range(4)]
    assert [process.communicate()[0] for process in processes] == ["42\n"] * 4


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b.replace(b"*\0\0\0", b"+\0\0\0")],
    ids=["emptied", "cut short", "altered"],
)
def test_a_damaged_entry_is_rebuilt(cache, damage):
    load_in_new_process().communicate()
    (library,) = cache.glob("*/*.so")
    library.write_bytes(damage(library.read_bytes()))
    assert load_in_new_process().communicate()[0] == "42\n"


def test_an_unusable_cache_is_reported_and_worked_around(cache):
    cache.write_text("a file, where the folder should be")
    with pytest.warns(UserWarning, match="SENSIFIT_CACHE"):
        assert loaded(SOURCE) == 42


def test_a_missing_compiler_is_named_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.raises(CompilerError, match=r"none is on the PATH.*\[ziglang\].*apt install gcc"):
        loaded(SOURCE)


def test_the_ziglang_package_serves_without_a_compiler_on_the_path(tmp_path, monkeypatch):
    pytest.importorskip("ziglang", reason="needs the ziglang extra")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert loaded(SOURCE) == 42


def test_a_failing_compiler_is_reported_with_its_words():
    with pytest.raises(CompilerError, match=r"(?s)could not compile.*out of order"):
        loaded('#error "out of order"\n')
