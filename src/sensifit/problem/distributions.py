"""The families of PEtab's priors. Their log- forms are these, on a logarithmic variable."""

from collections.abc import Callable
from dataclasses import dataclass
from math import lgamma
from typing import Any

import numpy as np

from sensifit.arrays import FloatArray

#: The negative log-density at z, its first two derivatives, and the curvature for Gauss-Newton and
#: Fisher matrices, which is never negative.
Terms = tuple[Any, Any, Any, Any]


@dataclass(frozen=True)
class Family:
    #: From z and the family's parameters, each an array.
    terms: Callable[..., Terms]
    #: The frozen distribution, from scipy.stats and the parameters.
    scipy: Callable[..., Any]
    is_positive: bool = False


def _uniform(z: FloatArray, low: FloatArray, high: FloatArray) -> Terms:
    return np.log(high - low), 0.0, 0.0, 0.0


def _normal(z: FloatArray, mean: FloatArray, deviation: FloatArray) -> Terms:
    r, curvature = (z - mean) / deviation, deviation**-2.0
    return r * r / 2 + np.log(deviation * np.sqrt(2 * np.pi)), r / deviation, curvature, curvature


def _laplace(z: FloatArray, location: FloatArray, scale: FloatArray) -> Terms:
    r = (z - location) / scale
    return np.abs(r) + np.log(2 * scale), np.sign(r) / scale, 0.0, scale**-2.0


def _cauchy(z: FloatArray, location: FloatArray, scale: FloatArray) -> Terms:
    r = (z - location) / scale
    spread = 1 + r * r
    weight = 2 / (scale * scale * spread)
    return (
        np.log(np.pi * scale * spread),
        weight * (z - location),
        weight * (1 - r * r) / spread,
        weight,
    )


def _gamma(z: FloatArray, shape: FloatArray, scale: FloatArray) -> Terms:
    power = shape - 1
    # With shape 1 the density is finite at 0, where 0 * log(0) would be NaN.
    base = np.where(power == 0, 1.0, z)
    constant = np.array([lgamma(k) for k in shape]) + shape * np.log(scale)
    curvature = power / (base * base)
    value = z / scale - power * np.log(base) + constant
    return value, 1 / scale - power / base, curvature, np.maximum(curvature, 0)


def _rayleigh(z: FloatArray, scale: FloatArray) -> Terms:
    variance = scale * scale
    curvature = 1 / variance + 1 / (z * z)
    return z * z / (2 * variance) - np.log(z / variance), z / variance - 1 / z, curvature, curvature


FAMILIES = {
    "uniform": Family(_uniform, lambda stats, low, high: stats.uniform(low, high - low)),
    "normal": Family(_normal, lambda stats, *parameters: stats.norm(*parameters)),
    "laplace": Family(_laplace, lambda stats, *parameters: stats.laplace(*parameters)),
    "cauchy": Family(_cauchy, lambda stats, *parameters: stats.cauchy(*parameters)),
    "gamma": Family(_gamma, lambda stats, shape, scale: stats.gamma(shape, scale=scale), True),
    "chisquare": Family(
        lambda z, dof: _gamma(z, dof / 2, np.full_like(dof, 2)),
        lambda stats, dof: stats.chi2(dof),
        True,
    ),
    "exponential": Family(
        lambda z, scale: _gamma(z, np.ones_like(scale), scale),
        lambda stats, scale: stats.expon(scale=scale),
        True,
    ),
    "rayleigh": Family(_rayleigh, lambda stats, scale: stats.rayleigh(scale=scale), True),
}
