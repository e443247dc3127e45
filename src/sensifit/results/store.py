"""A result's tables in memory, and the file that mirrors them row by row."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

from sensifit.errors import InputError
from sensifit.results import Contents, OutputError, Row, TableFile, result_format


class Ledger:
    def __init__(self, contents: Contents, path: str | os.PathLike[str] | None = None) -> None:
        self.contents = contents
        #: The file that it was last read from or written to.
        self.path = None if path is None else Path(path).absolute()
        self._file: TableFile | None = None

    def append(self, table: str, row: Row) -> None:
        try:
            if self._file:
                self._file.append(table, row)
        finally:
            self.contents.tables.setdefault(table, []).append(row)

    @contextlib.contextmanager
    def mirrored_in(self, file: TableFile | None) -> Iterator[None]:
        """`file` must hold the same rows."""
        self._file = file
        try:
            yield
        except KeyboardInterrupt:
            if file:  # the interrupt may have come in the middle of saving a row
                self.contents = file.read() or self.contents
            raise
        finally:
            self._file = None
            if file:
                _consolidate(file)

    @contextlib.contextmanager
    def writing(self, *, to_file: bool) -> Iterator[None]:
        """Opens its file again to add to it. If that has become impossible, it warns."""
        with contextlib.ExitStack() as stack:
            if to_file and self.path:
                try:
                    file = stack.enter_context(TableFile(self.path))
                    self._catch_up(file)
                    stack.enter_context(self.mirrored_in(file))
                except (InputError, OutputError) as error:
                    warnings.warn(f"{error} New results are kept in memory only.", stacklevel=4)
            yield

    def _catch_up(self, file: TableFile) -> None:
        """Either may have gained rows since they parted."""
        saved = file.read()
        if saved is None:
            raise InputError(f"{file.name} no longer holds the fit.")
        result_format.require_result(saved, file.name)
        result_format.require_same_run(saved, self.contents, file.name)
        for name, rows in self.contents.tables.items():
            for row in rows[len(saved.tables.setdefault(name, [])) :]:
                file.append(name, row)
                saved.tables[name].append(row)
        self.contents = saved


def _consolidate(file: TableFile) -> None:
    try:
        file.consolidate()
    except OutputError as error:
        warnings.warn(
            f"{error} sensifit can read all that is saved in it, but other HDF5 programs cannot "
            "until the same command is run again with enough space.",
            stacklevel=2,
        )
