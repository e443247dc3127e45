"""Quantiles of a new measurement, from the distribution function of its noise."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from sensifit.arrays import FloatArray
from sensifit.noise import distribution_named
from sensifit.objective.scales import Scales
from sensifit.symbolic.estimation_problem import Observable

# A normal mixture is a mean over this many of its quantiles.
_NODES = 2000
_RELATIVE_STEP = 1e-6
# An observable of 0 has no logarithm. One far below this stands in for it.
_AS_ZERO = 1e-200


class NewMeasurement:
    """Its arguments and results are on the linear scale, but sigma is as the noise formula has it.

    A count's quantiles are interpolated, so that they have derivatives, until they are `rounded`.
    """

    def __init__(self, observable: Observable) -> None:
        self._distribution = distribution_named(observable.distribution)
        self._is_count = self._distribution.is_count
        self._log_base = float(Scales([observable.transformation]).log_bases[0])

    def quantile(self, y: FloatArray, sigma: FloatArray, score: FloatArray | float) -> FloatArray:
        """At the probability that a standard normal variable has of being below `score`."""
        centre = 0 * y if self._log_base else y
        if self._distribution.is_least_squares:
            found = centre + sigma * score
        else:
            found = self._inverse(lambda m: self._cdf(centre, sigma, m), ndtr(score), centre, sigma)
        return y * np.exp(self._log_base * found) if self._log_base else found

    def linearise(
        self, y: FloatArray, sigma: FloatArray, score: float
    ) -> tuple[FloatArray, FloatArray]:
        """The `quantile`, and its derivatives by the three arguments as rows."""
        point = np.array([y, sigma, np.full_like(y, score)])
        sizes = np.array([np.abs(y) + (0 if self._log_base else sigma), sigma, np.ones_like(y)])
        steps = _RELATIVE_STEP * np.where(sizes > 0, sizes, 1)
        shifted = point[:, None] + np.eye(3, 4, 1)[:, :, None] * steps[:, None]
        found = self.quantile(*shifted)
        return found[0], (found[1:] - found[0]) / steps

    def mixed_quantile(
        self, y: FloatArray, error: FloatArray, sigma: FloatArray, score: float
    ) -> FloatArray:
        """Like `quantile`, where y itself is normal with this standard `error`.

        It is normal on the logarithmic scale if the noise is, or if y is the mean of a count.
        """
        relative = np.divide(error, y, out=np.zeros_like(y), where=y != 0)
        centre, spread = (0 * y, relative / self._log_base) if self._log_base else (y, error)
        if self._distribution.is_least_squares:
            found = centre + np.hypot(spread, sigma) * score
        else:
            nodes = ndtri((np.arange(_NODES) + 0.5) / _NODES)[:, None]
            means = y * np.exp(relative * nodes) if self._is_count else centre + spread * nodes
            found = self._inverse(
                lambda m: self._cdf(means, sigma, m).mean(axis=0), ndtr(score), centre, sigma
            )
        return y * np.exp(self._log_base * found) if self._log_base else found

    def mixture_quantile(self, y: FloatArray, sigma: FloatArray, probability: float) -> FloatArray:
        """Of the mixture of the distributions that the rows of `y` and `sigma` give."""
        if self._log_base:
            y = np.log(np.maximum(y, _AS_ZERO**1.5)) / self._log_base
        centre = np.median(y, axis=0)
        found = self._inverse(
            lambda m: self._cdf(y, sigma, m).mean(axis=0),
            np.full_like(centre, probability),
            centre,
            np.median(sigma, axis=0),
        )
        if not self._log_base:
            return found
        values = np.exp(self._log_base * found)
        return np.where(values < _AS_ZERO, 0, values)

    def rounded(self, quantiles: FloatArray) -> FloatArray:
        return np.maximum(np.ceil(quantiles), 0) + 0.0 if self._is_count else quantiles

    def _cdf(self, y: FloatArray, sigma: FloatArray, m: FloatArray) -> FloatArray:
        def at(m: FloatArray) -> FloatArray:
            with np.errstate(all="ignore"):
                return np.exp(self._distribution.log_cdf(*np.broadcast_arrays(y, sigma, m)))

        if not self._is_count:
            return at(m)
        whole = np.floor(m)
        below, above = (np.where(k < 0, 0, at(np.maximum(k, 0))) for k in (whole, whole + 1))
        return below + (m - whole) * (above - below)

    def _inverse(
        self,
        cdf: Callable[[FloatArray], FloatArray],
        probability: FloatArray,
        centre: FloatArray,
        sigma: FloatArray,
    ) -> FloatArray:
        """By bisection, for all entries at once."""
        width = 1 + np.sqrt(np.abs(centre)) if self._is_count else np.abs(sigma)
        for _ in range(60):
            is_narrow = (cdf(centre - width) > probability) | (cdf(centre + width) < probability)
            if not is_narrow.any():
                break
            width = np.where(is_narrow, 4 * width, width)
        middle = centre
        for _ in range(48):
            width = width / 2
            middle = middle + np.where(cdf(middle) < probability, width, -width)
        return middle
