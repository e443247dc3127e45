"""Profiles as rows of a result's tables. docs/result-format.md is the specification."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.results import ResultStore, Table
from sensifit.symbolic.estimation_problem import Scale
from sensifit.uncertainty.profiles.axes import Axis, DerivedAxis
from sensifit.uncertainty.profiles.path import Path
from sensifit.uncertainty.profiles.side import Optimum, Reason, Settings, Side

#: The fields that a `Side` and its row have in common.
_SHARED = (
    "direction",
    "end",
    "message",
    "curvature",
    "n_evaluations",
    "n_optimizations",
    "seconds",
    "is_provisional",
)


@dataclass(frozen=True)
class SavedSide(Settings):
    """A `Side` with the settings that gave it."""

    #: The id.
    parameter: str
    #: The value of the optimum to which it refers.
    optimum: float
    direction: int
    reason: str
    end: float
    message: str
    curvature: float
    n_evaluations: int
    n_optimizations: int
    seconds: float
    path: dict[str, FloatArray] | None = None
    is_provisional: bool = False

    @property
    def settings(self) -> Settings:
        return Settings(self.level, self.method, self.hessian, self.restarts)

    def points(self, n_parameters: int) -> FloatArray:
        return np.array((self.path or {}).get("x", ())).reshape(-1, n_parameters)

    def side(self, parameter_ids: list[str]) -> Side:
        series, x = self.path or {}, self.points(len(parameter_ids))
        value, profile, optimized, position = (
            np.array(series.get(one.name, ())) for one in fields(Path)[1:]
        )
        if self.parameter in parameter_ids:
            position = x[:, parameter_ids.index(self.parameter)]
        path = Path(x, value, profile, optimized.astype(bool), position)
        shared = {name: vars(self)[name] for name in _SHARED}
        return Side(self.parameter, reason=Reason(self.reason), path=path, **shared)


@dataclass(frozen=True, kw_only=True)
class SavedDerivedSide(SavedSide):
    """Its `parameter` is the quantity's name, and its path also has the `position`."""

    formula: str
    scale: Scale
    #: At the optimum, on that scale.
    estimate: float


OPTIMA = Table("profile_optima", Optimum)
SIDES = Table("profiles", SavedSide)
DERIVED_SIDES = Table("derived_profiles", SavedDerivedSide)


def latest_optimum(store: ResultStore) -> Optimum | None:
    return next(reversed(store.records(OPTIMA)), None)


def all_sides(store: ResultStore) -> list[SavedSide]:
    return [*store.records(DERIVED_SIDES), *store.records(SIDES)]


def latest_settings(store: ResultStore) -> Settings | None:
    """Those of the last side of a parameter or, if there is none, of a derived quantity."""
    return next((saved.settings for saved in reversed(all_sides(store))), None)


def save_side(
    store: ResultStore, side: Side, axis: Axis, optimum: Optimum, settings: Settings
) -> None:
    columns = vars(settings) | {name: vars(side)[name] for name in _SHARED}
    columns |= {"parameter": side.name, "optimum": optimum.value, "reason": str(side.reason)}
    path = dict(vars(side.path))
    if isinstance(axis, DerivedAxis):
        estimate = float(axis.lifted(optimum.x)[-1])
        columns |= {"formula": axis.formula, "scale": axis.scale, "estimate": estimate}
        store.append(
            DERIVED_SIDES, SavedDerivedSide(**columns, path=path if len(side.path) else None)
        )
    else:
        del path["position"]
        store.append(SIDES, SavedSide(**columns, path=path if len(side.path) else None))


def sides_at(
    store: ResultStore, optimum: Optimum, settings: Settings, formulas: Mapping[str, str] | None
) -> dict[tuple[str, int], SavedSide]:
    """By name and direction, the latest with these settings at this optimum.

    A derived quantity must have its entry of `formulas`, or by default the one it had last.
    """
    rows = [s for s in all_sides(store) if s.optimum == optimum.value and s.settings == settings]
    if formulas is None:
        formulas = {s.parameter: s.formula for s in rows if isinstance(s, SavedDerivedSide)}
    return {
        (saved.parameter, saved.direction): saved
        for saved in rows
        if not isinstance(saved, SavedDerivedSide) or formulas.get(saved.parameter) == saved.formula
    }
