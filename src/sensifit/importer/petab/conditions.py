"""The condition and experiment tables, as text: what they mean depends on the model."""

import math
from dataclasses import dataclass

from sensifit.importer.messages import quoted
from sensifit.importer.petab.schemas import EMPTY_MARKERS, folded
from sensifit.importer.petab.table import Table

#: The time at which a period starts, and the ids of the conditions that are applied then.
Step = tuple[float, tuple[str, ...]]


@dataclass(frozen=True)
class Change:
    target: str
    value: str
    row: int
    target_column: str
    value_column: str

    @property
    def may_be_name(self) -> bool:
        """Whether it is from version 1's column conditionName, unless that is a declared id."""
        return self.target == self.value_column and folded(self.target) == "conditionname"


@dataclass(frozen=True)
class Protocol:
    """The course of an experiment."""

    label: str
    #: In order of time. The last one is at a finite time.
    steps: tuple[Step, ...]

    @property
    def start(self) -> float:
        return next(time for time, _ in self.steps if time != -math.inf)


AS_IT_IS = Protocol("the model as it is", ((0.0, ()),))


def read_conditions(table: Table, version: int) -> dict[str, list[Change]]:
    if version == 1:
        targets = [column for column in table.columns if column != "conditionId"]
        return {
            name: [Change(t, table.cell(row, t), row, t, t) for t in targets if table.cell(row, t)]
            for name, row in table.rows_by_id("conditionId").items()
        }
    conditions: dict[str, list[Change]] = {}
    rows = zip(table["conditionId"], table["targetId"], table["targetValue"], strict=True)
    for row, (name, target, value) in enumerate(rows):
        table.is_id(row, "conditionId", name)
        changes = conditions.setdefault(name, [])
        if target and value:
            changes.append(Change(target, value, row, "targetId", "targetValue"))
        elif target or (value and value not in EMPTY_MARKERS):
            table.fault(row, "targetValue" if target else "targetId", "A value is missing.")
    return conditions


def protocol_v1(before: str, condition: str) -> Protocol:
    if not before:
        return Protocol(f"condition {condition!r}", ((0.0, (condition,)),))
    steps = ((-math.inf, (before,)), (0.0, (condition,)))
    return Protocol(f"condition {condition!r} after {before!r}", steps)


def read_experiments(table: Table, conditions: dict[str, list[Change]]) -> dict[str, Protocol]:
    periods: dict[str, dict[float, list[str]]] = {}
    table.clear_markers("conditionId", conditions)
    times = table.numbers("time", required=True).tolist()
    rows = zip(table["experimentId"], times, table["conditionId"], strict=True)
    for row, (name, time, condition) in enumerate(rows):
        table.is_id(row, "experimentId", name)
        applied = periods.setdefault(name, {}).setdefault(time, [])
        if time == math.inf:
            table.fault(row, "time", "A period starts at a finite time or at -inf.")
        if condition and condition not in conditions:
            table.unknown([row], "conditionId", condition, "in the condition table", conditions)
        elif condition in applied:
            table.fault(row, "conditionId", f"{quoted(condition)} is applied twice at this time.")
        elif condition:
            applied.append(condition)
    protocols = {}
    for name, by_time in periods.items():
        if list(by_time) == [-math.inf]:
            by_time[0.0] = []
        steps = tuple((time, tuple(by_time[time])) for time in sorted(by_time))
        protocols[name] = Protocol(f"experiment {name!r}", steps)
    return protocols
