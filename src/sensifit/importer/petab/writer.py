"""Writes PEtab files as the standard has them, whichever forms they were read from."""

import contextlib
import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from sensifit.errors import InputError
from sensifit.importer.files import Files
from sensifit.importer.messages import Faults
from sensifit.importer.petab import schemas
from sensifit.importer.petab.config import FileGroup, read_config
from sensifit.importer.petab.table import PetabTable
from sensifit.importer.petab.tables import Tables
from sensifit.importer.petab.visualization import visualization_table
from sensifit.importer.sbml.document import standalone_sbml
from sensifit.importer.spreadsheet_text import inert
from sensifit.noise import DISTRIBUTIONS

ENTRY = "problem.yaml"
Row = dict[str, str]
_FORMULAS = ("observableFormula", "noiseFormula", "targetValue")


def table_bytes(rows: Sequence[Row], columns: Iterable[str] = ()) -> bytes:
    """Tab-separated, with no cell that a spreadsheet would run as a formula."""
    header = list(dict.fromkeys([*columns, *(column for row in rows for column in row)]))
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(inert, header))
    writer.writerows([_cell(column, row.get(column, "")) for column in header] for row in rows)
    return text.getvalue().encode(errors="replace")


def _cell(column: str, text: str) -> str:
    text = re.sub(r"[\t\r\n\0]+", " ", text)
    if column in _FORMULAS and inert(text) != text:
        return f"({text})"  # an apostrophe would spoil the formula -k * x
    return str(inert(text))


def standard_files(files: Files, edit_parameter: Callable[[Row], Row]) -> dict[str, bytes]:
    """The problem's files by plain names, with a single table of each kind and SBML models."""
    config, written = read_config(files), dict[str, bytes]()

    def add(stem: str, suffix: str, content: bytes) -> str:
        count = sum(name.startswith(stem) for name in written)
        name = f"{stem}{count + 1 if count else ''}{suffix}"
        written[name] = content
        return name

    def table(stem: str, rows: list[Row]) -> list[str]:
        return [add(stem, ".tsv", table_bytes(rows))] if rows else []

    groups = []
    with Faults() as faults:
        for group in config.groups:
            tables = Tables(files, group, config.version, faults)
            models = group.models.items()
            groups.append(
                FileGroup(
                    {m: add("model", ".xml", standalone_sbml(files, name)) for m, name in models},
                    conditions=table("conditions", _rows(tables.condition_table)),
                    observables=table("observables", _rows(tables.observable_table)),
                    measurements=table("measurements", _measurement_rows(tables)),
                    experiments=table("experiments", _rows(tables.experiment_table)),
                    mappings=table("mapping", _rows(tables.mapping_table)),
                )
            )
        stated = PetabTable(files, config.parameters, schemas.PARAMETERS[config.version], faults)
    content = table_bytes(list(map(edit_parameter, _rows(stated))), stated.columns)
    config = replace(config, parameters=[add("parameters", ".tsv", content)], groups=groups)
    plots = []
    # A table with faults is reported when it is drawn, and is of no use to other programs.
    with contextlib.suppress(InputError), Faults() as faults:
        rows = _rows(visualization_table(files, faults)) if config.version == 1 else []
        plots = table("visualization", rows)
    return {ENTRY: config.text(plots).encode(), **written}


def _rows(table: PetabTable) -> list[Row]:
    columns = table.columns
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _measurement_rows(tables: Tables) -> list[Row]:
    rows = _rows(tables.measurements)
    for i, reading in tables.censored.items():
        distribution = tables.observables[rows[i]["observableId"]].distribution
        rows[i] |= reading.columns(DISTRIBUTIONS[distribution].is_count)
    return rows
