"""Coordinates u without bounds, in which the chains move, and the way from them to `x`.

    between two bounds a and b     x = a + (b - a) Phi(u)
    beyond one bound a             x = a +- exp(u), or a +- log(1 + exp(u)) if x is a logarithm
    without a bound                x = x0 + size u

Phi is the normal distribution function, so that a parameter of which the data say nothing is
standard normal in u. The logistic function would give it long tails, which take more steps.

A linear parameter with a Cauchy prior takes one more step, x = location + scale sinh(w), where w
and its bounds stand for x above. That makes the prior's tails exponential.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from sensifit.arrays import FloatArray
from sensifit.objective import FreeParameters
from sensifit.problem import Problem
from sensifit.uncertainty.sampling.priors import ParameterPrior

# Bounds that are both this many times a parameter's size away would take all its digits.
_REMOTE = 1e8
_NORMAL_PEAK = (2 * np.pi) ** -0.5


class Mapped(NamedTuple):
    #: Of all parameters. The derivatives have an entry for each coordinate.
    x: FloatArray
    #: dx/du
    derivatives: FloatArray
    #: x'' / x', which is the gradient of log |dx/du|.
    log_derivatives: FloatArray


class Coordinates:
    """A parameter whose bounds are equal has no coordinate."""

    def __init__(self, problem: Problem, priors: Sequence[ParameterPrior], x: FloatArray) -> None:
        """`x` is a point of high probability."""
        scales = problem.points.scales
        #: Of all parameters, on the estimation scale.
        self.lower = scales.from_linear(np.array([one.lower for one in priors]))
        self.upper = scales.from_linear(np.array([one.upper for one in priors]))
        self.free = free = FreeParameters(self.lower < self.upper, self.lower)
        self.is_log = is_log = scales.is_log[free.indices]

        densities = [priors[i].density for i in free.indices.tolist()]
        cauchy = {
            k: one.parameters
            for k, one in enumerate(densities)
            if one and one.family == "cauchy" and not is_log[k]
        }
        self._cauchy = np.array(list(cauchy), int)
        self._locations, self._widths = np.reshape(list(cauchy.values()), (-1, 2)).T

        lower, upper = self._straightened(self.lower), self._straightened(self.upper)
        self._origins = np.nan_to_num(self._straightened(x), neginf=0)
        sizes = np.maximum(np.abs(self._origins), free.columns(problem.typical_sizes(x)))
        self._sizes = np.where(is_log, 1, sizes)
        self._sizes[self._cauchy] = 1
        nearest = np.minimum(self._origins - lower, upper - self._origins)
        is_remote = nearest > _REMOTE * self._sizes
        has_lower, has_upper = (np.isfinite(ends) & ~is_remote for ends in (lower, upper))
        self.is_between = has_lower & has_upper
        #: Whether u is the linear value itself, in units of its size.
        self.is_plain = ~(has_lower | has_upper | is_log)
        self.is_plain[self._cauchy] = False
        self._between = np.flatnonzero(self.is_between)
        self._lower, self._upper = lower[self._between], upper[self._between]
        self._spans = self._upper - self._lower
        self._beyond = np.flatnonzero(has_lower ^ has_upper)
        self._bounds = np.where(has_lower, lower, upper)[self._beyond]
        self._signs = np.where(has_lower, 1.0, -1.0)[self._beyond]
        self._is_usual = len(self._between) == len(x) and not cauchy
        self._may_leave_bounds = bool(is_remote.any() or cauchy)

    def __len__(self) -> int:
        return len(self.free.indices)

    def at(self, u: FloatArray) -> Mapped:
        if self._is_usual:
            return Mapped(*self._between_bounds(u))
        w, first, ratios = self._origins + self._sizes * u, self._sizes.copy(), np.zeros(len(u))
        if len(i := self._between):
            w[i], first[i], ratios[i] = self._between_bounds(u[i])
        if len(i := self._beyond):
            v, is_log, signs = u[i], self.is_log[i], self._signs
            w[i] = self._bounds + signs * np.where(is_log, np.logaddexp(0, v), np.exp(v))
            first[i] = signs * np.where(is_log, expit(v), np.exp(v))
            ratios[i] = np.where(is_log, expit(-v), 1)
        if len(i := self._cauchy):
            ratios[i] += np.tanh(w[i]) * first[i]
            first[i] *= self._widths * np.cosh(w[i])
            w[i] = self._locations + self._widths * np.sinh(w[i])
        return Mapped(self.free.completed(w), first, ratios)

    def allows(self, x: FloatArray) -> bool:
        """Whether an `x` that `at` gave is within the bounds that have no part in the mapping."""
        return not self._may_leave_bounds or bool(((self.lower <= x) & (x <= self.upper)).all())

    def of(self, x: FloatArray) -> FloatArray:
        """The inverse of `at`. It is infinite on a bound."""
        w = self._straightened(x)
        u = (w - self._origins) / self._sizes
        with np.errstate(all="ignore"):
            below, above = w[self._between] - self._lower, self._upper - w[self._between]
            nearer = ndtri(np.minimum(below, above) / self._spans)
            u[self._between] = np.where(below < above, nearer, -nearer)
            i = self._beyond
            distances = self._signs * (w[i] - self._bounds)
            softened = distances + np.log(-np.expm1(-distances))
            u[i] = np.where(self.is_log[i], softened, np.log(distances))
        return u

    def _between_bounds(self, u: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        # The distance is measured from the nearer bound, so that it keeps its digits.
        inward = self._spans * ndtr(-np.abs(u))
        w = np.where(u < 0, self._lower + inward, self._upper - inward)
        return w, _NORMAL_PEAK * self._spans * np.exp(-0.5 * u * u), -u

    def _straightened(self, x: FloatArray) -> FloatArray:
        """The w of each coordinate."""
        w = self.free.columns(x)
        w[self._cauchy] = np.arcsinh((w[self._cauchy] - self._locations) / self._widths)
        return w
