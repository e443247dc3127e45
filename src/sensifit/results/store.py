"""A result's tables in memory, and the file that mirrors them row by row."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

from sensifit.errors import InputError
from sensifit.problem import Problem, load
from sensifit.results import header
from sensifit.results.image import Contents
from sensifit.results.table import Record, Table
from sensifit.results.table_file import OutputError, TableFile, read_contents


class ResultStore:
    def __init__(self, contents: Contents, path: str | os.PathLike[str] | None = None) -> None:
        header.require_result(contents, path or "The result")
        self.contents = contents
        #: The file that it was last read from or written to.
        self.path = None if path is None else Path(path).absolute()
        self._file: TableFile | None = None

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        return cls(read_contents(path), path)

    @classmethod
    def found_in(cls, file: TableFile | None) -> Self | None:
        """What an output file holds already, if anything."""
        if file is None or (contents := file.read()) is None:
            return None
        return cls(contents, file.name)

    @property
    def settings(self) -> dict[str, Any]:
        return dict(json.loads(self.contents.attributes["settings"]))

    @property
    def problem_options(self) -> dict[str, Any]:
        return dict(json.loads(self.contents.attributes["problem_options"]))

    @property
    def parameters(self) -> list[header.SavedParameter]:
        return self.records(header.PARAMETERS)

    def load_problem(self) -> Problem:
        return load(header.source_of(self.contents), **self.problem_options)

    def records(self, table: Table[Record]) -> list[Record]:
        return table.records(self.contents)

    def append(self, table: Table[Record], record: Record) -> None:
        """It is kept in memory even if the file cannot take it."""
        row = table.row(record)
        try:
            if self._file:
                self._file.append(table.name, row)
        finally:
            self.contents.tables.setdefault(table.name, []).append(row)

    @contextlib.contextmanager
    def mirrored_in(self, file: TableFile | None) -> Iterator[None]:
        """Within it, each new row is saved at once. `file` must be empty or hold the same rows."""
        if file and file.is_empty:
            file.replace(self.contents)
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

    def save(self, path: str | os.PathLike[str], *, overwrite: bool) -> None:
        with TableFile(path) as file:
            if not overwrite and not self._includes(file):
                raise InputError(
                    f"{path} holds other data than this result. "
                    "Choose another name, or pass overwrite=True."
                )
            file.replace(self.contents, keep_others=not overwrite)
        self.path = Path(path).absolute()

    def _includes(self, file: TableFile) -> bool:
        try:
            if (saved := file.read()) is None:
                return True
            header.require_same_run(saved, self.contents, file.name)
        except InputError:
            return False
        ours = self.contents.tables
        return all(len(rows) <= len(ours.get(name, ())) for name, rows in saved.tables.items())

    def _catch_up(self, file: TableFile) -> None:
        """The store and its file may both have gained rows since they were last the same."""
        saved = file.read()
        if saved is None:
            raise InputError(f"{file.name} no longer holds the fit.")
        header.require_same_run(saved, self.contents, file.name)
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
