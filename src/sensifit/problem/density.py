"""One parameter's prior, as a family's distribution of a variable z = scale(theta)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError, UnsupportedError
from sensifit.problem.distributions import FAMILIES
from sensifit.problem.scales import Scales
from sensifit.symbolic.estimation_problem import Parameter, Prior, Scale


@dataclass(frozen=True)
class Density:
    id: str
    family: str
    parameters: tuple[float, ...]
    scale: Scale
    #: Whether the stated density is that of theta though z is its logarithm, which adds z to the
    #: negative log-density.
    has_jacobian: bool
    #: The parameter's bounds, as values of z.
    lower: float
    upper: float
    truncated: bool

    @classmethod
    def of(cls, parameter: Parameter, prior: Prior) -> "Density":
        family = prior.distribution.removeprefix("log-")
        is_log = family != prior.distribution
        if family not in FAMILIES or (is_log and prior.on_estimation_scale):
            raise UnsupportedError(
                f"The {prior.distribution} prior of {parameter.id!r} is not supported."
            )
        scale: Scale = "log" if is_log else parameter.scale if prior.on_estimation_scale else "lin"
        bounds = np.array([parameter.lower, parameter.upper])
        lower, upper = Scales([scale]).from_linear(
            bounds if scale == "lin" else np.maximum(bounds, 0)
        )
        numbers = prior.parameters
        if prior.distribution == "log-uniform":  # its parameters are bounds of theta itself
            numbers = tuple(map(math.log, numbers))
        return cls(parameter.id, family, numbers, scale, is_log, lower, upper, prior.truncated)

    @property
    def support(self) -> tuple[float, float]:
        """Where the density of z is positive, regardless of the bounds."""
        if self.family == "uniform":
            return self.parameters[0], self.parameters[1]
        return 0.0 if FAMILIES[self.family].is_positive else -math.inf, math.inf

    @property
    def linear_support(self) -> FloatArray:
        """The same for theta."""
        return Scales([self.scale]).to_linear(np.array(self.support))

    def log_mass(self) -> float:
        """Of the probability that the density is normalised by."""
        if not self.truncated:
            return 0.0
        _, _, low, high = self._probabilities(self.lower, self.upper)
        return math.log(abs(high - low))

    def quantiles(self, u: FloatArray, lower: float, upper: float) -> FloatArray:
        """Of theta, restricted to the given linear range."""
        scale = Scales([self.scale])
        ends = np.array([lower, upper])
        frozen, in_upper_tail, low, high = self._probabilities(
            *scale.from_linear(ends if self.scale == "lin" else np.maximum(ends, 0))
        )
        return scale.to_linear(
            (frozen.isf if in_upper_tail else frozen.ppf)(low + u * (high - low))
        )

    def _probabilities(self, lower: float, upper: float) -> tuple[Any, bool, float, float]:
        """The tail probabilities at two values of z, from the nearer tail, to keep their digits."""
        from scipy import stats  # slow to import, and most problems need none of it

        frozen = FAMILIES[self.family].scipy(stats, *self.parameters)
        in_upper_tail = bool(frozen.cdf(lower) > 0.5)
        low, high = (frozen.sf if in_upper_tail else frozen.cdf)([lower, upper])
        if not abs(high - low) > 0:
            raise InputError(
                f"The prior of {self.id!r} gives no probability to values within its bounds."
            )
        return frozen, in_upper_tail, float(low), float(high)
