"""The result of `profile`."""

import math
import os
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from sensifit.arrays import FloatArray
from sensifit.display import notebook_html
from sensifit.errors import InputError
from sensifit.fitting.result import FitResult
from sensifit.objective.scales import Scales
from sensifit.optimize.arguments import unknown_name
from sensifit.uncertainty.fits import as_result
from sensifit.uncertainty.profiles import records
from sensifit.uncertainty.profiles.side import Reason, Settings, Side


class ProfileResult:
    """Profile likelihoods and their intervals, on the linear scale. Printing it gives a summary."""

    def __init__(
        self,
        result: FitResult,
        settings: Settings,
        parameters: Sequence[int] | None = None,
        interrupted: bool = False,
    ) -> None:
        self._result = result
        self._settings = settings
        #: Whether Ctrl-C ended the call. Parameters with an unfinished side are then left out.
        self.interrupted = interrupted
        optimum = records.latest_optimum(result.store)
        assert optimum is not None
        self._optimum = optimum
        self._scales = Scales(parameter.scale for parameter in result.store.parameters)
        sides = records.sides_at(result.store, optimum, settings)
        finished = {key for key, side in sides.items() if side.reason is not Reason.SUPERSEDED}
        self._sides = {
            result.parameter_ids[k]: (sides[k, -1], sides[k, 1])
            for k in (range(len(optimum.x)) if parameters is None else parameters)
            if {(k, -1), (k, 1)} <= finished
        }
        #: The parameters that were profiled.
        self.parameter_ids = tuple(self._sides)

    @property
    def level(self) -> float:
        return self._settings.level

    @property
    def method(self) -> str:
        return self._settings.method

    @property
    def value(self) -> float:
        """The objective at the optimum to which the intervals refer."""
        return self._optimum.value

    @property
    def x(self) -> FloatArray:
        """That optimum on the estimation scale."""
        return self._optimum.x.copy()

    @property
    def parameters(self) -> pd.Series:
        """That optimum on the linear scale, by id."""
        index = pd.Index(self._result.parameter_ids, name="parameterId")
        return pd.Series(self._scales.to_linear(self._optimum.x), index=index, name="estimate")

    @property
    def threshold(self) -> float:
        """The objective at the ends of the intervals."""
        return self._optimum.value + self._settings.rise

    @property
    def found_better_optimum(self) -> bool:
        """Whether `value` is clearly below the fit's."""
        return self._optimum.is_clearly_below(self._result.value)

    @property
    def scales(self) -> dict[str, str]:
        """The estimation scale of each parameter."""
        return dict(zip(self._result.parameter_ids, self._scales.names, strict=True))

    @cached_property
    def intervals(self) -> pd.DataFrame:
        """By id: `lower`, `upper`, `estimate`, `classification`, `lower_reason`, `upper_reason`.

        A side that is still open at its bound is NaN. One that failed is infinite, since nothing
        is known about it.
        """
        columns = ["lower", "upper", "estimate", "classification", "lower_reason", "upper_reason"]
        rows = [
            [
                *map(self._interval_end, sides),
                self.parameters[name],
                _classification(sides),
                *(str(side.reason) for side in sides),
            ]
            for name, sides in self._sides.items()
        ]
        return pd.DataFrame(rows, pd.Index(self.parameter_ids, name="parameterId"), columns)

    @cached_property
    def sides(self) -> pd.DataFrame:
        """A row for each side: why and where it ended, and what it cost."""
        counts = ["n_evaluations", "n_optimizations", "seconds"]
        columns = ["parameterId", "side", "reason", "end", "message", *counts]
        rows = [
            [name, which, str(side.reason), self._linear_end(side), side.message]
            + [getattr(side, count) for count in counts]
            for name, sides in self._sides.items()
            for which, side in zip(("lower", "upper"), sides, strict=True)
        ]
        return pd.DataFrame(rows, columns=columns).set_index(columns[:2])

    def curve(self, parameter: str) -> pd.DataFrame:
        """The profile's `value` and its `quadratic` approximation, by the parameter's value.

        `optimized` marks the points that an optimiser confirmed. The value at the others is an
        evaluation, less the small gain that Newton's step promises there.
        """
        lower, upper = self._both(parameter)
        x, k = self._joined(parameter, "x"), lower.parameter
        curvature = max(np.fmin(lower.curvature, upper.curvature), 0)
        columns = {
            "value": self._joined(parameter, "profile"),
            "quadratic": self.value + curvature / 2 * (x[:, k] - self._optimum.x[k]) ** 2,
            "optimized": self._joined(parameter, "optimized"),
        }
        return pd.DataFrame(columns, pd.Index(self._scales.to_linear(x)[:, k], name=parameter))

    def path(self, parameter: str) -> pd.DataFrame:
        """All parameters at each point of `curve(parameter)`."""
        values = self._scales.to_linear(self._joined(parameter, "x"))
        return pd.DataFrame(values, columns=list(self._result.parameter_ids))

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Writes the fit with its profiles, for `read_result` and `read_profiles`."""
        self._result.save(path, overwrite=overwrite)

    def remarks(self) -> list[str]:
        """What a reader of the intervals has to know."""
        remarks = [
            f"The {which} side of {name} failed at {side.end:.6g}, so that end is unknown. "
            f"{side.message}"
            for (name, which), side in self.sides.iterrows()
            if side.reason == Reason.FAILURE
        ]
        if self.found_better_optimum:
            remarks.append(
                f"Profiling found a better optimum: {self.value:.6f}, where the fit has "
                f"{self._result.value:.6f}. The estimates and intervals refer to the better one."
            )
        if self.interrupted:
            remarks.append("Profiling was interrupted. The finished sides are kept.")
        return remarks

    def summary(self) -> str:
        table = self.intervals[["estimate", "lower", "upper", "classification"]]
        text = table.replace([-math.inf, math.inf], "failed").to_string(
            na_rep="open", float_format="{:.6g}".format, index_names=False
        )
        title = f"{100 * self.level:g} % profile intervals about the value {self.value:.6f}"
        return "\n\n".join([title, *([text] if len(table) else []), *self.remarks()])

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        table = self.intervals[["estimate", "lower", "upper", "classification"]]
        shown = table.replace([-math.inf, math.inf], "failed")
        title = self.summary().partition("\n")[0]
        return notebook_html(title, shown, self.remarks(), missing="open")

    def _both(self, parameter: str) -> tuple[Side, Side]:
        if parameter not in self._sides:
            raise unknown_name("profiled parameter", parameter, self._sides)
        return self._sides[parameter]

    def _joined(self, parameter: str, column: str) -> FloatArray:
        """From the lower end to the upper. Both sides start at the optimum, which counts once."""
        lower, upper = (getattr(side.path, column) for side in self._both(parameter))
        return np.concatenate([lower[:0:-1] if len(upper) else lower[::-1], upper])

    def _linear_end(self, side: Side) -> float:
        return float(
            self._scales.to_linear(np.full_like(self._optimum.x, side.end))[side.parameter]
        )

    def _interval_end(self, side: Side) -> float:
        if side.reason is Reason.THRESHOLD:
            return self._linear_end(side)
        return math.nan if side.reason is Reason.BOUND else side.direction * math.inf


def _classification(sides: tuple[Side, Side]) -> str:
    reasons = [side.reason for side in sides]
    if Reason.FAILURE in reasons:
        return "undetermined"
    return ("identifiable", "open on one side", "flat")[reasons.count(Reason.BOUND)]


def read_profiles(result: FitResult | str | os.PathLike[str]) -> ProfileResult:
    """All profiles that a result, or its file, holds with the settings that were used last."""
    fitted = as_result(result)
    if not (settings := records.latest_settings(fitted.store)):
        raise InputError("The result holds no profiles. `sensifit.profile` computes them.")
    return ProfileResult(fitted, settings)
