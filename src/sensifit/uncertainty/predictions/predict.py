"""`predict`: a model's curves under any condition, with their bands."""

import os
import warnings
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.fitting.result import FitResult
from sensifit.problem import Problem
from sensifit.uncertainty.fits import as_result, best_optimum
from sensifit.uncertainty.predictions.predictor import Predictor
from sensifit.uncertainty.predictions.request import Request


class PredictionWarning(UserWarning):
    """Says what a reader of a prediction or of its band has to know."""


def predict(
    source: FitResult | Problem | str | os.PathLike[str],
    variables: str | Iterable[str] | Mapping[str, str],
    times: ArrayLike,
    *,
    condition: str | None = None,
    changes: Mapping[str, float | str] | None = None,
) -> pd.DataFrame:
    """Simulates any quantity of the model, under a known condition or a changed one.

    Args:
        source: A fit or the path of its file; or a problem, for its nominal values.
        variables: Observables, ids of the model, or formulas in these.
        times: When they are wanted, with `inf` for the steady state.
        condition: The id of a condition or experiment.
        changes: Values to set on top of the condition, by id: numbers or formulas.

    Returns:
        A row for each variable and time, with the columns `variable`, `time` and `value`.

    Raises:
        InputError: If an argument is wrong.
        SimulationError: If the model cannot be integrated.

    Examples:
        >>> sensifit.predict(result, "pinene", [0, 1000]).shape
        (2, 3)
    """
    request = Request.checked(variables, times, condition, changes, False)
    if isinstance(source, Problem):
        predictor, remarks = request.predictor(source)
        x = _nominal(predictor)
    else:
        result = as_result(source)
        predictor, remarks = request.predictor(result.problem)
        x = best_optimum(result).x
    columns = {"value": predictor.calibrated_values(x)[0]}
    for remark in remarks:
        warnings.warn(remark, PredictionWarning, stacklevel=2)
    return table_of(request, predictor, columns)


def _nominal(predictor: Predictor) -> FloatArray:
    problem = predictor.problem
    x = problem.nominal
    for name in predictor.used_parameters:
        if np.isnan(x[problem.parameter_ids.index(name)]):
            raise InputError(
                f"A problem predicts with its nominal values, and {name!r} has none. Give it a "
                "value in changes, or predict from a fit."
            )
    return np.where(np.isnan(x), 0, x)


def table_of(
    request: Request, predictor: Predictor, columns: Mapping[str, FloatArray]
) -> pd.DataFrame:
    """The predictor's arrays as rows, by variable and then in the order of the request's times."""
    places = np.searchsorted(predictor.curves[0].times, request.times)
    rows = np.concatenate([part.start + places for part in predictor.slices])
    return pd.DataFrame(
        {
            "variable": np.repeat(list(request.variables), len(places)).tolist(),
            "time": np.tile(request.times, len(request.variables)),
            **{name: column[rows] for name, column in columns.items()},
        }
    )
