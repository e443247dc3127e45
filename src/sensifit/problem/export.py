"""A problem as tables: PEtab's for other programs, and an overview for notebooks."""

import math
import re
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sensifit.display import notebook_html
from sensifit.errors import InputError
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
# A spreadsheet runs a cell that begins like this (OWASP, "CSV Injection").
_FORMULA = re.compile(r"\s*[=+\-@]")
# PEtab's lists of numbers and ids, such as "-1.5;scale", can call nothing and must stay valid.
_NUMBER = r"[+-]?(\d+\.?\d*([eE][+-]?\d+)?|\.\d+([eE][+-]?\d+)?|(?i:inf))"
_LIST = re.compile(rf"{_NUMBER}( *; *({_NUMBER}|[A-Za-z_]\w*))*")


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
        changes[parameter.id] = {
            "lowerBound": ends[0],
            "upperBound": ends[1],
            "nominalValue": value,
        }
        for column, attribute in _PRIOR_COLUMNS[version].items():
            # Left empty, a uniform prior's ends would follow the bounds, which may have changed.
            if prior := getattr(parameter, attribute):
                changes[parameter.id][column] = ";".join(map(repr, prior.parameters))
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
    inert = table.map(_as_text).rename(columns=_as_text)
    return str(inert.to_csv(sep="\t", index=False, lineterminator="\n"))


def table_files(parameters: "pd.DataFrame", simulations: "pd.DataFrame") -> dict[str, str]:
    """Their contents by file name."""
    return {
        "fitted_parameters.tsv": table_text(parameters),
        "simulations.tsv": table_text(simulations),
    }


def write_files(
    directory: str | PathLike[str], texts: Mapping[str, str], overwrite: bool
) -> list[Path]:
    folder = Path(directory).expanduser()
    paths = {folder / name: text for name, text in texts.items()}
    if not overwrite and (taken := [path.name for path in paths if path.exists()]):
        raise InputError(
            f"{folder} already has {' and '.join(taken)}. Nothing was written: choose another "
            "directory, or pass overwrite=True."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in paths.items():
            path.write_bytes(text.encode())
    except OSError as error:
        raise InputError(f"Cannot write the tables to {folder}: {error.strerror}.") from None
    return list(paths)


def _as_text(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _LIST.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def problem_html(title: str, parameters: Sequence[Parameter], options: Options) -> str:
    import pandas as pd  # worker processes import this module, and need no tables

    rows = [
        (p.lower, p.upper, p.nominal, options.scales.get(p.id, p.scale), _prior(p, options))
        for p in parameters
    ]
    columns = ["lower", "upper", "nominal", "estimation scale", "prior"]
    table = pd.DataFrame(rows, [p.id for p in parameters], columns)
    fixed = [f"{name} is fixed at {value:.6g}." for name, value in options.fixed.items()]
    return notebook_html(title, table if any(table["prior"]) else table[columns[:-1]], fixed)


def _prior(parameter: Parameter, options: Options) -> str:
    prior = parameter.objective_prior
    if not (prior and options.priors):
        return ""
    scale = f" on the {parameter.scale} scale" if prior.on_estimation_scale else ""
    return f"{prior.distribution}({', '.join(f'{n:g}' for n in prior.parameters)}){scale}"
