"""The observable table, as text: what its formulas mean depends on the model."""

import re
from dataclasses import dataclass
from typing import Literal

from sensifit.importer import limits
from sensifit.importer.petab.parameters import SCALES
from sensifit.importer.petab.table import Table, items_in
from sensifit.symbolic.estimation_problem import Scale

Distribution = Literal["normal", "laplace"]

_NOISE_V1: dict[str, Distribution] = {"normal": "normal", "laplace": "laplace"}
_NOISE_V2: dict[str, tuple[Scale, Distribution]] = {
    f"{prefix}{name}": (scale, distribution)
    for prefix, scale in zip(("", "log-", "log10-"), SCALES.values(), strict=True)
    for name, distribution in _NOISE_V1.items()
}


@dataclass(frozen=True)
class ObservableRow:
    id: str
    row: int
    transformation: Scale
    distribution: Distribution
    observable_placeholders: list[str]
    noise_placeholders: list[str]


def read_observables(table: Table, version: int) -> dict[str, ObservableRow]:
    observables = {}
    for name, row in table.rows_by_id("observableId").items():
        for column in ("observableFormula", "noiseFormula"):
            if not table.cell(row, column):
                table.fault(row, column, "A formula is missing.")
        if version == 1:
            transformation = table.keyword(row, "observableTransformation", SCALES)
            distribution = table.keyword(row, "noiseDistribution", _NOISE_V1)
            placeholders = [_numbered(table, row, kind) for kind in ("observable", "noise")]
        else:
            transformation, distribution = table.keyword(row, "noiseDistribution", _NOISE_V2)
            placeholders = _declared(table, row)
        observables[name] = ObservableRow(name, row, transformation, distribution, *placeholders)
    return observables


def _numbered(table: Table, row: int, kind: str) -> list[str]:
    """Version 1 knows placeholders by their names, such as noiseParameter1_myObservable."""
    name = table.cell(row, "observableId")
    formulas = f"{table.cell(row, 'observableFormula')} {table.cell(row, 'noiseFormula')}"
    found = re.findall(rf"\b{kind}Parameter([1-9][0-9]{{0,8}})_(\w+)", formulas)
    count = max((int(number) for number, owner in found if owner == name), default=0)
    if count > limits.PLACEHOLDERS:
        raise limits.exceeded(f"The observable {name!r}", "placeholders", limits.PLACEHOLDERS)
    return [f"{kind}Parameter{number}_{name}" for number in range(1, count + 1)]


def _declared(table: Table, row: int) -> list[list[str]]:
    lists, seen = [], set()
    for column in ("observablePlaceholders", "noisePlaceholders"):
        lists.append(items_in(table.cell(row, column)))
        for name in lists[-1]:
            if table.is_id(row, column, name) and name in seen:
                table.fault(row, column, f"The placeholder {name!r} is declared twice.")
            seen.add(name)
    return lists
