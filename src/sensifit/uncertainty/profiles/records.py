"""Profiles as rows of a result's tables. docs/result-format.md is the specification."""

from dataclasses import fields

import numpy as np

from sensifit.results import Contents, Row
from sensifit.uncertainty.profiles.side import Optimum, Path, Reason, Settings, Side

SIDES, OPTIMA = "profiles", "profile_optima"

_PLAIN = ("direction", "end", "message", "curvature", "n_evaluations", "n_optimizations", "seconds")


def parameter_ids(contents: Contents) -> list[str]:
    return [row["id"] for row in contents.tables["parameters"]]


def optimum_row(optimum: Optimum) -> Row:
    return dict(vars(optimum))


def latest_optimum(contents: Contents) -> Optimum | None:
    rows = contents.tables.get(OPTIMA)
    return Optimum(np.array(rows[-1]["x"], float), float(rows[-1]["value"])) if rows else None


def side_row(contents: Contents, side: Side, settings: Settings) -> Row:
    """It refers to the latest optimum."""
    return {
        "parameter": parameter_ids(contents)[side.parameter],
        "optimum": contents.tables[OPTIMA][-1]["value"],
        "reason": str(side.reason),
        **vars(settings),
        **{name: getattr(side, name) for name in _PLAIN},
        **({"path": dict(vars(side.path))} if len(side.path.value) else {}),
    }


def settings_of(row: Row) -> Settings:
    return Settings(float(row["level"]), row["method"], row["hessian"], int(row["restarts"]))


def current_sides(contents: Contents, settings: Settings) -> dict[tuple[int, int], Side]:
    """By parameter and direction: the latest with these settings at the latest optimum."""
    index = {name: i for i, name in enumerate(parameter_ids(contents))}
    sides = {}
    for row in contents.tables.get(SIDES, ()):
        if row["optimum"] == contents.tables[OPTIMA][-1]["value"] and settings_of(row) == settings:
            k = index[row["parameter"]]
            plain = {name: row[name] for name in _PLAIN}
            side = Side(k, reason=Reason(row["reason"]), path=path_of(row, len(index)), **plain)
            sides[k, int(side.direction)] = side
    return sides


def path_of(row: Row, n_parameters: int) -> Path:
    series = row.get("path", {})
    x, value, profile, optimized = (np.array(series.get(field.name, ())) for field in fields(Path))
    return Path(x.reshape(-1, n_parameters), value, profile, optimized.astype(bool))
