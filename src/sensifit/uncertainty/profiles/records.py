"""Profiles as rows of a result's tables. docs/result-format.md is the specification."""

from dataclasses import dataclass, fields

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.results import ResultStore, Table
from sensifit.uncertainty.profiles.side import Optimum, Path, Reason, Settings, Side

#: The fields that a `Side` and its row have in common.
_SHARED = (
    "direction",
    "end",
    "message",
    "curvature",
    "n_evaluations",
    "n_optimizations",
    "seconds",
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

    @property
    def settings(self) -> Settings:
        return Settings(self.level, self.method, self.hessian, self.restarts)

    def points(self, n_parameters: int) -> Path:
        series = self.path or {}
        x, value, profile, optimized = (np.array(series.get(f.name, ())) for f in fields(Path))
        return Path(x.reshape(-1, n_parameters), value, profile, optimized.astype(bool))


OPTIMA = Table("profile_optima", Optimum)
SIDES = Table("profiles", SavedSide)


def latest_optimum(store: ResultStore) -> Optimum | None:
    return next(reversed(store.records(OPTIMA)), None)


def latest_settings(store: ResultStore) -> Settings | None:
    return next((saved.settings for saved in reversed(store.records(SIDES))), None)


def saved_side(side: Side, parameter: str, optimum: Optimum, settings: Settings) -> SavedSide:
    return SavedSide(
        **vars(settings),
        **{name: vars(side)[name] for name in _SHARED},
        parameter=parameter,
        optimum=optimum.value,
        reason=str(side.reason),
        path=dict(vars(side.path)) if len(side.path.value) else None,
    )


def sides_at(
    store: ResultStore, optimum: Optimum, settings: Settings
) -> dict[tuple[int, int], Side]:
    """By parameter and direction, the latest with these settings at this optimum."""
    index = {parameter.id: k for k, parameter in enumerate(store.parameters)}
    sides = {}
    for saved in store.records(SIDES):
        if saved.optimum == optimum.value and saved.settings == settings:
            k, shared = index[saved.parameter], {name: vars(saved)[name] for name in _SHARED}
            side = Side(k, reason=Reason(saved.reason), path=saved.points(len(index)), **shared)
            sides[k, side.direction] = side
    return sides
