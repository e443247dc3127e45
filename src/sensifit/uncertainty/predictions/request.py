"""What `predict` is asked for, checked."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.importer.prediction.reading import read_prediction
from sensifit.problem import Problem
from sensifit.uncertainty.predictions.predictor import Curve, Predictor


@dataclass(frozen=True, eq=False)
class Request:
    #: Formulas by name.
    variables: dict[str, str]
    #: In the caller's order.
    times: FloatArray
    condition: str | None
    changes: dict[str, float | str]
    noise: bool

    @classmethod
    def checked(cls, variables: Any, times: Any, condition: Any, changes: Any, noise: Any) -> Self:
        if isinstance(condition, Integral):  # a subject's number, say
            condition = str(condition)
        if condition is not None and not isinstance(condition, str):
            raise InputError(
                f"condition must be the id of one condition or experiment, not {condition!r}. "
                "Values go into changes."
            )
        if not isinstance(noise, bool | np.bool_):
            raise InputError(f"noise must be True or False, not {noise!r}.")
        return cls(_variables(variables), _times(times), condition, _changes(changes), bool(noise))

    def predictor(self, problem: Problem) -> tuple[Predictor, list[str]]:
        """With a curve for each variable. The sentences say what had to be assumed."""
        read = read_prediction(
            problem.source, self.variables, self.condition, self.changes, noise=self.noise
        )
        curves = [Curve(output, read.experiment, np.unique(self.times)) for output in read.outputs]
        predictor = Predictor(
            problem, read.model, read.parameters, read.numbers, curves, noise=self.noise
        )
        return predictor, list(read.remarks)

    def descriptions(self) -> list[str]:
        """For each variable, a text that identifies its curve in a result's file."""
        shared = {"condition": self.condition, "changes": self.changes, "noise": self.noise}
        return [
            json.dumps({"name": name, "formula": formula, **shared}, sort_keys=True)
            for name, formula in self.variables.items()
        ]


def _variables(given: Any) -> dict[str, str]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        is_one = isinstance(given, str) or not isinstance(given, Iterable)
        pairs = [(text, text) for text in ([given] if is_one else given)]
    if not pairs or not all(isinstance(text, str) and text for pair in pairs for text in pair):
        raise InputError(
            "variables must be an observable, an id of the model or a formula, or several in a "
            f"list or in a dict by name, not {given!r}."
        )
    return {str(name): str(text) for name, text in pairs}


def _times(given: Any) -> FloatArray:
    try:
        times = np.array(given, float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"times must be numbers, with inf for the steady state: {error}."
        ) from None
    if times.ndim != 1 or not len(times):
        raise InputError(f"times must be a sequence of numbers, but has shape {times.shape}.")
    if np.isnan(times).any():
        raise InputError(f"times must be numbers, but entry {np.isnan(times).argmax()} is NaN.")
    return times


def _changes(given: Any) -> dict[str, float | str]:
    if given is None:
        return {}
    if not hasattr(given, "items"):  # a pandas Series is no Mapping
        raise InputError(f"changes must be a dict of values by id, not {given!r}.")
    changes: dict[str, float | str] = {}
    for name, value in given.items():
        if not (isinstance(value, str) or (isinstance(value, Real) and math.isfinite(value))):
            raise InputError(
                f"The change of {name!r} must be a finite number or a formula, not {value!r}."
            )
        changes[str(name)] = value if isinstance(value, str) else float(value)
    return changes
