"""The numbers, the warnings and the provenance of a report."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from sensifit.errors import InputError, SimulationError
from sensifit.fitting.multistart.run import PLANS
from sensifit.fitting.result import FitResult
from sensifit.fitting.summary import SAME_OPTIMUM, Caution, estimate_remark
from sensifit.results.header import environment
from sensifit.uncertainty.fits import best_optimum
from sensifit.uncertainty.predictions.predict import saved_predictions
from sensifit.uncertainty.predictions.request import Request
from sensifit.uncertainty.profiles import records
from sensifit.uncertainty.profiles.profile_result import read_profiles
from sensifit.uncertainty.standard_errors.identifiability import Identifiability, identifiability


class Findings:
    """What a report says about the fit's best point, or a better one that profiling has found."""

    def __init__(self, result: FitResult) -> None:
        self.result, self.problem = result, result.problem
        self.profiles = read_profiles(result) if records.latest_settings(result.store) else None
        optimum = best_optimum(result)
        self.x, self.value = optimum.x, optimum.value
        self.chi2 = self.problem.chi2(self.x)
        self._notes = list(map(estimate_remark, result.store.parameters, self.x))
        self.curvature: Identifiability | None = None
        #: What could not be computed or drawn, and why.
        self.omissions: list[str] = []
        try:
            self.curvature = identifiability(result)
        except SimulationError as error:
            self.omissions.append(f"There are no standard errors. {error}")
        #: The profile bands that the result holds, each with a sentence on what it is of.
        self.predictions: list[tuple[str, pd.DataFrame]] = []
        try:
            for request, table in saved_predictions(result):
                self.predictions.append((_described(request, table.attrs["level"]), table))
        except (InputError, SimulationError) as error:
            self.omissions.append(f"A saved prediction could not be drawn. {error}")

    def estimates(self) -> pd.DataFrame:
        problem = self.problem
        table = pd.DataFrame({"estimate": problem.to_linear(self.x)}, problem.parameter_ids)
        if self.profiles:
            intervals = self.profiles.intervals
            for side in ("lower", "upper"):
                ends = {name: _end(value) for name, value in intervals[side].items()}
                column = f"{100 * self.profiles.level:g} % profile, {side}"
                table[column] = [ends.get(name, "not profiled") for name in table.index]
        if self.curvature:
            errors = self.curvature.standard_errors
            table["standard error"] = ["undetermined" if math.isinf(e) else e for e in errors]
        table["bounds"] = [f"{p.lower:.6g} to {p.upper:.6g}" for p in problem.points.parameters]
        table["scale"] = problem.scales
        return table.assign(remark=self._notes) if any(self._notes) else table

    def derived_quantities(self) -> pd.DataFrame | None:
        if not (self.profiles and (formulas := self.profiles.formulas)):
            return None
        intervals = self.profiles.intervals.loc[list(formulas)].rename_axis(None)
        table = intervals[["estimate"]].copy()
        for side in ("lower", "upper"):
            table[f"{100 * self.profiles.level:g} % profile, {side}"] = intervals[side].map(_end)
        return table.assign(formula=list(formulas.values()))

    def facts(self) -> list[str]:
        return [text for text in self.result.remarks() if not isinstance(text, Caution)]

    def warnings(self) -> list[str]:
        about_curvature = self.curvature.remarks() if self.curvature else []
        return [
            *(str(text) for text in self.result.remarks() if isinstance(text, Caution)),
            *self._about_the_optimum(),
            *self._about_the_profiles(),
            *(f"Standard errors: {text}" for text in about_curvature),
            *dict.fromkeys(
                f"Prediction: {text}"
                for _, one in self.predictions
                for text in one.attrs["remarks"]
            ),
            *self.omissions,
        ]

    def _about_the_optimum(self) -> Iterator[str]:
        if abs((now := self.problem.value(self.x)) - self.value) > SAME_OPTIMUM:
            yield (
                f"The objective at these estimates is {now:.6f} here, but {self.value:.6f} in the "
                "file. Fit again with tighter tolerances, or with this version of sensifit."
            )
        if self.value < self.result.value and not self.profiles:
            yield "The estimates are those of a better optimum, which profiling has found."
        for note in dict.fromkeys(filter(None, self._notes)):
            pairs = zip(self.problem.parameter_ids, self._notes, strict=True)
            names = ", ".join(name for name, own in pairs if own == note)
            yield f"The estimate is {note} ({names})."

    def _about_the_profiles(self) -> Iterator[str]:
        if self.profiles:
            yield from self.profiles.remarks()
            ends = self.profiles.intervals[["lower", "upper"]]
            if names := list(ends.index[ends.isna().any(axis=1)]):
                yield (
                    "The data do not confine these parameters within their bounds, so an interval "
                    f"is open on at least one side: {', '.join(names)}."
                )


def _described(request: Request, level: float) -> str:
    ((name, formula),) = request.variables.items()
    text = name if name == formula else f"{name} = {formula}"
    if request.condition:
        text += f" under {request.condition}"
    if request.changes:
        values = {k: v if isinstance(v, str) else f"{v:g}" for k, v in request.changes.items()}
        text += " with " + ", ".join(f"{key} = {value}" for key, value in values.items())
    subject = "a new measurement" if request.noise else "its true value"
    return f"{text}, and the {100 * level:g} % profile band for {subject} at each time."


def _end(value: float) -> float | str:
    return "open" if math.isnan(value) else "failed" if math.isinf(value) else value


def provenance(findings: Findings) -> dict[str, dict[str, str]]:
    """What is needed to repeat the fit: names and values, by heading."""
    result, problem = findings.result, findings.problem
    store, attributes = result.store, result.store.contents.attributes
    fitted_with = {"sensifit": attributes.get("sensifit_version", "unknown")}
    fitted_with |= json.loads(attributes.get("environment", "{}"))
    plans = [plan.n_starts for plan in store.records(PLANS)]
    profiled_with = records.latest_settings(store)
    sections: dict[str, Mapping[str, Any]] = {
        "Settings of the fit": result.settings | ({"n_starts": max(plans)} if plans else {}),
        "Settings of the problem": problem.options,
        "Settings of the profiles": vars(profiled_with) if profiled_with else {},
        "Software of the fit": fitted_with,
        "Software of this report": {} if fitted_with == environment() else environment(),
        "Files, with their SHA-256": {
            name: hashlib.sha256(content).hexdigest()
            for name, content in problem.source.files.items()
        },
    }
    return {heading: dict(_flattened(entries)) for heading, entries in sections.items() if entries}


def _flattened(entries: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in entries.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, str(value)
