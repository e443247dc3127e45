"""The tables that a group of models shares, each checked as far as it can be without a model."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sensifit.errors import InputError, UnsupportedError
from sensifit.importer.files import Files
from sensifit.importer.messages import Faults, quoted
from sensifit.importer.petab import schemas
from sensifit.importer.petab.conditions import (
    AS_IT_IS,
    Protocol,
    protocol_v1,
    read_conditions,
    read_experiments,
)
from sensifit.importer.petab.config import Group
from sensifit.importer.petab.observables import read_observables
from sensifit.importer.petab.table import Table

_WORD = re.compile(r"\b[A-Za-z_]\w*")
#: The kinds of measurement whose cell is not simply a reading of the observable.
_QUALITATIVE_TYPE = re.compile(
    r"cens|ordinal|semi|qualit|categor|monoton|\bb?l+o[qd]\b|blq", re.IGNORECASE
)


@dataclass(frozen=True)
class Series:
    """The measurements that differ only in time and value."""

    model: str
    protocol: Protocol
    observable: str
    observable_overrides: str
    noise_overrides: str
    rows: list[int]


class Tables:
    def __init__(self, files: Files, group: Group, version: int, faults: Faults) -> None:
        self.version, self.models = version, group.models
        self.condition_table = Table(files, group.conditions, schemas.CONDITIONS[version], faults)
        self.conditions = read_conditions(self.condition_table, version)
        experiments = Table(files, group.experiments, schemas.EXPERIMENTS, faults)
        self._experiments = read_experiments(experiments, self.conditions)
        self.observable_table = Table(
            files, group.observables, schemas.OBSERVABLES[version], faults
        )
        self.observables = read_observables(self.observable_table, version)
        self.mapping_table = Table(files, group.mappings, schemas.MAPPINGS, faults)
        #: The row and the model's id for each id of the mapping table. Other rows only annotate.
        self.aliases = {
            alias: (row, name)
            for alias, row in self.mapping_table.rows_by_id("petabEntityId").items()
            if (name := self.mapping_table.cell(row, "modelEntityId")) not in ("", alias)
        }

        self._has_conditions = version == 2 or bool(self.conditions)
        schema = schemas.MEASUREMENTS[version]
        if not self._has_conditions:
            schema = schemas.UNCONDITIONED_MEASUREMENTS
            files.notes.add(files.entry, "no conditions, so the model is simulated as it is")
        self.measurements = Table(files, group.measurements, schema, faults)
        self._refuse_qualitative_rows()
        self.measurements.skip_empty("measurement")
        if not len(self.measurements):
            raise InputError(f"{', '.join(group.measurements)}: there are no measurements.")
        self._clear_markers()
        self.times = self.measurements.numbers("time", required=True)
        self.values = self.measurements.numbers("measurement", required=True)
        for row in np.flatnonzero(np.isinf(self.values)).tolist():
            self.measurements.fault(row, "measurement", "It must be finite.")
        self.series = self._series()

    def mentioned_ids(self) -> set[str]:
        """Every word in a formula, an override or a condition's value."""
        texts = {
            *self.observable_table["observableFormula"],
            *self.observable_table["noiseFormula"],
        }
        texts.update(
            self.measurements["observableParameters"], self.measurements["noiseParameters"]
        )
        for changes in self.conditions.values():
            texts.update(change.value for change in changes if not change.may_be_name)
        return set(_WORD.findall(" ".join(texts)))

    def check_aliases(self, model_ids: Collection[str]) -> None:
        """Each must stand for an id of at least one model."""
        for row, name in self.aliases.values():
            if name not in model_ids and name not in schemas.EMPTY_MARKERS:
                self.mapping_table.unknown([row], "modelEntityId", name, "in the model", model_ids)

    def _refuse_qualitative_rows(self) -> None:
        table = self.measurements
        for column in ("measurementType", "censoringBounds"):
            for row, cell in enumerate(table.columns.get(column, ())):
                if cell and (column == "censoringBounds" or _QUALITATIVE_TYPE.search(cell)):
                    raise UnsupportedError(
                        f"{table.place(row)}, column {column!r}: {quoted(cell)} marks a censored, "
                        "ordinal or semiquantitative measurement. Such rows, which measurementType "
                        "or censoringBounds mark, are not supported."
                    )

    def _clear_markers(self) -> None:
        table = self.measurements
        table.clear_markers("simulationConditionId", self.conditions)
        table.clear_markers("preequilibrationConditionId", self.conditions)
        table.clear_markers("experimentId", self._experiments)
        table.clear_markers("modelId", self.models)
        for kind in ("observable", "noise"):
            cells = table[f"{kind}Parameters"]
            for row in [row for row, cell in enumerate(cells) if cell in schemas.EMPTY_MARKERS]:
                observable = self.observables.get(table.cell(row, "observableId"))
                if not (observable and getattr(observable, f"{kind}_placeholders")):
                    cells[row] = ""

    def _series(self) -> list[Series]:
        table = self.measurements
        setting = (
            ("preequilibrationConditionId", "simulationConditionId")
            if self.version == 1
            else ("modelId", "experimentId")
        )
        columns = (*setting, "observableId", "observableParameters", "noiseParameters")
        rows_by_key: dict[tuple[str, ...], list[int]] = {}
        for row, key in enumerate(zip(*(table[column] for column in columns), strict=True)):
            rows_by_key.setdefault(key, []).append(row)
        series = []
        for (first, second, observable, *overrides), rows in rows_by_key.items():
            is_known = self._check(rows, "observableId", self.observables, "observable table")
            found = self._setting(rows, first, second)
            if is_known and found:
                series.append(Series(*found, observable, overrides[0], overrides[1], rows))
                self._check_numbers(series[-1])
                self._check_noise_columns(series[-1])
        return series

    def _setting(self, rows: list[int], first: str, second: str) -> tuple[str, Protocol] | None:
        """The model and the protocol of the rows, or None after a fault."""
        only_model = next(iter(self.models))
        if not (self._has_conditions or first or second):
            return only_model, AS_IT_IS
        if self.version == 1:
            columns = ["simulationConditionId"] + ["preequilibrationConditionId"] * bool(first)
            known = [self._check(rows, c, self.conditions, "condition table") for c in columns]
            return (only_model, protocol_v1(first, second)) if all(known) else None
        is_implied = not first and len(self.models) == 1
        known = [
            is_implied or self._check(rows, "modelId", self.models, "YAML file's model_files"),
            not second or self._check(rows, "experimentId", self._experiments, "experiment table"),
        ]
        protocol = self._experiments.get(second, AS_IT_IS)
        return (first or only_model, protocol) if all(known) else None

    def _check(self, rows: list[int], column: str, known: Collection[str], where: str) -> bool:
        name = self.measurements.cell(rows[0], column)
        if name not in known:
            self.measurements.unknown(rows, column, name, f"in the {where}", known)
        return name in known

    def _check_noise_columns(self, series: Series) -> None:
        """Before version 1, these columns were in the measurement table."""
        observable = self.observables[series.observable]
        scale, distribution = observable.transformation, observable.distribution
        agreeing = {
            "observableTransformation": ("", scale),
            "noiseDistribution": ("", distribution, f"{scale}-{distribution}"),
        }
        for column in filter(self.measurements.columns.__contains__, agreeing):
            for row in series.rows:
                if (cell := self.measurements.cell(row, column)).lower() not in agreeing[column]:
                    cause = (
                        f"The observable table, which alone counts, does not say {quoted(cell)}."
                    )
                    self.measurements.fault(row, column, cause)

    def _check_numbers(self, series: Series) -> None:
        rows, protocol = np.array(series.rows), series.protocol
        for row in rows[self.times[rows] < protocol.start].tolist():
            cause = f"It lies before the start of {protocol.label} at {protocol.start:g}."
            self.measurements.fault(row, "time", cause)
        if self.observables[series.observable].transformation != "lin":
            for row in rows[self.values[rows] <= 0].tolist():
                cause = (
                    f"It must be positive, since {series.observable!r} is compared as a logarithm."
                )
                self.measurements.fault(row, "measurement", cause)
