"""Typed tables: what a row holds, and what makes two rows the same."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sensifit.errors import InputError
from sensifit.results.image import Contents, Row

Record = TypeVar("Record")


@dataclass(frozen=True)
class Table(Generic[Record]):
    """A table whose rows are instances of a dataclass, and whose columns are its fields.

    `image.Row` says what a field may hold. One that is added after a release needs the default 0,
    "", False or NaN, which is what the rows of older files then have.
    """

    name: str
    record: type[Record]

    def row(self, record: Record) -> Row:
        return {name: value for name, value in vars(record).items() if value is not None}

    def records(self, contents: Contents) -> list[Record]:
        """In the order in which they were saved. Other columns than its own are passed over."""
        columns: dict[str, Any] = vars(self.record)["__dataclass_fields__"]
        rows = contents.tables.get(self.name, ())
        try:
            return [self.record(**{k: row[k] for k in columns if k in row}) for row in rows]
        except TypeError as error:
            raise InputError(f"The result's table {self.name!r} is damaged: {error}.") from None
