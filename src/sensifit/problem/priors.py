"""The objective's prior terms, as functions of the parameters on their estimation scales."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.objective.scales import Scales
from sensifit.problem.prior_density import FAMILIES, Density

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
