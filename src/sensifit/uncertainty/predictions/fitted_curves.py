"""Bands about the fitted curves, for the plot of a fit."""

import json
import warnings
from collections.abc import Sequence

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.errors import InputError
from sensifit.fitting.result import FitResult
from sensifit.importer.prediction.reading import without_placeholders
from sensifit.symbolic.estimation_problem import EstimationProblem, Observable
from sensifit.uncertainty.predictions.predict import BandOptions, PredictionWarning
from sensifit.uncertainty.predictions.predictor import Curve, Predictor


def fitted_bands(
    result: FitResult, series: Sequence[tuple[IntArray, FloatArray]], options: BandOptions
) -> list[FloatArray]:
    """For each series' measurement rows and times: the value, lower and upper edge as rows."""
    problem, noise = result.problem, options.noise
    estimation, curves = problem.estimation, []
    for rows, times in series:
        experiment = estimation.experiments[estimation.measurements.experiment[rows[0]]]
        curves.append(Curve(_observable(estimation, rows, noise), experiment, times))
    predictor = Predictor(problem, estimation.model, estimation.parameters, {}, curves, noise=noise)
    descriptions = [json.dumps({"measurement": int(rows[0]), "noise": noise}) for rows, _ in series]
    band = options.band_of(result, predictor, descriptions)
    for remark in dict.fromkeys(band.remarks):
        warnings.warn(remark, PredictionWarning, stacklevel=4)
    return [np.array([*band.columns.values()])[:, part] for part in predictor.slices]


def _observable(estimation: EstimationProblem, rows: IntArray, noise: bool) -> Observable:
    table = estimation.measurements
    observable = estimation.observables[table.observable[rows[0]]]
    first, *others = (
        without_placeholders(observable, table.override_sets[i])
        for i in np.unique(table.overrides[rows])
    )
    if noise and any(other.noise is not first.noise for other in others):
        raise InputError(
            f"The measurements of {observable.id!r} have different noiseParameters, so the noise "
            "of a new one is not known. Without noise=True it has a band."
        )
    return first
