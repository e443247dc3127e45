"""The objective as a sum of squares, for normal noise and normal priors.

Each measurement gives (y - m) / sigma. Where sigma is not a fixed number it also gives
sqrt(2 log sigma + C), whose square stands for the term log sigma (Froehlich and Sorger 2022).
"""

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.engine.data import laplace_rows, transform, transformed_data
from sensifit.engine.request import Method
from sensifit.errors import SimulationError
from sensifit.problem.objective import Objective
from sensifit.problem.results import Residuals
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.traversal import symbols_in

_C = 50.0


def is_least_squares(objective: Objective) -> bool:
    priors_fit = objective.priors is None or objective.priors.is_least_squares
    return priors_fit and not laplace_rows(objective.compiled.estimation).any()


def weighted_residuals(estimation: EstimationProblem, predictions: FloatArray) -> FloatArray:
    with np.errstate(all="ignore"):
        return (transform(estimation, predictions[0]) - transformed_data(estimation)) / predictions[
            1
        ]


class LeastSquares:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._estimation = objective.compiled.estimation
        self._noise_rows = _rows_with_free_noise(self._estimation)
        n_priors = objective.priors.n_residuals if objective.priors else 0
        self.n_residuals = (
            len(self._estimation.measurements.time) + len(self._noise_rows) + n_priors
        )

    def residuals(self, x: FloatArray) -> Residuals:
        objective, rows = self._objective, self._noise_rows
        theta, units, ratios = objective.point(x)
        prior = objective.prior_terms(theta)
        output = objective.compiled.run(
            Method.FORWARD, theta, units, objective.settings, predict=True
        )
        if not np.isfinite(output.value):
            # Without predictions the engine names the measurement.
            objective.compiled.run(Method.FORWARD, theta, units, objective.settings)
        sigma = output.predictions[1]
        if (sigma[rows] <= np.exp(-_C / 2)).any():
            raise SimulationError(
                f"A noise level below {np.exp(-_C / 2):.1e} has no least-squares form."
            )
        dy, dsigma = output.prediction_slopes * ratios
        fit = weighted_residuals(self._estimation, output.predictions)
        noise = np.sqrt(2 * np.log(sigma[rows]) + _C)
        parts = [
            (fit, (dy - fit[:, None] * dsigma) / sigma[:, None]),
            (noise, dsigma[rows] / (sigma[rows] * noise)[:, None]),
            *([objective.priors.residuals(theta)] if objective.priors else []),
        ]
        values, jacobian = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        return Residuals(
            *objective.first_order(output, ratios, prior), values, objective.checked(jacobian)
        )


def _rows_with_free_noise(estimation: EstimationProblem) -> IntArray:
    """The measurements whose noise level may depend on an estimated parameter."""
    free = {*estimation.model.states, *(parameter.symbol for parameter in estimation.parameters)}
    free.update(
        target
        for experiment in estimation.experiments
        for period in experiment.periods
        for target, value in period.changes.items()
        if not value.is_number
    )
    table = estimation.measurements
    pairs, which = np.unique([table.observable, table.overrides], axis=1, return_inverse=True)
    is_free = []
    for index, overrides in pairs.T:
        observable = estimation.observables[index]
        given = dict(zip(observable.placeholders, table.override_sets[overrides], strict=True))
        is_free.append(any(given.get(s, s) in free for s in symbols_in([observable.noise])))
    return np.flatnonzero(np.array(is_free)[which.ravel()]).astype(np.int32)
