"""The per-user cache of compiled models.

An entry is a folder named for the source, the compiler and the CPU. The library in it is named for
its own contents, so damage is noticed before it is loaded. It arrives by one link, so processes
that build the same model at once need no lock, and the first one's library stays.
"""

import ctypes
import hashlib
import os
import tempfile
import warnings
from pathlib import Path

from platformdirs import user_cache_path

from sensifit.codegen.compiler import Compiler, find_compiler
from sensifit.codegen.source import ENTRY_POINT
from sensifit.errors import CompilerError

_REMEDY = "Set SENSIFIT_CACHE to a folder in which you may write and run programs."


def cache_directory() -> Path:
    return Path(os.environ.get("SENSIFIT_CACHE") or user_cache_path("sensifit")).absolute()


def load_model_code(source: str) -> int:
    """The address of the source's ModelCode. Its library stays loaded until the process ends."""
    compiler = find_compiler()
    key = _digest("\0".join([compiler.identity(), *compiler.flags(source), source]).encode())
    entry = cache_directory() / key
    try:
        return _load(_intact_library(entry) or _build(compiler, source, entry))
    except OSError as error:
        warnings.warn(
            f"The model cache {entry.parent} cannot be used ({error}), so the model is compiled "
            f"for this run only. {_REMEDY}",
            stacklevel=2,
        )
    try:
        with tempfile.TemporaryDirectory() as folder:
            return _load(compiler.build(source, Path(folder)))
    except OSError as error:
        raise CompilerError(f"The compiled model cannot be loaded: {error}. {_REMEDY}") from None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _is_intact(library: Path) -> bool:
    return library.is_file() and _digest(library.read_bytes()) == library.stem


def _intact_library(entry: Path) -> Path | None:
    return next(filter(_is_intact, sorted(entry.glob("*.so"))), None)


def _build(compiler: Compiler, source: str, entry: Path) -> Path:
    entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    if entry.is_file():
        entry.unlink(missing_ok=True)
    entry.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=entry) as folder:
        built = compiler.build(source, Path(folder))
        return _publish(built, entry / f"{_digest(built.read_bytes())}.so")


def _publish(built: Path, library: Path) -> Path:
    """Gives a library its name in the cache, unless an intact one has that name already.

    Another process may be running that one. On a network file system, replacing it would end that
    process with a bus error.
    """
    try:
        os.link(built, library)
    except OSError:  # the name is taken, or the file system has no hard links
        if not _is_intact(library):
            built.replace(library)
    return library


def _load(library: Path) -> int:
    return ctypes.addressof(ctypes.c_int.in_dll(ctypes.CDLL(str(library)), ENTRY_POINT))
