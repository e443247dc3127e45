"""Measurements that are known only to lie below a limit, above one, or between two.

They are written as a cell such as <0.05, or in pyPESTO's columns measurementType and
censoringBounds. For counts the ends matter: <5 and left-censored at 5 mean at most 4, >5 and
right-censored at 5 mean at least 6, and an interval includes both its ends.
"""

import math
import re
from typing import NamedTuple

from sensifit.errors import UnsupportedError
from sensifit.importer import limits
from sensifit.importer.messages import quoted
from sensifit.importer.petab.table import PetabTable, items_in, number_in
from sensifit.noise import DISTRIBUTIONS
from sensifit.symbolic.estimation_problem import Scale

_RELATION = re.compile(r"(<=|>=|<|>|\u2264|\u2265)?\s*(.*)", re.DOTALL)
_RELATIONS = {"left-censored": "<", "right-censored": ">", "interval-censored": ".."}
#: The other kinds of measurement whose cell is not simply a reading of the observable.
_QUALITATIVE = re.compile(r"ordinal|semi|qualit|categor|monoton", re.IGNORECASE)
_SOME_CENSORING = re.compile(r"(?<!un)cens|\bb?l+o[qd]\b|blq", re.IGNORECASE)


class Reading(NamedTuple):
    #: "<", "<=", ">" or ">=" with one number, ".." with two, or "" for a plain value.
    relation: str
    numbers: tuple[float, ...]

    @property
    def value(self) -> float:
        """What stands for it in tables and plots: its limit, or the middle of its interval."""
        finite = [number for number in self.numbers if math.isfinite(number)]
        return sum(finite) / len(finite) if finite else math.nan

    def ends(self, is_count: bool) -> tuple[float, float]:
        """The least and the greatest value that it allows."""
        low, high = self.numbers[0], self.numbers[-1]
        if self.relation.startswith("<"):
            return -math.inf, high - (is_count and self.relation == "<")
        if self.relation.startswith(">"):
            return low + (is_count and self.relation == ">"), math.inf
        return low, high

    def columns(self, is_count: bool) -> dict[str, str]:
        """Its cells in a measurement table."""
        if not self.relation:
            return {"measurement": repr(self.value)}
        low, high = self.ends(is_count)
        if low == -math.inf:
            kind, bounds = "left", [high + is_count]
        elif high == math.inf:
            kind, bounds = "right", [low - is_count]
        else:
            kind, bounds = "interval", [low, high]
        return {
            "measurement": repr(sum(bounds) / len(bounds)),
            "measurementType": f"{kind}-censored",
            "censoringBounds": ";".join(map(repr, bounds)),
        }


def split_relation(cell: str) -> tuple[str, str]:
    """The relation with which a cell begins, if any, and the rest."""
    found = _RELATION.fullmatch(cell)
    assert found
    return (found[1] or "").replace("\u2264", "<=").replace("\u2265", ">="), found[2]


def objection(reading: Reading, transformation: Scale, distribution: str) -> str | None:
    """Why such noise cannot give this reading, and what to do. NaN has been reported before."""
    if any(map(math.isnan, reading.numbers)):
        return None
    is_count = DISTRIBUTIONS[distribution].is_count
    low, high = reading.ends(is_count)
    if reading.relation == ".." and not (low < high or (is_count and low == high)):
        return "An interval needs a lower end and then a greater upper end."
    if math.isinf(low) and math.isinf(high):
        return "It must be finite."
    finite = [number for number in reading.numbers if math.isfinite(number)]
    if is_count and (high < 0 or any(n < 0 or n != round(n) for n in finite)):
        return (
            f"A count must be a whole number that is not negative, since the noise is "
            f"{distribution}. Give the counts themselves and scale the observable instead, or "
            "choose another noise."
        )
    if is_count and reading.relation and max(finite) > limits.CENSORED_COUNT:
        return f"The limit of a censored count can be at most {limits.CENSORED_COUNT:,}."
    if low <= 0 and high == math.inf and (is_count or transformation != "lin"):
        return "Every value lies in this range, so it says nothing. Leave the cell empty."
    if transformation != "lin" and high <= 0:
        return (
            "It must be positive, since it is compared as a logarithm. If it was below a limit of "
            "detection, write that limit, such as <0.05. Otherwise choose another noise."
        )
    return None


def refuse_qualitative_rows(table: PetabTable) -> None:
    for row, kind in enumerate(table.columns.get("measurementType", ())):
        if _QUALITATIVE.search(kind):
            raise UnsupportedError(
                f"{table.place(row)}, column 'measurementType': {quoted(kind)} marks an ordinal or "
                "semiquantitative measurement. Such rows are not supported."
            )


def take_censored(table: PetabTable) -> dict[int, Reading]:
    """The censored rows of a measurement table. Their measurement becomes `Reading.value`."""
    readings = {}
    columns = (table["measurement"], table["measurementType"], table["censoringBounds"])
    for row, (cell, kind, bounds) in enumerate(zip(*columns, strict=True)):
        if not (kind or bounds or cell.startswith(("<", ">", "\u2264", "\u2265"))):
            continue
        if reading := _reading(table, row, cell, kind, bounds):
            readings[row] = reading
            value = reading.value
            table.columns["measurement"][row] = repr(1.0 if math.isnan(value) else value)
    return readings


def _reading(table: PetabTable, row: int, cell: str, kind: str, bounds: str) -> Reading | None:
    relation, rest = split_relation(cell)
    in_cell = Reading(relation, (_number(table, row, "measurement", rest),)) if relation else None
    if not (bounds or _SOME_CENSORING.search(kind)):
        return in_cell
    stated = _RELATIONS.get(re.sub(r"[\s_]+", "-", kind.lower()))
    if stated is None:
        where = f"one of {', '.join(_RELATIONS)}"
        table.unknown([row], "measurementType", kind, where, _RELATIONS)
        return Reading("<", (math.nan,))
    if in_cell and not bounds and relation[0] == stated:
        return in_cell
    numbers = tuple(_number(table, row, "censoringBounds", item) for item in items_in(bounds))
    if len(numbers) != (2 if stated == ".." else 1):
        needed = "two numbers, separated by a semicolon" if stated == ".." else "one number"
        table.fault(row, "censoringBounds", f"A row that is {kind} needs {needed}.")
        return Reading(stated, (math.nan,))
    if in_cell and (relation[0], in_cell.numbers) != (stated, numbers):
        table.fault(row, "measurement", "It contradicts measurementType and censoringBounds.")
    return Reading(stated, numbers)


def _number(table: PetabTable, row: int, column: str, text: str) -> float:
    if (number := number_in(text)) is None:
        table.fault(row, column, f"{quoted(table.cell(row, column))} is not a number.")
    return math.nan if number is None else number
