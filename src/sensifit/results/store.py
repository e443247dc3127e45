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
from sensifit.results.image import Contents, Row
from sensifit.results.table import Record, Table, match_rows
from sensifit.results.table_file import OutputError, TableFile, read_contents


class ResultStore:
    """A result's problem, settings and tables. Rows are only ever added."""

    def __init__(self, contents: Contents, path: str | os.PathLike[str] | None = None) -> None:
        self._name = str(path or "The result")
        header.require_result(contents, self._name)
        self.contents = contents
        #: The file that it was last read from or written to.
        self.path = None if path is None else Path(path).absolute()
        self._file: TableFile | None = None
        #: Of the tables that it has been asked for, by name.
        self._keys: dict[str, tuple[str, ...]] = {}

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
        options = self.problem_options
        if unknown := options.keys() - header.load_defaults().keys():
            raise InputError(
                f"The saved problem has options that this version does not know "
                f"({', '.join(sorted(unknown))}). Upgrade sensifit."
            )
        return load(header.source_of(self.contents), **options)

    def require_same_run(self, problem: Problem, settings: dict[str, Any]) -> None:
        """Refuses to go on in its file with another problem or other settings."""
        wanted = (problem.source, problem.options, settings)
        header.require_same_run(self.contents, *wanted, self._name)

    def records(self, table: Table[Record]) -> list[Record]:
        self._keys[table.name] = table.key
        return table.records(self.contents)

    def append(self, table: Table[Record], record: Record) -> None:
        """It is kept in memory even if the file cannot take it."""
        self._keys[table.name], row = table.key, table.row(record)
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
        """Without `overwrite`, it refuses a file that has a row which the store lacks."""
        with TableFile(path) as file:
            contents = self.contents
            if not (overwrite or file.is_empty):
                try:
                    contents = self._in_the_order_of(self._saved_in(file))
                except InputError as error:
                    raise InputError(
                        f"{path} holds other data than this result. "
                        "Choose another name, or pass overwrite=True."
                    ) from error
            file.replace(contents, keep_others=not overwrite)
        self.path = Path(path).absolute()

    def _saved_in(self, file: TableFile) -> Contents:
        """The file's contents, which must be of the same problem and settings."""
        if (saved := file.read()) is None:
            raise InputError(f"{file.name} no longer holds the fit.")
        ours = (header.source_of(self.contents), self.problem_options, self.settings)
        header.require_same_run(saved, *ours, file.name)
        return saved

    def _match(self, saved: Contents, name: str) -> tuple[list[Row], list[Row]]:
        theirs, ours = (one.tables.get(name, []) for one in (saved, self.contents))
        return match_rows(theirs, ours, key=self._keys.get(name, ()))

    def _in_the_order_of(self, saved: Contents) -> Contents:
        """Our contents, with the saved rows first and in their order.

        That keeps a column that a user has added to the file beside the rows it belongs to.
        """
        tables = dict(self.contents.tables)
        for name, rows in saved.tables.items():
            shared, others = self._match(saved, name)
            if len(shared) < len(rows):
                raise InputError(f"The table {name!r} has rows that this result lacks.")
            tables[name] = shared + others
        return Contents(self.contents.attributes, tables)

    def _catch_up(self, file: TableFile) -> None:
        """The store and its file may both have gained rows since they were last the same."""
        saved, unsaved = self._saved_in(file), {}
        for name in self.contents.tables:
            shared, unsaved[name] = self._match(saved, name)
            has_others = len(shared) < len(saved.tables.setdefault(name, []))
            if self._keys.get(name) and unsaved[name] and has_others:
                raise InputError(f"{file.name} now holds other {name} than this result.")
        for name, rows in unsaved.items():
            for row in rows:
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
