"""The measured values as the likelihood sees them."""

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray, IntArray
from sensifit.symbolic.estimation_problem import EstimationProblem


def laplace_rows(estimation: EstimationProblem) -> NDArray[np.bool_]:
    kinds = np.array([o.distribution == "laplace" for o in estimation.observables], bool)
    return kinds[estimation.measurements.observable]


def transform(estimation: EstimationProblem, values: FloatArray) -> FloatArray:
    """A value for each measurement, on the scale on which its noise is defined."""
    log_base = log_bases(estimation)
    with np.errstate(all="ignore"):
        return np.where(log_base > 0, np.log(values) / log_base, values)


def transformed_data(estimation: EstimationProblem) -> FloatArray:
    return transform(estimation, estimation.measurements.value)


def likelihood_constant(estimation: EstimationProblem) -> float:
    """The part of the negative log-likelihood that no parameter changes.

    That is each density's normalisation and, for a transformed observable, the Jacobian that makes
    it a density of the measured value itself.
    """
    normalisation = np.where(laplace_rows(estimation), np.log(2), np.log(2 * np.pi) / 2)
    log_base = log_bases(estimation)
    jacobian = np.log((estimation.measurements.value * log_base)[log_base > 0])
    return float(normalisation.sum() + jacobian.sum())


def log_bases(estimation: EstimationProblem) -> FloatArray:
    """The natural logarithm of each measurement's base; 0 where it is not transformed."""
    by_name = {"lin": 0.0, "log": 1.0, "log10": np.log(10)}
    bases = np.array([by_name[observable.transformation] for observable in estimation.observables])
    return bases[estimation.measurements.observable]


def distribution_codes(estimation: EstimationProblem) -> IntArray:
    """Each measurement's row in the engine's table of noise distributions."""
    codes = [("normal", "laplace").index(one.distribution) for one in estimation.observables]
    return np.array(codes, np.int32)[estimation.measurements.observable]
