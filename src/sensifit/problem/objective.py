"""The likelihood from the engine plus the priors, with derivatives by the estimation scale.

The engine differentiates by theta / unit. With r = (dtheta/dx) / unit and b = theta'' / theta',

    gradient = r g            Hessian = r H r + diag(b * gradient)
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.engine.native import CompiledProblem, Output
from sensifit.engine.request import Approximation, Method, SolverSettings
from sensifit.errors import SimulationError
from sensifit.problem.density import Density
from sensifit.problem.fixing import PartlyFixed
from sensifit.problem.priors import Priors, PriorTerms
from sensifit.problem.results import Evaluation
from sensifit.problem.scales import Scales

_COPIED_COLUMNS = ("experiment", "observable", "value", "overrides")


class Point(NamedTuple):
    theta: FloatArray
    units: FloatArray
    ratios: FloatArray


class Objective:
    """Its methods take a valid `x`, and raise SimulationError where the objective is not finite."""

    def __init__(
        self,
        compiled: CompiledProblem | PartlyFixed,
        scales: Scales,
        settings: SolverSettings,
        with_priors: bool,
    ) -> None:
        self.compiled = compiled
        self.scales = scales
        self.settings = settings
        parameters = compiled.estimation.parameters
        densities = {
            i: Density.of(parameter, parameter.objective_prior)
            for i, parameter in enumerate(parameters)
            if with_priors and parameter.objective_prior
        }
        self.priors = Priors(densities, scales) if densities else None
        self._is_all_log = bool(scales.is_log.all())
        #: What a linear parameter's size is taken to be where its value is smaller.
        self._least_units = np.array([min(p.upper - p.lower, 1) or 1 for p in parameters], float)

    def point(self, x: FloatArray) -> Point:
        theta = self.scales.to_linear(x)
        if self._is_all_log:
            return Point(theta, theta, self.scales.log_bases)
        linear_units = np.maximum(np.abs(theta), self._least_units)
        is_log = self.scales.is_log
        ratios = np.where(is_log, self.scales.log_bases, 1 / linear_units)
        return Point(theta, np.where(is_log, theta, linear_units), ratios)

    def value(self, x: FloatArray) -> float:
        theta = self.scales.to_linear(x)
        prior = self.prior_terms(theta)
        value = self.compiled.run(Method.VALUE, theta, theta, self.settings).value
        return value + float(prior.values.sum()) if prior else value

    def predictions(self, x: FloatArray) -> FloatArray:
        """Each measurement's observable in the first row, and its noise level in the second."""
        theta = self.scales.to_linear(x)
        return self.compiled.run(
            Method.VALUE, theta, theta, self.settings, predict=True
        ).predictions

    def predictions_at(self, x: FloatArray, rows: IntArray, times: FloatArray) -> FloatArray:
        """What the measurements `rows` would observe if they were taken at `times`.

        Generated code does not depend on times, so the cache mostly has it, if `rows` cover all
        experiments.
        """
        compiled, theta = self.compiled, self.scales.to_linear(x)
        if isinstance(compiled, PartlyFixed):
            theta = compiled.completed(theta)
            compiled = compiled.whole
        table = compiled.estimation.measurements
        columns = {name: getattr(table, name)[rows] for name in _COPIED_COLUMNS}
        estimation = replace(
            compiled.estimation, measurements=replace(table, time=times, **columns)
        )
        output = CompiledProblem(estimation).run(
            Method.VALUE, theta, theta, self.settings, predict=True
        )
        return output.predictions[0]

    def derivatives(
        self, x: FloatArray, method: Method, approximation: Approximation = Approximation.NONE
    ) -> Evaluation:
        theta, units, ratios = self.point(x)
        prior = self.prior_terms(theta)
        output = self.compiled.run(method, theta, units, self.settings, approximation=approximation)
        value, gradient = self.first_order(output, ratios, prior)
        if not (approximation or method.is_second_order):
            return Evaluation(value, gradient)
        hessian = output.hessian
        hessian *= ratios[:, None] * ratios
        if not approximation:
            hessian.flat[:: len(x) + 1] += self._diagonal(output, ratios, prior)
        elif prior:
            hessian.flat[:: len(x) + 1] += prior.information
        return Evaluation(value, gradient, self.checked(hessian))

    def hessian_vector_product(self, x: FloatArray, v: FloatArray) -> FloatArray:
        theta, units, ratios = self.point(x)
        prior = self.prior_terms(theta)
        # The tolerances suit a direction of size 1.
        size = np.abs(ratios * v).max(initial=0) or 1.0
        output = self.compiled.run(
            Method.HESSIAN_VECTOR, theta, units, self.settings, direction=ratios * v / size
        )
        return self.checked(
            size * ratios * output.hessian + self._diagonal(output, ratios, prior) * v
        )

    def difference_steps(self, x: FloatArray) -> FloatArray:
        """Steps at which a central difference's truncation and the integration err alike."""
        linear_sizes = np.where(x != 0, np.abs(x), self._least_units)
        sizes = np.where(self.scales.is_log, 1 / self.point(x).ratios, linear_sizes)
        return np.cbrt(self.settings.rtol) * sizes

    def prior_terms(self, theta: FloatArray) -> PriorTerms | None:
        if not self.priors:
            return None
        terms = self.priors.terms(theta)
        if not np.isfinite(terms.values).all():
            i = int(np.flatnonzero(~np.isfinite(terms.values))[0])
            name = self.compiled.estimation.parameters[i].id
            raise SimulationError(f"The log-prior of {name!r} is not finite at {theta[i]:.6g}.")
        return terms

    def first_order(
        self, output: Output, ratios: FloatArray, prior: PriorTerms | None
    ) -> tuple[float, FloatArray]:
        value, gradient = output.value, output.gradient * ratios
        if prior:
            value, gradient = value + float(prior.values.sum()), gradient + prior.gradient
        return value, self.checked(gradient)

    def checked(self, derivatives: FloatArray) -> FloatArray:
        if not np.isfinite(derivatives).all():
            name = self.compiled.estimation.parameters[
                np.argwhere(~np.isfinite(derivatives))[0, -1]
            ].id
            raise SimulationError(
                f"The objective's derivative by {name!r} is not finite at this point."
            )
        return derivatives

    def _diagonal(self, output: Output, ratios: FloatArray, prior: PriorTerms | None) -> FloatArray:
        """What the scales and the priors add to the exact Hessian."""
        diagonal = self.scales.log_bases * ratios * output.gradient
        return diagonal + prior.curvatures if prior else diagonal
