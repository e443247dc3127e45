"""PEtab tables as pandas data frames."""

import pandas as pd

from sensifit.importer.files import Files
from sensifit.importer.messages import Faults
from sensifit.importer.petab.config import read_config
from sensifit.importer.petab.schemas import MEASUREMENTS
from sensifit.importer.petab.table import Table


def measurement_frame(files: Files) -> pd.DataFrame:
    """Time and measurement are numbers. Other cells are text, or NaN if empty, as in petab."""
    config = read_config(files)
    names = [name for group in config.groups for name in group.measurements]
    with Faults() as faults:
        table = Table(files, names, MEASUREMENTS[config.version], faults)
        return pd.DataFrame(
            {
                column: table.numbers(column, required=True)
                if column in ("time", "measurement")
                else [cell or float("nan") for cell in cells]
                for column, cells in table.columns.items()
            }
        )
