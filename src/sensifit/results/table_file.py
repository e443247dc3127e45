"""The file on disk: its lock, appending to it, and replacing it atomically.

Appended rows form the journal. Each is a line of a CRC-32 in eight hexadecimal digits, a space, and
the JSON that it checks.
"""

import contextlib
import fcntl
import io
import json
import os
import secrets
import stat
import time
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from sensifit.errors import InputError, SensifitError
from sensifit.results import image
from sensifit.results.image import Contents, Row

# A written row outlives its process in any case. Syncing is against a crash of the machine, and
# takes about as long as a start of a small problem.
_SECONDS_BETWEEN_SYNCS = 2.0


class OutputError(SensifitError):
    """A result cannot be written."""


def read_contents(path: str | os.PathLike[str]) -> Contents:
    """Takes no lock, so it also reads the file of a run in progress."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    return _parse(data, path)


def _parse(data: bytes, path: str | os.PathLike[str]) -> Contents:
    if not data.startswith(image.SIGNATURE):
        raise InputError(f"{path} is not a sensifit result: it is not an HDF5 file.")
    try:
        length = image.image_length(data)
        contents = image.read_image(data[:length])
    except (OSError, LookupError, ValueError, RuntimeError, TypeError, MemoryError) as error:
        raise InputError(f"{path} is damaged or was copied only in part ({error}).") from error
    for table, row in _journal_rows(data[length:]):
        contents.tables.setdefault(table, []).append(row)
    return contents


def _write_all(file: io.FileIO, data: bytes) -> None:
    remaining = memoryview(data)
    while remaining:
        remaining = remaining[file.write(remaining) :]


class TableFile:
    """The only writer of a file, from construction until `close`. Opening changes nothing."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        # Replacing a symbolic link would leave its target behind.
        self._path = Path(path).resolve()
        self._file: io.FileIO | None = None
        self._synced_at = time.monotonic()
        try:
            self._open_existing()
        except OSError as error:
            raise self._error(error) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def is_empty(self) -> bool:
        return self._file is None or not os.fstat(self._file.fileno()).st_size

    def read(self) -> Contents | None:
        """None if the file is absent or empty."""
        data = self._data()
        return _parse(data, self.name) if data else None

    def replace(self, contents: Contents, *, keep_others: bool = False) -> None:
        """With `keep_others`, HDF5 objects that `contents` does not name stay in the file."""
        previous = self._data() if keep_others else None
        self._install(image.write_image(contents, previous or None))

    def append(self, table: str, row: Row) -> None:
        assert self._file is not None, "replace() comes first"
        try:
            self._file.seek(0, os.SEEK_END)
            _write_all(self._file, _journal_line(table, row))
            if time.monotonic() > self._synced_at + _SECONDS_BETWEEN_SYNCS:
                os.fsync(self._file.fileno())
                self._synced_at = time.monotonic()
        except OSError as error:
            raise self._error(error) from error

    def consolidate(self) -> None:
        """Moves the appended rows into the HDF5 part, where other programs see them."""
        data = self._data()
        length = image.image_length(data)
        if len(data) > length:
            self._install(image.write_image(_parse(data, self.name), previous=data[:length]))

    def close(self) -> None:
        if self._file is not None:
            # A forked child may share the descriptor, so closing alone might not unlock.
            with contextlib.suppress(OSError):
                fcntl.flock(self._file, fcntl.LOCK_UN)
            self._file.close()
            self._file = None

    def _data(self) -> bytes:
        if self._file is None:
            return b""
        self._file.seek(0)
        return self._file.readall()

    def _open_existing(self) -> None:
        while self._path.exists():
            if not self._path.is_file():
                raise InputError(f"{self.name} is not a regular file. Name a file for the result.")
            with contextlib.ExitStack() as unless_kept:
                file = unless_kept.enter_context(io.FileIO(self._path, "r+"))
                self._lock(file)
                # The previous writer may have replaced the file between opening and locking.
                if os.path.samestat(os.fstat(file.fileno()), self._path.stat()):
                    unless_kept.pop_all()
                    self._file = file
                    return

    def _lock(self, file: io.FileIO) -> None:
        """HDF5 programs take a shared lock to read and an exclusive one to write. So a writer
        shows with an exclusive lock that it is alone, and then keeps a shared one, which lets
        readers in and keeps other writers out."""
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise self._in_use() from None
        except OSError as error:
            warnings.warn(
                f"{self.name} cannot be locked ({error.strerror}). "
                "Make sure that no other run writes to it.",
                stacklevel=1,
            )

    def _install(self, data: bytes) -> None:
        """The new file is complete and locked before it gets the name."""
        temporary = self._path.with_name(f".{self._path.name}.{secrets.token_hex(4)}.tmp")
        try:
            with contextlib.ExitStack() as unless_kept:
                file = unless_kept.enter_context(io.FileIO(temporary, "x+"))
                self._lock(file)
                _write_all(file, data)
                os.fsync(file.fileno())
                self._rename(temporary)
                unless_kept.pop_all()
        except OSError as error:
            raise self._error(error) from error
        finally:
            with contextlib.suppress(OSError):
                temporary.unlink()
        self.close()
        self._file = file

    def _rename(self, temporary: Path) -> None:
        if self._file is not None:
            temporary.chmod(stat.S_IMODE(os.fstat(self._file.fileno()).st_mode))
            temporary.replace(self._path)
            return
        try:
            # Unlike renaming, linking fails if another run has just created the file.
            os.link(temporary, self._path)
        except OSError:
            if self._path.exists():
                raise self._in_use() from None
            temporary.replace(self._path)  # a file system without hard links

    def _in_use(self) -> InputError:
        return InputError(
            f"{self.name} is in use: another run is writing it, or a program has it open. "
            "Wait for that to end, or choose another output file."
        )

    def _error(self, error: OSError) -> OutputError:
        return OutputError(f"Cannot write {self.name}: {error.strerror or error}.")


def _checksum(text: bytes) -> bytes:
    return b"%08x" % zlib.crc32(text)


def _journal_line(table: str, row: Row) -> bytes:
    """The line break comes first, so that a line is never joined to a torn one before it."""
    text = json.dumps({"table": table, "row": row}, default=lambda array: array.tolist()).encode()
    return b"\n" + _checksum(text) + b" " + text


def _journal_rows(journal: bytes) -> Iterator[tuple[str, Row]]:
    """The tables and rows of the lines that were written in full."""
    for line in journal.split(b"\n"):
        checksum, _, text = line.partition(b" ")
        if text and checksum == _checksum(text):
            record = json.loads(text)
            yield record["table"], with_arrays(record["row"])


def with_arrays(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: with_arrays(item) for name, item in value.items()}
    return np.array(value) if isinstance(value, list) else value
