"""PEtab tables as pandas data frames. A cell is a number, text, or NaN if empty, as in petab."""

import math
from collections.abc import Collection

import pandas as pd

from sensifit.importer.files import Files
from sensifit.importer.messages import Faults
from sensifit.importer.petab.config import read_config
from sensifit.importer.petab.parameters import KEYWORDS
from sensifit.importer.petab.schemas import PARAMETERS
from sensifit.importer.petab.table import PetabTable
from sensifit.importer.petab.tables import Tables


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
