"""Priors: the objective's terms on the estimation scale, and the start points drawn from them.

Each prior is a family's distribution of a variable z = scale(theta). PEtab's log- priors are the
plain families on a logarithmic z.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError, SimulationError, UnsupportedError
from sensifit.objective.scales import Scales
from sensifit.symbolic.estimation_problem import Parameter, Prior, Scale

#: The negative log-density at z, its first two derivatives, and the information that
#: Gauss-Newton and Fisher matrices take for the second, which is never negative.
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
    r, second = (z - mean) / deviation, deviation**-2.0
    return r * r / 2 + np.log(deviation * np.sqrt(2 * np.pi)), r / deviation, second, second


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
    constant = np.array([math.lgamma(k) for k in shape]) + shape * np.log(scale)
    second = power / (base * base)
    value = z / scale - power * np.log(base) + constant
    return value, 1 / scale - power / base, second, np.maximum(second, 0)


def _rayleigh(z: FloatArray, scale: FloatArray) -> Terms:
    variance = scale * scale
    second = 1 / variance + 1 / (z * z)
    return z * z / (2 * variance) - np.log(z / variance), z / variance - 1 / z, second, second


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
        """The same as values of theta."""
        return Scales([self.scale]).to_linear(np.array(self.support))

    def log_mass(self) -> float:
        """The logarithm of the probability by which a truncated density is divided."""
        if not self.truncated:
            return 0.0
        _, _, low, high = self._probabilities(self.lower, self.upper)
        return math.log(abs(high - low))

    def quantiles(self, u: FloatArray, lower: float, upper: float) -> FloatArray:
        """The quantiles `u` of theta, when it is restricted to the given linear range."""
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


# Going to the estimation scale and back may round a value at the edge of a support beyond it.
_EDGE_SLACK = 1e-12


class PriorTerms(NamedTuple):
    """An entry for each parameter, zero where it has no prior. Derivatives are by x."""

    values: FloatArray
    gradient: FloatArray
    second_derivatives: FloatArray
    #: For Gauss-Newton and Fisher matrices.
    information: FloatArray


class Priors:
    def __init__(self, densities: Mapping[int, Density], scales: Scales) -> None:
        """`densities` are by parameter index."""
        n = len(scales.names)
        self.densities, self._x_scales = densities, scales
        self._z_scales = Scales(densities[i].scale if i in densities else "lin" for i in range(n))
        self._jacobians, self._log_masses = np.zeros(n), np.zeros(n)
        self._lowest, self._highest = np.full(n, -np.inf), np.full(n, np.inf)
        members = defaultdict(list)
        for i, density in densities.items():
            members[density.family].append(i)
            self._jacobians[i], self._log_masses[i] = density.has_jacobian, density.log_mass()
            # The optimiser keeps to the bounds, so only a narrower support needs checking.
            low, high = density.support
            if low > density.lower:
                self._lowest[i] = low - _EDGE_SLACK * abs(low)
            if high < density.upper:
                self._highest[i] = high + _EDGE_SLACK * abs(high)
        self._groups = {
            family: (np.array(indices), np.array([densities[i].parameters for i in indices]).T)
            for family, indices in members.items()
        }
        self._normal = self._groups.get("normal", (np.empty(0, int), np.empty((2, 0))))
        self.n_residuals = len(self._normal[0])
        self.is_least_squares = all(
            d.family == "normal" or (d.family == "uniform" and not d.has_jacobian)
            for d in densities.values()
        )

    def __bool__(self) -> bool:
        return bool(self.densities)

    def finite_terms(self, theta: FloatArray) -> PriorTerms | None:
        """None if there are no priors. Raises SimulationError where a density is zero."""
        if not self.densities:
            return None
        terms = self.terms(theta)
        if not np.isfinite(terms.values).all():
            i = int(np.flatnonzero(~np.isfinite(terms.values))[0])
            name = self.densities[i].id
            raise SimulationError(f"The log-prior of {name!r} is not finite at {theta[i]:.6g}.")
        return terms

    def terms(self, theta: FloatArray) -> PriorTerms:
        """At linear values. The value is inf or NaN where the density is zero."""
        with np.errstate(all="ignore"):
            z, dz, ddz = self._variables(theta)
            by_z = np.zeros((4, len(z)))
            for family, (indices, parameters) in self._groups.items():
                for row, term in zip(
                    by_z, FAMILIES[family].terms(z[indices], *parameters), strict=True
                ):
                    row[indices] = term
            value, first, second, information = by_z
            value += self._jacobians * z + self._log_masses
            value[(z < self._lowest) | (z > self._highest)] = np.inf
            first += self._jacobians
            return PriorTerms(
                value, first * dz, second * dz * dz + first * ddz, information * dz * dz
            )

    def residuals(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The normal priors' residuals and Jacobian. A log-normal's term z completes its square."""
        indices, (mean, deviation) = self._normal
        z, dz, _ = self._variables(theta)
        jacobian = np.zeros((len(indices), len(z)))
        jacobian[np.arange(len(indices)), indices] = dz[indices] / deviation
        return (z[indices] - mean) / deviation + self._jacobians[indices] * deviation, jacobian

    def _variables(self, theta: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """z, dz/dx and d2z/dx2."""
        dz = self._x_scales.derivatives(theta) / self._z_scales.derivatives(theta)
        ddz = dz * (self._x_scales.log_bases - dz * self._z_scales.log_bases)
        return self._z_scales.from_linear(theta), dz, ddz


def starts_from_quantiles(
    parameters: Sequence[Parameter], scales: Scales, u: FloatArray, *, with_priors: bool
) -> FloatArray:
    """Points on the estimation scale, within the bounds and where the objective's priors allow."""
    # The parameters of a thousand subjects differ only in their ids, and are drawn together.
    alike = defaultdict(list)
    for i, (one, scale) in enumerate(zip(parameters, scales.names, strict=True)):
        priors = (one.objective_prior, one.initialization_prior)
        alike[scale, one.scale, one.lower, one.upper, repr(one.nominal), priors].append(i)
    starts = np.empty_like(u)
    for indices in alike.values():
        first, quantiles = indices[0], u[..., indices]
        drawn = _column(parameters[first], scales.names[first], quantiles.ravel(), with_priors)
        starts[..., indices] = drawn.reshape(quantiles.shape)
    return starts


def _column(parameter: Parameter, name: Scale, u: FloatArray, with_priors: bool) -> FloatArray:
    scale = Scales([name])
    ends = np.array([parameter.lower, parameter.upper])
    if with_priors and parameter.objective_prior:
        density = Density.of(parameter, parameter.objective_prior)
        ends = np.clip(density.linear_support, *ends)
    lower, upper = scale.from_linear(ends)
    if lower == upper:
        return np.full_like(u, lower)
    if parameter.initialization_prior:
        theta = Density.of(parameter, parameter.initialization_prior).quantiles(u, *ends)
        return np.clip(scale.from_linear(np.clip(theta, *ends)), lower, upper)
    if np.isfinite(upper - lower):
        return np.minimum(lower + u * (upper - lower), upper)
    (centre,) = scale.from_linear(np.array([parameter.nominal]))
    if not np.isfinite(centre) and name != "lin" and parameter.lower == 0:
        raise InputError(
            f"Start values for {parameter.id!r} cannot be drawn: its lower bound 0 is -inf on its "
            f"{name} scale, and it has no positive nominal value or initialisation prior. Give it "
            "a positive lower bound or the linear scale, or pass `starts`."
        )
    if not np.isfinite(centre):
        raise InputError(
            f"Start values for {parameter.id!r} cannot be drawn: it has an infinite bound, and no "
            "nominal value or initialisation prior. Give it one of these, or pass `starts`."
        )
    # No distribution is uniform on an infinite range, so spread normally about the nominal value.
    centre = min(max(centre, lower), upper)
    normal = NormalDist(centre, 1.0 if name != "lin" else abs(centre) or 1.0)
    low, high = normal.cdf(lower), normal.cdf(upper)
    drawn = np.vectorize(normal.inv_cdf, otypes=[float])(low + u * (high - low))
    return np.clip(drawn, lower, upper)
