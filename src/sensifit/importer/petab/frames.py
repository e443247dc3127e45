"""PEtab tables as pandas data frames. A cell is a number, text, or NaN if empty, as in petab."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from sensifit.importer.files import Files
from sensifit.importer.messages import Faults
from sensifit.importer.petab.config import read_config
from sensifit.importer.petab.parameters import KEYWORDS
from sensifit.importer.petab.schemas import CONDITIONS, OBSERVABLES, PARAMETERS
from sensifit.importer.petab.table import PetabTable
from sensifit.importer.petab.tables import Tables
from sensifit.importer.spreadsheet_text import as_typed


@dataclass(frozen=True)
class Labels:
    """Each is by id, and has only those for which the tables give a name."""

    observables: dict[str, str]
    conditions: dict[str, str]
    #: By the observable's id, from a column timeLabel of the observable table.
    times: dict[str, str]
    #: The observables' formulas and noise formulas, as they are written.
    formulas: dict[str, str]
    sigmas: dict[str, str]


def read_labels(files: Files) -> Labels:
    def names(table: PetabTable, ids: str, column: str) -> dict[str, str]:
        return {
            k: as_typed(name) for k, name in zip(table[ids], table[column], strict=True) if name
        }

    config, labels = read_config(files), Labels({}, {}, {}, {}, {})
    with Faults() as faults:
        for group in config.groups:
            table = PetabTable(files, group.observables, OBSERVABLES[config.version], faults)
            labels.observables.update(names(table, "observableId", "observableName"))
            labels.times.update(names(table, "observableId", "timeLabel"))
            labels.formulas.update(names(table, "observableId", "observableFormula"))
            labels.sigmas.update(names(table, "observableId", "noiseFormula"))
            table = PetabTable(files, group.conditions, CONDITIONS[config.version], faults)
            labels.conditions.update(names(table, "conditionId", "conditionName"))
    return labels


def measurement_frame(files: Files) -> pd.DataFrame:
    config = read_config(files)
    with Faults() as faults:
        groups = [Tables(files, group, config.version, faults) for group in config.groups]
        frames = [_frame(tables.measurements, ("time", "measurement")) for tables in groups]
    return pd.concat(frames, ignore_index=True)


def parameter_frame(files: Files) -> pd.DataFrame:
    config = read_config(files)
    numeric = ("lowerBound", "upperBound", "nominalValue")
    with Faults() as faults:
        table = PetabTable(files, config.parameters, PARAMETERS[config.version], faults)
        for column, words in KEYWORDS[config.version].items():
            if column in table.columns:
                spellings = {word.lower(): word for word in words}
                table.columns[column] = [spellings.get(c.lower(), c) for c in table[column]]
        table.columns |= {column: table[column] for column in numeric}
        return _frame(table, numeric)


def _frame(table: PetabTable, numeric: Collection[str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            column: table.numbers(column, required=False)
            if column in numeric
            else [cell or math.nan for cell in cells]
            for column, cells in table.columns.items()
        }
    )
