"""The likelihood from the engine plus the priors, with derivatives by the estimation scale.

The engine differentiates by theta / unit. With r = (dtheta/dx) / unit and b = theta'' / theta',

    gradient = r g            Hessian = r H r + diag(b * gradient)

In the least-squares form each measurement gives (y - m) / sigma. Where sigma is not a fixed number
it also gives sqrt(2 log sigma + C), whose square stands for the term log sigma (Froehlich and
Sorger 2022). C is 50, and for very small data as much more as a change of their unit takes away.
"""

from functools import cached_property, partial

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.engine.native import Output
from sensifit.engine.request import Approximation, SensitivityMethod
from sensifit.errors import InputError, SimulationError
from sensifit.matrices import StructuredMatrix, dense
from sensifit.noise import Likelihood
from sensifit.objective import Evaluation, StructuredEvaluation
from sensifit.objective.protocol import unless_ordinary
from sensifit.problem.points import ParameterSpace
from sensifit.problem.priors import Priors, PriorTerms
from sensifit.problem.simulator import Simulator
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.traversal import symbols_in

_GRADIENTS = {"forward": SensitivityMethod.FORWARD, "adjoint": SensitivityMethod.ADJOINT}
_EXACT_HESSIANS = {
    "forward_adjoint": SensitivityMethod.FORWARD_ADJOINT,
    "second_order_adjoint": SensitivityMethod.SECOND_ORDER_ADJOINT,
    "second_order_forward": SensitivityMethod.SECOND_ORDER_FORWARD,
}
_APPROXIMATIONS = {
    "gauss_newton": Approximation.GAUSS_NEWTON,
    "gauss_newton_sigma": Approximation.GAUSS_NEWTON_SIGMA,
    "fisher": Approximation.FISHER,
}
HESSIAN_METHODS = (*_EXACT_HESSIANS, "finite_differences", *_APPROXIMATIONS)


def _chosen(name: str, kind: str, valid: tuple[str, ...]) -> str:
    if not isinstance(name, str) or name not in valid:
        raise InputError(f"Unknown {kind} method {name!r}. Choose from: {', '.join(valid)}.")
    return name


_C = 50.0


class NegativeLogPosterior:
    """Its methods take a valid `x`, and raise SimulationError where the objective is not finite."""

    def __init__(self, simulator: Simulator, points: ParameterSpace, priors: Priors) -> None:
        self.compiled, self.settings = simulator.compiled, simulator.settings
        self._simulator, self._points, self.priors = simulator, points, priors
        cost = self.compiled.costs.__getitem__
        self._gradients = {"auto": min(_GRADIENTS.values(), key=cost), **_GRADIENTS}
        self._hessians = {"exact": min(_EXACT_HESSIANS.values(), key=cost), **_EXACT_HESSIANS}

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.compiled.estimation)

    @property
    def n_residuals(self) -> int:
        return len(self.likelihood.data) + len(self._noise_rows) + self.priors.n_residuals

    def value(self, x: FloatArray) -> float:
        theta = self._points.scales.to_linear(x)
        prior = self.priors.finite_terms(theta)
        value = self.compiled.run(SensitivityMethod.VALUE, theta, theta, self.settings).value
        return value + float(prior.values.sum()) if prior else value

    def gradient(self, x: FloatArray, method: str) -> FloatArray:
        name = _chosen(method, "gradient", tuple(self._gradients))
        return self._derivatives(x, self._gradients[name]).gradient

    def evaluate(self, x: FloatArray, hessian: str | None) -> StructuredEvaluation:
        if hessian is None:
            return self._derivatives(x, self._gradients["auto"])
        name = _chosen(hessian, "Hessian", ("exact", *HESSIAN_METHODS))
        if name in _APPROXIMATIONS:
            return self._derivatives(x, SensitivityMethod.FORWARD, _APPROXIMATIONS[name])
        if name in self._hessians:
            return self._derivatives(x, self._hessians[name])
        return self.evaluate(x, None)._replace(hessian=self._difference_hessian(x))

    def typical_sizes(self, x: FloatArray) -> FloatArray:
        def information() -> FloatArray:
            try:
                fisher = self.evaluate(x, "fisher").hessian
            except SimulationError:
                fisher = None
            return np.zeros(len(x)) if fisher is None else fisher.diagonal()

        return self._points.typical_sizes(x, information)

    def _derivatives(
        self,
        x: FloatArray,
        method: SensitivityMethod,
        approximation: Approximation = Approximation.NONE,
    ) -> StructuredEvaluation:
        theta, units, ratios = self._points.scaling(x)
        prior = self.priors.finite_terms(theta)
        output = self.compiled.run(method, theta, units, self.settings, approximation=approximation)
        value, gradient = self._first_order(output, ratios, prior)
        if not (approximation or method.is_second_order):
            return StructuredEvaluation(value, gradient)
        hessian = output.hessian
        diagonal = prior.information if prior else None
        if not approximation:
            diagonal = self._diagonal(output, ratios, prior)
        if isinstance(hessian, StructuredMatrix):
            hessian = hessian.scaled(ratios)
            hessian = hessian if diagonal is None else hessian.plus_diagonal(diagonal)
            self._finite(hessian.dot(np.ones(len(x))))  # a row's sum is finite only if all of it is
            return StructuredEvaluation(value, gradient, hessian)
        hessian *= ratios[:, None] * ratios
        if diagonal is not None:
            hessian.flat[:: len(x) + 1] += diagonal
        return StructuredEvaluation(value, gradient, self._finite(hessian))

    def hessian_vector_product(self, x: FloatArray, v: FloatArray) -> FloatArray:
        theta, units, ratios = self._points.scaling(x)
        prior = self.priors.finite_terms(theta)
        # The tolerances suit a direction of size 1.
        size = np.abs(ratios * v).max(initial=0) or 1.0
        output = self.compiled.run(
            SensitivityMethod.HESSIAN_VECTOR,
            theta,
            units,
            self.settings,
            direction=ratios * v / size,
        )
        return self._finite(
            size * ratios * dense(output.hessian) + self._diagonal(output, ratios, prior) * v
        )

    def _difference_hessian(self, x: FloatArray) -> FloatArray:
        """From central differences of the gradient, or one-sided ones beside a bound."""
        gradient = partial(self.gradient, method="auto")
        points, typical = self._points, self.typical_sizes(x)
        # A value far below its parameter's size is as good as zero, and no guide to the step.
        at_zero = np.where(typical == 1, np.minimum(points.upper - points.lower, 1), typical)
        at_zero[at_zero == 0] = 1
        linear_sizes = np.where(np.abs(x) > 1e-4 * at_zero, np.abs(x), at_zero)
        sizes = np.where(points.scales.is_log, 1 / points.scaling(x).ratios, linear_sizes)
        # At these steps a central difference's truncation and the integration err alike.
        steps = np.cbrt(self.settings.rtol) * sizes
        fits_below, fits_above = x - steps >= points.lower, x + steps <= points.upper
        hessian = np.empty((len(x), len(x)))
        for i, step in enumerate(np.diag(steps)):
            if fits_below[i] == fits_above[i]:
                hessian[i] = (gradient(x + step) - gradient(x - step)) / (2 * steps[i])
            else:
                inward = step if fits_above[i] else -step
                change = 4 * gradient(x + inward) - gradient(x + 2 * inward) - 3 * gradient(x)
                hessian[i] = change / (2 * inward[i])
        return (hessian + hessian.T) / 2

    def residuals(self, x: FloatArray) -> Evaluation:
        rows, (theta, units, ratios) = self._noise_rows, self._points.scaling(x)
        prior = self.priors.finite_terms(theta)
        output = self._simulator.sensitivities(theta, units)
        if not np.isfinite(output.value):
            # Without predictions the engine names the measurement.
            self.compiled.run(SensitivityMethod.FORWARD, theta, units, self.settings)
        observed, sigma = output.predictions
        if (sigma[rows] <= (least := np.exp(-self._offsets / 2))).any():
            limit = least[sigma[rows] <= least][0]
            raise SimulationError(f"A noise level below {limit:.1e} has no least-squares form.")
        dy, dsigma = output.sensitivities * ratios
        fit = self.likelihood.residuals(self.likelihood.transform(observed), sigma)
        noise = np.sqrt(2 * np.log(sigma[rows]) + self._offsets)
        parts = [
            (fit, (dy - fit[:, None] * dsigma) / sigma[:, None]),
            (noise, dsigma[rows] / (sigma[rows] * noise)[:, None]),
            *([self.priors.residuals(theta)] if prior else []),
        ]
        residuals, jacobian = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        value, gradient = self._first_order(output, ratios, prior)
        return Evaluation(value, gradient, residuals=residuals, jacobian=self._finite(jacobian))

    @cached_property
    def _noise_rows(self) -> IntArray:
        return _rows_with_free_noise(self.compiled.estimation)

    @cached_property
    def _offsets(self) -> FloatArray:
        """The C of each of the `_noise_rows`."""
        likelihood, observables = self.likelihood, self.compiled.estimation.measurements.observable
        sizes = np.zeros(observables.max(initial=0) + 1)
        np.maximum.at(
            sizes, observables, np.where(likelihood.log_bases > 0, 1, abs(likelihood.data))
        )
        return _C - 2 * np.log(np.minimum(unless_ordinary(sizes), 1))[observables[self._noise_rows]]

    def _first_order(
        self, output: Output, ratios: FloatArray, prior: PriorTerms | None
    ) -> tuple[float, FloatArray]:
        value, gradient = output.value, output.gradient * ratios
        if prior:
            value, gradient = value + float(prior.values.sum()), gradient + prior.gradient
        return value, self._finite(gradient)

    def _finite(self, derivatives: FloatArray) -> FloatArray:
        if not np.isfinite(derivatives).all():
            name = self._points.ids[np.argwhere(~np.isfinite(derivatives))[0, -1]]
            raise SimulationError(
                f"The objective's derivative by {name!r} is not finite at this point."
            )
        return derivatives

    def _diagonal(self, output: Output, ratios: FloatArray, prior: PriorTerms | None) -> FloatArray:
        """What the scales and the priors add to the exact Hessian."""
        diagonal = self._points.scales.log_bases * ratios * output.gradient
        return diagonal + prior.second_derivatives if prior else diagonal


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
