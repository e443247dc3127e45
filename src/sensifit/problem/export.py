"""A problem and its estimates as PEtab files, for other programs."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sensifit.errors import InputError
from sensifit.importer import standard_files
from sensifit.importer.source import ProblemSource
from sensifit.importer.spreadsheet_text import inert
from sensifit.problem.options import Options
from sensifit.symbolic.estimation_problem import Parameter

if TYPE_CHECKING:
    import pandas as pd

_ESTIMATE: dict[int, dict[bool, object]] = {
    1: {False: 0, True: 1},
    2: {False: "false", True: "true"},
}
_PRIOR_COLUMNS = {
    1: {
        "objectivePriorParameters": "objective_prior",
        "initializationPriorParameters": "initialization_prior",
    },
    2: {"priorParameters": "objective_prior"},
}


def updated_table(
    stated: "pd.DataFrame",
    estimates: Mapping[Parameter, float],
    fixed: Mapping[str, float],
    version: int,
) -> "pd.DataFrame":
    """The stated parameter table as it is after a fit. Values are on the linear scale."""
    changes: dict[str, dict[str, Any]] = {name: {"nominalValue": v} for name, v in fixed.items()}
    for parameter, value in estimates.items():
        ends = (parameter.lower, parameter.upper)
        # 10 ** log10(bound) may lie just outside the bound.
        value = next((end for end in ends if math.isclose(value, end, rel_tol=1e-14)), value)
        changes[parameter.id] = {**_in_force(parameter, version), "nominalValue": value}
    estimated = {parameter.id for parameter in estimates}
    rows = [
        row
        | changes.get(row["parameterId"], {})
        | {"estimate": _ESTIMATE[version][row["parameterId"] in estimated]}
        for row in stated.to_dict("records")
    ]
    return type(stated)(rows) if rows else stated


def table_text(table: "pd.DataFrame") -> str:
    """Tab-separated, with an apostrophe before text that a spreadsheet would take for a formula."""
    escaped = table.map(inert).rename(columns=inert)
    return str(escaped.to_csv(sep="\t", index=False, lineterminator="\n"))


def table_files(parameters: "pd.DataFrame", simulations: "pd.DataFrame") -> dict[str, str]:
    """Their contents by file name."""
    return {
        "fitted_parameters.tsv": table_text(parameters),
        "simulations.tsv": table_text(simulations),
    }


def write_files(
    directory: str | PathLike[str], texts: Mapping[str, str | bytes], overwrite: bool
) -> list[Path]:
    folder = Path(directory).expanduser()
    paths = {folder / name: text for name, text in texts.items()}
    if not overwrite and (taken := [path.name for path in paths if path.exists()]):
        raise InputError(
            f"{folder} already has {', '.join(taken)}. Nothing was written: choose another "
            "directory, or pass overwrite=True."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in paths.items():
            path.write_bytes(text.encode() if isinstance(text, str) else text)
    except OSError as error:
        raise InputError(f"Cannot write the files to {folder}: {error.strerror}.") from None
    return list(paths)


def petab_files(
    source: ProblemSource, parameters: Sequence[Parameter], options: Options, version: int
) -> dict[str, bytes]:
    """The problem's files, with the bounds, scales, fixed values and priors that are in force."""
    estimated = {parameter.id: parameter for parameter in parameters}

    def edited(row: dict[str, str]) -> dict[str, str]:
        name = row["parameterId"]
        changes = {"estimate": _ESTIMATE[version][name in estimated]}
        if name in options.fixed:
            changes["nominalValue"] = options.fixed[name]
        if parameter := estimated.get(name):
            changes |= _in_force(parameter, version)
            priors = (parameter.objective_prior, parameter.initialization_prior)
            # A prior on the estimation scale would change its meaning along with that scale.
            if version == 1 and not any(prior and prior.on_estimation_scale for prior in priors):
                changes["parameterScale"] = options.scales.get(name, parameter.scale)
        row = row | {column: str(value) for column, value in changes.items()}
        return {
            c: cell if options.priors or "prior" not in c.lower() else "" for c, cell in row.items()
        }

    return standard_files(source, edited)


def _in_force(parameter: Parameter, version: int) -> dict[str, Any]:
    cells: dict[str, Any] = {"lowerBound": parameter.lower, "upperBound": parameter.upper}
    for column, attribute in _PRIOR_COLUMNS[version].items():
        # Left empty, a uniform prior's ends would follow the bounds, which may have changed.
        if prior := getattr(parameter, attribute):
            cells[column] = ";".join(map(repr, prior.parameters))
    return cells
