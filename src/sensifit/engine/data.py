"""The measured values as the likelihood sees them."""

import numpy as np
from numpy.typing import NDArray

from sensifit.arrays import FloatArray
from sensifit.symbolic.study import Study


def laplace_rows(study: Study) -> NDArray[np.bool_]:
    kinds = np.array([o.distribution == "laplace" for o in study.observables], bool)
    return kinds[study.measurements.observable]


def transform(study: Study, values: FloatArray) -> FloatArray:
    """A value for each measurement, on the scale on which its noise is defined."""
    log_base = log_bases(study)
    with np.errstate(all="ignore"):
        return np.where(log_base > 0, np.log(values) / log_base, values)


def transformed_data(study: Study) -> FloatArray:
    return transform(study, study.measurements.value)


def likelihood_constant(study: Study) -> float:
    """The part of the negative log-likelihood that no parameter changes.

    That is each density's normalisation and, for a transformed observable, the Jacobian that makes
    it a density of the measured value itself.
    """
    normalisation = np.where(laplace_rows(study), np.log(2), np.log(2 * np.pi) / 2)
    log_base = log_bases(study)
    jacobian = np.log((study.measurements.value * log_base)[log_base > 0])
    return float(normalisation.sum() + jacobian.sum())


def log_bases(study: Study) -> FloatArray:
    """The natural logarithm of each measurement's base; 0 where it is not transformed."""
    by_name = {"lin": 0.0, "log": 1.0, "log10": np.log(10)}
    bases = np.array([by_name[observable.transformation] for observable in study.observables])
    return bases[study.measurements.observable]
